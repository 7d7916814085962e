"""Tables, tests and adjusted curves for competing risks."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

from sklbias import Formula, LBCompetingRisks, LBProportionalHazards, make_target
from sklbias.datasets import load_mgus, make_competing_cohort
from sklbias.inference import (
    contrast,
    likelihood_ratio_test,
    standardized_survival,
    wald_test,
)
from sklbias.plotting import EffectDisplay

X, Y = load_mgus()
MODEL = make_pipeline(Formula("sex + hgb"), LBCompetingRisks("left-truncated")).fit(X, Y)


def test_each_causes_contrast_agrees_with_r():
    """R survival 3.5.3: a Cox model of each cause in mgus2."""
    table = contrast(MODEL, X, Y, "hgb", [13], reference=12)
    assert table.index.tolist() == [("death", 13), ("progression", 13)]
    assert_allclose(
        table.iloc[:, :2], [[-0.1501240, 0.0181036], [-0.1212491, 0.0512946]], atol=1e-6
    )
    one = contrast(MODEL, X, Y, "sex", ["Female", "Male"], cause="Progression")
    assert_allclose(one.loc["Male"][:2], [0.0477750, 0.1950404], atol=1e-6)
    assert "Against sex = Female, for cause = progression" in repr(one)


def test_each_cause_is_drawn():
    plt = pytest.importorskip("matplotlib.pyplot")
    display = EffectDisplay.from_estimator(MODEL, X, Y, "hgb")
    assert display.names == ["cause = death", "cause = progression"]
    assert display.ylabel == "Cause-specific hazard ratio"
    plt.close(display.figure_)


@pytest.mark.parametrize("test", [wald_test, likelihood_ratio_test])
def test_the_test_of_all_causes_is_the_sum_of_each_ones_cox_test(test):
    total = 0
    for cause in ("death", "progression"):
        y = make_target(entry=Y["entry"], time=Y["time"], event=Y["cause"] == cause)
        cox = make_pipeline(Formula("sex + hgb"), LBProportionalHazards("left-truncated")).fit(X, y)
        total += (expected := test(cox, X, y, features="hgb").statistic)
        assert_allclose(test(MODEL, X, Y, features="hgb", cause=cause).statistic, expected, 1e-5)
    both = test(MODEL, X, Y, features="hgb")
    assert_allclose([both.statistic, both.df], [total, 2], 1e-5)


@pytest.mark.parametrize("sampling", ["length-biased", "left-truncated"])
def test_standardised_incidence_is_the_populations(sampling):
    rows, y, truth = make_competing_cohort(3000, random_state=0, return_truth=True)
    arguments = LBCompetingRisks(sampling).fit(rows, y), rows, y, 0, [0, 1], [0.8]
    found = standardized_survival(*arguments, quantity="incidence", cause=1, confidence_level=None)
    everyone = [np.c_[np.full(201, value), np.linspace(-1, 1, 201)] for value in (0, 1)]
    expected = np.array([truth.cumulative_incidence(each, [0.8], 1).mean(0) for each in everyone])
    assert_allclose(found.estimate, expected, atol=0.05)  # about 2.5 standard errors
    others = [
        standardized_survival(*arguments, confidence_level=None, **options).estimate
        for options in ({}, {"quantity": "incidence", "cause": 2})
    ]
    assert_allclose(found.estimate + sum(others), 1, atol=1e-4)


def test_its_errors_are_near_those_from_leaving_groups_out():
    rows, y = make_competing_cohort(300, sampling="unbiased", random_state=0)
    model, groups = LBCompetingRisks("unbiased"), np.arange(300) % 30

    def curves(kept, **options):
        arguments = clone(model).fit(rows[kept], y[kept]), rows[kept], y[kept], 0, [0, 1], [0.8]
        return standardized_survival(*arguments, quantity="incidence", cause=1, **options)

    left = [curves(groups != k, confidence_level=None).estimate for k in range(30)]
    error = curves(slice(None), clusters=groups).std_error
    assert_allclose(error, np.std(left, axis=0) * np.sqrt(29), rtol=0.06)
