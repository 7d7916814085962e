"""The scores of what follows entry, and the population score's warning where they are needed."""

import warnings

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from sklbias import LBProportionalHazards, LengthBiasedNPMLE, make_target, predict_distribution
from sklbias.datasets import make_prevalent_cohort
from sklbias.metrics import (
    brier_score,
    concordance_index,
    concordance_score,
    neg_integrated_brier_score,
    neg_prognosis_brier_score,
    prognosis_auc_score,
)


def age_cohort(n, link=1.0, unit=0.0):
    """A marker that rises with the age at entry. Returns X, the target, and that uncensored."""
    rng = np.random.default_rng(0)
    entry = rng.uniform(50, 90, n)
    x = link * (entry - 70) / 15 + rng.normal(size=n)
    time = 88 * (rng.exponential(size=n) / np.exp(0.6 * x)) ** (1 / 9)
    x, entry, time = x[time > entry], entry[time > entry], time[time > entry]
    left, followed = time - entry, np.minimum(rng.exponential(10, len(x)), 12)
    if unit:
        left, followed = (unit * np.ceil(each / unit) for each in (left, followed))
    seen = make_target(entry=entry, follow_up=np.minimum(left, followed), event=left <= followed)
    return x[:, None], seen, make_target(entry=entry, follow_up=left)


@pytest.mark.parametrize(("unit", "horizon"), [(0, 5), (0, 12), (2, 6)])
def test_they_equal_their_uncensored_values(unit, horizon):
    X, y, whole = age_cohort(20_000, unit=unit)
    model = LBProportionalHazards("left-truncated").fit(X, y)
    later = y["entry"][:, None] + horizon
    survival = predict_distribution(model, X, given=y["entry"]).survival(later)[:, 0]
    alive = whole["time"] > later[:, 0] + 1e-9
    for scorer, expected in [
        (neg_prognosis_brier_score, -np.mean((alive - survival) ** 2)),
        (prognosis_auc_score, roc_auc_score(alive, survival)),
    ]:
        assert scorer(model, X, whole, horizons=horizon) == pytest.approx(expected, abs=1e-6)
        assert scorer(model, X, y, horizons=horizon) == pytest.approx(expected, abs=0.008)


def test_the_true_model_ranks_first_and_the_population_score_warns():
    X, y, _ = age_cohort(2000)
    true = LBProportionalHazards("left-truncated").fit(X, y)
    null = LengthBiasedNPMLE("left-truncated").fit(X, y)
    counts = np.arange(len(y)) % 3
    for scorer in neg_prognosis_brier_score, prognosis_auc_score:
        assert scorer(true, X, y) > scorer(null, X, y)
        repeated = scorer(true, X.repeat(counts, axis=0), y.repeat(counts))
        assert scorer(true, X, y, counts) == pytest.approx(repeated)
    with pytest.warns(UserWarning, match="neg_prognosis_brier_score"):
        neg_integrated_brier_score(true, X, y)


def test_no_warning_where_only_survival_ties_entry_to_the_covariates():
    X, y, _ = age_cohort(5000, link=0)
    X_biased, biased = make_prevalent_cohort(5000, model="cox", coef=(2, -2), random_state=0)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        brier_score(y, 1 / (1 + np.exp(X)), [80], sampling="left-truncated")
        brier_score(biased, 1 / (1 + np.exp(X_biased @ [2, -2])), [1])


def test_by_hand():
    """Kaplan-Meier gives the events at 1 and 3 masses of 1/4 and 3/8, and leaves 3/8."""
    model = LengthBiasedNPMLE("unbiased").fit(None, [11, 12, 13, 20, 30])
    y = make_target(entry=[10, 10, 11, 12], follow_up=[1, 2, 3, 5], event=[1, 0, 1, 0])
    expected = 1 / 4 * (2 / 5) ** 2 + 3 / 8 * (2 / 4) ** 2 + 3 / 8 * (1 - 2 / 3) ** 2
    assert neg_prognosis_brier_score(model, None, y, horizons=4) == pytest.approx(-expected)
    assert prognosis_auc_score(model, None, y, horizons=4) == pytest.approx(1)
    with pytest.warns(UserWarning, match="followed for more than 5"):
        prognosis_auc_score(model, None, y, horizons=70)
    with pytest.raises(ValueError, match="must be positive"):
        prognosis_auc_score(model, None, y, horizons=0)


@pytest.mark.filterwarnings("ignore:y has no follow-up")
@pytest.mark.parametrize(
    "scorer",
    [concordance_score, neg_integrated_brier_score, neg_prognosis_brier_score, prognosis_auc_score],
)
def test_only_the_likelihood_does_without_follow_up(scorer):
    X, y = make_prevalent_cohort(60, follow_up=False, random_state=0)
    model = LengthBiasedNPMLE().fit(X, y)
    assert np.isfinite(model.score(X, y))
    with pytest.raises(ValueError, match="needs follow-up"):
        scorer(model, X, y)


@pytest.mark.parametrize("entries", [True, False])
@pytest.mark.parametrize("incident", [0, 0.4])
def test_the_population_score_under_a_known_rate(entries, incident):
    def rate(a):
        return np.exp(-a)

    X, y = make_prevalent_cohort(
        12_000,
        model="cox",
        coef=(2,),
        sampling=rate,
        incident=incident,
        censoring=0.3 * entries,
        random_state=0,
    )
    y = y if entries else y[[name for name in y.dtype.names if name != "entry"]]
    chances = np.exp(-0.25 * np.exp([0, 2]))
    found = brier_score(y, chances[X.astype(int)], [0.5], sampling=rate)
    assert found == pytest.approx(np.mean(chances * (1 - chances)), abs=0.008)


def test_a_heavy_late_row_leaves_earlier_pairs_alone():
    y = make_target(entry=[0, 0, 0, 5], time=[1, 2, 3, 6], event=[1, 1, 1, 0])
    found = concordance_index(
        y, [2, 1, 3, 0], sampling="left-truncated", sample_weight=[0.1, 0.1, 0.1, 1e20]
    )
    assert found == pytest.approx(2 / 3)
