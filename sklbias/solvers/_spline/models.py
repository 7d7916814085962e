"""The models that have a smooth baseline."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.fits._settings import Settings
from sklbias.solvers._spline.baseline import Family
from sklbias.solvers._spline.hazards import AcceleratedTimes, ProportionalHazards
from sklbias.solvers._spline.knots import choose_df
from sklbias.solvers._spline.links import Links
from sklbias.solvers._spline.method import SmoothFit
from sklbias.solvers._spline.ratio import DensityRatio
from sklbias.solvers._spline.ratio_tail import SQUARED, SquaredRatio, square_pvalue
from sklbias.solvers._spline.rows import read_rows

# The level of the test for a light tail, which one gamma cohort in a hundred fails. From so many
# rows on it is left to the check of the baseline, which then has power.
_TAIL_LEVEL, _ROWS_FOR_KNOTS = 0.02, 20_000


class SplineHazards(SmoothFit):
    """Proportional hazards."""

    family = ProportionalHazards


class SplineCurve(SplineHazards):
    """One population."""

    published = ("mean", "df", "log_likelihood")

    @property
    def mean(self) -> float:
        return float(self.curves.distributions(np.zeros(1)).mean()[0])


class SplineTimes(SmoothFit):
    """Accelerated failure times."""

    acts_on = "time"
    takes_strata = False
    published = (*SmoothFit.published, "intercept")

    family = AcceleratedTimes

    @property
    def intercept(self) -> float:
        """The mean of ``log T``, by the trapezoid rule over ``log H``."""
        curves = self.curves
        spline = AcceleratedTimes.restore(curves.baselines[0].state()).spline(curves.thetas[0])
        levels = np.linspace(-30, 4, 681)
        mean = np.average(spline.invert(levels), weights=np.exp(levels - np.exp(levels)))
        return float(mean - self.center @ self.coef)


@dataclass(frozen=True, eq=False, kw_only=True)
class SplineRatio(SmoothFit):
    """The density ratio. ``squared`` says that its baselines have a term for a light tail."""

    acts_on = "density"

    squared: bool = False

    @classmethod
    def solve(cls, X: Array, cohort: Cohort, settings: Settings, start: Self | None) -> Self:
        fit = super().solve(X, cohort, settings, start)
        if not fit.passed_check or len(cohort) >= _ROWS_FOR_KNOTS or not cohort.event.any():
            return fit
        if fit.df > choose_df("auto", read_rows(cohort)):  # it has gained knots instead
            return fit
        if square_pvalue(fit.likelihood(X, cohort)[0], fit.white_coef) >= _TAIL_LEVEL:
            return fit
        other = cls._solve(X, cohort, replace(settings, df=SQUARED), None)
        other = replace(other, settings=settings, passed_check=True)
        return fit if other.trouble or not other.has_shape_of(X, cohort) else other

    @classmethod
    def family_for(cls, cohort: Cohort, settings: Settings) -> Family:
        kind = SquaredRatio if settings.df == SQUARED else DensityRatio
        rows = read_rows(cohort, with_basis=False)
        return kind(Links.of_rows(settings.link, rows), tuple(cohort.sampling.cuts))

    @classmethod
    def of(cls, family: Any, *more: Any, **fields: Any) -> Self:
        return super().of(family, *more, squared=isinstance(family, SquaredRatio), **fields)

    @property
    def family(self) -> DensityRatio:
        assert self.links is not None
        kind = SquaredRatio if self.squared else DensityRatio
        return kind(Links.restore(self.settings.link, self.links))

    @staticmethod
    def link_spreads(family: Any) -> Array:
        return family.links.in_user_units()[1]

    def score(self, features: Array) -> Array:
        return self.scores(features, np.atleast_2d(self.coef).T * self.link_spreads(self.family))

    def tilt_intercept(self, X: Array) -> Array:
        """Against the density at features of 0, in each row's own stratum."""
        (features, strata), curves = self.split(X), self.curves
        score, (center, spread) = self.score(features), self.family.links.in_user_units()
        origin = self.score(np.zeros((1, features.shape[1])))
        result = (origin - score) @ (center / spread)
        for code, (baseline, theta) in enumerate(zip(curves.baselines, curves.thetas, strict=True)):
            rows = slice(None) if strata is None else strata == code
            tilted = baseline.distributions(theta, np.vstack([origin, score[rows]]).T)
            totals = tilted.log_total()  # type: ignore[attr-defined]
            result[rows] += totals[0] - totals[1:]
        return result
