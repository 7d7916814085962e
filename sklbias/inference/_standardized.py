"""Pending."""

standardized_survival = None

StandardizedResult = None
