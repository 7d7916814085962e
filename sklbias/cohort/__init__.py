"""What users hand over, turned into the validated cohort."""

from sklbias.cohort._dates import make_target_from_dates
from sklbias.cohort._make import make_target

__all__ = ["make_target", "make_target_from_dates"]
