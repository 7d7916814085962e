"""What users hand over, turned into the validated cohort.

Input goes one way: ``_read`` takes columns out of containers, and ``_convert`` interprets
and checks their values. ``_make``, ``_dates`` and ``_validate`` run the two.
"""

from sklbias.cohort._dates import make_target_from_dates
from sklbias.cohort._make import make_target

__all__ = ["make_target", "make_target_from_dates"]
