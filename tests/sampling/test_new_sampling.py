"""A sampling that the package has never heard of works with no other change."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from sklbias import DensityRatioRegressor, LBAcceleratedFailureTime, LengthBiasedNPMLE, make_target
from sklbias.inference import bootstrap, summary
from sklbias.sampling._onsets import OnsetRate


class Fading(OnsetRate):
    """The longer ago the onset, the less often it is reported."""

    name = "fading"

    def rate(self, times):
        return 1 / (1 + times)


def cohort(n, seed, slope):
    """Gamma times of shape 6 and rate 1 - slope * x: a density ratio with the identity link."""
    rng = np.random.default_rng(seed)
    x = rng.integers(2, size=4 * n)
    time, entry = rng.gamma(6, 1 / (1 - slope * x)), 41 ** rng.uniform(size=4 * n) - 1
    alive = np.flatnonzero(entry < time)[:n]
    x, time, entry = x[alive], time[alive], entry[alive]
    end = entry + rng.exponential(6, n)
    return x[:, None], make_target(time=np.minimum(time, end), event=time <= end, entry=entry)


def test_npmle():
    (X, y), held_out = cohort(4000, 0, 0), cohort(2000, 1, 0)
    model = LengthBiasedNPMLE(Fading()).fit(X, y)
    curve = model.predict_survival_function(None, [4, 6, 9], return_array=True)[0]
    assert_allclose(curve, stats.gamma(6).sf([4, 6, 9]), atol=0.04)
    mean = bootstrap(model, X, y, n_resamples=39, random_state=0)
    assert mean.low < 6 < mean.high < mean.low + 0.8
    too_long = y.copy()
    too_long["time"], too_long["entry"] = 1.3 * y["time"], 1.3 * y["entry"]
    wrong = LengthBiasedNPMLE(Fading()).fit(X, too_long)
    assert model.score(*held_out) > wrong.score(*held_out)


def test_density_ratio():
    (X, y), held_out = cohort(2000, 0, 0.3), cohort(2000, 1, 0.3)
    model = DensityRatioRegressor(sampling=Fading()).fit(X, y)
    assert_allclose(model.coef_, 0.3, atol=0.04)
    assert_allclose(model.predict([[0], [1]]), [6, 6 / 0.7], rtol=0.07)
    slope = bootstrap(model, X, y, n_resamples=39, random_state=0)
    assert_allclose(slope.standard_error, summary(model, X, y)["std_error"], rtol=0.4)
    null = LengthBiasedNPMLE(Fading()).fit(X, y)
    assert model.score(*held_out) > null.score(*held_out) + 0.05


def test_methods_that_cannot_take_it_name_those_that_can():
    with pytest.raises(ValueError, match=r"'rank' is not valid.*'spline', 'lognormal', 'weibull'"):
        LBAcceleratedFailureTime("rank", Fading()).fit(*cohort(50, 0, 0))
