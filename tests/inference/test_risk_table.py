import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklbias import make_target
from sklbias.inference import risk_table
from tests.cohorts import tied_cohort


@pytest.mark.parametrize("weight", [None, np.linspace(0, 2, 60)])
def test_counts_follow_their_definitions(weight):
    _, y = tied_cohort(60)
    groups = np.array(["b", "a", "c"])[np.arange(60) % 3]
    table = risk_table(y, [2, 0, 0.5, 1.1, 50, 2], groups=groups, sample_weight=weight)
    assert table["group"].tolist() == np.repeat(["a", "b", "c"], 5).tolist()
    assert table["at_risk"].dtype.kind == ("i" if weight is None else "f")
    before = {0: -1, 0.5: 0, 1.1: 0.5, 2: 1.1, 50: 2}
    for row in table.itertuples():
        own = (groups == row.group) * (1.0 if weight is None else weight)
        came, left = ((before[row.time] < y[k]) & (y[k] <= row.time) for k in ("entry", "time"))
        at_risk = (y["entry"] < row.time) & (row.time <= y["time"])
        expected = np.array([at_risk, came, left & y["event"], left & ~y["event"]]) @ own
        assert_allclose([row.at_risk, row.entered, row.events, row.censored], expected)


def test_without_entry_all_are_at_risk_from_the_start():
    table = risk_table(make_target(time=[0, 2, 3], event=[1, 0, 1]), [0, 2.5])
    assert table.columns.tolist() == ["time", "at_risk", "entered", "events", "censored"]
    assert table.to_numpy().tolist() == [[0, 3, 3, 1, 0], [2.5, 1, 0, 0, 1]]


def test_ties_survive_rounding():
    y = make_target(entry=[0.1, 0.1 + 0.2], follow_up=[0.2, 1])
    assert risk_table(y, 0.3).iloc[0].tolist() == [0.3, 1, 2, 1, 0]


def test_groups_must_match_the_rows():
    with pytest.raises(ValueError, match="groups"):
        risk_table([1, 2, 3], [1], groups=[0, 1])
