"""Pending."""

logrank_test = None
