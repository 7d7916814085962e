import numpy as np
import pytest
from scipy import sparse

from sklbias import LengthBiasedSpline, make_target
from sklbias.cohort._validate import as_cohort
from sklbias.diagnostics._entry_tests import entry_dependence, entry_pvalues

COX = LengthBiasedSpline().fit(None, [1, 2, 3])._fit


def recruit(rate, n=500, first=0.0):
    """The second column has a strong effect, which no proportional hazards describe."""
    rng = np.random.default_rng(0)
    X = np.c_[rng.integers(0, 2, 60 * n), rng.normal(size=60 * n)]
    time, entry = rng.gamma(2, np.exp(0.3 * X[:, 1])), rng.uniform(first, 15, 60 * n)
    keep = np.flatnonzero((time > entry) & (rng.random(60 * n) < rate(entry, X[:, 0])))[:n]
    time, entry, end = time[keep], entry[keep], entry[keep] + 1.5
    y = make_target(time=np.minimum(time, end), event=time <= end, entry=entry)
    return X[keep], as_cohort(y, "prevalent")


@pytest.mark.parametrize(
    ("rate", "first", "rejected"),
    [
        (lambda a, x: 1, 0, [False, False, False]),
        (lambda a, x: np.exp(-0.5 * a), 0, [True, False, False]),
        (lambda a, x: 0.15 + 0.85 * np.exp(-((a - 2) ** 2)), 0, [True, True, False]),
        (lambda a, x: 1, 0.5, [True, True, False]),
    ],
    ids=["steady", "growing", "hump", "nobody enters early"],
)
def test_each_p_value_answers_its_own_question(rate, first, rejected):
    pvalues = entry_pvalues(COX, *recruit(rate, first=first))
    assert [p < 0.005 for p in pvalues] == rejected


def test_rounding_and_survey_weights_do_not_pass_for_a_changing_rate():
    rng = np.random.default_rng(0)
    time = rng.gamma(3, size=8000)
    entry = time * rng.random(len(time))
    end = np.maximum(np.round(np.minimum(time, entry + 1.5) * 4), 1)
    y = make_target(time=end, event=time <= entry + 1.5, entry=np.round(entry * 4))
    for weight in (None, rng.uniform(5000, 9000, len(y))):
        cohort = as_cohort(y, "prevalent", weight)
        assert min(entry_pvalues(COX, np.empty((len(y), 0)), cohort)[:2]) > 0.02


def test_dependence_is_found_in_a_covariate_that_has_no_effect():
    X, cohort = recruit(lambda a, x: np.exp(-a * x))
    assert entry_pvalues(COX, X, cohort)[2] < 1e-4
    assert np.isnan(entry_pvalues(COX, X[:, :0], cohort)[2])
    holed = np.where(np.arange(len(X))[:, None] % 10 == 0, np.nan, X)
    for features in (X, sparse.csr_array(X), holed):
        assert entry_dependence(features, None, cohort, 0.001).features == [0]


def test_a_covariate_that_acts_only_through_survival_is_not_warned_of():
    X, cohort = recruit(lambda a, x: np.exp(-0.2 * a), n=5000)
    assert np.corrcoef(X[:, 1], cohort.entry)[0, 1] > 0.15
    assert entry_dependence(np.c_[X, np.ones(len(X))], None, cohort, 0.01) is None


@pytest.mark.parametrize("step", [0.7, 1.4])
def test_coarse_times_do_not_pass_for_dependent_entry(step):
    rng = np.random.default_rng(0)
    x = rng.integers(0, 2, 10_000)
    time = rng.gamma(3, 0.6 + 0.8 * x)
    entry = time * rng.random(len(x))
    end = entry + rng.uniform(0.5, 1.5, len(x))
    last = np.maximum(np.round(np.minimum(time, end) / step), 1)
    y = make_target(time=last, event=time <= end, entry=np.round(entry / step))
    assert entry_dependence(x[:, None] * 1.0, None, as_cohort(y, "trend"), 0.01) is None
