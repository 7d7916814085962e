"""The elastic net on the models with a smooth baseline."""

from dataclasses import replace
from typing import Any

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.estimators._methods._penalised.base import Penalised
from sklbias.estimators._methods._spline import (
    UNDETERMINED,
    Spline,
    SplineHazards,
    SplineTimes,
)
from sklbias.sampling._base import Sampling
from sklbias.solvers._elastic_net.fit import Net
from sklbias.solvers._spline.offset import ScoreProfile


class PenalisedSpline(Penalised, Spline):
    """The baseline keeps its own small penalty on roughness."""

    def fit_net(self, net: Net, cohort: Cohort, strata: Array | None, start: Array) -> Sampling:
        model = self.model
        self.require_information(cohort)
        family, spread = self.family(cohort), self.link_spreads()[:, None]

        def profile(df: Any, coef: Array) -> ScoreProfile:
            score = net.scores(coef) if coef.any() else None
            return ScoreProfile(family, cohort, strata, n_strata=self.n_strata, df=df, score=score)

        coef = spread * start
        if family.knots_follow_score and model.df != 1:
            coef = replace(net, tol=max(net.tol, 1e-6)).fit(profile(1, coef), coef).coef
        total = profile(model.df, coef)
        self.set_coef(self.shaped(self.solve(net, total, coef) / spread))
        if not total.fit.search.converged and not model._trouble:
            self.report(UNDETERMINED, False)
        return self.store(total.fit, cohort)


class PenalisedSplineHazards(PenalisedSpline, SplineHazards):
    """Proportional hazards."""


class PenalisedSplineTimes(PenalisedSpline, SplineTimes):
    """Accelerated failure times. The knots are placed by a Weibull fit with the same penalty."""
