"""The cohorts and calls that are timed. Each function returns seconds, validation included."""

import compileall
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

import sklbias
from benchmarks.speed.timing import in_turn, seconds
from sklbias import (
    DensityRatioRegressor,
    LBAcceleratedFailureTime,
    LBProportionalHazards,
    LengthBiasedNPMLE,
    LengthBiasedSpline,
    make_target,
    predict_distribution,
)
from sklbias.datasets import make_prevalent_cohort
from sklbias.inference import bootstrap, summary, survival_prediction_interval
from sklbias.plotting import SurvivalCurveDisplay

# Each estimator is fitted to a cohort in which its model holds: its truth, and its onsets.
STEADY, GROWING = "length-biased", "trend"
AFT_METHODS = ("weighted-rank", "least-squares", "buckley-james", "lognormal", "weibull", "auto")
MODELS = {
    "NPMLE": (LengthBiasedNPMLE(), "density-ratio", STEADY),
    "NPMLE, prevalent": (LengthBiasedNPMLE("prevalent"), "density-ratio", GROWING),
    "One spline": (LengthBiasedSpline(), "density-ratio", STEADY),
    "Density ratio": (DensityRatioRegressor(), "density-ratio", STEADY),
    "AFT rank": (LBAcceleratedFailureTime(), "aft", STEADY),
    "Cox": (LBProportionalHazards(), "cox", STEADY),
    "Spline Cox": (LBProportionalHazards("prevalent"), "cox", GROWING),
    "Spline AFT": (LBAcceleratedFailureTime("spline", "prevalent"), "aft", GROWING),
    "Spline density ratio": (
        DensityRatioRegressor(method="spline", sampling="prevalent"),
        "density-ratio",
        GROWING,
    ),
    "Density ratio, prevalent": (
        DensityRatioRegressor(sampling="prevalent"),
        "density-ratio",
        GROWING,
    ),
    "Cox, left-truncated": (LBProportionalHazards("left-truncated"), "cox", GROWING),
} | {f"AFT {name}": (LBAcceleratedFailureTime(name), "aft", STEADY) for name in AFT_METHODS}
COEF = (0.5, -0.4, 0.3, -0.2, 0.1)
# The seconds for which a fit is repeated by itself, and the turns that it takes with its peer.
WINDOW, ROUNDS = 1.5, 9


def cohort(n, truth="density-ratio", onsets=STEADY, censoring=0.5, seed=0, coef=COEF):
    """Distinct times and continuous covariates: the binary one has no effect, and is dropped.

    It is drawn in parts, so that the simulation does not set the peak of memory.
    """
    options = {"model": truth, "censoring": censoring, "sampling": onsets, "coef": (0, *coef)}
    rng, size = np.random.default_rng(seed), min(n, 50_000)
    parts = [make_prevalent_cohort(size, random_state=rng, **options) for _ in range(n // size)]
    return np.vstack([X[:, 1:] for X, _ in parts]), np.concatenate([y for _, y in parts])


def weibull_call(X, y):
    from lifelines import WeibullAFTFitter

    frame = pd.DataFrame(X).add_prefix("x").join(pd.DataFrame(y))
    return lambda: WeibullAFTFitter().fit(frame, "time", "event", entry_col="entry")


def weibull_fit(n, *design):
    return seconds(weibull_call(*cohort(n, *design)), at_least=WINDOW)


def fit_beside_weibull(name, n):
    model, *design = MODELS[name]
    X, y = cohort(n, *design)
    return in_turn([partial(model.fit, X, y), weibull_call(X, y)], ROUNDS)


def fit(name, n):
    model, *design = MODELS[name]
    return seconds(partial(model.fit, *cohort(n, *design)), at_least=WINDOW)


def fit_beside_a_tenth(name):
    """A million rows, and 100,000. Ten fits of those are timed as one, to last as long."""
    model, *design = MODELS[name]
    large, small = (partial(model.fit, *cohort(n, *design)) for n in (1_000_000, 100_000))
    whole, ten = in_turn([large, lambda: [small() for _ in range(10)]], 4)
    return whole, ten / 10


def kaplan_meier(name):
    from sksurv.nonparametric import kaplan_meier_estimator

    _, y = cohort(1_000_000, *MODELS[name][1:])
    return seconds(partial(kaplan_meier_estimator, y["event"].copy(), y["time"].copy()), 2)


def small_summary():
    model, *design = MODELS["Spline Cox"]
    X, y = cohort(400, *design)
    return seconds(lambda: summary(model.fit(X, y), X, y), 9)


def display(name):
    import matplotlib.pyplot as plt

    plt.switch_backend("Agg")
    model, *design = MODELS[name]
    _, y = cohort(100_000, *design)
    return seconds(partial(SurvivalCurveDisplay.from_target, y, sampling=model.sampling))


def curve_intervals():
    """At 50 times."""
    model, *design = MODELS["Cox"]
    X, y = cohort(100_000, *design)
    times = np.quantile(y["time"], np.linspace(0.01, 0.99, 50))
    return seconds(partial(survival_prediction_interval, model.fit(X, y), X, y, X[:2], times))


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
    model, *design = MODELS[name]
    model.fit(*cohort(100_000, *design))
    X, y = cohort(100_000, *design, seed=1)
    times = np.quantile(y["time"], np.linspace(0.01, 0.99, 50))

    def curves_and_medians(given):
        predicted = predict_distribution(model, X, given=given)
        return predicted.survival(times), predicted.quantile(0.5)

    entry = np.minimum(y["entry"], times[-1])
    return (
        seconds(partial(model.predict, X)),
        seconds(partial(model.score, X, y)),
        seconds(partial(model.predict_survival_function, X, times, True)),
        *(seconds(partial(curves_and_medians, given)) for given in (None, entry)),
    )


def density_ratio_summary():
    X, y = cohort(100_000)
    return seconds(partial(summary, DensityRatioRegressor().fit(X, y), X, y), 2)


def wide_fit(name, one_hot):
    model, truth, _ = MODELS[name]
    X, y = cohort(10_000, truth, coef=np.resize([0.05, -0.05], 100))
    if one_hot:
        X = sparse.eye_array(200, format="csr")[np.random.default_rng(0).integers(200, size=len(y))]
    return seconds(partial(model.fit, X, y))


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
    """Our dependencies, and then what sklbias adds, in a new interpreter.

    pip compiles what it installs, so a checkout is compiled first too.
    """
    compileall.compile_dir(Path(sklbias.__file__).parent, quiet=1)
    code = (
        "import time; start = time.perf_counter()\n"
        "import pandas, sklearn.base, sksurv.functions\n"
        "middle = time.perf_counter(); import sklbias\n"
        "print(middle - start, time.perf_counter() - middle)"
    )
    runs = [subprocess.check_output([sys.executable, "-c", code]).split() for _ in range(3)]
    return np.array(runs, dtype=float).min(axis=0)
