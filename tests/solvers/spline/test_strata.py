"""Many strata are solved block by block, and may share parameters."""

from dataclasses import replace

import numpy as np
from numpy.testing import assert_allclose

from sklbias.numerics._newton import block_step
from sklbias.solvers._spline import fit, likelihood
from sklbias.solvers._spline.curves import Curves
from sklbias.solvers._spline.hazards import ProportionalHazards
from tests.solvers.spline.cohorts import MODELS, cohort, training
from tests.solvers.spline.test_likelihood import check_derivatives


def test_a_step_by_blocks_is_newtons_step():
    rng = np.random.default_rng(0)
    root = rng.normal(size=(9, 9))
    information = root @ root.T + 20 * np.eye(9)
    information[1:4, 4:7] = information[4:7, 1:4] = 0
    gradient = rng.normal(size=9)
    step = block_step(gradient, information, [slice(1, 4), slice(4, 7)])
    assert_allclose(step, np.linalg.solve(information, gradient))


def test_many_strata_reach_the_maximum_of_the_dense_search(monkeypatch):
    X, y = cohort(700)
    X = np.c_[X, np.arange(700) % 14]
    quick = MODELS["cox"]("trend", strata=2).fit(X, y)
    for module in (fit, likelihood):
        monkeypatch.setattr(module, "FEW_STRATA", 100)
    dense = MODELS["cox"]("trend", strata=2).fit(X, y)
    assert_allclose(quick.coef_, dense.coef_, atol=1e-7)
    assert_allclose(quick.predict(X[:14]), dense.predict(X[:14]), rtol=1e-6)


def test_strata_that_share_a_shape_are_a_model_with_a_level_for_each():
    class OneShape(ProportionalHazards):
        n_shared = 1

    X, y = cohort(200)
    model = MODELS["cox"]("trend", strata=0, df=1).fit(X, y)
    method, rows, used = training(model, X, y)
    apart, _ = method.likelihood(rows, used)
    baselines = [OneShape(each.basis) for each in apart.curves.baselines]
    shared = replace(apart, curves=Curves(baselines, apart.curves.thetas))
    check_derivatives(shared, shared.pack(method.white_coef))
    found = fit.maximise_fit(shared, method.white_coef, 1e-9, 50)
    pooled = MODELS["cox"]("trend", df=1).fit(X, y)
    assert_allclose(found.log_likelihood(used), pooled.log_likelihood_, atol=1e-4)
