import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklbias.numerics import _series_sums
from sklbias.numerics._series_sums import Series, SeriesSums

TIMES = np.sort(np.random.default_rng(0).gamma(3, size=900))
CASES = {
    "mild": (TIMES - 3, 0.3),
    "strong": (TIMES - 3, 3.0),
    "a wave with a jump": (np.sin(TIMES) + (TIMES > 3), 2.0),
    "no effect": (np.log(TIMES), 0.0),
}


@pytest.mark.parametrize("with_cuts", [False, True])
@pytest.mark.parametrize("case", CASES)
def test_sums_equal_those_of_the_whole_matrix(case, with_cuts, monkeypatch):
    monkeypatch.setattr(_series_sums, "_CHUNK", 64)
    (link, reach), rng = CASES[case], np.random.default_rng(1)
    effects = np.r_[1, -1, rng.uniform(-1, 1, 298)] * reach
    log_scale = rng.normal(size=900) - link * reach
    cuts = np.linspace(0, 899, 300).astype(int) if with_cuts else None
    sums = SeriesSums(Series(link, reach), effects, log_scale, cuts)
    dense = np.exp(np.outer(effects, link) + log_scale - sums.shift)
    if with_cuts:
        dense[np.arange(900) < cuts[:, None]] = 0
    by_time, by_row = rng.uniform(size=900), rng.uniform(size=(2, 300))
    expected = (link ** np.arange(3)[:, None] * by_time) @ dense.T
    found = sums.over_times(by_time, 3)
    assert_allclose(found[0], expected[0], rtol=1e-10)
    assert_allclose(found / found[0], expected / expected[0], atol=1e-5)
    assert_allclose(found[1] / found[0], expected[1] / expected[0], atol=2e-8)
    assert_allclose(sums.over_rows(by_row[:1]), by_row[0] @ dense, rtol=1e-10)
    assert_allclose(sums.rough().over_times(by_time, 1), expected[:1], rtol=2e-3)
    for each in (sums, sums.rough()):
        product = np.sum(by_row * each.over_times(by_time, 2))
        assert each.over_rows(by_row) @ by_time == pytest.approx(product, rel=1e-10)
