"""A fitted model against new rows."""

import pickle
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import fsolve
from scipy.special import logit, ndtri
from sklearn.metrics import roc_auc_score

from sklbias import (
    ExtrapolationWarning,
    LBProportionalHazards,
    LengthBiasedNPMLE,
    make_target,
    predict_distribution,
)
from sklbias.datasets import make_prevalent_cohort
from sklbias.model_selection import validate

NAMES = ["auc", "brier", "observed_expected", "slope"]
X, Y = make_prevalent_cohort(300, model="cox", coef=(1, -1), random_state=0)
MODEL = LBProportionalHazards("left-truncated", method="spline").fit(X, Y)


def risks(model, X, entry, horizon):
    predicted = predict_distribution(model, X, given=entry)
    return 1 - predicted.survival(entry[:, None] + horizon)[:, 0]


def direct(followed, event, meant, risk, horizon, weight):
    """The four statistics on their intervals' scales, with weights from the censoring curve."""
    ended = event & (followed <= horizon)
    known = weight * (ended | (followed >= horizon))
    for time in np.unique(followed[~event & (followed < horizon)]):
        lost, later = ~event & (followed == time), followed > time
        known[later] /= 1 - weight @ lost / (weight @ (lost | later))
    case, design = ended & meant, np.c_[np.ones(len(risk)), np.log(-np.log1p(-risk))]
    slope = fsolve(
        lambda b: (known * (case - 1 + np.exp(-np.exp(design @ b)))) @ design, [0, 1], xtol=1e-12
    )[1]
    auc = roc_auc_score(case, risk, sample_weight=known)
    brier, ratio = known @ (case - risk) ** 2 / weight.sum(), known @ case / (weight @ risk)
    return np.array([logit(auc), logit(brier), np.log(ratio), slope])


def on_scales(row, end=""):
    auc, brier, ratio, slope = (row[name + end] for name in NAMES)
    return np.array([logit(auc), logit(brier), np.log(ratio), slope])


@pytest.mark.parametrize("clustered", [False, True])
def test_estimates_and_limits_against_a_direct_jackknife(clustered):
    n, horizon = 60, 0.5
    followed = np.ceil(8 * (Y["time"] - Y["entry"])[:n]) / 8
    event, entry = Y["event"][:n] & (np.arange(n) % 5 > 0), Y["entry"][:n]
    weight, clusters = 1.0 + np.arange(n) % 3, np.arange(n) % 50 if clustered else None
    y = make_target(entry=entry, follow_up=followed, event=event)
    row = validate(MODEL, X[:n], y, horizon, sample_weight=weight, clusters=clusters).loc[horizon]
    known = followed, event, event, risks(MODEL, X[:n], entry, horizon), horizon
    centre = direct(*known, weight)
    moves = np.array([direct(*known, weight + step) - centre for step in 1e-5 * np.eye(n)]) / 1e-5
    variance = weight @ moves**2
    if clustered:
        variance = (((clusters == np.arange(50)[:, None]) * weight @ moves) ** 2).sum(axis=0)
    assert_allclose(on_scales(row), centre, atol=1e-7)
    assert_allclose(on_scales(row, "_high") - centre, ndtri(0.975) * variance**0.5, rtol=1e-3)
    assert_allclose(centre - on_scales(row, "_low"), ndtri(0.975) * variance**0.5, rtol=1e-3)


@pytest.mark.parametrize("trained", ["length-biased", "unbiased"])
def test_either_kind_of_test_set_suits_either_model_with_no_refit(trained):
    design = {"model": "cox", "coef": (1, -1)}
    training = make_prevalent_cohort(4000, sampling=trained, random_state=1, **design)
    model = LBProportionalHazards(trained, method="spline").fit(*training)
    before = pickle.dumps(model)
    for sampling in ("length-biased", "unbiased"):
        X, y = make_prevalent_cohort(20_000, sampling=sampling, random_state=2, **design)
        with warnings.catch_warnings(action="error"):
            table = validate(model, X, y, [0.6, 0.3])
        assert table.index.tolist() == [0.6, 0.3]
        assert_allclose(table[["observed_expected", "slope"]], 1, atol=0.12)
    assert pickle.dumps(model) == before


def test_a_prevalent_cohort_without_entries_is_not_taken_for_an_incident_one():
    bare = make_target(time=Y["time"], event=Y["event"])
    with pytest.raises(ValueError, match="pass entry=0"):
        validate(LBProportionalHazards(method="spline").fit(X, bare), X, bare, 0.5)


def test_what_the_rows_cannot_say():
    with pytest.warns(UserWarning, match="NaN at the horizon 1e-06"):
        table = validate(MODEL, X, Y, [1e-6, 0.5])
    assert table["auc"].isna().tolist() == [True, False]
    assert table["observed_expected"].iloc[0] == 0
    flat = LengthBiasedNPMLE("unbiased").fit(None, [1, 2, 3, 4])
    with pytest.warns(UserWarning, match="not all alike"):
        row = validate(flat, None, [1, 3, 3, 3], 2).iloc[0]
    assert_allclose(row[NAMES], [0.5, 0.25, 0.5, np.nan])
    short = make_target(time=np.minimum(Y["time"], 1), event=Y["event"] & (Y["time"] < 1))
    with pytest.warns(ExtrapolationWarning, match="past the end of the model's curve"):
        validate(LBProportionalHazards("unbiased").fit(X, short), X, Y, 0.5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizons": -1}, "must be positive"),
        ({"confidence_level": 95}, "confidence_level"),
        ({"cause": "death"}, "no competing causes"),
        ({"X": X[:9]}, "rows"),
        ({"clusters": [1, 2]}, "clusters"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        validate(**{"model": MODEL, "X": X, "y": Y, "horizons": 0.5} | options)


def test_censoring_that_depends_on_the_risk_is_reported():
    X, y = make_prevalent_cohort(2000, model="cox", coef=(1, -1), censoring=0, random_state=3)
    left, chance = y["time"] - y["entry"], np.random.default_rng(0).exponential(size=2000)

    def censored(at):
        return make_target(entry=y["entry"], follow_up=np.minimum(left, at), event=left <= at)

    with warnings.catch_warnings(action="error"):
        validate(MODEL, X, censored(chance), 0.5)
    with pytest.warns(UserWarning, match="Censoring depends on the predicted risk"):
        validate(MODEL, X, censored(chance * np.exp(2 * X[:, 1])), 0.5)


def test_a_horizon_with_few_events_is_reported():
    horizon = np.sort((Y["time"] - Y["entry"])[Y["event"]])[9]
    with pytest.warns(ExtrapolationWarning, match="10 rows had the event"):
        validate(MODEL, X, Y, horizon)
