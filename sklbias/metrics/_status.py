"""What became of each row in a fixed time after its entry, and the statistics of that.

The time from entry to the event is censored but not truncated. The events up to a horizon share
out its Kaplan-Meier masses, and the rows that outlive the horizon share what is left, which is to
weight by the inverse chance of being uncensored (Graf et al. 1999; Uno et al. 2007).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import exp1

from sklbias._checks import check_size
from sklbias._typing import Array
from sklbias._warnings import ExtrapolationWarning, warn
from sklbias.cohort._causes import find_cause
from sklbias.cohort._cohort import Cohort
from sklbias.cohort._validate import as_times
from sklbias.metrics._brier import event_shares
from sklbias.metrics._held_out import entry_times
from sklbias.numerics._newton import maximise
from sklbias.numerics._sums import tail_sums
from sklbias.numerics._ties import TIE_TOLERANCE, tie_groups
from sklbias.sampling._choice import UNBIASED
from sklbias.solvers._npmle.population import time_quantiles
from sklbias.solvers._npmle.product_limit import survivors

#: A statistic, and its derivative in each row's share. NaN where the rows do not define it.
Statistic = tuple[float, Array]


@dataclass(frozen=True)
class Status:
    """The rows at one horizon: who is a ``case``, and the ``share`` that each stands for.

    The shares sum to 1, and are 0 for rows that were ``lost``: censored before the horizon.
    """

    cohort: Cohort
    case: Array
    lost: Array
    share: Array

    def _undefined(self) -> Statistic:
        return np.nan, np.full(len(self.share), np.nan)

    def mean(self, values: Array) -> Statistic:
        """What the mean of some values of the rows would be without censoring."""
        value = float(self.share @ values)
        return value, values - value

    def brier(self, survival: Array) -> Statistic:
        return self.mean((~self.case - survival) ** 2)

    def auc(self, risk: Array) -> Statistic:
        """How often a case has a higher risk than a control, with ties as halves."""
        cases, controls = self.share * self.case, self.share * ~self.case
        if not (cases.any() and controls.any()):
            return self._undefined()
        rank = tie_groups(np.minimum(risk, 1e300))[1]
        above, below = (np.bincount(rank, kind / kind.sum()) for kind in (cases, controls))
        outranked, outranks = tail_sums(above) - above / 2, np.cumsum(below) - below / 2
        value = float(below @ outranked)
        as_case, as_control = outranks[rank] - value, outranked[rank] - value
        return value, np.where(self.case, as_case / cases.sum(), as_control / controls.sum())

    def slope(self, survival: Array) -> Statistic:
        """Regress the outcome on the prediction, both on the scale of ``log(-log(survival))``.

        It solves ``sum share * (case - risk) * (1, predictor) = 0``, in which no row can weigh
        much more than another. A survival of 0 or 1 counts as the nearest of the others.
        """
        inside = survival[(survival > 0) & (survival < 1)]
        if not len(inside):
            return self._undefined()
        predictor = np.log(-np.log(np.clip(survival, inside.min(), inside.max())))
        cases, controls = (predictor[kind & ~self.lost] for kind in (self.case, ~self.case))
        if not (len(cases) and len(controls)):
            return self._undefined()
        if min(cases.max() - controls.min(), controls.max() - cases.min()) < 1e-9:
            return self._undefined()  # the predictions are all alike, or separate the outcomes
        scale = predictor.std()
        design = np.c_[np.ones(len(predictor)), (predictor - predictor.mean()) / scale]

        def derivatives(point: Array) -> tuple[float, Array, Array]:
            hazard = np.exp(np.clip(linear := design @ point, -700, 700))
            value = self.share @ ((self.case - 1.0) * linear - exp1(hazard))
            gradient = (self.share * (self.case + np.expm1(-hazard))) @ design
            return value, gradient, (design.T * (self.share * hazard * np.exp(-hazard))) @ design

        start = np.array([np.log(-np.log1p(-self.share @ self.case)), 0.0])
        found = maximise(derivatives, start, tol=1e-10, max_iter=100)
        if not found.converged:
            return self._undefined()
        residual = self.case + np.expm1(-np.exp(np.minimum(design @ found.point, 700)))
        moves = residual * (design @ np.linalg.inv(found.information)[1])
        return float(found.point[1] / scale), moves / scale

    def influence(self, derivative: Array) -> Array:
        """How one subject of each row moves a statistic: by its own share, and by censoring.

        Whoever is lost hands its share on to those who are followed for longer.
        """
        cohort, terms = self.cohort, self.share * derivative
        index, n_lost = cohort.time_index, np.bincount(cohort.time_index, cohort.weight * self.lost)
        later, followed = (
            np.append(tail_sums(np.bincount(index, values))[1:], 0)
            for values in (terms, cohort.weight)
        )
        mean = np.divide(later, followed, out=np.zeros_like(later), where=followed > 0)
        rate = np.divide(n_lost, survivors(cohort), out=np.zeros_like(later), where=n_lost > 0)
        expected = np.r_[0, np.cumsum(mean * rate)][index + ~cohort.event]
        return terms / cohort.weight + self.lost * mean[index] - expected


@dataclass(frozen=True)
class Outcomes:
    """The times from entry as a cohort of their own, and which of them end in the event meant."""

    cohort: Cohort
    meant: Array
    # The rounding error of a time less an entry.
    slack: float

    @classmethod
    def of(cls, rows: Cohort, cause: Any = None) -> "Outcomes":
        """From informative rows. With a ``cause``, those that end in another are controls."""
        distinct, index = tie_groups(rows.time - entry_times(rows), rows.time)
        cohort = Cohort(distinct[index], rows.event, None, rows.weight, UNBIASED)
        meant = (rows if cause is None else rows.of_cause(find_cause(rows.causes, cause))).event
        return cls(cohort, meant, TIE_TOLERANCE * float(rows.time.max()))

    def take(self, rows: Array) -> "Outcomes":
        return Outcomes(self.cohort.take(rows), self.meant[rows], self.slack)

    @property
    def reach(self) -> float:
        """The last horizon at which the outcomes are known."""
        is_open = self.cohort.censored_counts[-1] > 0
        return self.cohort.unique_times[-1] + self.slack if is_open else np.inf

    def check(self, horizons: Any, *, shorten: bool = False) -> Array:
        """Validate horizons. A scorer may ``shorten`` those that no row reaches, or have none."""
        if horizons is None and shorten:
            return time_quantiles(self.cohort, np.array([0.25, 0.5, 0.75]))
        horizons, last = as_times(horizons, "horizons"), self.cohort.unique_times[-1]
        horizons = np.unique(horizons) if shorten else horizons
        if (least := horizons.min()) <= 0:
            raise ValueError(f"horizons count from entry and must be positive; got {least:g}.")
        check_size(len(self.cohort), len(horizons), "The prognoses", "Pass fewer horizons.")
        if horizons.max() <= self.reach:
            return horizons
        problem = (
            f"No row is followed for more than {last:g} after entry, so horizons past that, up to "
            f"{horizons.max():g},"
        )
        if not shorten:
            raise ValueError(f"{problem} cannot be scored. They count from entry, not onset.")
        message = f"{problem} are scored at {last:g}. They count from entry, not onset."
        warn(message, ExtrapolationWarning)
        return np.minimum(horizons, last)

    def at(self, horizons: Array) -> Iterator[Status]:
        cohort, (as_event, _, beyond) = self.cohort, event_shares(self.cohort)
        for horizon in horizons:
            ended = cohort.event & (cohort.time <= horizon + self.slack)
            lost = ~ended & (cohort.time < horizon - self.slack)
            alive = cohort.weight * ~(ended | lost)
            if alive.any():
                alive *= (beyond + as_event @ ~ended) / alive.sum()
            yield Status(cohort, ended & self.meant, lost, as_event * ended + alive)
