"""The elastic net on the models with a smooth baseline."""

from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.fits._settings import Settings
from sklbias.solvers._density_ratio.penalised import PenalisedRatio
from sklbias.solvers._elastic_net.fit import Net
from sklbias.solvers._elastic_net.method import Penalised, net_fields
from sklbias.solvers._evidence.misfit import MOST_ROWS
from sklbias.solvers._evidence.rows import spread_rows
from sklbias.solvers._spline.fit import Solution, maximise_fit
from sklbias.solvers._spline.knots import Flexible
from sklbias.solvers._spline.likelihood import Likelihood
from sklbias.solvers._spline.method import SmoothFit
from sklbias.solvers._spline.models import SplineHazards, SplineRatio
from sklbias.solvers._spline.offset import ScoreProfile

_REFINEMENTS = 3
# The baseline's integrals are not accurate enough to go further.
_LEAST_TOL = 1e-7


class PenalisedSpline(Penalised, SmoothFit):
    """The baseline keeps its own small penalty on roughness."""

    harmed_by_rounding: ClassVar[tuple[str, ...]] = ()

    @classmethod
    def solve(cls, X: Array, cohort: Cohort, settings: Settings, start: Self | None) -> Self:
        solve = super().solve
        return cls.with_enough_df(lambda each: solve(X, cohort, each, start), X, cohort, settings)

    def is_worth_refitting(self, X: Array, cohort: Cohort, df: Flexible) -> bool:
        """In a large cohort, only if the knots mend the baseline with the coefficients held."""
        if len(cohort) <= MOST_ROWS:
            return True
        rows = spread_rows(len(cohort), MOST_ROWS)
        (features, strata), some = self.split(X[rows]), cohort.take(rows)
        score, size = self.score(features), self.settings.n_strata
        family = self.family_for(cohort, self.settings)
        held = ScoreProfile(family, some, strata, n_strata=size, df=df, score=score).fit
        other = replace(self, baselines=held.curves.state())
        return held.search.converged and other.has_shape_of(X[rows], some)

    @classmethod
    def fit_net(
        cls, net: Net, cohort: Cohort, strata: Array | None, start: Array, settings: Settings
    ) -> Self:
        net = replace(net, tol=max(net.tol, _LEAST_TOL))
        cls.require_information(cohort, settings)
        family = cls.family_for(cohort, settings)

        def profile(df: Any, coef: Array) -> ScoreProfile:
            score, size = net.scores(coef) if coef.any() else None, settings.n_strata
            return ScoreProfile(
                family, cohort, strata, n_strata=size, df=df, score=score, exact=cls.exact_entries
            )

        coef = cls.link_spreads(family)[:, None] * start
        if family.knots_follow_score and cls.has_knots and settings.df != 1:
            coef = replace(net, tol=max(net.tol, 1e-3)).fit(profile(1, coef), coef).coef
        total = profile(settings.df, coef)
        for _ in range(_REFINEMENTS):
            found = net.fit(total, coef)
            coef, before = found.coef, total.fit.curves
            total.fit = _settle(total.fit, net.scores(coef))
            if not found.converged or total.fit.curves.baselines is before.baselines:
                break
        cause = "" if total.fit.search.converged else cls.undetermined
        return cls.of(family, total.fit, cohort, **net_fields(net, found, settings, cause))


def _settle(fit: Solution, score: Array) -> Solution:
    """Fit the baselines to these scores, with new ones if their integrals prove too coarse."""
    likelihood = Likelihood(fit.likelihood.strata, fit.curves, fit.sampling, score.T)
    return maximise_fit(likelihood, np.zeros(0), 1e-7, 100)


class PenalisedSplineHazards(PenalisedSpline, SplineHazards):
    """Proportional hazards."""


class PenalisedSplineRatio(PenalisedRatio, PenalisedSpline, SplineRatio):
    """The density ratio."""
