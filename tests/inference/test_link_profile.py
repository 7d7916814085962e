import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklbias import DensityRatioRegressor, LBProportionalHazards
from sklbias.datasets import make_prevalent_cohort
from sklbias.inference import link_profile

pytestmark = pytest.mark.filterwarnings("ignore::sklbias.SklbiasWarning")


def cohort(**options):
    options = {"coef": (3, -3), "link": "log", "random_state": 0} | options
    return make_prevalent_cohort(150, **options)


@pytest.mark.parametrize("sampling", ["left-truncated", "trend"])
def test_the_profile_is_that_of_separate_fits(sampling):
    X, y = cohort(sampling=sampling)

    def separate(link):
        return DensityRatioRegressor(link, sampling=sampling).fit(X, y).log_likelihood_

    model = DensityRatioRegressor("auto", sampling=sampling).fit(X, y)
    found = link_profile(model, X, y, powers=[3, -1, 0.3, 1.7], confidence_level=0.8)
    assert found.estimate == model.link_power_
    assert_allclose(
        found.log_likelihood, [separate(k) for k in (-1, 0.3, 1.7, 3)], atol=1e-6, rtol=0
    )
    for link, pvalue in found.pvalues.items():
        ratio = 2 * (model.log_likelihood_ - separate(link))
        assert_allclose(pvalue, stats.chi2.sf(ratio, 1), atol=1e-6)
    limits = {found.low, found.high} - {-1, 3}
    assert limits
    ratios = [2 * (model.log_likelihood_ - separate(k)) for k in limits]
    assert_allclose(ratios, stats.chi2.ppf(0.8, 1), atol=2e-3)


@pytest.mark.parametrize("method", ["full", "spline"])
def test_a_model_with_any_link_has_the_same_profile(method):
    X, y = cohort()
    models = [make_pipeline(StandardScaler(), DensityRatioRegressor("sqrt", method))]
    models.append(DensityRatioRegressor("auto", method))
    first, second = (link_profile(model.fit(X, y), X, y) for model in models)
    assert_allclose([first.low, first.high], [second.low, second.high], atol=1e-3)
    assert first.powers[first.log_likelihood.argmax()] == first.estimate
    assert "identity" in repr(first)


def test_copies_of_a_row_in_one_cluster_say_no_more_than_the_row():
    X, y = cohort()
    once = link_profile(DensityRatioRegressor().fit(X, y), X, y, powers=[0])
    X, y, clusters = np.tile(X, (3, 1)), np.tile(y, 3), np.tile(np.arange(150), 3)
    thrice = link_profile(DensityRatioRegressor().fit(X, y), X, y, powers=[0], clusters=clusters)
    assert_allclose([thrice.low, thrice.high], [once.low, once.high], atol=0.01)


def test_with_no_effect_the_interval_is_the_whole_range():
    X, y = cohort(coef=(0, 0))
    found = link_profile(DensityRatioRegressor().fit(X, y), X, y, powers=[0])
    assert (found.low, found.high) == (-1, 3)


def test_a_time_of_zero_rules_out_the_log():
    X, y = cohort(sampling="unbiased", censoring=0)
    time = np.where(y["time"] < 1, 0, y["time"])
    found = link_profile(DensityRatioRegressor(sampling="unbiased").fit(X, time), X, time)
    assert np.isnan(found.pvalues["log"])
    assert found.powers[0] == 0.2
    assert np.isfinite(found.log_likelihood).all()


def test_other_models_and_bad_powers_are_refused():
    X, y = cohort()
    for model in (LBProportionalHazards(), DensityRatioRegressor(alpha=1.0)):
        with pytest.raises(ValueError, match="needs a DensityRatioRegressor"):
            link_profile(model.fit(X, y), X, y)
    model = DensityRatioRegressor().fit(X, y)
    for powers in ([], ["log"], [np.nan], [[0, 1]]):
        with pytest.raises(ValueError, match="powers must be"):
            link_profile(model, X, y, powers=powers)
