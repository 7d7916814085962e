import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklbias.numerics._interpolation import interpolate, panels, tabulate


def curves(points):
    return np.column_stack([np.sin(points), np.logaddexp(0, points)])


@pytest.mark.parametrize("width", [1e-6, 0.5, 40])
def test_interpolation_matches_the_function(width):
    points = np.random.default_rng(0).uniform(-width, width, 20_000)
    assert_allclose(interpolate(curves, points, 1.0), curves(points), atol=1e-8)


def test_few_distinct_points_are_evaluated_exactly():
    points = np.tile([-300.0, 0.0, 7.0], 50)
    assert [panel.exact for panel in panels(points, 1.0)] == [True]
    assert_array_equal(interpolate(curves, points, 1.0), curves(points))
    assert interpolate(curves, points[:0], 1.0).shape == (0, 2)


def test_panels_are_halved_until_they_are_accurate():
    points, found = np.linspace(-1, 1, 5000), np.full(5000, np.nan)

    def steep(points):
        return np.tanh(50 * points)

    for panel, table in tabulate(steep, points, 1.0, lambda each, table: each.error(table) < 1e-9):
        found[panel.rows] = table @ panel.weights()
    assert_allclose(found, steep(points), atol=1e-8)
