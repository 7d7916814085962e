"""The rows that a model is scored on, read in the way that makes its score comparable."""

from typing import Any

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.cohort._convert.events import to_incident
from sklbias.cohort._read.forms import split_target
from sklbias.cohort._validate import as_cohort
from sklbias.distributions._base import Distributions
from sklbias.metrics._searches import rival_samplings, warn_of_lost_weights, warn_of_unlike_methods
from sklbias.sampling._base import Sampling, has_follow_up
from sklbias.sampling._choice import LEFT_TRUNCATED, LENGTH_BIASED, UNBIASED
from sklbias.solvers._npmle.fit import is_survey

_WITHOUT = "log_likelihood_score needs none."
# So many entries of 0, and no other, are no chance: even were a third rounded to 0, it is 2e-5.
_FEWEST_FROM_ONSET = 10


def scored_rows(y: Any, sampling: Any, sample_weight: Any) -> Cohort:
    """Validate rows to be scored. If all entered at 0 they are incident, marked so or not."""
    rows = as_cohort(y, sampling, sample_weight)
    from_onset = rows.entry is not None and len(rows) >= _FEWEST_FROM_ONSET and not rows.entry.any()
    return rows.under(UNBIASED) if from_onset and rows.sampling.favours_long else rows


def held_out(y: Any, sampling: Sampling, sample_weight: Any) -> tuple[Cohort, bool]:
    """Validate the rows, and say whether a search over samplings needs them given their entry."""
    warn_of_lost_weights(sample_weight)
    if not (rivals := rival_samplings()):
        return scored_rows(y, sampling, sample_weight), False
    warn_of_unlike_methods(y)
    rows = as_cohort(y, LENGTH_BIASED, sample_weight)
    if rows.entry is not None and has_follow_up(rows):
        return rows.given_entry(), True
    if not rows.sampling.has_entry or all(rival.favours_long for rival in rivals):
        return scored_rows(y, sampling, sample_weight), False
    raise ValueError(
        f"This search cannot compare {' with '.join(map(repr, rivals))}. Their scores are of "
        "different things, and all that they share, what follows entry, needs entry times and "
        "follow-up. Choose sampling from how the cohort was recruited."
    )


def after_entry(y: Any, sampling: Sampling, sample_weight: Any, who: str) -> Cohort:
    """Validate the rows as conditioned on any entry times, whatever the model made of those."""
    warn_of_lost_weights(sample_weight)
    warn_of_unlike_methods(y)
    return followed_rows(y, sample_weight, who, needs_entry=sampling.has_entry)


def followed_rows(y: Any, sample_weight: Any, who: str, *, needs_entry: bool = False) -> Cohort:
    """Validate rows as at risk from their entry, which is onset if ``y`` has no other."""
    columns = split_target(y)
    entry, incident = columns.get("entry"), to_incident(columns.get("incident"))
    from_onset = entry is None or (entry.dtype.kind in "fiu" and not entry.any())
    rows = as_cohort(y, UNBIASED if from_onset else LEFT_TRUNCATED, sample_weight)
    if entry is None and (needs_entry if incident is None else not incident.all()):
        rows.require_entry(who, f"If all were followed from onset, pass entry=0. {_WITHOUT}")
    if not rows.informative.any():
        raise ValueError(_needs_follow_up(who))
    return rows


def at_risk(predicted: Distributions, cohort: Cohort) -> tuple[Distributions, Cohort]:
    """Keep the rows that have weight and are ever at risk."""
    used = cohort.informative
    return (predicted if used.all() else predicted.take(np.flatnonzero(used))), cohort.take(used)


def entry_times(cohort: Cohort) -> Array:
    """The entries, which are 0 where everyone was followed from onset."""
    return np.zeros(len(cohort)) if cohort.entry is None else cohort.entry


def require_follow_up(cohort: Cohort, who: str) -> None:
    """Refuse a survey of durations so far."""
    if is_survey(cohort):
        raise ValueError(_needs_follow_up(who))


def _needs_follow_up(who: str) -> str:
    return f"{who} needs follow-up, and entry equals time in every row. {_WITHOUT}"
