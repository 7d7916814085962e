"""What the NPMLE cannot know of early times, at which few subjects or none are recruited."""

from collections.abc import Callable

import numpy as np

from sklbias._warnings import warn
from sklbias.cohort._cohort import Cohort
from sklbias.distributions._base import Distributions
from sklbias.solvers._npmle.fit import is_survey
from sklbias.solvers._npmle.population import first_entry  # noqa: F401
from sklbias.solvers._npmle.product_limit import product_limit, survivors
from sklbias.solvers._npmle.thin_risk_sets import advise_condition, describe_weak_link

# One subject who stands for this share of the population, in a cohort that has as many at risk.
_OUTSIZED, _SIZEABLE = 0.4, 20
# A fitted curve may fall by this share before a twentieth of the rows, or 20, have entered.
_EARLY_FALL = 0.15


def warn_without_follow_up(cohort: Cohort) -> None:
    """Warn that Grenander's estimate, which this then is, is inconsistent at 0, and so all over."""
    if is_survey(cohort):
        warn(
            "y has no follow-up: entry equals time in every row. The nonparametric estimate then "
            "puts far too much mass on the shortest times, and its whole curve is too low. Use "
            "LengthBiasedSpline."
        )


def warn_of_early_fall(cohort: Cohort, predict: Callable[[], Distributions]) -> None:
    """Warn if the curves that ``predict`` gives for typical rows follow a few very early entrants.

    Smoothing spreads such an event out, so the risk sets alone cannot tell if it matters.
    """
    if cohort.entry is None or len(cohort) < _SIZEABLE:
        return
    few = int(np.clip(len(cohort) // _SIZEABLE, 3, _SIZEABLE))
    earliest = np.partition(cohort.entry, few)[: few + 1]
    first, filled = float(earliest.min()), float(earliest[-1])
    if not (n_events := np.count_nonzero(cohort.event & (cohort.time <= filled))):
        return
    # Where entries start densely, an early fall is the population's own.
    if filled - first < (np.quantile(cohort.entry, 0.25) - filled) / 2:
        return
    predicted = predict()
    fall = 1 - predicted.survival_since(np.full(len(predicted), first), np.array([filled])).mean()
    if fall < _EARLY_FALL:
        return
    rows = cohort.given_entry()
    rows = rows.take(rows.informative)
    if not rows.event.any():
        return
    events, surviving = rows.event_counts, survivors(rows)
    if describe_weak_link(rows, product_limit(events, surviving)[0], events + surviving, filled):
        warn(
            f"The risk set is empty but for at most {few} of {len(cohort):,} rows up to time "
            f"{filled:g}, of which {n_events} had the event. The fitted curves fall by {fall:.0%} "
            "in that stretch, so all later survival, with its mean and quantiles, hangs on those "
            f"few. {advise_condition(rows, filled)}"
        )
