"""The elastic net on each likelihood. A class says how its model sees the scores of the rows."""

from sklbias.estimators._methods._penalised.partial import PenalisedPartial
from sklbias.estimators._methods._penalised.ratio import PenalisedTilted
from sklbias.estimators._methods._penalised.spline import (
    PenalisedSplineHazards,
    PenalisedSplineRatio,
)
from sklbias.estimators._methods._penalised.times import PenalisedParametric, PenalisedSplineTimes

__all__ = [
    "PenalisedParametric",
    "PenalisedPartial",
    "PenalisedSplineHazards",
    "PenalisedSplineRatio",
    "PenalisedSplineTimes",
    "PenalisedTilted",
]
