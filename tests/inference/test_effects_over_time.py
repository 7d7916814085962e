"""Tables and contrasts of hazard ratios that change with time."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline

from sklbias import ExtrapolationWarning, Formula, LBProportionalHazards, predict_distribution
from sklbias.datasets import make_prevalent_cohort
from sklbias.inference import contrast, likelihood_ratio_test, summary, wald_test

ROWS, Y = make_prevalent_cohort(400, model="cox", random_state=0)
X, TIMES = pd.DataFrame(ROWS, columns=["arm", "dose"]), [0.5, 1.0, 1.5]
COX = LBProportionalHazards("left-truncated", method="spline", time_varying=["arm"])
MODEL = make_pipeline(Formula("dose + arm"), COX).fit(X, Y)


def test_the_contrast_is_the_ratio_of_the_predicted_hazards():
    hazards = predict_distribution(MODEL, pd.DataFrame({"arm": [0, 1], "dose": 0})).hazard(TIMES)
    table = contrast(MODEL, X, Y, "arm", [1], reference=0, times=TIMES)
    assert table.index.tolist() == [(1, time) for time in TIMES]
    assert_allclose(table["ratio"], hazards[1] / hazards[0], rtol=1e-3)
    average = contrast(MODEL, X, Y, "arm", [0, 1])
    assert_allclose(average.loc[1, "log_ratio"], COX.coef_[1])
    assert "averaged over time" in repr(average)
    with pytest.warns(ExtrapolationWarning, match="time of an event"):
        contrast(MODEL, X, Y, "arm", [0, 1], times=[9])


def test_its_bootstrap_agrees_though_each_refit_has_its_own_knots():
    arguments, options = (MODEL, X, Y, "arm", [1]), {"reference": 0, "times": TIMES}
    drawn = contrast(*arguments, method="bootstrap", n_resamples=50, random_state=0, **options)
    assert_allclose(drawn["std_error"], contrast(*arguments, **options)["std_error"], rtol=0.3)


def test_the_terms_in_time_are_listed_and_tested_with_or_without_their_column():
    names = summary(MODEL, X, Y).index.tolist()
    assert names[:3] == ["dose", "arm", "arm:time[1]"]
    for test in (wald_test, likelihood_ratio_test):
        found = [test(MODEL, X, Y, features=x).df for x in ("arm:time", "arm", "dose", None)]
        assert found == [len(names) - 2, len(names) - 1, 1, len(names)]
    with pytest.raises(ValueError, match="name that column in time_varying"):
        wald_test(MODEL, X, Y, features="dose:time")
