"""Pending."""

compare_samplings = None
