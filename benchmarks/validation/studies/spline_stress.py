"""Whether the smooth fits survive small, censored and oddly scaled cohorts."""

import warnings

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from benchmarks.validation.harness import table
from sklbias import (
    DensityRatioRegressor,
    LBAcceleratedFailureTime,
    LBProportionalHazards,
    LengthBiasedSpline,
    make_target,
)

MODELS = {
    "One curve": LengthBiasedSpline,
    "Cox": lambda sampling: LBProportionalHazards(sampling, method="spline"),
    "AFT": lambda sampling: LBAcceleratedFailureTime("spline", sampling),
    "Density ratio": lambda sampling: DensityRatioRegressor("identity", "spline", sampling),
    "Density ratio, log": lambda sampling: DensityRatioRegressor("log", "spline", sampling),
}
SAMPLINGS = ["length-biased", "trend", "prevalent", "prevalent", "left-truncated", "unbiased"]
TIMES = [
    lambda rng, n: rng.weibull(0.6, n),
    lambda rng, n: rng.exponential(size=n),
    lambda rng, n: rng.gamma(3, size=n),
    lambda rng, n: rng.lognormal(0, 0.9, n),
    lambda rng, n: np.where(rng.random(n) < 0.3, rng.gamma(1, 0.2, n), rng.gamma(8, 0.5, n)),
]


def cohort(rng, sampling):
    """A fifth are ages, with entry between 60 and 90; a quarter are rounded."""
    n, size = int(30 * (5000 / 30) ** rng.random() ** 1.5), rng.uniform(0, 0.7)
    ages, law, growth = rng.random() < 0.2, TIMES[rng.integers(len(TIMES))], rng.uniform(0, 1)
    parts = []
    while sum(map(len, parts)) < n:
        X = np.c_[rng.random(10 * n) < 0.4, rng.normal(size=10 * n)]
        if ages:
            time = 85 * rng.weibull(8, 10 * n) * np.exp(X @ [size, -size / 2] / 8)
            entry = rng.uniform(60, 90, 10 * n)
        else:
            time = law(rng, 10 * n) * np.exp(X @ [size, -size / 2])
            entry = rng.uniform(0, 1, 10 * n) ** (1 + growth) * np.quantile(time, 0.99)
        entry *= sampling != "unbiased"
        parts.append(np.c_[X, entry, time][time > entry])
    *columns, entry, time = np.concatenate(parts)[:n].T
    length = rng.uniform(0.5, 1.5, n) if rng.random() < 0.7 else np.ones(n)
    end = entry + length * np.quantile((time - entry) / length, 1 - rng.uniform(0, 0.95))
    event, time = time <= end, np.minimum(time, end)
    if rng.random() < 0.25:
        step = np.median(time - entry) / 5
        entry, time = step * np.floor(entry / step), step * np.ceil(time / step)
    unit = 10 ** rng.uniform(-6, 9)
    return np.transpose(columns), make_target(time=time * unit, event=event, entry=entry * unit)


def attempt(rng, name):
    """Whether it converged, whether it said why not, and whether its predictions are sound."""
    sampling = SAMPLINGS[rng.integers(len(SAMPLINGS))]
    X, y = cohort(rng, sampling)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = MODELS[name](sampling).fit(X, y)
        times = y["time"].max() * np.r_[0, np.geomspace(1e-4, 5, 60)]
        curves = model.predict_survival_function(X[:8], times=times, return_array=True)
        numbers = np.r_[model.predict(X[:8]), model.log_likelihood_, getattr(model, "coef_", 0)]
    sound = np.isfinite(numbers).all() and np.all(np.diff(curves) <= 1e-12) and curves.max() <= 1
    sound &= not any(each.category is RuntimeWarning for each in caught)
    stopped = [str(each.message) for each in caught if each.category is ConvergenceWarning]
    return not stopped, any("do not determine" in text for text in stopped), sound


def run(runner):
    results = {name: runner.replicate("spline stress", 400, attempt, name) for name in MODELS}
    results["All"] = np.concatenate(list(results.values()))

    def counts(each):
        converged, explained, sound = each.sum(axis=0).astype(int)
        return len(each), converged, explained, len(each) - converged - explained, len(each) - sound

    total, _, explained, other, unsound = counts(results["All"])
    runner.headline(
        f"Smooth fits to {total:,} awkward cohorts",
        {"NaN or a rising curve": unsound, "warned of no convergence": explained + other},
    )
    header = ["Model", "Cohorts", "Converged", "No estimate, and why", "Out of steps", "Unsound"]
    return f"""\
## Smooth fits to awkward cohorts

Cohorts of 30 to 5,000 rows, up to 95% censored, in units from 1e-6 to 1e9, under every named
sampling, whether or not it and the model are true. A fifth are ages, and a quarter are rounded. A
fit is unsound if it gives NaN, a curve that rises, or a numerical warning. The fits that found no
estimate, or ran out of steps, each said so in a `ConvergenceWarning`.

{table(header, [[name, *counts(each)] for name, each in results.items()])}
"""
