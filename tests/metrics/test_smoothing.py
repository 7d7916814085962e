import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import cumulative_trapezoid

from sklbias import LengthBiasedNPMLE, make_target
from sklbias.cohort._validate import as_cohort
from sklbias.datasets import make_prevalent_cohort
from sklbias.metrics._smoothing import choose_bins, smoothed_log_likelihood
from tests.cohorts import SAMPLINGS, tied_cohort
from tests.estimators.models import CLASSES

X, Y = tied_cohort(120)


@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_events_and_censored_rows_are_scored_by_one_proper_density(sampling):
    model = CLASSES[1](sampling=sampling).fit(X, Y)
    bins = choose_bins(as_cohort(Y, sampling))
    grid = np.geomspace(0.1 if sampling == "left-truncated" else 1e-6, 300, 100_001)[1:]

    def likelihood(event):
        y = make_target(time=grid, event=np.full(len(grid), event), entry=np.minimum(grid, 0.1))
        predicted = model._predict_distributions(np.tile(X[0], (len(grid), 1)))
        return np.exp(smoothed_log_likelihood(predicted, as_cohort(y, sampling), bins))

    density, outliving = likelihood(True), likelihood(False)
    sampled = density * grid if sampling == "length-biased" else density
    assert np.trapezoid(sampled, grid) == pytest.approx(1, abs=1e-3)
    later = -cumulative_trapezoid(density[::-1], grid[::-1], initial=0)[::-1]
    assert_allclose(outliving[grid < 20], later[grid < 20], rtol=2e-3)


def test_the_bins_depend_on_the_targets_alone():
    edges = [estimator().fit(X, Y)._bin_edges for estimator in CLASSES]
    assert_array_equal(edges, [edges[0]] * len(edges))


def window(a):
    return (a > 0.3) * (a < 2) * a


@pytest.mark.parametrize("sampling", ["trend", "prevalent", window])
def test_any_rate_of_onsets_gives_a_proper_density_of_entry_and_time(sampling):
    X, y = make_prevalent_cohort(200, model="cox", sampling=window, random_state=0)
    model = LengthBiasedNPMLE(sampling).fit(X, y)
    fitted, bins = model.__sklbias_fit__().sampling, choose_bins(as_cohort(y, sampling))
    grid = np.geomspace(1e-5, 12, 20_001)

    def likelihood(time, event, entry):
        rows = as_cohort(make_target(time=time, event=event, entry=entry), fitted)
        predicted = model._predict_distributions(np.zeros((len(time), 2)))
        return np.exp(smoothed_log_likelihood(predicted, rows, bins))

    yes, early = np.ones(len(grid), dtype=bool), np.full(len(grid), grid[0])
    density, outliving = likelihood(grid, yes, early), likelihood(grid, ~yes, early)
    later = -cumulative_trapezoid(density[::-1], grid[::-1], initial=0)[::-1]
    assert_allclose(outliving[grid < 4], later[grid < 4], rtol=5e-3)
    # Whoever is censored at entry stands for all who enter then.
    entering = likelihood(np.r_[grid, 13], np.r_[~yes, True], np.r_[grid, 1])[:-1]
    assert np.trapezoid(entering, grid) == pytest.approx(1, abs=5e-3)
    extreme = make_target(time=[1e-9, 1e-9, 1e9, 1e9], entry=[0, 0, 5e8, 0], event=[1, 0, 1, 0])
    assert np.isfinite(model.score(X[:4], extreme))


def test_a_constant_rate_scores_as_length_bias_and_incident_rows_as_unbiased():
    X, y = make_prevalent_cohort(200, model="cox", incident=0.3, random_state=0)
    steady, constant = (
        LengthBiasedNPMLE(s).fit(X, y) for s in ("length-biased", lambda a: 3 + 0 * a)
    )
    assert constant.score(X, y) == pytest.approx(steady.score(X, y), abs=1e-7)
    parts = [
        kind.mean() * steady.score(X[kind], y[kind]) for kind in (y["incident"], ~y["incident"])
    ]
    assert steady.score(X, y) == pytest.approx(sum(parts))
