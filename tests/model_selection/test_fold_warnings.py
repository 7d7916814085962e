"""Warnings about the user's rows come once, with the user's positions."""

import warnings

import pytest
from joblib import parallel_config

from sklbias import LBProportionalHazards
from sklbias.datasets import make_prevalent_cohort
from sklbias.model_selection import cross_val_check


@pytest.mark.parametrize("n_jobs", [None, 2])
@pytest.mark.parametrize(("sampling", "count"), [("left-truncated", 1), ("length-biased", 0)])
def test_events_at_entry_are_reported_once(sampling, count, n_jobs):
    X, y = make_prevalent_cohort(200, model="cox", random_state=0)
    y["entry"][150], y["event"][150] = y["time"][150], True
    with warnings.catch_warnings(record=True) as caught, parallel_config("threading"):
        warnings.simplefilter("always")
        cross_val_check(LBProportionalHazards(sampling), X, y, n_jobs=n_jobs)
    said = [str(each.message) for each in caught if "entry equals time" in str(each.message)]
    assert len(said) == count
    assert all("1 of 200 rows, at position 150 " in message for message in said)
