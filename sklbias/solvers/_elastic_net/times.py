"""The elastic net on accelerated failure times, whose likelihood may have no maximum.

Columns that can fit the times exactly send the spread of the errors to 0, and the likelihood to
infinity, at a finite penalty. The estimate is the maximum that is reached from coefficients of 0,
and a small ``alpha`` leaves none.
"""

from abc import abstractmethod
from dataclasses import replace
from functools import partial
from typing import Self

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.distributions._error_laws import ERROR_LAWS
from sklbias.fits._settings import Settings
from sklbias.solvers._aft.parametric import ParametricFit, ParametricProfile, make_likelihood
from sklbias.solvers._aft.parametric_method import UNDETERMINED, Parametric
from sklbias.solvers._elastic_net.fit import Net
from sklbias.solvers._elastic_net.loss import CollapseError, Sharpness
from sklbias.solvers._elastic_net.method import Penalised, net_fields
from sklbias.solvers._elastic_net.spline import PenalisedSpline
from sklbias.solvers._spline.models import SplineTimes
from sklbias.solvers._spline.offset import ScoreProfile

_COLLAPSED = (
    "At alpha={:g} the columns can fit the times exactly, so the penalised likelihood has no "
    "maximum. These coefficients maximise it with the errors held as they are without covariates. "
    "Raise alpha, or use LBProportionalHazards, whose penalised fit has no such limit."
)


class PenalisedTimes(Penalised):
    """Falls back, with a warning, on a fit in which the spread cannot shrink."""

    @classmethod
    @abstractmethod
    def fit_held(cls, net: Net, cohort: Cohort, settings: Settings) -> Self:
        """Fit the coefficients at the errors of the null model, and then the errors."""

    @classmethod
    def fit_net(
        cls, net: Net, cohort: Cohort, strata: Array | None, start: Array, settings: Settings
    ) -> Self:
        try:
            guarded = replace(net, sharpness=_sharpness(net, cohort))
            return super().fit_net(guarded, cohort, strata, start, settings)
        except CollapseError:
            fit = cls.fit_held(net, cohort, settings)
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


class _ParametricNet(Penalised, Parametric):
    @classmethod
    def fit_net(
        cls, net: Net, cohort: Cohort, strata: Array | None, start: Array, settings: Settings
    ) -> Self:
        cls.require_information(cohort, settings)
        total = ParametricProfile(ERROR_LAWS[settings.method], cohort)
        found = net.fit(total, start)
        cause = "" if total.fit.search.converged else UNDETERMINED
        return cls.of(total.fit, **net_fields(net, found, settings, cause))


class PenalisedParametric(PenalisedTimes, _ParametricNet):
    """The intercept, the scale and any rate of onsets are not penalised."""

    @classmethod
    def fit_held(cls, net: Net, cohort: Cohort, settings: Settings) -> Self:
        total = ParametricProfile(ERROR_LAWS[settings.method], cohort)
        found = net.fit(partial(_held_terms, total.fit), np.zeros(len(net.columns.center)))
        total(net.scores(found.coef))
        return cls.of(total.fit, **net_fields(net, found, settings))


def _held_terms(null: ParametricFit, score: Array) -> tuple[float, Array, Array]:
    """The loss, its gradient and a positive curvature, at the estimates of ``null``."""
    pilot, weight = null.likelihood.pilot, null.likelihood.pilot.cohort.weight
    likelihood = make_likelihood(pilot.design, pilot.cohort, null.likelihood.law, score)
    point = likelihood.point(*null.estimates)
    slope, bend = likelihood.in_location(point)
    loss = -weight.sum() * (likelihood(point)[0] + likelihood.constant)
    least = 0.05 * np.average(np.abs(bend), weights=weight)
    return loss, -slope * weight, np.maximum(-bend, least) * weight


class PenalisedSplineTimes(PenalisedTimes, PenalisedSpline, SplineTimes):
    """The knots are placed by a Weibull fit with the same penalty."""

    @classmethod
    def fit_held(cls, net: Net, cohort: Cohort, settings: Settings) -> Self:
        family = cls.family_for(cohort, settings)
        null = ScoreProfile(family, cohort, df=1).held()
        found = net.fit(null, np.zeros((1, len(net.columns.center))))
        fit = ScoreProfile(family, cohort, df=settings.df, score=net.scores(found.coef)).fit
        return cls.of(family, fit, cohort, **net_fields(net, found, settings))
