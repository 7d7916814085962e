"""The arguments that the interval functions share, and the population that they describe."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sklbias._checks import check_choice, check_fraction
from sklbias._typing import Array, Seed
from sklbias.cohort._cohort import Cohort
from sklbias.cohort._validate import as_cohort, as_times, check_aligned, informative_rows
from sklbias.diagnostics._sampling_warnings import warn_about_sampling
from sklbias.inference._clusters import as_clusters, warn_of_survey_weights
from sklbias.inference._empirical._population import FittedPopulation
from sklbias.inference._empirical._survey import Survey
from sklbias.numerics._ties import TIE_TOLERANCE
from sklbias.solvers._npmle.fit import is_survey


@dataclass(frozen=True)
class Options:
    """How to turn the evidence into limits and p-values."""

    confidence_level: float
    method: str
    null_value: Any
    n_resamples: int
    random_state: Seed
    n_jobs: int | None
    verbose: bool | int
    simultaneous: bool = False

    def __post_init__(self) -> None:
        check_fraction("confidence_level", self.confidence_level)
        check_choice("method", self.method, ("auto", "empirical-likelihood", "normal", "bootstrap"))
        if not isinstance(self.simultaneous, bool | np.bool_):
            raise ValueError(f"simultaneous must be True or False; got {self.simultaneous!r}.")


def as_one_time(value: Any, name: str) -> float:
    """Validate ``given`` or ``horizon``."""
    times = as_times(value, name)
    if len(times) != 1 or times[0] < 0:
        raise ValueError(
            f"{name} must be one time of at least 0, counted from onset; got {value!r}."
        )
    return float(times[0])


def population_of(
    y: Any, sampling: Any, sample_weight: Any, given: Any, clusters: Any, since: float | None = None
) -> FittedPopulation | Survey:
    """Validate a target and fit it, with the warnings of ``fit`` but that about risk sets.

    ``since`` is a time that all the quantities are conditional on outliving.
    """
    check_aligned(y=y, clusters=clusters, sample_weight=sample_weight)
    cohort = as_cohort(y, sampling, sample_weight)
    cohort.require_positive_times("An interval", or_zero=True)
    given, used = None if given is None else as_one_time(given, "given"), cohort.informative
    if not cohort.sampling.favours_long:
        # Rows that have left say nothing of later times, so not even a resample may hold them.
        if given is not None:
            used = _require_outliving(cohort, given)
        if since is not None and cohort.sampling.delays_risk:
            later = used & _outliving(cohort, since)
            used = later if later.any() else used
    rows = informative_rows(cohort).take(used[cohort.informative])
    if (codes := as_clusters(clusters, used)) is None:
        warn_of_survey_weights(rows.weight)
    if is_survey(rows):
        return Survey.of(rows, given, codes)
    if given is not None:
        _require_outliving(rows, given)
    warn_about_sampling(rows, risk_sets=False)
    return FittedPopulation(rows, given, codes)


def _outliving(cohort: Cohort, time: float) -> Array:
    return cohort.informative & (cohort.time > time + TIE_TOLERANCE * abs(time))


def _require_outliving(cohort: Cohort, given: float) -> Array:
    outliving = _outliving(cohort, given)
    if cohort.informative.any() and not outliving.any():
        raise ValueError(
            f"Nobody was seen to outlive given={given:g}, so the data say nothing of those who do. "
            f"The last time is {cohort.time[cohort.informative].max():g}, counted from onset."
        )
    return outliving
