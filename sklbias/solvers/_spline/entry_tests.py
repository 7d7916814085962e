"""Tests of what a sampling assumes of the entry times, from a fit with a smooth rate of onsets."""

from dataclasses import replace

import numpy as np
from scipy.stats import chi2

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.numerics._sums import sums_by
from sklbias.sampling._base import Sampling
from sklbias.solvers._spline.fit import Solution
from sklbias.solvers._spline.rows import read_rows

_TOL, _STEPS = 1e-6, 100
# The share of a test's size that is spent on whether the entries fill the range that they should.
_ON_WINDOW = 0.02


def rate_pvalue(fit: Solution, cohort: Cohort, simpler: Sampling) -> float:
    """Against a simpler rate, whose parameters are the first of the smooth one's.

    The smooth rate is 0 outside the range of the entries, and the likelihood ratio is taken within
    that window. The window itself is judged apart, by Bonferroni's rule: under the simpler rate,
    what the likelihood gains from it is at most the sum of two exponential gaps.

    With clusters the ratio gets Rao and Scott's second-order correction. The window's gain is
    divided by the weight of a typical row's cluster, as if all the rows of one entered together.
    """
    likelihood, point = fit.likelihood, fit.search.point
    other = cohort.under(simpler)
    n_free = likelihood.bounds[-1] + len(other.sampling.parameters)
    start = np.r_[point[:n_free], np.zeros(len(point) - n_free)]
    free = np.eye(len(point))[:, :n_free]
    nested = likelihood.maximise(start, tol=_TOL, max_iter=_STEPS, directions=free)
    rows = read_rows(other)
    strata = [replace(each, rows=rows.take(each.members)) for each in likelihood.strata]
    unbounded = replace(likelihood, strata=strata, sampling=other.sampling)
    start = np.r_[nested.point[: likelihood.bounds[-1]], other.sampling.parameters]
    without = unbounded.maximise(start, tol=_TOL, max_iter=_STEPS)
    values = np.array([without.value, nested.value, fit.search.value])
    of_window, of_shape = 2 * likelihood.total_weight * np.diff(values)
    df: float = len(point) - n_free
    if cohort.clusters is not None:
        sizes = np.bincount(cohort.clusters, cohort.weight * cohort.sampling.prevalent(cohort))
        of_window /= sizes @ sizes / sizes.sum()
        if df:
            effects = _design_effects(fit, cohort, n_free)
            unit = effects @ effects / effects.sum()
            of_shape, df = of_shape / unit, effects.sum() / unit
    shape = chi2.sf(of_shape, df) if df else 1.0
    return float(min(shape / (1 - _ON_WINDOW), chi2.sf(of_window, 4) / _ON_WINDOW, 1))


def _design_effects(fit: Solution, cohort: Cohort, first: int) -> Array:
    """The sandwich variance over the model's, along the axes of the parameters from ``first``."""
    covariance = fit.covariance()[:, first:]
    variance = _variance(fit.likelihood.row_gradients(fit.search.point) @ covariance, cohort)
    return np.linalg.eigvals(np.linalg.solve(covariance[first:], variance)).real


def _variance(terms: Array, cohort: Cohort) -> Array:
    """Of the weighted sum of the rows' terms, from independent subjects or else clusters."""
    if cohort.clusters is None:
        return (terms.T * cohort.weight) @ terms
    totals = sums_by(cohort.clusters, terms * cohort.weight[:, None], cohort.clusters.max() + 1)
    return totals.T @ totals


def dependence_pvalue(fit: Solution, columns: Array, cohort: Cohort) -> float:
    """The score test of adding ``a * (columns @ theta)`` to ``log h``; NaN if there are none.

    Each column has a trend of its own, so the test does not lean on the coefficients. The variance
    is that of the rows' scores, or the clusters', less what the fitted parameters absorb.
    """
    if columns.shape[1] == 0:
        return np.nan
    likelihood, point, weight = fit.likelihood, fit.search.point, cohort.weight
    trend, gradients = likelihood.bounds[-1], likelihood.row_gradients(point)
    scores = columns * gradients[:, trend, None]
    crossed = [likelihood.reweighted(weight * each).sums(point)[2][trend] for each in columns.T]
    efficient = scores + gradients @ (fit.covariance() @ np.transpose(crossed))
    variances, axes = np.linalg.eigh(_variance(efficient, cohort))
    kept = variances > 1e-9 * variances[-1]
    statistic = np.sum((weight @ scores @ axes[:, kept]) ** 2 / variances[kept])
    return float(chi2.sf(statistic, kept.sum()))
