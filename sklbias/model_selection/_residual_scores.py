"""Score tests on the events observed less those expected, by row and by interval of time.

If the model is right, ``sum_ik z_ik (O_ik - E_ik)`` is a martingale for any ``z``, with variance
``sum_ik z_ik**2 E_ik`` (Barlow and Prentice 1988). But ``E`` comes from estimates, and from
training sets that overlap. So each ``z`` is first made orthogonal, in that same metric, to the
ways in which an error of estimation moves the log hazard: by a function of time in each stratum,
and by each covariate times ``g(t)``, the slope of the model's log hazard in its linear predictor.
To first order the estimates then have no effect, whatever method made them (Neyman 1959).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.numerics._design import whiten
from sklbias.numerics._sums import sums_by

# The cumulative hazard that stands for a predicted survival of 0.
IMPOSSIBLE = 700.0
# Following a row only this far keeps the thin end of a fitted curve from ruling the test.
_LONGEST_RESIDUAL = 3.0
MOST_COLUMNS = 50
_EVENTS_PER_COLUMN = 5
# A direction with less of its variance outside the model than this is part of the model.
_LEAST_NOVELTY = 0.05
_SHARES = {"covariates": 9.0, "time": 9.0, "baseline": 2.0}


@dataclass(frozen=True)
class Intervals:
    """Events observed and expected in each row and interval, and the hazard of a whole interval."""

    observed: Array
    expected: Array
    hazard: Array
    weight: Array
    strata: Array

    def centred(self, values: Array, weight: Array, rows: Array | slice = slice(None)) -> Array:
        """The values of some rows, less their weighted mean in each stratum."""
        strata, size = self.strata[rows], self.strata.max() + 1
        totals = np.maximum(np.bincount(strata, weight, size), 1e-300)
        means = (sums_by(strata, (values.T * weight).T, size).T / totals).T
        return values - means[strata]


def split_follow_up(
    start: Array, stop: Array, grid: Array, interval: Array, rows: Cohort, strata: Array
) -> Intervals:
    """Cut up each row's cumulative hazard, from ``start`` to ``stop``, where ``grid`` gives it.

    ``interval`` is the column of ``grid`` that ends the interval of the row's time.
    """
    grid = np.pad(grid, ((0, 0), (1, 0)))
    end = np.minimum(stop, np.minimum(start + _LONGEST_RESIDUAL, IMPOSSIBLE))
    expected = np.diff(np.clip(grid, start[:, None], end[:, None]))
    counted = rows.event & (stop <= end) & (stop < IMPOSSIBLE)
    observed = counted[:, None] & (interval[:, None] == np.arange(expected.shape[1]))
    return Intervals(observed, expected, np.diff(grid), rows.weight, strata)


def residual_pvalues(
    intervals: Intervals, X: Array | None, *, in_model: bool, step_hazard: float
) -> dict[str, float]:
    """Test the form of the covariates' effect, its course over time, and the baseline.

    If the columns of ``X`` are not ``in_model``, the test is of whether they have any effect.
    ``X`` is None if they are too many, and then the predicted risk stands for them.
    ``step_hazard`` is the hazard over one step of rounding. A test that the data do not allow is
    left out.
    """
    n_rows, n_intervals = intervals.expected.shape
    weight, trend = intervals.weight, np.linspace(-1, 1, n_intervals)
    n_events = weight @ intervals.observed.any(axis=1)
    if X is None or X.shape[1] > min(MOST_COLUMNS, max(n_events / _EVENTS_PER_COLUMN, 1)):
        X = row_risks(intervals)[:, None] if in_model else np.empty((n_rows, 0))
    columns = whiten(X, weight).matrix if X.size else X
    if columns.size and intervals.strata.any():
        within = intervals.centred(columns, weight)
        varies = np.abs(within).max(axis=0) > 1e-9 * np.abs(columns).max(axis=0)
        columns = whiten(within[:, varies], weight).matrix if varies.any() else within[:, :0]
    nothing, slope = np.empty((n_rows, 0)), np.ones(n_intervals)
    tests = {"baseline": _baseline_test(intervals, trend, step_hazard)}
    if columns.size and in_model:
        predictor = _standardise(columns @ (columns.T @ (weight * row_risks(intervals))), weight)
        slope = _slopes(intervals, predictor)
        bounded = np.clip(np.c_[predictor, _standardise(X, weight)], -2.5, 2.5)

        def fitted(k: int) -> Array:
            return slope[k] * columns

        tests["covariates"] = _score_test(intervals, lambda k: slope[k] * bounded**2, fitted)
        tests["time"] = _score_test(intervals, lambda k: trend[k] * bounded[:, :1], fitted)
    elif columns.size:
        bounded = np.clip(columns, -2.5, 2.5)
        tests["covariates"] = _score_test(intervals, lambda k: bounded, lambda k: nothing)
    return {name: pvalue for name in _SHARES if (pvalue := tests.get(name)) is not None}


def combine(pvalues: dict[str, float]) -> float:
    """Sidak's correction of the smallest p-value, with a smaller share for the baseline's."""
    total = sum(_SHARES[name] for name in pvalues)
    with np.errstate(divide="ignore"):
        corrected = [-np.expm1(np.log1p(-p) * total / _SHARES[name]) for name, p in pvalues.items()]
    return float(min(corrected))


def row_risks(intervals: Intervals) -> Array:
    """A summary of each row's predicted curve, on the scale of a log hazard."""
    survival = np.exp(-np.cumsum(intervals.hazard, axis=1)).mean(axis=1)
    return np.log(-np.log(np.clip(survival, 1e-6, 1 - 1e-6)))


def _standardise(values: Array, weight: Array) -> Array:
    centre = np.average(values, axis=0, weights=weight)
    spread = np.sqrt(np.average((values - centre) ** 2, axis=0, weights=weight))
    return (values - centre) / np.where(spread > 1e-12 * np.abs(centre), spread, np.inf)


def _slopes(intervals: Intervals, predictor: Array) -> Array:
    """Regress each interval's log hazard on the linear predictor, over the rows at risk in it."""
    slopes = np.zeros(intervals.hazard.shape[1])
    for k, hazard in enumerate(intervals.hazard.T):
        rows = (intervals.expected[:, k] > 0) & (hazard > 0) & (hazard < IMPOSSIBLE / 2)
        if rows.any():
            weight = intervals.weight[rows] * intervals.expected[rows, k]
            centred = intervals.centred(predictor[rows], weight, rows)
            spread = weight @ centred**2 + 1e-6 * weight.sum()
            slopes[k] = weight @ (centred * np.log(hazard[rows])) / spread
    return slopes


def _baseline_test(intervals: Intervals, trend: Array, step_hazard: float) -> float | None:
    """Test the level, slope and curvature of the residuals over time, with nothing projected out.

    That can only overstate the variance of an efficient estimator's residuals. Rounding moves an
    expected count by a share of the order of ``step_hazard``, which joins its variance.
    """
    observed, expected = (intervals.weight @ c for c in (intervals.observed, intervals.expected))
    powers = np.vander(trend, 3)
    variance = powers.T @ ((expected + (step_hazard * expected) ** 2)[:, None] * powers)
    unit = _unit_directions(variance, np.diag(variance))
    return _chi_square((observed - expected) @ powers @ unit, np.eye(unit.shape[1]))


def _score_test(
    intervals: Intervals, tested: Callable[[int], Array], fitted: Callable[[int], Array]
) -> float | None:
    """Test the columns ``tested(k)`` of interval ``k``, given ``fitted(k)`` and a free baseline."""
    size, weight = tested(0).shape[1], intervals.weight
    total = size + fitted(0).shape[1]
    scores, gram = np.zeros((len(weight), total)), np.zeros((total, total))
    for k in np.flatnonzero(intervals.expected.any(axis=0)).tolist():
        observed, expected = intervals.observed[:, k], intervals.expected[:, k]
        rows = np.flatnonzero((expected > 0) | observed)
        z, metric = np.c_[tested(k)[rows], fitted(k)[rows]], (weight * expected)[rows]
        z = intervals.centred(z, metric, rows)
        scores[rows] += (observed - expected)[rows, None] * z
        gram += z.T @ (metric[:, None] * z)

    projection = gram[:size, size:] @ np.linalg.pinv(gram[size:, size:], 1e-10, hermitian=True)
    variance = gram[:size, :size] - projection @ gram[size:, :size]
    before = np.diag(gram)[:size]
    varies = before > 1e-12 * (weight @ intervals.expected).sum()
    unit = _unit_directions(variance, before * varies)
    scores = (scores[:, :size] - scores[:, size:] @ projection.T) @ unit
    # The model's variance alone is too small in small cohorts, and the rows' own too large.
    blend = (np.eye(unit.shape[1]) + scores.T @ (weight[:, None] * scores)) / 2
    return _chi_square(weight @ scores, blend)


def _unit_directions(variance: Array, before: Array) -> Array:
    """Uncorrelated combinations of variance 1 that keep enough of what they had ``before``."""
    scale = np.sqrt(np.where(before > 0, before, np.inf))
    novelty, axes = np.linalg.eigh(variance / np.outer(scale, scale))
    new = novelty > _LEAST_NOVELTY
    return axes[:, new] / np.sqrt(novelty[new]) / scale[:, None]


def _chi_square(score: Array, variance: Array) -> float | None:
    if len(score) == 0:
        return None
    return float(chdtrc(len(score), score @ np.linalg.solve(variance, score)))
