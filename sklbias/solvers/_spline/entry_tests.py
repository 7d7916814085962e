"""Tests of what a sampling assumes of the entry times, from a fit with a smooth rate of onsets."""

from dataclasses import replace

import numpy as np
from scipy.stats import chi2

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.sampling._base import Sampling
from sklbias.solvers._spline.fit import SplineFit
from sklbias.solvers._spline.rows import read_rows

_TOL, _STEPS = 1e-6, 100
# The share of a test's size that is spent on whether the entries fill the range that they should.
_ON_WINDOW = 0.02


def rate_pvalue(fit: SplineFit, cohort: Cohort, simpler: Sampling) -> float:
    """Against a simpler rate, whose parameters are the first of the smooth one's.

    The smooth rate is 0 outside the range of the entries, and the likelihood ratio is taken within
    that window. The window itself is judged apart, by Bonferroni's rule: under the simpler rate,
    what the likelihood gains from it is at most the sum of two exponential gaps.
    """
    likelihood, point = fit.likelihood, fit.search.point
    other = cohort.under(simpler)
    n_free = likelihood.bounds[-1] + len(other.sampling.parameters)
    start = np.r_[point[:n_free], np.zeros(len(point) - n_free)]
    free = np.eye(len(point))[:, :n_free]
    held = likelihood.maximize(start, tol=_TOL, max_iter=_STEPS, directions=free)
    rows = read_rows(other)
    strata = [replace(each, rows=rows.take(each.members)) for each in likelihood.strata]
    unbounded = replace(likelihood, strata=strata, sampling=other.sampling)
    start = np.r_[held.point[: likelihood.bounds[-1]], other.sampling.parameters]
    without = unbounded.maximize(start, tol=_TOL, max_iter=_STEPS)
    values = np.array([without.value, held.value, fit.search.value])
    of_window, of_shape = 2 * likelihood.total_weight * np.diff(values)
    shape = chi2.sf(of_shape, len(point) - n_free) if len(point) > n_free else 1.0
    return float(min(shape / (1 - _ON_WINDOW), chi2.sf(of_window, 4) / _ON_WINDOW, 1))


def dependence_pvalue(fit: SplineFit, columns: Array, weight: Array) -> float:
    """The score test of adding ``a * (columns @ theta)`` to ``log h``; NaN if there are none.

    Each column has a trend of its own, so the test does not lean on the coefficients. The variance
    is that of the rows' scores, less what the fitted parameters absorb.
    """
    if columns.shape[1] == 0:
        return np.nan
    likelihood, point = fit.likelihood, fit.search.point
    trend, slopes = likelihood.bounds[-1], likelihood.row_slopes(point)
    scores = columns * slopes[:, trend, None]
    crossed = [likelihood.reweighted(weight * each).sums(point)[2][trend] for each in columns.T]
    efficient = scores + slopes @ (fit.covariance() @ np.transpose(crossed))
    variances, axes = np.linalg.eigh((efficient.T * weight) @ efficient)
    kept = variances > 1e-9 * variances[-1]
    statistic = np.sum((weight @ scores @ axes[:, kept]) ** 2 / variances[kept])
    return float(chi2.sf(statistic, kept.sum()))
