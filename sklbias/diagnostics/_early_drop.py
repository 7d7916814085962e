"""A smooth curve that only its penalty keeps from losing everyone at onset."""

from collections.abc import Iterator

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.fits._findings import Finding
from sklbias.fits._fit import Fit
from sklbias.solvers._spline.method import SmoothFit


def check_early_drop(X: Array, cohort: Cohort, fit: Fit) -> Iterator[Finding]:
    if not isinstance(fit, SmoothFit) or fit.trouble:
        return
    pairs = zip(fit.curves.baselines, fit.curves.thetas, strict=True)
    if any(baseline.drops_at_once(theta) for baseline, theta in pairs):
        yield Finding(
            "extrapolation",
            "The data say next to nothing of early times, and the fitted curve drops at once, so "
            "survival from onset is not to be trusted. Predictions for those who have lived a "
            "while do not rest on that: use given=.",
        )
