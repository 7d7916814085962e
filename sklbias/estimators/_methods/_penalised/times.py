"""The elastic net on accelerated failure times, whose likelihood may have no maximum.

Columns that can fit the times exactly send the spread of the errors to 0, and the likelihood to
infinity, at a finite penalty. The estimate is the maximum that is reached from coefficients of 0,
and a small ``alpha`` leaves none.
"""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.estimators._methods._parametric import UNDETERMINED, Parametric
from sklbias.estimators._methods._penalised.base import Penalised
from sklbias.estimators._methods._penalised.spline import PenalisedSpline
from sklbias.estimators._methods._spline import SplineTimes
from sklbias.sampling._base import Sampling
from sklbias.solvers._aft.parametric import ParametricFit, ParametricProfile, make_likelihood
from sklbias.solvers._elastic_net.fit import Net
from sklbias.solvers._elastic_net.loss import CollapseError, Sharpness
from sklbias.solvers._spline.offset import ScoreProfile

_COLLAPSED = (
    "At alpha={:g} the columns can fit the times exactly, so the penalised likelihood has no "
    "maximum. These coefficients maximise it with the errors held as they are without covariates. "
    "Raise alpha, or use LBProportionalHazards, whose penalised fit has no such limit."
)


class PenalisedTimes(Penalised):
    """Falls back, with a warning, on a fit in which the spread cannot shrink."""

    @abstractmethod
    def fit_held(self, net: Net, cohort: Cohort) -> Sampling:
        """Fit the coefficients at the errors of the null model, and then the errors."""

    def fit(self, X: Array, cohort: Cohort, start: Any) -> Sampling:
        net, strata, first = self.set_up(X, cohort, start)
        guarded = replace(net, sharpness=_sharpness(net, cohort))
        try:
            return self.fit_net(guarded, cohort, strata, first)
        except CollapseError:
            sampling = self.fit_held(net, cohort)
        self.report(_COLLAPSED.format(self.model.alpha), False)
        return sampling

    def solve_held(self, net: Net, total: Callable[[Array], tuple[Any, ...]]) -> Array:
        fit = net.fit(total, np.zeros(len(net.columns.center)))
        self.model.coef_, self.model.n_iter_ = fit.coef, fit.n_iter
        return net.scores(fit.coef)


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

    def fit_net(self, net: Net, cohort: Cohort, strata: Array | None, start: Array) -> Sampling:
        self.require_information(cohort)
        total = ParametricProfile(self.law, cohort)
        self.model.coef_ = self.solve(net, total, start)
        if not total.fit.search.converged and not self.model._trouble:
            self.report(UNDETERMINED, False)
        return self.store(total.fit)

    def fit_held(self, net: Net, cohort: Cohort) -> Sampling:
        total = ParametricProfile(self.law, cohort)
        total(self.solve_held(net, partial(_held_terms, total.fit)))
        return self.store(total.fit)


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

    def fit_held(self, net: Net, cohort: Cohort) -> Sampling:
        family = self.family(cohort)
        score = self.solve_held(net, ScoreProfile(family, cohort, df=1).held())
        return self.store(ScoreProfile(family, cohort, df=self.model.df, score=score).fit, cohort)
