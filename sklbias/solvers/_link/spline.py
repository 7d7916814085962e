"""The estimated power, with a smooth baseline.

A plain fit has its link among the terms of its baseline, as the tails need. So the likelihoods of
plain fits at two powers differ in their baselines as well as in their effects, and the better is
often the one that mends the baseline: with Weibull times it rejects the true link in most cohorts.
The profile therefore has one baseline for all powers, wide enough to stand in for any of them.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.fits._fit import Fit
from sklbias.fits._settings import Settings
from sklbias.numerics._design import Design
from sklbias.solvers._link.method import EstimatedPower
from sklbias.solvers._link.profile import WARM_STEPS, PowerProfile
from sklbias.solvers._spline.curves import Curves
from sklbias.solvers._spline.fit import Solution, maximise_fit, set_up, whole_cohort
from sklbias.solvers._spline.likelihood import Likelihood
from sklbias.solvers._spline.links import Links
from sklbias.solvers._spline.models import SplineRatio
from sklbias.solvers._spline.ratio import DensityRatio, TiltedSpline
from sklbias.solvers._spline.ratio_tail import SQUARED
from sklbias.solvers._spline.rows import Rows, read_rows

# The baseline has the powers 0 and 1 already. These complete the range that is searched.
_EXTRA_POWERS = (-1.0, 2.0, 3.0)
# Within this of a fitted power, its cells serve and its estimate beats any pilot's as a start.
_CLOSE = 0.3
# A line through two fits is followed for this many times their distance: a step of the scan.
_FURTHEST = 3.0


class _NaturalPowers(Links):
    """Powers above 1 follow their tangents after the last time, which ends ``domain``.

    Their growth would let a search put a spike of mass at the horizon, where no row can object.
    """

    def __call__(self, points: Array) -> Array:
        logs, last = np.maximum(points, self.domain[0]) - self.middle, self.domain[1] - self.middle
        values, late = np.empty((len(self.link), len(logs))), np.flatnonzero(logs > last)
        stretch = np.expm1(logs[late] - last)
        for own, power in zip(values, self.link, strict=True):
            own[:] = _box_cox(logs, power)
            if power > 1:
                own[late] = _box_cox(last, power) + np.exp(power * last) * stretch
        values -= self.center[:, None]
        values /= self.spread[:, None]
        return values


def _box_cox(logs: Array, power: float) -> Array:
    """From the logs of the times. ``exp`` is quicker than ``expm1``, which small powers need."""
    if abs(power) > 0.1:
        return (np.exp(power * logs) - 1) / power
    return np.expm1(power * logs) / power if power else logs


class _WideSpline(TiltedSpline):
    """The first of the ``links`` carries the effect, and the others are terms of the baseline."""

    n_scores = 1

    def features(self, points: Array) -> Array:
        return np.delete(super().features(points), slice(1, len(self.new_links)), axis=0)


class _WideFamily(DensityRatio):
    n_scores = 1

    def _widened(self, baseline: TiltedSpline) -> TiltedSpline:
        in_baseline = np.arange(len(self.links.center)) > 0
        return _WideSpline(self.links, baseline.basis, baseline.edges, in_baseline)

    def place(self, rows: Rows, score: Array, df: Any) -> TiltedSpline:
        return self._widened(super().place(rows, score, df))

    def restore(self, state: Array) -> TiltedSpline:
        return self._widened(DensityRatio(self.links).restore(state))


class _WideFit(SplineRatio):
    """A point of the profile. Its knots and its horizon do not depend on the power."""

    @classmethod
    def solve(cls, X: Array, cohort: Cohort, settings: Settings, start: Self | None) -> Self:
        return cls._solve(X, cohort, settings, start)

    @classmethod
    def of(cls, family: Any, fit: Solution, *more: Any, **fields: Any) -> Self:
        """The profile is of what is maximised, which includes the baseline's penalty."""
        made, penalty = super().of(family, fit, *more, **fields), fit.likelihood.penalty
        return replace(made, log_likelihood=made.log_likelihood - penalty(fit.search.point)[0])

    def moved_to(self, power: float, other: Self) -> Self:
        gap, apart = power - self.settings.link, other.settings.link - self.settings.link
        if abs(gap) >= min(_CLOSE, _FURTHEST * abs(apart)):
            return self

        def along(own: Array, others: Array) -> Array:
            return own + gap / apart * (others - own)

        return replace(
            self,
            baselines=self.curves.at(along(self.curves.flat(), other.curves.flat())).state(),
            white_coef=along(self.white_coef, other.white_coef),
            sampling=self.sampling.at(along(self.sampling.parameters, other.sampling.parameters)),
        )

    @classmethod
    def family_for(cls, cohort: Cohort, settings: Settings) -> DensityRatio:
        powers, rows = (settings.link, *_EXTRA_POWERS), read_rows(cohort)
        parts = [Links.of_rows(power, rows) for power in powers]
        domain = np.array([parts[1].domain[0], rows.log_time.max()])
        center, spread = np.hstack([(part.center, part.spread) for part in parts])
        links = _NaturalPowers(powers, parts[0].middle, domain, center, spread)
        return _WideFamily(links, tuple(cohort.sampling.cuts))

    @property
    def family(self) -> DensityRatio:
        assert self.links is not None
        return _WideFamily(_NaturalPowers.restore((self.settings.link, *_EXTRA_POWERS), self.links))

    @staticmethod
    def link_spreads(family: Any) -> Array:
        return SplineRatio.link_spreads(family)[:1]

    @classmethod
    def search(
        cls,
        family: Any,
        cohort: Cohort,
        design: Design,
        features: Array,
        strata: Array | None,
        settings: Settings,
        start: Any,
    ) -> tuple[Solution, str]:
        whole, coef = whole_cohort(cohort, design.matrix), np.zeros((1, design.rank))
        parts = whole.split(strata, settings.n_strata)
        tol, steps = settings.tol, min(settings.max_iter, WARM_STEPS)
        if isinstance(start, cls):
            baselines = [replace(each, links=family.links) for each in start.curves.baselines]  # type: ignore[type-var]
            warm = Likelihood(parts, Curves(baselines, start.curves.thetas), start.sampling)
            if abs(settings.link - start.settings.link) < _CLOSE:
                first = warm.pack(start.white_coef)
                found = Solution(warm, warm.maximise(first, tol=tol, max_iter=steps))
            else:
                found = maximise_fit(warm, start.white_coef, tol, steps)
            if found.search.converged:
                return found, ""
        curves = set_up(family, whole, parts, coef @ whole.features, settings.df)
        cold = Likelihood(parts, curves, cohort.sampling)
        return maximise_fit(cold, coef, settings.tol, settings.max_iter), ""


@dataclass(frozen=True, eq=False, kw_only=True)
class SplinePower(EstimatedPower, SplineRatio):
    """The plain fit, at the power that is best with the wide baseline."""

    plain = SplineRatio

    @staticmethod
    def solve_near(X: Array, cohort: Cohort, settings: Settings, start: Any) -> SplineRatio:
        return _WideFit.solve(X, cohort, settings, start)

    @staticmethod
    def row_values(fit: Any, X: Array, cohort: Cohort) -> Array:
        likelihood, point = fit.likelihood(X, cohort)
        return likelihood.row_values(point)

    @classmethod
    def plain_at(cls, profile: PowerProfile, power: float, like: Any = None) -> Fit:
        df = profile.settings.df if like is None else SQUARED if like.squared else like.df
        settings = replace(profile.settings, link=power, df=df)
        return SplineRatio.solve(profile.X, profile.cohort, settings, None)
