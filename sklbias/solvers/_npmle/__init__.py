"""The nonparametric estimate of one population."""
