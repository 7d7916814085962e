"""A mean of which most lies beyond the data says so."""

import warnings

import numpy as np
import pytest

from sklbias import (
    ExtrapolationWarning,
    LBAcceleratedFailureTime,
    LBProportionalHazards,
    LengthBiasedNPMLE,
    make_target,
)

MODELS = [
    LengthBiasedNPMLE("unbiased"),
    LBProportionalHazards("unbiased"),
    LBProportionalHazards("unbiased", method="spline"),
    LBAcceleratedFailureTime("weibull", "unbiased"),
]


def study(end):
    """Times are exponential with mean 1, so exp(-end) of the mean lies past the end."""
    rng = np.random.default_rng(0)
    time = rng.exponential(size=4000)
    return rng.normal(size=(4000, 1)), make_target(time=np.minimum(time, end), event=time <= end)


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_predict_gives_the_share_beyond_the_data(model):
    X, y = study(end=-np.log(0.75))
    with pytest.warns(ExtrapolationWarning, match=r"bout 7\d%.*restricted mean"):
        model.fit(X, y).predict(X)


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_predict_is_quiet_when_most_of_the_mean_was_seen(model):
    X, y = study(end=-np.log(0.35))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert np.all(model.fit(X, y).predict(X) > 0.6)
