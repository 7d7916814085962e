"""Pending."""

risk_table = None
