"""The median of compare_samplings rests on every row."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklbias import LBProportionalHazards
from sklbias.datasets import make_prevalent_cohort
from sklbias.inference import _samplings
from sklbias.inference._training import training_data
from sklbias.solvers._npmle.population import average_survival


@pytest.mark.filterwarnings("ignore::sklbias.SklbiasWarning")
@pytest.mark.parametrize("sampling", ["length-biased", "left-truncated"])
def test_alternating_arms_give_the_median_of_their_weighted_rows(sampling):
    X, y = make_prevalent_cohort(400, model="cox", coef=(1.5,), random_state=0)
    rows = np.column_stack([np.flatnonzero(X[:, 0] == arm)[:60] for arm in (0, 1)]).ravel()
    medians = []
    for taken, weight in [(np.tile(rows, 170), None), (rows, np.full(120, 170))]:
        model = LBProportionalHazards(sampling, method="partial", ties="breslow")
        model.fit(X[taken], y[taken], weight)
        medians.append(
            _samplings._population_median(training_data(model, X[taken], y[taken], weight))
        )
    assert_allclose(*medians)


@pytest.mark.filterwarnings("ignore::sklbias.SklbiasWarning")
@pytest.mark.parametrize("sampling", ["length-biased", "left-truncated"])
def test_the_curve_in_blocks_is_the_curve_at_once(sampling, monkeypatch):
    X, y = make_prevalent_cohort(200, model="cox", random_state=0)
    weight, times = 1 + np.arange(200) % 3, np.linspace(0.05, 3, 20)
    training = training_data(LBProportionalHazards(sampling).fit(X, y, weight), X, y, weight)
    cohort, predicted = training.cohort, training.fit.distributions(training.X)
    monkeypatch.setattr(_samplings, "_BLOCK", 600)
    chance = cohort.sampling.chance(predicted, cohort)
    assert_allclose(
        list(_samplings._population_curve(cohort, predicted, times)),
        average_survival(cohort, times, predicted.survival(times), chance),
    )
