"""The baseline hazard of each stratum, as the jumps of a step function."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.distributions._base import Distributions
from sklbias.distributions._proportional import ProportionalDistributions
from sklbias.distributions._stratified import by_stratum
from sklbias.fits._log_linear import LogLinear
from sklbias.fits._settings import Settings
from sklbias.sampling._choice import RISK_SETS
from sklbias.solvers._cox.risk_sets import RiskSets
from sklbias.solvers._cox.rows import CoxRows


def cox_rows(cohort: Cohort, strata: Array | None, settings: Settings) -> CoxRows:
    """The risk sets of an estimator's cohort, or an error if it has none."""
    cohort.require_positive_times(settings.estimator, or_zero=True)
    settings.require_events(cohort.event)
    return CoxRows.of(cohort, settings.ties, strata)


@dataclass(frozen=True, eq=False, kw_only=True)
class StepHazards(LogLinear):
    """Stratum ``s`` has the entries ``bounds[s]:bounds[s + 1]``, at ``baseline_effect[s]``.

    Each curve runs on to its stratum's last time, where means place the mass that is left. A
    stratum with no rows has no entries.
    """

    need = RISK_SETS
    takes_strata = keeps_sparse = True
    largest_effect = 700

    times: Array
    jumps: Array
    bounds: Array
    baseline_effect: Array

    @classmethod
    def of(cls, rows: CoxRows, scores: Array, **fields: Any) -> Self:
        """With the baseline that goes with these log risks of the cohort's rows."""
        log_jumps = RiskSets(rows, scores[rows.rows]).log_jumps()
        return cls(sampling=rows.cohort.sampling, **baseline_fields(rows, log_jumps), **fields)

    @classmethod
    def migrate(cls, old: dict[str, Any], settings: Settings) -> dict[str, Any]:
        if "hazard" not in old:
            return old
        return old | {
            "jumps": np.diff(old["hazard"], prepend=0.0),
            "bounds": np.array([0, len(old["times"])]),
            "baseline_effect": np.array([old["baseline_effect"]]),
        }

    def estimates_censoring(self, cohort: Cohort) -> bool:
        return cohort.sampling.uniform_entry

    def distributions(self, X: Array) -> Distributions:
        features, strata = self.split(X)
        scores, bounds, limit = self.scores(features, self.coef), self.bounds, self.largest_effect

        def of_stratum(stratum: int, rows: Array) -> Distributions:
            if stratum + 1 >= len(bounds) or bounds[stratum] == bounds[stratum + 1]:
                raise ValueError(
                    f"The stratum {self.settings.stratum(stratum)!r} has no baseline: none of its "
                    "training rows had weight and was ever at risk. Drop it, or merge it."
                )
            own = slice(*bounds[stratum : stratum + 2])
            log_risk = np.clip(scores[rows] - self.baseline_effect[stratum], -limit, limit)
            return ProportionalDistributions.from_jumps(self.times[own], self.jumps[own], log_risk)

        return by_stratum(strata, of_stratum)


def baseline_fields(rows: CoxRows, log_jumps: Array) -> dict[str, Any]:
    """From the log hazard at each of ``rows.times``, for a log risk of 0."""
    cohort, sizes = rows.cohort, np.diff(rows.bounds)
    # Measured from a typical risk set, only a hazard that is 0 or infinite to all intents is.
    origin = np.zeros(len(sizes))
    origin[sizes > 0] = -log_jumps[(rows.bounds[:-1] + sizes // 2)[sizes > 0]]
    jumps = np.exp(np.minimum(log_jumps + np.repeat(origin, sizes), 690))

    ends, last_event = np.full((2, len(sizes)), -np.inf)
    if rows.strata is None:
        ends[0] = cohort.unique_times[-1]
    else:
        np.maximum.at(ends, rows.strata, cohort.unique_times[cohort.time_index])
    last_event[sizes > 0] = rows.times[rows.bounds[1:][sizes > 0] - 1]
    longer = ends > last_event
    where = rows.bounds[1:][longer]
    return {
        "times": np.insert(rows.times, where, ends[longer]),
        "jumps": np.insert(jumps, where, 0.0),
        "bounds": np.r_[0, np.cumsum(sizes + longer)],
        "baseline_effect": origin,
    }
