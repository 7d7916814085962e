import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklbias.numerics._sums import Spans


@pytest.mark.parametrize("size", [0, 1, 15, 16, 17, 32, 64, 100, 700])
@pytest.mark.parametrize("delayed", [True, False])
@pytest.mark.parametrize("rest", [(), (0,), (3,)])
def test_sums_are_as_accurate_as_direct_ones_over_any_range(size, delayed, rest):
    rng = np.random.default_rng(size)
    first, last = rng.integers(size + 1, size=(2, 300))
    last[:100] = np.minimum(first[:100] + rng.integers(40, size=100), size)
    covers = (first[:, None] * delayed <= np.arange(size)) & (np.arange(size) < last[:, None])
    spans = Spans(first if delayed else None, last, size)
    by_row, by_time = (np.exp(rng.normal(0, 100, (n, *rest))) for n in (300, size))
    assert_allclose(spans.at_risk(by_row), covers.T @ by_row, rtol=1e-13)
    assert_allclose(spans.while_at_risk(by_time), covers @ by_time, rtol=1e-13)
    assert_allclose(spans.at_risk(np.ones(300)), covers.sum(axis=0), rtol=0)
    assert_allclose(spans.while_at_risk(np.ones(size)), covers.sum(axis=1), rtol=0)
