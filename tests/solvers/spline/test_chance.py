"""The one integrator, with several scores."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import erfcx

from sklbias.sampling._choice import LENGTH_BIASED
from sklbias.solvers._spline.chance import LogTerm, integrate, tables
from tests.solvers.differences import by_point


def log_survival(theta, log_time, score):
    """Hazards of ``t``, ``t**2`` and ``t`` again, one a score; ``theta`` adds to the first."""
    met = np.exp(score + np.outer([1, 2, 1][: len(score)], log_time))
    met[0] *= np.exp(theta)
    gradient = -np.vstack([met, met[0]])
    mixed = np.eye(len(score))[:, [*range(len(score)), 0], None] * gradient
    return LogTerm(-met.sum(axis=0), gradient, mixed, lambda weight: -met[:1, None] @ weight)


def log_chances(theta, score):
    edges = np.tile(np.linspace(-9, 3.5, 26), (score.shape[1], 1))
    return integrate(partial(log_survival, theta), edges, LENGTH_BIASED, score)


def exact(point):
    """The log of the integral of ``exp(-a t - b t**2)``, from the scores and then ``theta``."""
    a = np.exp(point[0] + point[-1]) + np.exp(point[2:-1]).sum(axis=0)
    root = np.exp(point[1] / 2)
    return np.log(np.sqrt(np.pi) / 2 / root * erfcx(a / 2 / root))


@pytest.mark.parametrize(
    ("n_scores", "n_rows", "digits", "n_nodes"),
    [(2, 100, 9, 100), (2, 3000, 9, 400), (2, 3000, 0, 30), (3, 3000, 9, 2500)],
    ids=["each row", "interpolated", "few values", "three scores"],
)
def test_every_route_gives_the_closed_form(n_scores, n_rows, digits, n_nodes):
    score = np.random.default_rng(0).uniform(-2, 2, (n_scores, n_rows)).round(digits)
    found, hessian, n_integrals = np.full((2 + 2 * n_scores + 1, n_rows), np.nan), 0, 0
    for grid, table in tables(partial(log_chances, 0.3), score, 1.0):
        n_integrals, total = n_integrals + len(table.value), 0
        for rows, weights in grid.blocks():
            found[:, rows] = np.vstack([table.value, table.gradient, table.mixed[0]]) @ weights
            total += weights.sum(axis=1)
        hessian += table.hessian(total)
    assert n_integrals <= n_nodes

    def gradient(step):
        point = np.vstack([score, np.full(n_rows, 0.3)]) + step[:, None]
        return by_point(lambda move: exact(point + move[:, None]), 0 * step, 1e-4)

    zeros = np.zeros(n_scores + 1)
    second = by_point(gradient, zeros, 1e-4)
    assert_allclose(found[0], exact(np.vstack([score, np.full(n_rows, 0.3)])), atol=1e-5)
    assert_allclose(found[1:], [*gradient(zeros), *second[0]], atol=1e-4)
    assert hessian[0, 0] == pytest.approx(second[-1, -1].sum(), rel=1e-5)
