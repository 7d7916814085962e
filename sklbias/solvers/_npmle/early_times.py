"""What the NPMLE cannot know of early times, at which few subjects or none are recruited."""

from collections.abc import Callable

import numpy as np

from sklbias._warnings import is_refitting, warn
from sklbias.cohort._cohort import Cohort
from sklbias.distributions._base import Distributions
from sklbias.numerics._sums import tail_sums
from sklbias.numerics._ties import count_up_to
from sklbias.solvers._npmle.fit import NPMLEFit, is_survey
from sklbias.solvers._npmle.product_limit import product_limit, survivors
from sklbias.solvers._npmle.recruitment import Recruitment, thinned
from sklbias.solvers._npmle.thin_risk_sets import advise_condition, describe_weak_link

# One subject who stands for this share of the population, in a cohort that has as many at risk.
_OUTSIZED, _SIZEABLE = 0.4, 20
# A fitted curve may fall by this share before a twentieth of the rows, or 20, have entered.
_EARLY_FALL = 0.15


def first_entry(cohort: Cohort) -> float:
    """The time that all who could be recruited outlived: the data say nothing of earlier ones."""
    if (starts := cohort.sampling.risk_starts(cohort)) is not None:
        return float(starts.min())
    if not cohort.sampling.favours_long or (cohort.incident is not None and cohort.incident.any()):
        return 0.0
    onsets = cohort.sampling.onsets
    cuts = onsets.cuts[onsets.cuts < cohort.time.min()]
    return float(cuts[onsets.length(cuts) <= 1e-9 * onsets.length(cohort.time[:1])].max(initial=0))


def warn_without_follow_up(cohort: Cohort) -> None:
    """Warn that Grenander's estimate, which this then is, is inconsistent at 0, and so all over."""
    if is_survey(cohort):
        warn(
            "y has no follow-up: entry equals time in every row. The nonparametric estimate then "
            "puts far too much mass on the shortest times, and its whole curve is too low. Use "
            "LengthBiasedSpline."
        )


def warn_of_thin_start(
    cohort: Cohort, fit: NPMLEFit, given: float = -np.inf, until: float = np.inf
) -> None:
    """Warn if a model of entry leaves the curve after ``given`` to a few early subjects."""
    if is_refitting() or not cohort.sampling.favours_long:
        return
    times = cohort.unique_times
    first, stop = count_up_to(times, np.array([given, until]))
    masses = np.where(np.arange(len(times)) < first, 0, fit.masses)
    masses /= masses.sum() + fit.beyond
    if masses[:stop].max(initial=0) < 0.02:
        return
    recruitment = Recruitment.of(cohort, fit.sampling.onsets).balanced(*thinned(times, fit.lumped))
    # With no censoring, this many would be at risk.
    at_risk = recruitment.cost(times) * (tail_sums(fit.masses) + fit.beyond)
    at_risk[:first] = 0
    if cohort.entry is not None and first_entry(cohort) > 0:
        if problem := describe_weak_link(cohort, masses, at_risk, until):
            warn(problem)
        return
    each = masses[:stop] * (cohort.event_counts[:stop] > 0) / cohort.event_counts[:stop].clip(1)
    worst = int(np.argmax(each))
    if each[worst] >= _OUTSIZED and at_risk[worst:].max() >= _SIZEABLE:
        warn(
            f"The risk set is empty but for about {at_risk[worst]:.0f} of "
            f"{cohort.weight.sum():,.0f} subjects at time {times[worst]:g}: so short a time is so "
            f"rarely recruited that one event there takes {each[worst]:.0%} off the survival "
            "curve. Condition on outliving it, with given= a later time, or use LengthBiasedSpline."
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
