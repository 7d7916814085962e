"""Every function checks the pandas indexes of all its row-wise arguments against each other."""

from inspect import signature
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sklbias import LBProportionalHazards, inference, metrics, model_selection
from sklbias.datasets import make_prevalent_cohort
from sklbias.plotting import CalibrationDisplay

N = 100
X, Y = make_prevalent_cohort(N, model="cox", random_state=0)
MODEL = LBProportionalHazards("left-truncated").fit(X, Y)
LABELS = np.arange(N) // 2
BY_ROW = {"X": X, "y": Y, "survival": np.full((N, 1), 0.5), "predicted_time": X[:, 1]}
BY_ROW |= {"sample_weight": np.ones(N), "clusters": LABELS}
BY_ROW |= dict.fromkeys(["groups", "strata", "stratify", "censoring_groups"], LABELS % 2)
OTHERS = {"model": MODEL, "estimator": MODEL, "feature": 0, "values": [0, 1], "X_new": X[:1]}
OTHERS |= {"times": [0.5], "horizons": [0.3], "q": 0.5, "cause": 1}
FUNCTIONS = [getattr(m, name) for m in (inference, metrics, model_selection) for name in m.__all__]
FUNCTIONS = [f for f in FUNCTIONS if not isinstance(f, type) and "y" in signature(f).parameters]
FUNCTIONS += [CalibrationDisplay.from_estimator, CalibrationDisplay.from_predictions]


def labelled(values, index):
    is_table = values.ndim == 2 or values.dtype.names
    return (pd.DataFrame if is_table else pd.Series)(values, index)


@pytest.mark.parametrize("function", FUNCTIONS, ids=lambda function: function.__name__)
def test_any_two_indexes_that_disagree_are_refused(function):
    if hasattr(function, "__self__"):
        pytest.importorskip("matplotlib")
    parameters, known = signature(function).parameters, BY_ROW | OTHERS
    needed = {
        name: known[name]
        for name, p in parameters.items()
        if p.default is p.empty and name in known
    }
    names = [name for name in BY_ROW if name in parameters] + ["clusters"] * (
        "options" in parameters
    )
    if function is model_selection.cross_val_predict_survival:
        names, known = [*names, "given"], known | {"given": Y["entry"]}
    for first, second in combinations(names, 2):
        pair = {
            first: labelled(known[first], np.arange(N)),
            second: labelled(known[second], np.arange(N)[::-1]),
        }
        with pytest.raises(
            ValueError, match=f"indexes of ({first} and {second}|{second} and {first})"
        ):
            function(**needed | pair)


def test_parameters_that_are_split_with_the_rows_are_checked():
    params = {"censoring_groups": pd.Series(LABELS % 2)[::-1]}
    with pytest.raises(ValueError, match=r"indexes of X and params\['censoring_groups'\]"):
        model_selection.cross_val_check(MODEL, pd.DataFrame(X), Y, params=params)


@pytest.mark.parametrize("metric", [metrics.brier_score, metrics.prognosis_brier_score])
def test_the_index_of_one_curve_is_not_of_rows(metric):
    times, weight = [0.2, 0.4], pd.Series(np.ones(N))
    for curve in (pd.Series([0.8, 0.6], times), pd.DataFrame([[0.8, 0.6]])):
        assert_allclose(metric(Y, curve, times, sample_weight=weight), metric(Y, [0.8, 0.6], times))
