"""Pending."""

LengthBiasedSpline = None
