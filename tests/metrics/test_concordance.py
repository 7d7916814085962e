import numpy as np
import pytest
from sksurv.metrics import concordance_index_censored

from sklbias import make_target
from sklbias.datasets import make_prevalent_cohort
from sklbias.metrics import concordance_index
from tests.cohorts import SAMPLINGS, tied_cohort


def every_pair(y, predicted, weight):
    time, entry, event = y["time"], y["entry"], y["event"]
    outlives = (time > time[:, None]) | ((time == time[:, None]) & ~event)
    pairs = (event & (entry < time))[:, None] & outlives & (entry < time[:, None])
    right = (np.sign(predicted - predicted[:, None]) + 1) / 2
    return weight @ (pairs * right) @ weight / (weight @ pairs @ weight)


def test_unbiased_equals_scikit_survival_with_ties():
    X, y = tied_cohort(150)
    predicted = np.round(X @ [0.5, -0.5], 1)
    expected = concordance_index_censored(y["event"], y["time"], -predicted)[0]
    assert concordance_index(y, predicted, sampling="unbiased") == pytest.approx(expected)


@pytest.mark.parametrize("sampling", SAMPLINGS[:2])
@pytest.mark.parametrize("digits", [0, 1, 9])
def test_equals_a_count_of_every_pair(sampling, digits):
    X, y = tied_cohort(150, seed=digits)
    y["entry"][:5] = y["time"][:5]
    predicted = np.round(X @ [0.5, -0.5], digits)
    weight = np.random.default_rng(0).integers(0, 4, 150) / 3
    found = concordance_index(y, predicted, sampling=sampling, sample_weight=weight)
    assert found == pytest.approx(every_pair(y, predicted, weight))


def test_is_the_same_with_and_without_entry_times():
    X, y = make_prevalent_cohort(20_000, model="aft", censoring=0, random_state=0)
    predicted = X @ [0.5, -0.5]
    with_entry = concordance_index(y, predicted)
    assert concordance_index(y["time"], predicted) == pytest.approx(with_entry, abs=0.005)
    assert concordance_index(y, predicted, sampling="unbiased") > with_entry + 0.02


def test_infinite_predictions_are_longest():
    assert concordance_index([1, 2, 3], [1, np.inf, np.inf], sampling="unbiased") == 2.5 / 3


@pytest.mark.parametrize(
    "columns",
    [
        {"time": [1, 2], "entry": [0, 0], "event": [0, 0]},
        {"time": [1, 3], "entry": [0, 2]},
        {"time": [2, 2], "entry": [1, 1]},
        {"time": [2, 3], "entry": [2, 3]},
    ],
)
def test_no_pairs(columns):
    with pytest.warns(UserWarning, match="0.5"):
        assert concordance_index(make_target(**columns), [1, 2]) == 0.5


@pytest.mark.parametrize(
    ("predicted", "message"), [([1, 2], "3 rows"), ([1, 2, np.nan], "missing")]
)
def test_bad_predictions(predicted, message):
    with pytest.raises(ValueError, match=message):
        concordance_index([1, 2, 3], predicted)
