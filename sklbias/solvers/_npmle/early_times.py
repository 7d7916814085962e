"""What the NPMLE cannot know of early times, at which few subjects or none are recruited."""

import numpy as np

from sklbias._warnings import is_refitting, warn
from sklbias.cohort._cohort import Cohort
from sklbias.numerics._sums import tail_sums
from sklbias.numerics._ties import count_up_to
from sklbias.solvers._npmle.fit import NPMLEFit, is_survey
from sklbias.solvers._npmle.recruitment import Recruitment, thinned
from sklbias.solvers._npmle.thin_risk_sets import describe_weak_link

# One subject who stands for this share of the population, in a cohort that has as many at risk.
_OUTSIZED, _SIZEABLE = 0.4, 20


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
