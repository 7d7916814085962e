"""The elastic net on the models with a smooth baseline."""

from dataclasses import replace
from typing import Any

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.estimators._methods._penalised.base import Penalised
from sklbias.estimators._methods._penalised.ratio import PenalisedRatio
from sklbias.estimators._methods._spline import SplineHazards, SplineRatio
from sklbias.estimators._methods._spline_base import UNDETERMINED, Spline
from sklbias.sampling._base import Sampling
from sklbias.solvers._elastic_net.fit import Net
from sklbias.solvers._spline.fit import SplineFit, climb
from sklbias.solvers._spline.likelihood import Likelihood
from sklbias.solvers._spline.offset import ScoreProfile

_REFINEMENTS = 3
# The baseline's integrals are not accurate enough to go further.
_LEAST_TOL = 1e-7


class PenalisedSpline(Penalised, Spline):
    """The baseline keeps its own small penalty on roughness."""

    def fit_net(self, net: Net, cohort: Cohort, strata: Array | None, start: Array) -> Sampling:
        model, net = self.model, replace(net, tol=max(net.tol, _LEAST_TOL))
        self.require_information(cohort)
        family, spread = self.family(cohort), self.link_spreads()[:, None]

        def profile(df: Any, coef: Array) -> ScoreProfile:
            score = net.scores(coef) if coef.any() else None
            return ScoreProfile(family, cohort, strata, n_strata=self.n_strata, df=df, score=score)

        coef = spread * start
        if family.knots_follow_score and model.df != 1:
            coef = replace(net, tol=max(net.tol, 1e-3)).fit(profile(1, coef), coef).coef
        total = profile(model.df, coef)
        for _ in range(_REFINEMENTS):
            coef = self.solve(net, total, coef)
            before = total.fit.curves
            total.fit = _settle(total.fit, net.scores(coef))
            if model._trouble or total.fit.curves.baselines is before.baselines:
                break
        if not total.fit.search.converged and not model._trouble:
            self.report(UNDETERMINED, False)
        self.set_coef(self.shaped(coef / spread))
        return self.store(total.fit, cohort)


def _settle(fit: SplineFit, score: Array) -> SplineFit:
    """Fit the baselines to these scores, with new ones if their integrals prove too coarse."""
    likelihood = Likelihood(fit.likelihood.strata, fit.curves, fit.sampling, score.T)
    return climb(likelihood, np.zeros(0), 1e-7, 100)


class PenalisedSplineHazards(PenalisedSpline, SplineHazards):
    """Proportional hazards."""


class PenalisedSplineRatio(PenalisedRatio, PenalisedSpline, SplineRatio):
    """The density ratio."""
