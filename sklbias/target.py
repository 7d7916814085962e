"""Another way to import the functions that build a target."""

from sklbias.cohort import make_target, make_target_from_dates

__all__ = ["make_target", "make_target_from_dates"]
