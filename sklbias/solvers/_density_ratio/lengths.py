"""``H``, the relative chance that a subject with each time is recruited, and its derivatives."""

from functools import cached_property

import numpy as np

from sklbias._typing import Array
from sklbias.numerics._sums import sums_by
from sklbias.sampling._base import Sampling

_BINS = 2048


class Lengths:
    """``H / unit`` at the points, for the parameters of ``h`` that ``sampling`` holds."""

    def __init__(self, sampling: Sampling, times: Array, unit: float | None = None) -> None:
        self.sampling, self._times = sampling, times
        values = sampling.length(times)
        self.unit = unit or float(values[len(values) // 2] or values.max()) or 1.0
        self.values = values / self.unit

    @property
    def parameters(self) -> Array:
        return self.sampling.parameters

    def moved(self, step: Array) -> "Lengths":
        if not step.any():
            return self
        return Lengths(self.sampling.at(self.parameters + step), self._times, self.unit)

    @cached_property
    def gradient(self) -> Array:
        """The derivative in the parameters, with a row for each point."""
        if not self.sampling.fits_rate:
            return np.zeros((len(self._times), 0))
        return self.sampling.onsets.length_gradient(self._times) / self.unit

    def hessian(self, weights: Array) -> Array:
        """The second derivative of ``weights @ values``, for weights of at least 0."""
        times = self._times
        if not self.sampling.fits_rate:
            return np.zeros((0, 0))
        if len(times) > _BINS:
            # Neighbours merge at their mean, which leaves an error of the square of their spread.
            roots = np.sqrt(times / times.max())
            bins = (roots * (_BINS - 1)).astype(np.intp)
            weights, moments = sums_by(bins, np.c_[weights, weights * times], _BINS).T
            times, weights = moments[weights > 0] / weights[weights > 0], weights[weights > 0]
        return np.tensordot(weights, self.sampling.onsets.length_hessian(times), 1) / self.unit
