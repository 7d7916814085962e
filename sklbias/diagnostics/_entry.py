"""The guard on a fit that models the entry times."""

from collections.abc import Iterator

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.diagnostics._entry_tests import entry_dependence
from sklbias.fits._findings import Finding, feature
from sklbias.fits._fit import Fit

_LEVEL = 0.001


def check_entry(X: Array, cohort: Cohort, fit: Fit) -> Iterator[Finding]:
    if cohort.sampling.fits_rate and (
        found := entry_dependence(*fit.split(X), cohort, _LEVEL, fit)
    ):
        names = " and ".join(feature(k) if k >= 0 else "the strata" for k in found.features)
        yield Finding(
            "entry",
            f"Entry depends on the covariates, most clearly on {names}. {cohort.sampling!r} "
            'assumes that it does not, so it may be biased. Use sampling="left-truncated".',
            found.pvalue,
        )
