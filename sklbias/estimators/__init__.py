"""Thin scikit-learn classes: validate, call a solver, store plain arrays."""

from sklbias.estimators._npmle import LengthBiasedNPMLE

__all__ = ["LengthBiasedNPMLE"]
