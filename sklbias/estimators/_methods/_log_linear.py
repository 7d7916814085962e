"""What the methods share in which ``exp(x @ coef)`` multiplies the time or the hazard."""

from typing import ClassVar

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.estimators._methods._base import Method

UNSPANNED = (
    "Some combination of the covariates does not vary among the events, as when a level has no "
    "event or there are fewer events than columns, so the data do not determine its coefficient. "
    "Merge rare levels or drop columns."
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
        model = self.model
        if isinstance(features, np.ndarray):
            effect = (features - model._center) @ model.coef_
        else:
            effect = features @ model.coef_ - model._center @ model.coef_
        return np.clip(effect - origin, -self.largest_effect, self.largest_effect)

    def require_events(self, cohort: Cohort) -> None:
        if not cohort.event.any():
            raise ValueError(
                f"{type(self.model).__name__} needs at least one event, and every row is censored. "
                "Check the coding of the events: True or 1 must mean that the event was observed."
            )
