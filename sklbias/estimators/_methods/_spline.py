"""A smooth baseline."""

from typing import Any

from sklbias.estimators._methods._base import Method


class _Pending(Method):
    def fit(self, X: Any, cohort: Any, start: Any) -> None:
        raise NotImplementedError

    def distributions(self, X: Any) -> Any:
        raise NotImplementedError


SplineHazards = SplineRatio = SplineTimes = _Pending
