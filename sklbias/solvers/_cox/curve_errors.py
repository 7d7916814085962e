"""The sampling error of the fitted cumulative hazard, by the delta method.

Given the coefficients, the jumps of a partial likelihood's baseline are uncorrelated with one
another and with the coefficients (Tsiatis 1981). Under length bias they are not, as every jump
leans on ``W`` and on the later events, so there the jumps are summed in bins and the bins get a
sandwich covariance.
"""

import numpy as np
from scipy import linalg
from scipy.ndimage import map_coordinates

from sklbias._typing import Array
from sklbias.numerics._design import gram
from sklbias.numerics._sums import Spans, sums_by
from sklbias.numerics._ties import count_up_to
from sklbias.solvers._cox.influence import Influence

# The part of a variance that is not local is interpolated, past this many rows times bins.
_MOST_CELLS = 2**21
# Bins for the parts of a curve that nobody asked about, which matter only through means.
_SPARE_BINS = 24


class CurveErrors:
    """For one stratum's curves."""

    def __init__(self, influence: Influence, log_jumps: Array, stratum: int) -> None:
        self.influence = influence
        self.own = own = slice(*influence.rows.bounds[stratum : stratum + 2])
        self.times = influence.rows.times[own]
        # Only their ratios matter, and their squares must stay in range.
        logs = log_jumps[own]
        self.jumps = np.exp(np.clip(logs - (np.median(logs) if len(logs) else 0), -150, 150))
        self.local = self.jumps**2 * influence.log_jump_variances[own]

    def relative(self, matrix: Array, covariance: Array, start: Array, times: Array) -> Array:
        """The error of the log of the hazard from each row's ``start`` to each of ``times``."""
        first, last = count_up_to(self.times, start), count_up_to(self.times, times)
        moves = self.influence.log_jump_gradients[self.own] * self.jumps[:, None]
        by_time = np.column_stack([self.jumps, self.local, moves])
        sandwich = None
        if self.influence.rows.weighted and len(self.times):
            sandwich = _Sandwich(self, np.union1d(first, last))
        errors = np.empty((len(matrix), len(times)))
        step = max(2**21 // (max(len(times), 1) * by_time.shape[1]), 1)
        for block in (slice(row, row + step) for row in range(0, len(matrix), step)):
            low = np.repeat(first[block], len(times))
            high = np.maximum(np.tile(last, len(matrix[block])), low)
            sums = Spans(low, high, len(self.times)).while_at_risk(by_time)
            gradient = np.repeat(matrix[block], len(times), axis=0) * sums[:, :1] + sums[:, 2:]
            variance = sums[:, 1] + np.sum(gradient @ covariance * gradient, axis=1)
            if sandwich is not None:
                variance += sandwich.correction(low, high, gradient)
            error = np.sqrt(np.maximum(variance, 0)) / np.where(high > low, sums[:, 0], np.inf)
            errors[block] = error.reshape(errors[block].shape)
        return errors


class _Sandwich:
    """What the sandwich adds to the local variances, tabulated at ``cuts`` among the jumps."""

    def __init__(self, curve: CurveErrors, cuts: Array) -> None:
        influence, weight = curve.influence, curve.influence.rows.cohort.weight
        if len(cuts) > (n_bins := max(_MOST_CELLS // len(weight), 48)):
            # Closer at the ends, where the variance changes fastest.
            places = (1 - np.cos(np.linspace(0, np.pi, n_bins))) / 2
            cuts = np.round(cuts[0] + places * (cuts[-1] - cuts[0])).astype(np.intp)
        cuts = np.unique(np.r_[0, cuts, 1])
        bins = np.repeat(np.arange(len(cuts) - 1), np.diff(cuts))
        where, jumps, local = np.arange(len(bins)), curve.jumps, curve.local[: len(bins)]
        effects = on_bins(influence, curve.own.start + where, bins, jumps[where], len(cuts) - 1)
        totals = np.bincount(bins, local)
        beyond_local = gram(effects, weight) - np.diag(totals)
        self._table = np.pad(beyond_local, (1, 0)).cumsum(axis=0).cumsum(axis=1)
        crossed = effects.T @ (influence.on_coef * weight[:, None])
        self._crossed = np.pad(crossed, ((1, 0), (0, 0))).cumsum(axis=0)
        self._place = np.r_[0, np.cumsum(local / totals[bins])]

    def correction(self, low: Array, high: Array, gradient: Array) -> Array:
        start, stop = self._place[low], self._place[high]
        pairs = [[stop, start, start], [stop, stop, start]]
        result = np.array([1, -2, 1]) @ map_coordinates(self._table, pairs, order=1, mode="nearest")
        cuts = np.arange(len(self._crossed))
        for crossed, by_coef in zip(self._crossed.T, gradient.T, strict=True):
            change = np.interp(stop, cuts, crossed) - np.interp(start, cuts, crossed)
            result += 2 * by_coef * change
        return result


def on_bins(influence: Influence, where: Array, bins: Array, sizes: Array, n_bins: int) -> Array:
    """Each subject's effect on each bin's sum of ``sizes`` times the log jumps at ``where``."""
    rows = influence.rows
    effects = np.empty((len(rows.cohort), n_bins))
    width = max(2**21 // len(rows.cohort), 1)
    for start in range(0, n_bins, width):
        inside = (start <= bins) & (bins < start + width)
        shares = np.zeros((len(rows.times), min(width, n_bins - start)))
        shares[where[inside], bins[inside] - start] = sizes[inside]
        effects[:, start : start + width] = influence.on_log_jumps(shares)
    return effects


def bins_through(event_times: Array, bounds: Array, times: Array) -> Array:
    """Number the runs of jumps that cross neither a stratum's end nor one of ``times``."""
    sizes = np.diff(bounds)
    stratum = np.repeat(np.arange(len(sizes)), sizes)
    rank = np.arange(len(stratum)) - bounds[stratum]
    spare = rank * np.maximum(_SPARE_BINS * sizes // len(stratum), 1)[stratum] // sizes[stratum]
    asked = count_up_to(np.sort(times), event_times, strictly=True)
    return np.r_[0, np.cumsum(np.diff([stratum, spare, asked]).any(axis=0))]


def shares_of_bins(log_jumps: Array, bins: Array) -> Array:
    """Each jump's share of the hazard in its bin."""
    tops = np.maximum.reduceat(log_jumps, np.searchsorted(bins, np.arange(bins[-1] + 1)))
    shares = np.exp(log_jumps - tops[bins])
    return shares / np.bincount(bins, shares)[bins]


def binned_influence(influence: Influence, log_jumps: Array, bins: Array) -> tuple[Array, Array]:
    """The influence on the coefficients and on each bin's log hazard, and their covariance."""
    n_bins, shares = int(bins[-1]) + 1, shares_of_bins(log_jumps, bins)
    effects = on_bins(influence, np.arange(len(bins)), bins, shares, n_bins)
    effects = np.hstack([influence.on_coef_left_out, effects])
    if influence.rows.weighted:
        return effects, gram(effects, influence.rows.cohort.weight)
    variances = sums_by(bins, shares**2 * influence.log_jump_variances, n_bins)
    return effects, linalg.block_diag(influence.inverse, np.diag(variances))
