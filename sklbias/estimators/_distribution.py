"""Pending."""

predict_distribution = None

PredictedDistribution = None
