"""What the methods share in which ``exp(x @ coef)`` multiplies the time or the hazard."""

from typing import ClassVar

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.estimators._methods._base import Method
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


class LogLinear(Method):
    """The model keeps ``coef_``, and ``_center``, the mean of the training features."""

    # Effects are cut off at this size, so that nothing overflows.
    largest_effect: ClassVar[float] = 300

    def effect(self, features: Array, origin: float = 0.0) -> Array:
        """``x @ coef`` from the centre of the training rows, less ``origin``."""
        effect = self.scores(features, self.model.coef_)
        return np.clip(effect - origin, -self.largest_effect, self.largest_effect)

    def scores(self, features: Array, coef: Array) -> Array:
        """``x @ coef`` from the centre of the training rows, however large."""
        center = self.model._center
        if not isinstance(features, np.ndarray):
            return features @ coef - center @ coef
        scores = np.empty(len(features))
        for block in row_blocks(*features.shape):
            scores[block] = (features[block] - center) @ coef
        return scores

    def require_events(self, cohort: Cohort) -> None:
        if not cohort.event.any():
            raise ValueError(
                f"{type(self.model).__name__} needs at least one event, and every row is censored. "
                "Check the coding of the events: True or 1 must mean that the event was observed."
            )
