"""A risk score that is a sum of trees, which LightGBM grows."""
