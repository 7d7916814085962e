"""From a cohort to the maximum of its smooth likelihood."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import lapack

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.numerics._newton import Maximum
from sklbias.sampling._base import Sampling
from sklbias.solvers._spline.baseline import Family, scores_of
from sklbias.solvers._spline.curves import Curves
from sklbias.solvers._spline.likelihood import FEW_STRATA, Likelihood, Stratum
from sklbias.solvers._spline.rows import read_rows

# A large cohort starts from a rough fit to one in so many of its rows, and that fit likewise, while
# enough are left. Each but the first then takes one step.
_LARGE, _THINNING, _THINNEST, _THINNED_TOL = 8000, 4, 1200, 1e-2
_PILOT_STEPS = 30
_REFINEMENTS = 3


@dataclass(frozen=True)
class Solution:
    """A likelihood, and where the search for its maximum ended."""

    likelihood: Likelihood
    search: Maximum

    @property
    def coef(self) -> Array:
        """On the features as given, of shape (n_scores, p)."""
        return self.likelihood.coef_at(self.search.point)

    @property
    def curves(self) -> Curves:
        return self.likelihood.curves_at(self.search.point)

    @property
    def sampling(self) -> Sampling:
        return self.likelihood.sampling_at(self.search.point)

    @property
    def penalised_value(self) -> float:
        return self.search.value * self.likelihood.total_weight

    def log_likelihood(self, cohort: Cohort) -> float:
        """The whole sum over the rows, with every ``log h(A)`` and no penalty."""
        value = self.penalised_value + self.likelihood.penalty(self.search.point)[0]
        sampling = cohort.sampling
        if sampling.has_known_rate and not sampling.is_steady:
            value += cohort.weight @ sampling.log_entry_rates(cohort)
        return float(value)

    def covariance(self) -> Array:
        """Of the whole vector: the inverse of the penalised information."""
        if self.search.converged:
            root, failed = lapack.dpotrf(self.search.information * self.likelihood.total_weight)
            if not failed:
                upper = lapack.dpotri(root, overwrite_c=True)[0]
                return upper + np.triu(upper, 1).T
        curvature, axes = np.linalg.eigh(self.search.information)
        return (axes / np.maximum(curvature, 1e-12)) @ axes.T / self.likelihood.total_weight


def whole_cohort(cohort: Cohort, features: Array | None = None, exact: bool = False) -> Stratum:
    """All the rows as one stratum, from features of shape (n, p)."""
    columns = np.empty((0, len(cohort))) if features is None else features.T
    return Stratum(slice(None), read_rows(cohort, exact), np.ascontiguousarray(columns))


def set_up(family: Family, whole: Stratum, strata: list[Stratum], score: Array, df: Any) -> Curves:
    """Place each stratum's baseline, and start it. One with no rows is given the cohort's."""
    baselines, thetas = [], []
    for stratum in strata:
        source = stratum if len(stratum.rows) else whole
        own = score[:, source.members]
        baselines.append(family.place(source.rows, own, df))
        thetas.append(baselines[-1].start(source.rows, own))
    return Curves(baselines, thetas)


def fit_spline(
    family: Family,
    cohort: Cohort,
    features: Array | None = None,
    strata: Array | None = None,
    *,
    n_strata: int = 1,
    df: Any = "auto",
    tol: float = 1e-9,
    max_iter: int = 100,
) -> Solution:
    """Fit informative rows. ``features`` are white, and ``strata`` are codes from 0."""
    whole = whole_cohort(cohort, features)
    parts = whole.split(strata, n_strata)
    coef = np.zeros((family.n_scores, len(whole.features) - family.n_known))
    sampling = cohort.sampling
    moves_knots = family.knots_follow_score and coef.size > 0 and df != 1
    zeros = scores_of(coef, whole.features)
    pooled = None
    if moves_knots or n_strata > FEW_STRATA:
        # Knots need no precision, but must not depend on the rows that gave a head start.
        is_large, weibull = len(cohort) >= _LARGE, set_up(family, whole, [whole], zeros, 1)
        pilot = Likelihood([whole], weibull, sampling, saves_steps=is_large or not moves_knots)
        search = _search(pilot, pilot.pack(coef), 1e-5 if is_large else 1e-2, _PILOT_STEPS, True)
        if search.converged:
            coef, sampling = pilot.coef_at(search.point), pilot.sampling_at(search.point)
            pooled = pilot.curves_at(search.point)
    curves = set_up(
        family, whole, parts, scores_of(coef, whole.features) if moves_knots else zeros, df
    )
    if pooled is not None:
        curves = _started_from(pooled, curves, parts)
    fit = maximise_fit(Likelihood(parts, curves, sampling), coef, tol, max_iter)
    fitted = zip(curves.baselines, fit.curves.thetas, parts, strict=True)
    if df != "auto" or not any(
        each.leans_on_tail(theta, part.rows) for each, theta, part in fitted
    ):
        return fit
    # A flexible baseline extrapolates noisily, so it must then earn its parameters, by the AIC.
    curves = set_up(family, whole, parts, scores_of(coef, whole.features), 1)
    simple = maximise_fit(Likelihood(parts, curves, sampling), coef, tol, max_iter)
    saved = (len(fit.search.point) - len(simple.search.point)) * fit.likelihood.unit
    is_enough = simple.search.converged and fit.penalised_value - simple.penalised_value < saved
    return simple if is_enough else fit


def _started_from(simple: Curves, curves: Curves, strata: list[Stratum]) -> Curves:
    """Start the baselines at one curve of ``df=1``. One with no rows is tied to its own start."""
    thetas = list(curves.thetas)
    for k, baseline in enumerate(curves.baselines):
        theta = baseline.start_from(simple.baselines[0], simple.thetas[0])
        if theta is not None and len(strata[k].rows):
            thetas[k] = theta
    return replace(curves, thetas=thetas)


def maximise_fit(likelihood: Likelihood, coef: Array, tol: float, max_iter: int) -> Solution:
    """Maximise from these coefficients, and again whenever the integrals prove too coarse."""
    start = likelihood.pack(coef)
    search = _search(likelihood, start, tol, max_iter)
    for _ in range(_REFINEMENTS):
        if (finer := _refined(likelihood, search.point)) is None:
            break
        likelihood = finer
        first = search.point if search.converged else start
        search = likelihood.maximise(first, tol=tol, max_iter=max_iter)
    return Solution(likelihood, search)


def _search(
    likelihood: Likelihood,
    start: Array,
    tol: float,
    max_iter: int,
    is_rough: bool = False,
    is_thinned: bool = False,
) -> Maximum:
    if (near := _head_start(likelihood, start, is_thinned)) is not None:
        search = likelihood.maximise(near, tol=tol, max_iter=max_iter, is_rough=is_rough)
        if search.converged:
            return search
    return likelihood.maximise(start, tol=tol, max_iter=max_iter, is_rough=is_rough)


def _head_start(likelihood: Likelihood, start: Array, is_thinned: bool) -> Array | None:
    size = min(len(each.rows) for each in likelihood.strata)
    if likelihood.offset is not None or size < (_THINNEST * _THINNING if is_thinned else _LARGE):
        return None
    thinned = [each.take(np.arange(0, len(each.rows), _THINNING)) for each in likelihood.strata]
    few = replace(likelihood, strata=thinned, saves_steps=True)
    search = _search(few, start, _THINNED_TOL, _PILOT_STEPS, is_rough=True, is_thinned=True)
    # A rare level that these rows miss, or all but miss, would be given a wild coefficient.
    own = slice(few.bounds[0])
    least = np.linalg.eigvalsh(search.information[own, own]).min(initial=1)
    return search.point if search.converged and least > 1e-3 else None


def _refined(likelihood: Likelihood, point: Array) -> Likelihood | None:
    curves, sampling = likelihood.curves_at(point), likelihood.sampling_at(point)
    finer = [
        baseline.refined(theta, sampling, stratum.rows, likelihood.score_at(point, stratum))
        for baseline, theta, stratum in zip(
            curves.baselines, curves.thetas, likelihood.strata, strict=True
        )
    ]
    if not any(finer):
        return None
    baselines = [new or old for new, old in zip(finer, curves.baselines, strict=True)]
    return replace(likelihood, curves=replace(likelihood.curves, baselines=baselines))
