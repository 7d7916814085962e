"""A smooth curve that only its penalty keeps from losing everyone at onset."""

from collections.abc import Iterator

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.fits._findings import Finding
from sklbias.fits._fit import Fit
from sklbias.solvers._spline.method import SmoothFit


def check_early_drop(X: Array, cohort: Cohort, fit: Fit) -> Iterator[Finding]:
    if isinstance(fit, SmoothFit) and not fit.trouble and fit.drops_at_once:
        yield Finding(
            "extrapolation",
            "The data say next to nothing of early times, and the fitted curve drops at once, so "
            "survival from onset is not to be trusted. Predictions for those who have lived a "
            "while do not rest on that: use given=.",
        )
