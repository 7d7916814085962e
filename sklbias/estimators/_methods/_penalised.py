"""The elastic net."""

from typing import Any

from sklbias.estimators._methods._base import Method


class _Pending(Method):
    def fit(self, X: Any, cohort: Any, start: Any) -> None:
        raise NotImplementedError

    def distributions(self, X: Any) -> Any:
        raise NotImplementedError


PenalisedParametric = PenalisedPartial = PenalisedSplineHazards = PenalisedSplineRatio = (
    PenalisedSplineTimes
) = PenalisedTilted = _Pending
