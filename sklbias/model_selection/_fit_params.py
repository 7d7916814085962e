"""The old home of ``with_fit_params``."""

from sklbias.metrics._fit_params import with_fit_params

__all__ = ["with_fit_params"]
