"""A cumulative incidence is not known after the last time."""

import numpy as np
import pytest
from scipy.special import expit, logit, ndtri

from sklbias import ExtrapolationWarning, LBCompetingRisks, make_target
from sklbias.inference import cumulative_incidence_interval

pytestmark = pytest.mark.filterwarnings("error::sklbias.ExtrapolationWarning")

# Of 100, 30 end in "a" and 20 in "b"; the rest are censored at time 4.
Y = make_target(
    time=np.repeat([1, 2, 3, 4], [10, 20, 20, 50]),
    cause=np.repeat(["a", "b", "a", ""], [10, 20, 20, 50]),
)


@pytest.mark.parametrize(("given", "n", "own"), [(None, 100, 30), (1.5, 90, 20)])
def test_the_upper_limit_lets_all_the_survivors_end_in_the_cause(given, n, own):
    with pytest.warns(ExtrapolationWarning, match=f"follow-up, 4, when up to {50 / n:.0%}"):
        result = cumulative_incidence_interval(Y, [4, 9], "a", sampling="unbiased", given=given)

    def binomial_limit(share):
        return expit(logit(share) + ndtri(0.975) / np.sqrt(n * share * (1 - share)))

    assert result.estimate == pytest.approx([own / n] * 2)
    assert result.low[0] == result.low[1]
    assert result.high == pytest.approx([binomial_limit(own / n), binomial_limit(1 - 20 / n)])


def test_nothing_changes_if_nobody_is_left():
    y = make_target(time=np.arange(1, 41), cause=[1, 2] * 20)
    result = cumulative_incidence_interval(y, [40, 90], 1, sampling="unbiased")
    assert result.high[0] == result.high[1] < 0.7


def test_a_smooth_curve_warns_only_past_the_last_time():
    rng = np.random.default_rng(0)
    time, entry = rng.exponential(2, 600), rng.uniform(0, 1, 600)
    time, entry = time[time > entry], entry[time > entry]
    cause = rng.integers(1, 3, len(time)) * (time < 2)
    y = make_target(time=np.minimum(time, 2), entry=entry, cause=cause)
    cumulative_incidence_interval(y, 2, 1, sampling="prevalent")
    with pytest.warns(ExtrapolationWarning, match="Time 9 is past the end of follow-up, 2,"):
        cumulative_incidence_interval(y, 9, 1, sampling="prevalent", given=1)
    with pytest.raises(ValueError, match="Nobody was seen to outlive given=3"):
        cumulative_incidence_interval(y, 9, 1, sampling="prevalent", given=3)


def test_the_display_warns_only_of_times_that_were_asked_for():
    plt = pytest.importorskip("matplotlib.pyplot")
    from sklbias.plotting import CumulativeIncidenceDisplay

    CumulativeIncidenceDisplay.from_target(Y, sampling="unbiased")
    with pytest.warns(ExtrapolationWarning, match="past the end of follow-up"):
        display = CumulativeIncidenceDisplay.from_target(Y, times=[4, 9], sampling="unbiased")
    assert (display.high[:, 1] > display.estimate[:, 1] + 0.5).all()
    model = LBCompetingRisks("unbiased", method="partial").fit(None, Y)
    with pytest.warns(ExtrapolationWarning, match="past the end of follow-up"):
        CumulativeIncidenceDisplay.from_estimator(model, None, Y, times=[4, 9], stacked=True)
    plt.close("all")
