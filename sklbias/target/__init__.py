"""What users hand over, turned into the validated cohort."""

from sklbias.target._make import make_target

__all__ = ["make_target"]
