import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklbias.numerics import _tilted_sums
from sklbias.numerics._low_rank import make_panels
from sklbias.numerics._tilted_sums import TiltedSums

RNG = np.random.default_rng(0)
TIMES = np.sort(RNG.gamma(3, size=1500))
HEAVY = np.sort(RNG.pareto(1.2, size=1500))
CASES = {
    "mild": (TIMES[:, None], [0.3]),
    "tilt of 50 either way": (TIMES[:, None] - 6, [8.0]),
    "heavy tail": (HEAVY[:, None], [0.4]),
    "two links": (np.c_[TIMES, np.log(TIMES)], [0.6, 1.5]),
    "three links": (np.c_[TIMES, np.log(TIMES), np.sqrt(TIMES)], [0.3, 0.5, 0.5]),
    "a jump and a wave": (np.c_[TIMES > 3, np.sin(TIMES)], [2.0, 2.0]),
    "no effect": (np.c_[TIMES, np.log(TIMES)], [0.0, 0.0]),
}


def build(case, cuts=None):
    link, reach = CASES[case][0], np.array(CASES[case][1])
    rng = np.random.default_rng(1)
    effects = rng.uniform(-1, 1, (300, len(reach))) * reach
    effects[:2] = reach, -reach
    log_scale = rng.normal(size=len(link)) - link @ reach
    panels = make_panels(link, reach, len(effects))
    sums = TiltedSums(panels, effects, log_scale, cuts)
    assert sum(len(panel.nodes) for panel in panels) < len(link) / 2
    exponent = effects @ link.T + log_scale - sums.shift[:, None]
    if cuts is not None:
        exponent[np.arange(len(link)) < cuts[:, None]] = -np.inf
    return sums, np.exp(exponent), link, rng


@pytest.mark.parametrize("keep", [True, False])
@pytest.mark.parametrize("with_cuts", [False, True])
@pytest.mark.parametrize("case", CASES)
def test_sums_keep_their_relative_accuracy(case, with_cuts, keep, monkeypatch):
    if not keep:
        monkeypatch.setattr(_tilted_sums, "_MOST_KEPT", 0)
    cuts = np.linspace(0, 1499, 300).astype(int) if with_cuts else None
    sums, dense, link, rng = build(case, cuts)
    by_time, by_row = rng.uniform(size=1500), rng.uniform(size=300)
    moments = sums.over_times(by_time, 1 + link.shape[1])
    assert_allclose(moments[0], dense @ by_time, rtol=1e-9)
    assert_allclose(moments[1:] / moments[0], (link.T * by_time) @ dense.T / moments[0], atol=1e-7)
    assert_allclose(sums.over_rows(by_row[None]), by_row @ dense, rtol=1e-9)


@pytest.mark.parametrize("case", CASES)
def test_tails_keep_their_relative_accuracy(case):
    sums, dense, _, rng = build(case)
    values, cuts = rng.uniform(size=1500), np.array([0, 1, 700, 1490, 1499, 1500])
    expected = np.c_[np.cumsum((dense * values)[:, ::-1], axis=1)[:, ::-1], np.zeros(300)]
    assert_allclose(sums.tails(values, cuts).T, expected[:, cuts], rtol=1e-9, atol=1e-300)
    own = rng.integers(0, 1501, 300)
    found = sums.tail_function(values)(own)
    assert_allclose(found, expected[np.arange(300), own], rtol=1e-9, atol=1e-300)
