"""Pending."""

proportional_hazards_test = None
