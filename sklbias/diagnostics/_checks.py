"""The checks that every fit goes through."""

from collections.abc import Callable, Iterable, Iterator

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.diagnostics._density_ratio import check_discrete_ratio
from sklbias.diagnostics._entry import check_entry
from sklbias.diagnostics._rounding import check_rounding
from sklbias.diagnostics._sampling_warnings import check_cohort, warn_of_risk_sets
from sklbias.fits._findings import Finding
from sklbias.fits._fit import Fit
from sklbias.solvers._npmle.early_times import warn_of_early_fall

#: From the clean, informative rows and the fit to them. A check skips fits that it is not for.
Check = Callable[[Array, Cohort, Fit], Iterable[Finding]]


def check_convergence(X: Array, cohort: Cohort, fit: Fit) -> Iterator[Finding]:
    if fit.trouble:
        yield Finding("convergence", fit.trouble)


def _unconverted(X: Array, cohort: Cohort, fit: Fit) -> Iterator[Finding]:
    features, strata = fit.split(X)
    sampling = fit.sampling
    if sampling.delays_risk and fit.steps_at_observed_times(X):
        warn_of_risk_sets(cohort, strata, has_features=features.shape[1] > 0)
    elif not fit.checks_early_times and (sampling.delays_risk or len(sampling.parameters)):
        warn_of_early_fall(cohort, lambda: fit.distributions(X[:: len(cohort) // 200 + 1]))
    yield from ()


CHECKS: tuple[Check, ...] = (
    check_convergence,
    check_cohort,
    check_entry,
    _unconverted,
    check_discrete_ratio,
    check_rounding,
)


def diagnose(X: Array, cohort: Cohort, fit: Fit) -> list[Finding]:
    """All that is doubtful about a fit to these rows."""
    return [finding for check in CHECKS for finding in check(X, cohort, fit)]
