"""Small cohorts with gamma times, and the estimators that fit them smoothly."""

import numpy as np

from sklbias import (
    DensityRatioRegressor,
    LBAcceleratedFailureTime,
    LBProportionalHazards,
    LengthBiasedSpline,
    make_target,
)

MODELS = {
    "curve": lambda sampling, **options: LengthBiasedSpline(sampling, **options),
    "cox": lambda sampling, **options: LBProportionalHazards(sampling, method="spline", **options),
    "aft": lambda sampling, **options: LBAcceleratedFailureTime("spline", sampling, **options),
    "ratio": lambda sampling, link="sqrt", **options: DensityRatioRegressor(
        link, "spline", sampling, **options
    ),
}
REGRESSORS = ["cox", "aft", "ratio"]


def recent(entries):
    """A known rate, with a jump."""
    return np.where(entries < 1.5, 2.0, 1.0)


SAMPLINGS = ["length-biased", "trend", "prevalent", recent, "left-truncated", "unbiased"]


def columns(n=120, seed=0, incident=0.0, follow_up=1.5):
    """A length-biased cohort of a population with `T = exp(x @ (0.4, -0.3)) * Gamma(2)`."""
    rng = np.random.default_rng(seed)
    X = np.c_[rng.integers(0, 2, n), rng.normal(size=n)]
    from_onset = rng.random(n) < incident
    time = np.exp(X @ [0.4, -0.3]) * rng.gamma(3 - from_onset)
    entry = time * rng.random(n) * ~from_onset
    end = entry + follow_up * rng.uniform(0.5, 1.5, n)
    target = {"time": np.minimum(time, end), "event": time <= end, "entry": entry}
    return X, target | ({"incident": from_onset} if incident else {})


def cohort(*args, **options):
    X, target = columns(*args, **options)
    return X, make_target(**target)


def training(model, X, y, weight=None):
    """The method of a fitted model, and its clean rows."""
    fit = model.__sklbias_fit__()
    rows = fit.training_cohort(y, weight)
    return fit.fit, fit.clean(X, rows), rows
