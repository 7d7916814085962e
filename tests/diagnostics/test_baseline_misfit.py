import numpy as np
import pytest

from benchmarks.validation.studies._awkward_cohorts import SHAPES, shaped
from benchmarks.validation.studies._real_cohorts import Design
from sklbias import (
    DensityRatioRegressor,
    LBAcceleratedFailureTime,
    LBGradientBoosting,
    LBProportionalHazards,
    LengthBiasedSpline,
    MisfitWarning,
    inference,
    make_target,
)
from sklbias.cohort._validate import as_cohort
from sklbias.estimators._competing import LBCompetingRisks
from sklbias.solvers._evidence.misfit import baseline_misfit

SHAPE = "does not have the shape of the data"


class Exponential:
    def __init__(self, rates):
        self.rates = rates[:, None]

    def cumulative_hazard(self, times):
        return self.rates * times


def is_warned(model):
    return any(SHAPE in each.message for each in model.findings_)


def test_the_counts_are_those_of_the_rows_at_risk():
    rng = np.random.default_rng(0)
    entry, rates = rng.uniform(0, 3, 2000), rng.uniform(0.5, 1, 2000)
    time = entry + rng.exponential(1 / rates)
    event = time < entry + 2
    time = np.minimum(time, entry + 2)

    def misfit(event):
        cohort = as_cohort(make_target(time=time, event=event, entry=entry), "left-truncated")
        return baseline_misfit(cohort, lambda rows: Exponential(rates[rows]))

    assert not misfit(event).is_clear
    event &= (time < 1) | (time > 2) | (rng.random(2000) < 0.5)
    found = misfit(event)
    assert found.is_clear
    assert [found.start, found.stop] == pytest.approx([1, 2], abs=0.2)
    assert found.observed == np.sum(event & (time > found.start) & (time <= found.stop))
    within = np.minimum(time, found.stop) - np.maximum(entry, found.start)
    assert found.expected == pytest.approx(rates @ np.maximum(within, 0))
    assert found.gap == pytest.approx(np.exp(-0.375) - np.exp(-0.75), abs=0.05)


def test_a_misfit_that_is_significant_but_slight_is_not_clear():
    rng = np.random.default_rng(0)
    time = rng.exponential(1 / 0.05, 20_000)
    cohort = as_cohort(make_target(time=np.minimum(time, 1), event=time < 1), "unbiased")
    found = baseline_misfit(cohort, lambda rows: Exponential(np.full(len(rows), 0.04)))
    assert found.pvalue < 1e-4
    assert not found.is_clear


@pytest.mark.parametrize("name", SHAPES)
def test_a_stiff_baseline_is_warned_of(name):
    with pytest.warns(MisfitWarning, match=f'{SHAPE}.*df="auto", or LengthBiasedNPMLE'):
        LengthBiasedSpline("left-truncated", df=1).fit(
            None, shaped(np.random.default_rng(0), name, 2000)
        )


@pytest.mark.parametrize(
    "model",
    [
        LBProportionalHazards("prevalent", df=1),
        LBProportionalHazards("prevalent", df=1, alpha=0.1),
        LBAcceleratedFailureTime("lognormal"),
        LBAcceleratedFailureTime("spline", df=1),
        DensityRatioRegressor(method="spline", df=1),
    ],
    ids=repr,
)
def test_every_smooth_model_is_checked(model):
    rng = np.random.default_rng(0)
    assert is_warned(model.fit(rng.normal(size=(1000, 1)), shaped(rng, "Two peaks", 1000)))


def test_the_cause_whose_baseline_is_off_is_named():
    rng, model = np.random.default_rng(0), LBCompetingRisks("left-truncated", method="spline", df=1)
    y = shaped(rng, "Two peaks", 2000)
    other = y["entry"] + rng.exponential(10, 2000)
    cause = np.where(other < y["time"], "steady", np.where(y["event"], "peaked", None))
    y = make_target(time=np.minimum(y["time"], other), entry=y["entry"], cause=cause)
    with pytest.warns(MisfitWarning, match="events of the cause 'peaked'"):
        model.fit(rng.normal(size=(2000, 1)), y)


def test_whole_times_are_checked_with_no_entries():
    rng, model = np.random.default_rng(0), LengthBiasedSpline(df=1)
    assert not is_warned(model.fit(None, rng.gamma(2, size=2000)))
    assert is_warned(model.fit(None, rng.lognormal(size=2000)))


def test_boosting_is_warned_of_contracts_that_end_at_renewal():
    rng, month = np.random.default_rng(0), np.arange(1, 80)
    annual = rng.random((4000, 1)) < 0.5
    leaves = rng.random((4000, 79)) < np.where(annual, np.where(month % 12, 0.004, 0.3), 0.04)
    time = np.where(leaves.any(axis=1), leaves.argmax(axis=1) + 1, 999)
    rows = time > (entry := rng.integers(0, 60, 4000))
    time, entry = time[rows], entry[rows]
    y = make_target(time=np.minimum(time, entry + 12), event=time <= entry + 12, entry=entry)
    with pytest.warns(MisfitWarning, match='hazards="free"'):
        LBGradientBoosting("left-truncated", max_iter=20).fit(annual[rows], y)


@pytest.mark.parametrize("sampling", ["prevalent", "left-truncated"])
def test_rounding_heavy_weights_and_copies_do_not_pass_for_misfit(sampling):
    rng, model = np.random.default_rng(0), LBProportionalHazards(sampling, method="spline")
    assert not is_warned(model.fit(*Design(n=5000, step=0.25).draw(rng)))
    X, y = Design().draw(rng)
    assert not is_warned(model.fit(X, y, rng.integers(100, 900, len(y))))
    assert not is_warned(model.fit(X.repeat(10, axis=0), y.repeat(10)))


def test_a_table_of_counts_shows_the_misfit_that_its_rows_do():
    time, counts = np.arange(1.0, 16), np.full(15, 40)
    counts[11] = 400
    model = LengthBiasedSpline("unbiased", df=2)
    rows = model.fit(None, time.repeat(counts)).findings_
    assert is_warned(model)
    assert model.fit(None, time, counts).findings_[0].message == rows[0].message


def test_the_copies_in_a_resample_of_stepped_times_seldom_earn_more_knots():
    changed = []
    for seed in range(4):
        time = np.ceil(12 * np.random.default_rng(seed).weibull(1.5, 500))
        model, found = LengthBiasedSpline("unbiased").fit(None, time), []
        options = {"n_resamples": 25, "random_state": 0}
        inference.bootstrap(
            model,
            None,
            time,
            statistic=lambda m, found=found: found.append(m.df_) or m.df_,
            **options,
        )
        changed += [df != model.df_ for df in found]
    assert np.mean(changed) < 0.04
