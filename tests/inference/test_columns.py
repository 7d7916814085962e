"""A frame whose columns are not in the order of the fit, as steps that select by name allow."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.compose import make_column_transformer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklbias import Formula, LBProportionalHazards
from sklbias.datasets import make_prevalent_cohort
from sklbias.inference import bootstrap, contrast, standardized_survival
from sklbias.plotting import EffectDisplay

ROWS, Y = make_prevalent_cohort(150, model="cox", coef=(0.8, -0.3), random_state=0)
COLUMNS = {"unused": np.arange(150.0), "a": ROWS[:, 0], "b": ROWS[:, 1], "id": np.ones(150)}
PLAIN = LBProportionalHazards("left-truncated").fit(ROWS, Y)
STEPS = [Formula("a + b"), make_column_transformer(("passthrough", [1, 2]))]


def fitted(step, X):
    return make_pipeline(step, LBProportionalHazards("left-truncated")).fit(X, Y)


def frame(names, library="pandas"):
    return pytest.importorskip(library).DataFrame({name: COLUMNS[name] for name in names.split()})


@pytest.mark.filterwarnings("ignore:.*resamples")
@pytest.mark.parametrize("library", ["pandas", "polars"])
@pytest.mark.parametrize("step", STEPS)
@pytest.mark.parametrize("names", ["b unused a", "id unused a b", "a b", "id a b"])
def test_the_effect_is_that_of_the_named_column(library, step, names):
    model, X = fitted(step, frame("unused a b", library)), frame(names, library)
    for feature in ("a", names.split().index("a")):
        table = contrast(model, X, Y, feature, [0, 1], at={"b": 0.5})
        assert_allclose(table["log_ratio"], [0, PLAIN.coef_[0]])
        assert (table.attrs["feature"], table.attrs["at"]) == ("a", {"b": 0.5})
    curves = standardized_survival(model, X, Y, "a", [0, 1], [0.5])
    expected = standardized_survival(PLAIN, ROWS, Y, 0, [0, 1], [0.5])
    assert_allclose(curves.to_frame(), expected.to_frame())
    draws = {"n_resamples": 3, "random_state": 0, "statistic": lambda fit: fit[-1].coef_}
    assert_allclose(
        bootstrap(model, X, Y, **draws).distribution,
        bootstrap(model, frame("unused a b", library), Y, **draws).distribution,
    )


def test_the_display_takes_its_values_from_the_named_column():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    model = fitted(Formula("a + b"), frame("a b"))
    display = EffectDisplay.from_estimator(model, frame("b a"), Y, "a")
    pyplot.close(display.figure_)
    assert display.values.tolist() == [0, 1]
    assert_allclose(display.estimate, [[1, np.exp(PLAIN.coef_[0])]])


def test_a_column_that_x_or_the_model_lacks_is_refused():
    model = fitted(Formula("a + b"), frame("unused a b"))
    for feature in ("unused", "id", 3):
        with pytest.raises(ValueError, match=r"one column of X.*takes \['a', 'b'\]"):
            standardized_survival(model, frame("a b id"), Y, feature, [0, 1], [0.5])


def test_a_step_fitted_to_an_array_goes_by_position():
    model, X = fitted(StandardScaler(), ROWS), pd.DataFrame(ROWS, columns=["x1", "x2"])
    with pytest.warns(UserWarning, match="feature names"):
        assert_allclose(contrast(model, X, Y, 0, [0, 1])["log_ratio"], [0, PLAIN.coef_[0]], 1e-6)
