"""The checks that every fit goes through."""

from collections.abc import Callable, Iterable, Iterator

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.diagnostics._baseline import check_baseline
from sklbias.diagnostics._density_ratio import check_discrete_ratio
from sklbias.diagnostics._early_drop import check_early_drop
from sklbias.diagnostics._entry import check_entry
from sklbias.diagnostics._inverse_weights import check_unseen_events
from sklbias.diagnostics._link import check_link
from sklbias.diagnostics._rare_causes import check_rare_causes
from sklbias.diagnostics._risk_sets import check_early_times
from sklbias.diagnostics._rounding import check_rounding
from sklbias.diagnostics._sampling_warnings import check_cohort
from sklbias.diagnostics._strata import check_strata
from sklbias.fits._findings import Finding
from sklbias.fits._fit import Fit

#: From the clean, informative rows and the fit to them. A check skips fits that it is not for.
Check = Callable[[Array, Cohort, Fit], Iterable[Finding]]


def check_convergence(X: Array, cohort: Cohort, fit: Fit) -> Iterator[Finding]:
    if fit.trouble:
        yield Finding("convergence", fit.trouble)


CHECKS: tuple[Check, ...] = (
    check_convergence,
    check_cohort,
    check_entry,
    check_discrete_ratio,
    check_early_times,
    check_unseen_events,
    check_early_drop,
    check_baseline,
    check_strata,
    check_link,
    check_rare_causes,
    check_rounding,
)


def diagnose(X: Array, cohort: Cohort, fit: Fit) -> list[Finding]:
    """All that is doubtful about a fit to these rows."""
    return [finding for check in CHECKS for finding in check(X, cohort, fit)]
