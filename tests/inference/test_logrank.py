import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from sklbias import make_target
from sklbias.cohort._validate import as_cohort
from sklbias.datasets import make_prevalent_cohort
from sklbias.inference import logrank_test
from tests.cohorts import SAMPLINGS, tied_cohort
from tests.solvers.cox import twin
from tests.solvers.differences import by_point, by_weight


def test_equals_scipy_with_ties():
    X, y = tied_cohort(80)
    arms = [y[X[:, 0] == k] for k in (0, 1)]
    peer = stats.logrank(*(stats.CensoredData.right_censored(a["time"], ~a["event"]) for a in arms))
    result = logrank_test(y, X[:, 0], sampling="unbiased")
    assert_allclose([result.statistic, result.pvalue], [peer.statistic**2, peer.pvalue])


@pytest.mark.parametrize("sampling", ["left-truncated", "unbiased"])
def test_is_the_cox_score_test_without_ties(sampling):
    _, y = make_prevalent_cohort(60, random_state=0)
    groups, cohort = np.arange(60) % 3, as_cohort(y, sampling)

    def score(coef):
        return twin.equation(coef, np.eye(3)[groups, 1:], cohort, "efron")

    null = np.zeros(2)
    expected = score(null) @ np.linalg.solve(-by_point(score, null), score(null))
    result = logrank_test(y, groups, sampling=sampling)
    assert_allclose([result.statistic, result.df], [expected, 2], rtol=1e-6)


def test_is_the_weighted_equations_score_test_under_length_bias(monkeypatch):
    monkeypatch.setattr("sklbias.solvers._cox.influence.Influence.leverage", lambda self: 0.0)
    X, y = tied_cohort()
    cohort = as_cohort(y, "length-biased", None, X[:, 0])

    def score(cohort):
        return twin.equation(np.zeros(1), X[:, :1], cohort, "breslow")[0]

    expected = score(cohort) ** 2 / np.sum(by_weight(score, cohort) ** 2)
    assert_allclose(logrank_test(y, X[:, 0]).statistic, expected, rtol=1e-6)


@pytest.mark.parametrize("sampling", [*SAMPLINGS, "trend"])
def test_weights_are_repeated_rows_and_clusters_undo_them(sampling):
    X, y = make_prevalent_cohort(150, model="cox", random_state=1)
    counts = np.arange(150) % 3
    rows = np.repeat(np.arange(150), counts)
    weighted = logrank_test(y, X[:, 0], sampling=sampling, sample_weight=counts)
    repeated = logrank_test(y[rows], X[rows, 0], sampling=sampling)
    assert_allclose(weighted.statistic, repeated.statistic, rtol=1e-5)
    rows = np.repeat(np.arange(150), 3)
    clustered = logrank_test(y[rows], X[rows, 0], sampling=sampling, clusters=rows)
    single = logrank_test(y, X[:, 0], sampling=sampling)
    assert_allclose(clustered.statistic, single.statistic, rtol=0.3)


@pytest.mark.parametrize(
    "design",
    [
        {"sampling": "prevalent"},
        {"sampling": lambda entry: np.exp(-entry)},
        {"incident": 0.3},
        {"follow_up": False},
    ],
)
def test_modelled_entry_tells_a_real_difference_from_none(design):
    X, y = make_prevalent_cohort(400, model="cox", coef=[1], random_state=0, **design)
    sampling, noise = design.get("sampling", "length-biased"), np.arange(400) % 3
    assert logrank_test(y, X[:, 0], sampling=sampling, strata=noise).pvalue < 1e-4
    result = logrank_test(y, noise, sampling=sampling)
    assert result.df == 2
    assert result.pvalue > 0.01


def test_a_length_biased_group_without_events_is_not_ignored():
    X, y = make_prevalent_cohort(200, model="cox", coef=[-4], censoring=0.9, random_state=0)
    kept = ~(y["event"] & (X[:, 0] == 1))
    assert logrank_test(y[kept], X[kept, 0]).pvalue < 1e-4


def test_groups_that_never_meet():
    y = make_target(entry=[0, 0, 0, 0, 5, 5], time=[1, 2, 3, 4, 6, 7])
    with pytest.warns(UserWarning, match="1 degrees of freedom rather than 2"):
        result = logrank_test(y, list("ababcc"), sampling="left-truncated")
    assert_allclose(result.statistic, (2 / 3) ** 2 / (1 / 4 + 2 / 9 + 1 / 4))
    with pytest.raises(ValueError, match="cannot be compared"):
        logrank_test(y, list("aaaacc"), sampling="left-truncated")
    with pytest.raises(ValueError, match="at least two"):
        logrank_test(y, list("aaaaaa"), sampling="left-truncated")
    with pytest.raises(ValueError, match="at least one event"):
        logrank_test(make_target(time=[1, 2], event=[0, 0]), [0, 1], sampling="unbiased")
