import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import cumulative_trapezoid

from sklbias import make_target
from sklbias.cohort._validate import as_cohort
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
    assert_array_equal(edges, [edges[0]] * 4)
