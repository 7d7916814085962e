"""Whether a curve rests on early times at which few subjects, or none, were under observation."""

from collections.abc import Iterator

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.diagnostics._weak_links import ENOUGH, advise_condition, weak_link
from sklbias.fits._findings import Finding
from sklbias.fits._fit import Fit
from sklbias.numerics._sums import tail_sums
from sklbias.numerics._ties import count_up_to
from sklbias.solvers._aft.entries import with_exact_entries
from sklbias.solvers._aft.method import FreeErrors, rescaled
from sklbias.solvers._evidence.rows import spread_rows
from sklbias.solvers._npmle.fit import NPMLE, is_survey
from sklbias.solvers._npmle.population import first_entry
from sklbias.solvers._npmle.product_limit import product_limit, survivors
from sklbias.solvers._npmle.recruitment import Recruitment, thinned

# One subject who stands for this share of the population decides its median nearly alone.
_OUTSIZED = 0.4
# A fitted curve may fall by this share before a twentieth of the rows, or 20, have entered.
_EARLY_FALL = 0.15
_OF_ERRORS = (
    "These times are those of a row with average covariates, and stretch with a row's own effect. "
    'The coefficients are not affected, and method="spline" has no risk sets.'
)


def check_early_times(X: Array, cohort: Cohort, fit: Fit) -> Iterator[Finding]:
    """Find the first of a fit's baselines that hangs on a few early subjects."""
    sampling = fit.sampling
    if isinstance(fit, NPMLE):
        yield from no_follow_up(cohort)
        yield from thin_risk_sets(cohort, estimate=fit)
    elif isinstance(fit, FreeErrors):
        if sampling.delays_risk:
            errors = rescaled(with_exact_entries(cohort), effect := fit.effect(X))
            yield from thin_risk_sets(errors, note=_OF_ERRORS if np.ptp(effect) else "")
    elif sampling.delays_risk and not fit.distributions(X[:1]).smooth:
        yield from _thin_stratum(*fit.split(X), cohort)
    elif sampling.delays_risk or sampling.fits_rate:
        yield from _early_fall(X, cohort, fit)


def no_follow_up(cohort: Cohort) -> Iterator[Finding]:
    """The NPMLE is then Grenander's estimate, which is inconsistent at 0, and so all over."""
    if is_survey(cohort):
        yield Finding(
            "extrapolation",
            "y has no follow-up: entry equals time in every row. The nonparametric estimate then "
            "puts far too much mass on the shortest times, and its whole curve is too low. Use "
            "LengthBiasedSpline.",
        )


def thin_risk_sets(
    cohort: Cohort,
    until: float = np.inf,
    note: str = "",
    *,
    estimate: NPMLE | None = None,
    given: float = -np.inf,
) -> Iterator[Finding]:
    """Find a thin or broken risk set that spoils the curve of informative rows by ``until``.

    With a model of entry, that takes the rows' ``estimate``, whose curve counts from ``given``.
    """
    problem = ""
    if cohort.sampling.delays_risk:
        events, surviving = cohort.event_counts, survivors(cohort)
        problem = weak_link(cohort, product_limit(events, surviving)[0], events + surviving, until)
    elif cohort.sampling.favours_long and estimate is not None:
        problem = _rarely_recruited(cohort, estimate, given, until)
    if problem:
        yield Finding("extrapolation", f"{problem} {note}".rstrip())


def group_curve(cohort: Cohort, estimate: NPMLE, until: float) -> Iterator[Finding]:
    """Doubts about the curve of a small group, whose risk sets must be thin.

    They count only if the curve falls to 0 while rows have yet to enter.
    """
    if estimate.trouble:
        yield Finding("convergence", estimate.trouble)
    starts = cohort.sampling.risk_starts(cohort)
    if starts is not None and estimate.masses[estimate.times <= starts.max()].sum() > 1 - 1e-9:
        yield from thin_risk_sets(cohort, until, "These rows are one group.")


def _thin_stratum(features: Array, strata: Array | None, cohort: Cohort) -> list[Finding]:
    note = "This concerns the predicted curves, not the coefficients." if features.shape[1] else ""
    if strata is None:
        return list(thin_risk_sets(cohort, note=note))
    order, note = np.argsort(strata, kind="stable"), f"These rows are one stratum. {note}"
    for rows in np.split(order, np.flatnonzero(np.diff(strata[order])) + 1):
        # Matched sets and the like are strata for the coefficients' sake, not for their curves.
        if len(rows) >= ENOUGH and (found := list(thin_risk_sets(cohort.take(rows), note=note))):
            return found
    return []


def _rarely_recruited(cohort: Cohort, estimate: NPMLE, given: float, until: float) -> str:
    times = cohort.unique_times
    first, stop = count_up_to(times, np.array([given, until]))
    masses = np.where(np.arange(len(times)) < first, 0, estimate.masses)
    masses /= masses.sum() + estimate.beyond
    if masses[:stop].max(initial=0) < 0.02:
        return ""
    recruitment = Recruitment.of(cohort, estimate.sampling.onsets)
    # With no censoring, this many would be at risk.
    at_risk = recruitment.balanced(*thinned(times, estimate.probabilities)).cost(times)
    at_risk *= tail_sums(estimate.masses) + estimate.beyond
    at_risk[:first] = 0
    if cohort.entry is not None and first_entry(cohort) > 0:
        return weak_link(cohort, masses, at_risk, until)
    each = masses[:stop] * (cohort.event_counts[:stop] > 0) / cohort.event_counts[:stop].clip(1)
    worst = int(np.argmax(each))
    if each[worst] < _OUTSIZED or at_risk[worst:].max() < ENOUGH:
        return ""
    return (
        f"The risk set is empty but for about {at_risk[worst]:.0f} of "
        f"{cohort.weight.sum():,.0f} subjects at time {times[worst]:g}: so short a time is so "
        f"rarely recruited that one event there takes {each[worst]:.0%} off the survival "
        "curve. Condition on outliving it, with given= a later time, or use LengthBiasedSpline."
    )


def _early_fall(X: Array, cohort: Cohort, fit: Fit) -> Iterator[Finding]:
    """A smooth fit spreads an early event out, so the risk sets alone cannot tell if it matters."""
    if cohort.entry is None or len(cohort) < ENOUGH:
        return
    few = int(np.clip(len(cohort) // ENOUGH, 3, ENOUGH))
    earliest = np.partition(cohort.entry, few)[: few + 1]
    first, filled = float(earliest.min()), float(earliest[-1])
    n_events = np.count_nonzero(cohort.event & (cohort.time <= filled))
    # Where entries start densely, an early fall is the population's own.
    if not n_events or filled - first < (np.quantile(cohort.entry, 0.25) - filled) / 2:
        return
    predicted = fit.distributions(X[spread_rows(len(cohort), 200)])
    fall = 1 - predicted.survival_since(np.full(len(predicted), first), np.array([filled])).mean()
    if fall < _EARLY_FALL:
        return
    rows = cohort.given_entry()
    rows = rows.take(rows.informative)
    if rows.event.any() and any(thin_risk_sets(rows, filled)):
        yield Finding(
            "extrapolation",
            f"The risk set is empty but for at most {few} of {len(cohort):,} rows up to time "
            f"{filled:g}, of which {n_events} had the event. The fitted curves fall by {fall:.0%} "
            "in that stretch, so all later survival, with its mean and quantiles, hangs on those "
            f"few. {advise_condition(rows, filled)}",
        )
