"""Pending."""

LBGradientBoosting = None
