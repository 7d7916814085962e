"""Each row's share of each risk set, at given risk scores, and the sums that need those shares.

Write ``p`` for a row's share of the whole risk set at a time, and ``q`` for that of its events.
In the term of Efron's rule from which the fraction ``u`` of the events has left, with
``g = u / (1 - u q)``, the share is ``p (1 + (q - event) g)``, and a mean over the risk set is the
whole set's plus ``g`` times a shift. So every sum over the terms needs only two moments of ``g``.
"""

from functools import cached_property, reduce
from operator import iadd
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse, special

from sklbias._typing import Array
from sklbias.solvers._cox.rows import CoxRows

# Log risks are summed in bands of this width, so that even their squares stay in range.
_BAND = 300
_MOST_BANDS = 32


class Means(NamedTuple):
    """Means over each whole risk set, and for each tie the shift that ``g`` multiplies."""

    whole: Array
    shift: Array


class RiskSets:
    """``scores`` are log risks, one for each of ``rows.rows``. They may span any range.

    Those of a ``trial`` step give NaN, rather than take long, if they are on their way to infinity.
    """

    def __init__(self, rows: CoxRows, scores: Array, *, trial: bool = False) -> None:
        self.rows, self.scores = rows, scores
        log_risk = scores + rows.log_base
        self._bands, self.log_total = _bands(rows, log_risk, trial)
        ties = rows.ties
        self._tied_share = np.exp(log_risk[ties.rows] - self.log_total[ties.times][ties.which])
        self.failing = np.bincount(ties.which, self._tied_share, len(ties.times))
        self._log_left, self.g, self.g_squared = ties.terms.moments(self.failing)

    def log_likelihood(self) -> float:
        rows = self.rows
        by_ties = rows.event_totals[rows.ties.times] @ self._log_left
        return float(rows.event_weight @ self.scores - rows.event_totals @ self.log_total - by_ties)

    @cached_property
    def expected(self) -> Array:
        """Each row's expected weight of events; the observed less this is the score's gradient."""
        return self.charge(self.rows.event_totals)

    def information_times(self, directions: Array) -> Array:
        """Minus the Hessian in the scores, times a vector or the columns of a matrix."""
        return _scaled(directions, self.expected) - self.charge_means(self.means(directions))

    def means(self, values: Any) -> Means:
        """Of values, one or several a row, which may be a sparse matrix."""
        if values.ndim == 1:
            whole = self._mean(values)
        else:
            whole = np.empty((len(self.log_total), values.shape[1]), order="F")
            # Few enough columns at a time that the running sums stay in the cache.
            width = 32 if sparse.issparse(values) else max(2**15 // values.shape[0], 1)
            for start in range(0, values.shape[1], width):
                columns = start if width == 1 else slice(start, start + width)
                whole[:, columns] = self._mean(values[:, columns])
        ties = self.rows.ties
        if not len(ties.times):
            return Means(whole, whole[:0])
        events = self._over_tied_events @ values
        events = events.toarray() if sparse.issparse(events) else events
        return Means(whole, _scaled(whole[ties.times], self.failing) - events)

    def averaged(self, means: Means) -> Array:
        """The means that the events at each time are compared with."""
        if not len(means.shift):
            return means.whole
        result = means.whole.copy(order="K")
        result[self.rows.ties.times] += _scaled(means.shift, self.g)
        return result

    def charge(self, amounts: Array, extras: Array | None = None) -> Array:
        """Split an amount for each time among the rows at risk, by their shares.

        In the terms of a tie, the amount is larger by ``g`` times its entry of ``extras``.
        """
        ties = self.rows.ties
        if len(ties.times):
            spared = _scaled(amounts[ties.times], self.g)
            amounts = amounts.copy()
            if extras is not None:
                spared += _scaled(extras, self.g_squared)
                amounts[ties.times] += _scaled(extras, self.g)
            amounts[ties.times] += _scaled(spared, self.failing)
        spread = self.rows.spans.while_at_risk
        parts = (_scaled(spread(_scaled(amounts, inverse)), risk) for risk, inverse in self._bands)
        charged = reduce(iadd, parts)
        if len(ties.times):
            charged[ties.rows] -= _scaled(spared[ties.which], self._tied_share)
        return charged

    def charge_means(self, means: Means) -> Array:
        """Split the means of each term, times the weight of its events, among the rows."""
        totals = self.rows.event_totals
        extras = _scaled(means.shift, totals[self.rows.ties.times])
        return self.charge(_scaled(means.whole, totals), extras)

    def log_jumps(self) -> Array:
        """The log of the population's hazard at each time, for a score of 0."""
        rows = self.rows
        jumps = rows.at_exit(rows.weight / rows.exposure * (rows.event > 0))
        jumps[rows.ties.times] *= 1 + self.failing * self.g
        return np.log(jumps) - self.log_total

    @cached_property
    def _over_tied_events(self) -> sparse.csr_array:
        """The matrix that sums all the rows' values, by their shares, over each tie's events."""
        ties = self.rows.ties
        starts = np.searchsorted(ties.which, np.arange(len(ties.times) + 1))
        shape = len(ties.times), len(self.scores)
        return sparse.csr_array((self._tied_share, ties.rows, starts), shape)

    def _mean(self, values: Any) -> Array:
        at_risk = self.rows.spans.at_risk
        parts = (_scaled(at_risk(_scaled(values, risk)), inverse) for risk, inverse in self._bands)
        return reduce(iadd, parts)


def _bands(rows: CoxRows, log_risk: Array, trial: bool) -> tuple[list[tuple[Array, Array]], Array]:
    """Pairs ``(by row, by time)`` whose products sum to the shares; the log of each total risk."""
    top = log_risk.max()
    if not top - log_risk.min() > _BAND:
        risk = np.exp(log_risk - top)
        total = rows.spans.at_risk(risk)
        return [(risk, 1 / total)], np.log(total) + top
    # Strata share no risk set, so each is measured from its own top.
    stratum = np.repeat(np.arange(len(rows.bounds) - 1), np.diff(rows.bounds))
    own, tops = stratum[rows.spans.last - 1], np.full(len(rows.bounds) - 1, -np.inf)
    np.maximum.at(tops, own, log_risk)
    band, depth = np.divmod(tops[own] - log_risk, _BAND)
    occupied = np.unique(band)
    if trial and len(occupied) > _MOST_BANDS:
        nothing = np.full(len(stratum), np.nan)
        return [(log_risk, nothing)], nothing
    risks, levels = [np.exp(-depth) * (band == each) for each in occupied], -_BAND * occupied
    with np.errstate(divide="ignore"):
        logs = np.log([rows.spans.at_risk(risk) for risk in risks]) + levels[:, None]
    log_total = special.logsumexp(logs, axis=0)
    inverses = np.exp(np.where(logs > -np.inf, levels[:, None] - log_total, -np.inf))
    return list(zip(risks, inverses, strict=True)), log_total + tops[stratum]


def _scaled(values: Any, factor: Array) -> Any:
    """Multiply each entry, or each row, by its factor."""
    if sparse.issparse(values):
        return values.multiply(factor[:, None])
    return (values.T * factor).T
