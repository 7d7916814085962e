"""Drawing a cohort from a fitted model, with the entry, censoring and rounding of a real one.

Each subject keeps its covariates, and the sampling draws its time from the fitted law: with a new
entry if it models those, and otherwise beyond the entry that it had.
A censored subject keeps its time from entry to censoring; for the
others, that is drawn from the Kaplan-Meier estimate beyond their follow-up (the conditional
bootstrap of Davison and Hinkley 1997, section 3.5).
"""

from dataclasses import dataclass, replace

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.distributions._base import Distributions
from sklbias.numerics._ties import TIE_TOLERANCE
from sklbias.solvers._censoring.curve import CensoringCurve, censoring_by_group


@dataclass(frozen=True, eq=False)
class Simulator:
    """A cohort, the fitted distribution of each of its rows, and what else a draw must mimic."""

    cohort: Cohort
    predicted: Distributions
    follow_up: Array
    censoring: list[tuple[Array, CensoringCurve]]

    @classmethod
    def of(cls, cohort: Cohort, predicted: Distributions, strata: Array, who: str) -> "Simulator":
        """Estimate censoring within ``strata``; ``who`` words the error for missing entry."""
        followed = replace(cohort, groups=strata)
        if not cohort.sampling.has_entry:
            time = cohort.time - _origin(cohort)
            followed = replace(followed, time=time, entry=np.zeros(len(cohort)))
        censoring = list(censoring_by_group(followed, who))
        follow_up = followed.time - (0 if followed.entry is None else followed.entry)
        return cls(cohort, predicted, follow_up, censoring)

    def draw(self, rng: np.random.Generator) -> tuple[Array, Cohort]:
        """Return the row behind each new subject, and the new subjects, each of weight 1."""
        whole, part = np.divmod(self.cohort.weight, 1)
        counts = (whole + (rng.random(len(part)) < part)).astype(np.intp)
        rows = np.repeat(np.arange(len(counts)), counts)
        old, predicted = self.cohort.take(rows), self.predicted.take(rows)
        limit = self._draw_limits(rows, rng)
        drawn = old.sampling.draw(predicted, old, rng)
        entry = np.full(len(rows), _origin(self.cohort)) if drawn.entry is None else drawn.entry
        if old.sampling.favours_long:
            # The entry is new, and is rounded last. A rounded limit stands for any in its step.
            end = entry + np.abs(limit + self.cohort.step * rng.uniform(-0.5, 0.5, len(rows)))
            event = (drawn.time <= end) & ~drawn.beyond
            time = self._round(np.minimum(drawn.time, end))
            entry = np.clip(self._round(entry, positive=False), 0, time)
        else:
            time, end = self._round(drawn.time), entry + limit
            event = (time <= end + TIE_TOLERANCE * np.abs(end)) & ~drawn.beyond
            time = self._round(np.minimum(time, end))
        kept = None if old.entry is None else np.minimum(entry, time)
        return rows, replace(old, time=time, event=event, entry=kept, weight=np.ones(len(rows)))

    def _draw_limits(self, rows: Array, rng: np.random.Generator) -> Array:
        """Draw the time from entry to censoring, which is infinite if censoring never comes."""
        limit = self.follow_up[rows]
        for members, curve in self.censoring:
            free = np.isin(rows, members, kind="table") & self.cohort.event[rows]
            # Whoever has the event at a time of censoring might have been censored then.
            followed = np.maximum(limit[free] - 4 * TIE_TOLERANCE * self.cohort.time[rows[free]], 0)
            level = (1 - curve.cdf(followed)) * rng.random(len(followed))
            limit[free] = np.r_[curve.knots, np.inf][np.searchsorted(-curve.survival, -level)]
        return limit

    def _round(self, times: Array, *, positive: bool = True) -> Array:
        if not (step := self.cohort.step):
            return times
        first = float(self.cohort.lattice.unrounded(self.cohort.unique_times[0])) - step / 2
        steps = np.round((times - first) / step)
        if positive and self.cohort.unique_times[0] > 0:
            steps = np.maximum(steps, np.floor(1e-3 - first / step) + 1)
        return first + step * steps


def _origin(cohort: Cohort) -> float:
    """When follow-up starts in the absence of entry times; the identity link allows any time."""
    return min(0.0, float(cohort.unique_times[0]))
