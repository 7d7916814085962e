"""The guard on every fit that models or assumes the entry times."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.diagnostics._entry_tests import SMOOTH, entry_dependence
from sklbias.fits._findings import Finding, feature
from sklbias.fits._fit import Fit
from sklbias.numerics._rounding import resolution
from sklbias.numerics._ties import count_up_to
from sklbias.sampling._choice import LEFT_TRUNCATED
from sklbias.solvers._cox.method import Partial
from sklbias.solvers._evidence.rows import spread_rows
from sklbias.solvers._spline.models import SplineHazards

# Two tests must reject at this level, which they do for about 1% of sound cohorts.
ENTRY_LEVEL = 0.015
_USE = 'Use sampling="left-truncated".'
# So many rows, and such a share of those with an entry, must go on from another.
_LEAST_LINKS, _LINKED_SHARE = 20, 0.1
# If not even half of that share do so among this many rows, the others are not read.
_SCREENED_ROWS = 2000


def check_entry(X: Array, cohort: Cohort, fit: Fit) -> Iterator[Finding]:
    if not cohort.sampling.favours_long or cohort.entry is None:
        return
    if links := _links(cohort, cohort.entry):
        yield Finding(
            "entry",
            f"These look like start and stop rows: {links:,} begin exactly where another is "
            f"censored. {cohort.sampling!r} takes each row for a subject who was recruited at its "
            f"start, so its estimates mean nothing. {_USE}",
        )
        return
    found = entry_dependence(*fit.split(X), cohort, ENTRY_LEVEL, fit)
    if found is None:
        return
    names = " and ".join(feature(each) if each >= 0 else "the strata" for each in found.features)
    if found.is_entry:
        verb = "is" if len(found.features) == 1 else "together are"
        problem = (
            f"{names} {verb} the entry time by another name, as the year of onset is, and "
            f"{cohort.sampling!r} mistakes that for an effect on survival."
        )
    else:
        problem = (
            f"Entry depends on the covariates, most clearly on {names} (p = {found.pvalue:.1g}), "
            f"and {cohort.sampling!r} mistakes that for an effect on survival."
        )
    size = _coefficients(X, cohort, fit, [each for each in found.features if each >= 0])
    yield Finding("entry", f"{problem} {size}{_USE}", found.pvalue)


def _links(cohort: Cohort, entry: Array) -> int:
    """How many rows go on from a censored one, or 0 if rounding could have matched as many.

    What rounding does is seen with the entries moved by their own step, either way.
    """
    ends = np.sort(cohort.time[~cohort.event & (cohort.time > entry)])
    late = entry[entry > 0]

    def ending_at(times: Array) -> Array:
        return count_up_to(ends, times) - count_up_to(ends, times, strictly=True)

    some = late[spread_rows(len(late), _SCREENED_ROWS)]
    if np.count_nonzero(ending_at(some)) < _LINKED_SHARE / 2 * len(some):
        return 0
    starts, counts = np.unique(late, return_counts=True)

    def matched(shift: float) -> int:
        return int(np.minimum(counts, ending_at(starts + shift)).sum())

    links = matched(0)
    if links < max(_LEAST_LINKS, _LINKED_SHARE * counts.sum()):
        return 0
    step = resolution(starts, starts[-1])
    chance = max(matched(step), matched(-step))
    # On a grid of visits all the shifts match, but only start and stop rows leave none unmatched.
    is_whole = links == counts.sum() and links >= 2 * cohort.event.sum() and (entry == 0).any()
    return links if is_whole or links > 1.1 * chance + 5 * np.sqrt(chance) else 0


def _coefficients(X: Array, cohort: Cohort, fit: Fit, features: list[int]) -> str:
    """A sentence that sets these features' coefficients beside the left-truncated ones."""
    if not features or not fit.coef.size:
        return ""
    cohort, method, settings = cohort.under(LEFT_TRUNCATED), type(fit), fit.settings
    if isinstance(fit, SplineHazards) and not fit.penalised and settings.time_varying is None:
        method = Partial  # which the advice leads to, and which no misfit of the spline touches
    elif not fit.need.is_met(cohort.sampling, cohort):
        method, settings = SMOOTH[fit.acts_on], replace(settings, method="spline", alpha=0.0)
    try:
        other = method.solve(X[cohort.informative], cohort.take(cohort.informative), settings, None)
    except ValueError:
        return ""
    if other.trouble:
        return ""

    def shown(coef: Array) -> str:
        values = ", ".join(f"{value:.3g}" for value in np.ravel(coef))
        return f"({values})" if np.ndim(coef) else values

    pairs = (
        f"{feature(each)} is {shown(fit.coef[..., each])} here and "
        f"{shown(other.coef[..., each])} left-truncated"
        for each in features
    )
    return f"The coefficient of {'; that of '.join(pairs)}. "
