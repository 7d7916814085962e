"""What the methods share in which ``exp(x @ coef)`` multiplies the time or the hazard."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from sklbias._typing import Array
from sklbias.fits._fit import Fit
from sklbias.numerics._design import row_blocks

UNSPANNED = (
    "Some combination of the covariates does not vary among the events, as when a level has no "
    "event or there are fewer events than columns, so the data do not determine its coefficient. "
    'Merge rare levels, drop columns, or set alpha > 0 with a likelihood method, such as "weibull".'
)
SEPARATED = (
    "The data do not determine the coefficients: the fit is as good, or better, with some of them "
    "infinite. That happens when the covariates separate the early events from the rest, a level "
    "has no event, or there are too few events for the columns. Merge rare levels, drop columns, "
    "or set alpha > 0."
)


def linear_predictor(features: Any, center: Array, coef: Array) -> Array:
    """``(features - center) @ coef``, with no large copy of the features."""
    if not isinstance(features, np.ndarray):
        return features @ coef - center @ coef
    used = np.flatnonzero(coef.any(axis=tuple(range(1, coef.ndim))))
    if 20 * len(used) < len(coef):  # as after a lasso
        features, center, coef = features[:, used], center[used], coef[used]
    result = np.empty((len(features), *coef.shape[1:]))
    for block in row_blocks(*features.shape):
        result[block] = (features[block] - center) @ coef
    return result


@dataclass(frozen=True, eq=False, kw_only=True)
class LogLinear(Fit):
    """``center`` is the mean of the training features."""

    # Effects are cut off at this size, so that nothing overflows.
    largest_effect: ClassVar[float] = 300

    center: Array

    def effect(self, features: Array) -> Array:
        """``x @ coef`` from the centre of the training rows, within ``largest_effect``."""
        return np.clip(self.scores(features, self.coef), -self.largest_effect, self.largest_effect)

    def scores(self, features: Array, coef: Array) -> Array:
        """``x @ coef`` from the centre of the training rows, however large."""
        return linear_predictor(features, self.center, coef)
