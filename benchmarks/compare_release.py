"""Run a release and this checkout on the same cohorts, and list every result that differs.

    python -m benchmarks.compare_release c64e315

The release's own pickles are loaded here too, and must give what they gave there. Its results are
kept in the temporary folder, so that a second comparison is quicker.
"""

import os
import pickle
import subprocess
import sys
import tempfile
import warnings
from dataclasses import astuple, is_dataclass
from functools import partial
from pathlib import Path

import numpy as np
from sklearn.base import clone

import sklbias
from sklbias import inference, metrics, model_selection
from sklbias.datasets import make_prevalent_cohort

TOLERANCE = 1e-6
SAMPLINGS = ("length-biased", "trend", "prevalent", "left-truncated", "unbiased")
NET, DRAWS = {"alpha": 0.02, "l1_ratio": 0.5}, {"n_resamples": 8, "random_state": 0}
COX, AFT = sklbias.LBProportionalHazards, sklbias.LBAcceleratedFailureTime
RATIO = sklbias.DensityRatioRegressor
AFT_METHODS = ("rank", "weighted-rank", "least-squares", "buckley-james", "auto")
MODELS = [
    sklbias.LengthBiasedNPMLE(),
    sklbias.LengthBiasedSpline(),
    sklbias.LBGradientBoosting(max_iter=10, splitter="best", random_state=0),
    *(COX(method=name, **more) for name in ("partial", "spline") for more in ({}, NET)),
    *(COX(method=name, strata=0) for name in ("partial", "spline")),
    *(AFT(name) for name in AFT_METHODS),
    *(AFT(name, **more) for name in ("spline", "weibull", "lognormal") for more in ({}, NET)),
    *(RATIO(method=name, **more) for name in ("full", "spline") for more in ({}, NET)),
    *(RATIO(("identity", "log"), name) for name in ("full", "spline")),
    RATIO(0.5, strata=0),
    RATIO(alpha=1.0),
]


def cohorts():
    """For each sampling a plain cohort, and one with weights and times in steps."""
    for seed, sampling in enumerate(SAMPLINGS):
        truth = "trend" if sampling in ("prevalent", "left-truncated") else sampling
        X, y = make_prevalent_cohort(300, model="cox", sampling=truth, random_state=seed)
        yield sampling, "plain", X, y, None
        y, step = y.copy(), np.median(y["time"]) / 12
        for name in {"time", "entry"} & set(y.dtype.names):
            y[name] = step * np.maximum(np.round(y[name] / step), name == "time")
        yield sampling, "in steps", X, y, 1 + np.arange(len(y)) % 3


def questions(model, X, y, weight):
    """What is asked of a fitted model, by name."""
    times, given = np.quantile(y["time"], [0.3, 0.5, 0.7]), np.quantile(y["time"], 0.2)
    predicted = partial(sklbias.predict_distribution, model, X[:3], given=given)
    asked = {name: partial(getattr, model, name) for name in vars(model) if name.endswith("_")}
    asked |= {
        "predict": partial(model.predict, X[:3]),
        "survival": lambda: predicted().survival(times),
        "quantile": lambda: predicted().quantile(0.4),
        "score": partial(model.score, X[::2], y[::2]),
    }
    asked = {name: ask for name, ask in asked.items() if name not in ("n_iter_", "findings_")}
    if getattr(model, "l1_ratio", 0) or hasattr(model, "splitter"):
        return asked

    def ask(function, *more, **options):
        return partial(function, model, X, y, *more, sample_weight=weight, **DRAWS, **options)

    asked["summary"] = ask(inference.summary)
    asked["curve intervals"] = ask(inference.survival_prediction_interval, X[:2], times)
    if weight is None:
        asked["clustered"] = ask(inference.summary, clusters=np.arange(len(y)) // 3)
        asked["ratio test"] = ask(inference.likelihood_ratio_test, features=[1])
        asked["standardized"] = ask(inference.standardized_survival, 1, [0, 1], times)
    return asked


def cohort_questions(sampling, X, y, weight):
    times, arm = np.quantile(y["time"], [0.3, 0.6]), X[:, 0] > 0
    options = {"sampling": sampling, "sample_weight": weight}
    model, weighted = COX(sampling).fit(X, y, weight), {"sample_weight": weight}
    of_model = {
        inference.bootstrap: DRAWS,
        inference.compare_samplings: DRAWS,
        inference.goodness_of_fit_test: DRAWS | {"groups": arm},
        inference.proportional_hazards_test: {},
        inference.wald_test: {},
        metrics.concordance_score: {},
        metrics.neg_integrated_brier_score: {},
        metrics.neg_prognosis_brier_score: {},
        metrics.prognosis_auc_score: {},
        model_selection.cross_val_check: {"cv": 3},
    }
    calls = [partial(ask, model, X, y, **weighted, **more) for ask, more in of_model.items()]
    calls += [
        partial(inference.mean_interval, y, **options),
        partial(inference.quantile_interval, y, **options),
        partial(inference.survival_interval, y, times, **options),
        partial(inference.mean_residual_life_interval, y, times, **options),
        partial(inference.logrank_test, y, arm, **options),
        partial(inference.stationarity_test, y, **weighted, **DRAWS),
        partial(inference.treatment_effect, y[arm], y[~arm], sampling=sampling),
    ]
    return {call.func.__name__: call for call in calls}


def numbers(result):
    if is_dataclass(result) or isinstance(result, tuple):
        parts = result if isinstance(result, tuple) else astuple(result)
        return np.concatenate([numbers(part) for part in parts])
    if hasattr(result, "select_dtypes"):
        result = result.select_dtypes("number")
    values = np.asarray(result).ravel()
    return values.astype(float) if values.dtype.kind in "biuf" else np.zeros(0)


def answer(ask):
    """The numbers of a result, or None if it is refused."""
    try:
        return numbers(ask())
    except ValueError:
        return None


def record(saved=None):
    """Every result by its name, and the models: fitted here, or else those that were `saved`."""
    results, models = {}, {}
    for sampling, kind, X, y, weight in cohorts():
        asked = {} if saved else {"cohort": cohort_questions(sampling, X, y, weight)}
        for template in MODELS:
            name = " ".join(repr(template).split())
            if saved is None:
                model = clone(template).set_params(sampling=sampling)
                if answer(partial(model.fit, X, y, weight)) is None:
                    continue
                models[sampling, kind, name] = pickle.dumps(model)
            elif (sampling, kind, name) in saved:
                model = pickle.loads(saved[sampling, kind, name])
            else:
                continue
            asked[name] = questions(model, X, y, weight)
        for name, calls in asked.items():
            results |= {(name, what, sampling, kind): answer(ask) for what, ask in calls.items()}
    return results, models


def differences(old, new):
    """Yield each result of `old` that `new` does not reproduce, with how far it is off."""
    for key, before in old.items():
        after = new.get(key)
        if before is None:
            continue
        if after is None or after.shape != before.shape:
            yield key, "refused or missing" if after is None else "another shape"
        elif not np.allclose(after, before, rtol=TOLERANCE, atol=TOLERANCE, equal_nan=True):
            gap = np.nan_to_num(np.abs(after - before) / (1 + np.abs(before)), nan=0)
            yield key, f"{gap.max():.1e}"


def of_release(commit):
    folder = Path(tempfile.gettempdir(), f"sklbias-{commit}")
    if not (saved := folder / "results.pickle").exists():
        folder.mkdir(exist_ok=True)
        source = subprocess.check_output(["git", "archive", commit, "sklbias"])
        subprocess.run(["tar", "-x", "-C", folder], input=source, check=True)
        environment = os.environ | {"PYTHONPATH": str(folder)}
        subprocess.run([sys.executable, __file__, "--save", saved], env=environment, check=True)
    return pickle.loads(saved.read_bytes())


def main():
    warnings.simplefilter("ignore")
    if sys.argv[1] == "--save":
        Path(sys.argv[2]).write_bytes(pickle.dumps(record()))
        return
    old, models = of_release(sys.argv[1])
    of_models = {key: value for key, value in old.items() if key[0] != "cohort"}
    for title, expected, saved in (("Fitted again", old, None), ("Loaded", of_models, models)):
        found = list(differences(expected, record(saved)[0]))
        total = sum(value is not None for value in expected.values())
        print(f"{title}: {len(found)} of {total} results differ by over {TOLERANCE:g}", flush=True)
        for key, gap in found:
            print("  ", *key, gap, sep=" | ")


if __name__ == "__main__":
    main()
