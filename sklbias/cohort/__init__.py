"""What users hand over, turned into the validated cohort.

Input goes one way: ``_read`` takes columns out of containers, ``_convert`` interprets their values,
and ``_check`` tests them against each other. ``_make``, ``_dates`` and ``_validate`` run the three.
"""

from sklbias.cohort._dates import make_target_from_dates
from sklbias.cohort._make import make_target

__all__ = ["make_target", "make_target_from_dates"]
