"""The cohorts and calls that are timed. Each function returns seconds, validation included."""

import subprocess
import sys
from functools import partial

import numpy as np
import pandas as pd
from scipy import sparse

from benchmarks.speed.timing import seconds
from sklbias import (
    DensityRatioRegressor,
    LBAcceleratedFailureTime,
    LBProportionalHazards,
    LengthBiasedNPMLE,
    make_target,
)
from sklbias.datasets import make_prevalent_cohort
from sklbias.inference import bootstrap, summary

# Each estimator is fitted to a cohort in which its model holds.
MODELS = {
    "NPMLE": (LengthBiasedNPMLE(), "density-ratio"),
    "Density ratio": (DensityRatioRegressor(), "density-ratio"),
    "AFT rank": (LBAcceleratedFailureTime(), "aft"),
    "Cox": (LBProportionalHazards(), "cox"),
} | {
    f"AFT {method}": (LBAcceleratedFailureTime(method), "aft")
    for method in (
        "weighted-rank",
        "least-squares",
        "buckley-james",
        "lognormal",
        "weibull",
        "auto",
    )
}
COEF = (0.5, -0.4, 0.3, -0.2, 0.1)


def cohort(n, truth="density-ratio", censoring=0.35, seed=0, coef=COEF):
    """Distinct times and continuous covariates: the binary one has no effect, and is dropped."""
    options = {"model": truth, "censoring": censoring, "random_state": seed}
    X, y = make_prevalent_cohort(n, coef=(0, *coef), **options)
    return np.ascontiguousarray(X[:, 1:]), y


def repeats(n):
    return 9 if n <= 1000 else 3 if n <= 100_000 else 2


def weibull_fit(n, truth):
    from lifelines import WeibullAFTFitter

    X, y = cohort(n, truth)
    frame = pd.DataFrame(X).add_prefix("x").join(pd.DataFrame(y))
    return seconds(
        lambda: WeibullAFTFitter().fit(frame, "time", "event", entry_col="entry"), repeats(n)
    )


def fit(name, n):
    model, truth = MODELS[name]
    return seconds(partial(model.fit, *cohort(n, truth)), repeats(n))


def npmle_and_peers(censoring):
    from sksurv.nonparametric import kaplan_meier_estimator

    _, y = cohort(1_000_000, censoring=censoring)
    event, time = y["event"].copy(), y["time"].copy()
    return (
        seconds(partial(LengthBiasedNPMLE(tol=1e-6).fit, None, y)),
        seconds(partial(kaplan_meier_estimator, event, time), 2),
        seconds(partial(np.argsort, time)),
    )


def predictions(name):
    model, truth = MODELS[name]
    model.fit(*cohort(100_000, truth))
    X, y = cohort(100_000, truth, seed=1)
    times = np.quantile(y["time"], np.linspace(0.01, 0.99, 50))
    return (
        seconds(partial(model.predict, X)),
        seconds(partial(model.score, X, y)),
        seconds(partial(model.predict_survival_function, X, times, True)),
    )


def density_ratio_summary():
    X, y = cohort(100_000)
    return seconds(partial(summary, DensityRatioRegressor().fit(X, y), X, y), 2)


def wide_fit(name, one_hot):
    model, truth = MODELS[name]
    X, y = cohort(10_000, truth, coef=np.resize([0.05, -0.05], 100))
    if one_hot:
        X = sparse.eye_array(200, format="csr")[np.random.default_rng(0).integers(200, size=len(y))]
    return seconds(partial(model.fit, X, y), 1)


def hard_density_ratio(case):
    rng = np.random.default_rng(0)
    X, y = cohort(100_000)
    model = DensityRatioRegressor(("identity", "log"))
    if case == "strong":
        model, y = DensityRatioRegressor(sampling="unbiased"), rng.normal(5.5 * X[:, 0])
    elif case == "heavy":
        model, y = DensityRatioRegressor("log"), make_target(time=1 + rng.pareto(1 + X[:, 0] / 2))
    return seconds(partial(model.fit, X, y), 1)


def triplewise_and_likelihood():
    """The fit, and one direct evaluation of its likelihood with the triples already listed."""
    X, y = cohort(200, censoring=0, coef=COEF[:2])
    model, time = DensityRatioRegressor(method="triplewise"), y["time"].copy()
    fitting = seconds(partial(model.fit, X, y))
    order = np.arange(200)
    i, j, k = np.nonzero((order[:, None, None] < order[:, None]) & (order[:, None] < order))

    def likelihood():
        effect = X @ model.coef_
        a, b, c, s, t, u = effect[i], effect[j], effect[k], time[i], time[j], time[k]
        orders = [(s, t, u), (s, u, t), (t, s, u), (t, u, s), (u, s, t), (u, t, s)]
        scores = [a * first + b * second + c * third for first, second, third in orders]
        return np.sum(scores[0] - np.log(sum(np.exp(score) for score in scores)))

    return fitting, seconds(likelihood)


def bootstrap_on_one_and_two_cores():
    """A bootstrap sized to take 20 s on one core, then on two with new and with running workers."""
    X, y = cohort(5000)
    draw = partial(bootstrap, DensityRatioRegressor().fit(X, y), X, y, random_state=0)
    count = int(20 * 30 / seconds(partial(draw, n_resamples=30), 2))
    return [seconds(partial(draw, n_resamples=count, n_jobs=n_jobs), 1) for n_jobs in (1, 2, 2)]


def imports():
    """Our dependencies, and then what sklbias adds, in a new interpreter."""
    code = (
        "import time; start = time.perf_counter()\n"
        "import pandas, sklearn.base, sksurv.functions\n"
        "middle = time.perf_counter(); import sklbias\n"
        "print(middle - start, time.perf_counter() - middle)"
    )
    runs = [subprocess.check_output([sys.executable, "-c", code]).split() for _ in range(3)]
    return np.array(runs, dtype=float).min(axis=0)
