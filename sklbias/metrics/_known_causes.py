"""Whether the rows that are scored name their causes as the model does."""

import numpy as np

from sklbias._typing import Array
from sklbias._warnings import warn
from sklbias.cohort._cohort import Cohort
from sklbias.cohort._convert.causes import cause_code
from sklbias.cohort._messages import show_all

# Five folds put all of so many events in one of them once in 600 times, so fewer may be a rare
# cause that the training rows happened to lack.
_MANY_EVENTS = 5


def match_causes(known: Array, cohort: Cohort) -> Array:
    """Which of the cohort's causes (rows) is which of the model's (columns).

    It refuses a cohort in which no event has a known cause, and warns if many have none.
    """
    if cohort.cause is None or cohort.causes is None:
        return np.zeros((0, len(known)), dtype=bool)
    codes = [cause_code(label) for label in known.tolist()]
    same = [[cause_code(label) == code for code in codes] for label in cohort.causes.tolist()]
    matches = np.array(same, dtype=bool).reshape(-1, len(known))
    events = cohort.cause[cohort.event & cohort.informative]
    if not len(unknown := events[~matches[events].any(axis=1)]):
        return matches
    labels = f"({show_all(cohort.causes[np.unique(unknown)])})"
    remedy = f"Label the causes in y as in the training data ({show_all(known)})."
    if len(unknown) == len(events):
        raise ValueError(f"The model knows none of the causes of these events {labels}. {remedy}")
    if len(unknown) >= _MANY_EVENTS or 2 * len(unknown) > len(events):
        warn(
            f"{len(unknown):,} of {len(events):,} events have a cause that the model does not know "
            f"{labels}. It gives them no chance, so it looks worse than it may be. {remedy}"
        )
    return matches
