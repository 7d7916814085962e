"""Cox's partial likelihood with Breslow's ties, and its counterpart under length bias:

    sum over events i of  v_i * (x_i - sum_j x_j r_j / sum_j r_j)  =  0,

with ``j`` over the rows at risk at ``Y_i``. Ordinarily ``v = 1`` and ``r = exp(x @ coef)``.
Under length bias only the events are ever at risk, from onset, with ``r = exp(x @ coef) / W(Y)``
(Qin and Shen 2010). Where ``W`` differs between groups it no longer cancels from the ratio, and
``v_i``, the pooled ``W(Y_i)`` over the group's own, restores the balance.
"""

from dataclasses import dataclass, replace

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.numerics._sums import tail_sums
from sklbias.solvers._censoring.curve import exposure, exposure_influence

_BLOCK = 8192
_WHO = 'LBProportionalHazards, on censored data with sampling="length-biased",'
_INSTEAD = 'LBAcceleratedFailureTime(method="weibull") has proportional hazards and needs none.'


@dataclass(frozen=True, eq=False)
class CoxRows:
    """The ``rows`` of a cohort that are ever at risk, in order of time.

    Each is at risk at ``times[first:last]``, the event times. The weights are those of the
    cohort; ``event`` is ``v``, or 0 if censored, and ``exposure`` is what divides ``r``.
    """

    rows: Array
    times: Array
    first: Array | None
    last: Array
    weight: Array
    event: Array
    exposure: Array

    @classmethod
    def of(cls, cohort: Cohort) -> "CoxRows":
        has_event = cohort.event_counts > 0
        passed = np.r_[0, np.cumsum(has_event)]
        biased = cohort.sampling.uniform_entry
        rows = np.flatnonzero(cohort.event) if biased else np.arange(len(cohort))
        # Sorting one packed key is several times faster than an argsort and a gather.
        index, rows = np.divmod(np.sort(cohort.time_index[rows] * len(cohort) + rows), len(cohort))
        event, own = cohort.event[rows].astype(float), np.ones(len(rows))
        if biased:
            own = exposure(cohort, _WHO, _INSTEAD)[rows]
            if cohort.groups is not None:
                event = exposure(replace(cohort, groups=None), _WHO)[rows] / own
        first = passed[cohort.first_at_risk[rows]] if cohort.sampling.delays_risk else None
        last = passed[index + 1]
        times = cohort.unique_times[has_event]
        return cls(rows, times, first, last, cohort.weight[rows], event, own)

    def at_risk(self, values: Array) -> Array:
        """Sum values, one a row, over the risk set of each event time."""
        change = np.bincount(self.last, values, len(self.times) + 1)
        if self.first is not None:
            change -= np.bincount(self.first, values, len(self.times) + 1)
        return tail_sums(change[1:])

    def while_at_risk(self, values: Array) -> Array:
        """Sum values, one an event time, over the times at which each row is at risk."""
        sums = np.cumsum(np.concatenate([np.zeros_like(values[:1]), values]), axis=0)
        return sums[self.last] if self.first is None else sums[self.last] - sums[self.first]

    def at_exit(self, values: Array) -> Array:
        """Sum values, which are 0 for censored rows, over the events at each time."""
        return np.bincount(self.last, values, len(self.times) + 1)[1:]


class PartialLikelihood:
    """The log partial likelihood for each unit of event weight; ``offset`` is that of ``rows``."""

    def __init__(self, rows: CoxRows, matrix: Array, offset: Array | float = 0.0) -> None:
        self.rows, self._offset = rows, offset
        self.matrix = np.empty((len(rows.rows), matrix.shape[1]), order="F")
        for start in range(0, len(self.matrix), _BLOCK):
            block = slice(start, start + _BLOCK)
            self.matrix[block] = matrix.take(rows.rows[block], axis=0)
        self.total = float(rows.weight @ rows.event)
        self._events = rows.weight * rows.event / self.total
        self._event_counts = rows.at_exit(self._events)
        self._base = rows.weight / self.total * (rows.exposure.max() / rows.exposure)

    def __call__(self, point: Array) -> tuple[float, Array, Array]:
        log_risk, risk, at_risk, mean = self._risk_sets(point)
        expected = risk * self.rows.while_at_risk(self._event_counts / at_risk)
        value = self._events @ log_risk - self._event_counts @ np.log(at_risk)
        information = _gram(self.matrix, expected) - _gram(mean, self._event_counts)
        return value, (self._events - expected) @ self.matrix, information

    def _log_risk(self, point: Array) -> tuple[Array, float]:
        log_risk = self.matrix @ point + self._offset
        top = log_risk.max()
        return log_risk - top, top

    def _risk_sets(self, point: Array) -> tuple[Array, Array, Array, Array]:
        log_risk, _ = self._log_risk(point)
        risk = self._base * np.exp(log_risk)
        at_risk = self.rows.at_risk(risk)
        mean = np.empty((self.matrix.shape[1], len(at_risk)))
        for result, column in zip(mean, self.matrix.T, strict=True):
            np.divide(self.rows.at_risk(column * risk), at_risk, out=result)
        return log_risk, risk, at_risk, mean.T

    def baseline(self, point: Array) -> tuple[Array, float]:
        """Breslow's cumulative hazard in the population, and the log risk at which it holds."""
        log_risk, top = self._log_risk(point)
        events = self.rows.at_exit(self._base * (self.rows.event > 0))
        return np.cumsum(events / self.rows.at_risk(self._base * np.exp(log_risk))), float(top)

    def leverage(self, point: Array) -> Array:
        """The share of the information that one subject of each row holds, times ``len(point)``."""
        rows, (_, risk, at_risk, mean) = self.rows, self._risk_sets(point)
        hazard, inverse = self._event_counts / at_risk, np.linalg.inv(self(point)[2])
        cumulative = rows.while_at_risk(hazard)[:, None]
        crossed = self.matrix * cumulative - 2 * rows.while_at_risk(mean * hazard[:, None])
        squares = np.sum(self.matrix @ inverse * crossed, axis=1)
        squares += rows.while_at_risk(np.sum(mean @ inverse * mean, axis=1) * hazard)
        return np.minimum(risk * squares / np.maximum(rows.weight, 1), 0.99)

    def influence(self, point: Array, cohort: Cohort, leverage: Array | float) -> Array:
        """Each subject's effect on the gradient under length bias, directly and through ``W``.

        Dividing the direct effect by ``1 - leverage`` approximates that of leaving the subject out,
        without which the standard errors are too small in small samples.
        """
        rows, (_, risk, at_risk, mean) = self.rows, self._risk_sets(point)
        hazard = self._event_counts / at_risk
        as_event = (self.matrix - mean[rows.last - 1]) * self._events[:, None]
        as_control = risk[:, None] * (
            rows.while_at_risk(mean * hazard[:, None])
            - self.matrix * rows.while_at_risk(hazard)[:, None]
        )
        influence, own, pooled = np.zeros((3, len(cohort), len(point)))
        influence[rows.rows] = (as_event + as_control) / (rows.weight * (1 - leverage))[:, None]
        own[rows.rows] = -(as_event + as_control) / rows.exposure[:, None]
        pooled[rows.rows] = as_event / (rows.event * rows.exposure)[:, None]
        influence += exposure_influence(cohort, own)
        return influence + exposure_influence(replace(cohort, groups=None), pooled)


def _gram(matrix: Array, weight: Array) -> Array:
    """``matrix.T @ diag(weight) @ matrix``, in blocks of rows that stay in the cache."""
    total = np.zeros((matrix.shape[1], matrix.shape[1]))
    for start in range(0, len(matrix), _BLOCK):
        block = matrix[start : start + _BLOCK]
        total += (block.T * weight[start : start + _BLOCK]) @ block
    return total
