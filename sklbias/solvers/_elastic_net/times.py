"""The elastic net on accelerated failure times, whose likelihood may have no maximum.

Columns that can fit the times exactly send the spread of the errors to 0, and the likelihood to
infinity, at a finite penalty. The estimate is the maximum that is reached from coefficients of 0,
and a small ``alpha`` leaves none.
"""

from dataclasses import replace
from functools import partial
from typing import Self

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.fits._settings import Settings
from sklbias.solvers._aft.parametric_method import Parametric
from sklbias.solvers._elastic_net.fit import Net
from sklbias.solvers._elastic_net.loss import CollapseError, Sharpness
from sklbias.solvers._elastic_net.method import net_fields
from sklbias.solvers._elastic_net.spline import PenalisedSpline
from sklbias.solvers._spline.models import SplineTimes
from sklbias.solvers._spline.offset import ScoreProfile

_COLLAPSED = (
    "At alpha={:g} the columns can fit the times exactly, so the penalised likelihood has no "
    "maximum. These coefficients maximise it with the errors held as they are without covariates. "
    "Raise alpha, or use LBProportionalHazards, whose penalised fit has no such limit."
)


class PenalisedTimes(PenalisedSpline):
    """Falls back, with a warning, on a fit in which the spread cannot shrink."""

    @classmethod
    def fit_net(
        cls, net: Net, cohort: Cohort, strata: Array | None, start: Array, settings: Settings
    ) -> Self:
        try:
            guarded = replace(net, sharpness=_sharpness(net, cohort))
            return super().fit_net(guarded, cohort, strata, start, settings)
        except CollapseError:
            family = cls.family_for(cohort, settings)
        # The coefficients are fitted at the errors of the null model, and then the errors.
        profile = partial(ScoreProfile, family, cohort, exact=cls.exact_entries)
        found = net.fit(profile(df=1).loss(), np.zeros((1, len(net.columns.center))))
        errors = profile(df=settings.df, score=net.scores(found.coef)).fit
        fit = cls.of(family, errors, cohort, **net_fields(net, found, settings))
        return replace(fit, trouble=_COLLAPSED.format(settings.alpha))


def _sharpness(net: Net, cohort: Cohort) -> Sharpness:
    """Centred columns fit the events exactly if they number one fewer than the distinct ones."""
    weight = cohort.weight * (cohort.time > 0)
    logs = np.log(cohort.time, out=np.zeros(len(cohort)), where=weight > 0)
    share = weight / (weight.sum() or 1)
    spread = net.columns.spread
    mixture = np.random.default_rng(0).uniform(1, 2, len(spread)) / np.where(spread, spread, np.inf)
    rows = np.c_[logs, net.scores(mixture).round(6)][cohort.event]
    return Sharpness(share @ (logs - share @ logs) ** 2, len(np.unique(rows, axis=0)) - 1)


class PenalisedParametric(PenalisedTimes, Parametric):
    """The intercept, the scale and any rate of onsets are not penalised."""


class PenalisedSplineTimes(PenalisedTimes, SplineTimes):
    """The knots are placed by a Weibull fit with the same penalty."""
