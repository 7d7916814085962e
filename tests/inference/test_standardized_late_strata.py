"""Standardised step curves when one stratum enters long after another."""

import numpy as np
import pandas as pd
import pytest

from sklbias import ExtrapolationWarning, LBProportionalHazards, make_target
from sklbias.inference import standardized_survival

pytestmark = pytest.mark.filterwarnings("error::sklbias.ExtrapolationWarning")


def curves(delay, feature, **options):
    """Everybody's hazard is 1/3, and stratum 1 enters later by the delay."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.integers(0, 2, (1500, 2)), columns=["x", "site"])
    entry = rng.uniform(-0.1, 0.5, 1500).clip(0) + delay * X["site"]
    y = make_target(time=entry + rng.exponential(3, 1500), entry=entry, event=np.ones(1500, bool))
    model = LBProportionalHazards("left-truncated", strata="site").fit(X, y)
    return standardized_survival(model, X, y, feature, [0, 1], [1.5, 4], **options)


@pytest.mark.parametrize("given", [None, 1])
@pytest.mark.parametrize(("feature", "blank"), [("x", [True, True]), ("site", [False, True])])
def test_a_late_stratum_warns_and_has_no_interval_until_it_enters(feature, blank, given):
    with pytest.warns(ExtrapolationWarning, match=r"no entry until as late as 2,"):
        result = curves(2, feature, given=given)
    assert result.unseen[:, 0].tolist() == blank
    assert not result.unseen[:, 1].any()
    assert (result.low[blank, 0] == 0).all()
    assert (result.high[blank, 0] == 1).all()


@pytest.mark.parametrize(("delay", "given"), [(0, None), (2, 2.2)])
def test_from_a_time_that_all_strata_have_reached_it_is_quiet_and_right(delay, given):
    result = curves(delay, "site", given=given)
    assert not result.unseen.any()
    assert result.estimate[:, 1] == pytest.approx(np.exp(-(4 - (given or 0)) / 3), abs=0.04)
