"""Models saved by any release load whole. Run this module to save those of a new format."""

import pickle
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
import skops.io
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

import sklbias
from sklbias import (
    DensityRatioRegressor,
    LBAcceleratedFailureTime,
    LBCompetingRisks,
    LBGradientBoosting,
    LBProportionalHazards,
    LengthBiasedNPMLE,
    LengthBiasedSpline,
    make_target,
)
from sklbias.estimators._pickles import PICKLE_FORMAT
from sklbias.inference import summary
from tests.cohorts import tied_cohort
from tests.estimators.models import predictions

FOLDER = Path(__file__).parent / "pickles"
MODELS = [
    LengthBiasedNPMLE(),
    LengthBiasedNPMLE("left-truncated"),
    DensityRatioRegressor(),
    DensityRatioRegressor(("identity", "log"), sampling="left-truncated"),
    LBAcceleratedFailureTime(),
    LBAcceleratedFailureTime("buckley-james"),
    LBAcceleratedFailureTime("weibull"),
    LBProportionalHazards(),
    LengthBiasedNPMLE("prevalent"),
    LengthBiasedSpline("trend"),
    DensityRatioRegressor(sampling="trend", strata=0),
    DensityRatioRegressor("log", "spline", sampling="prevalent"),
    DensityRatioRegressor(alpha=0.01, l1_ratio=0.5),
    LBAcceleratedFailureTime("spline"),
    LBAcceleratedFailureTime("lognormal", "prevalent"),
    LBProportionalHazards("prevalent"),
    LBProportionalHazards("left-truncated", strata=0),
    LBProportionalHazards(method="spline", strata=0),
    LBProportionalHazards(alpha=0.01, l1_ratio=0.5),
    LBGradientBoosting(max_iter=5, min_samples_leaf=5, early_stopping=False, random_state=0),
    LBGradientBoosting("left-truncated", hazards="free", max_iter=5, random_state=0),
    LBCompetingRisks("left-truncated"),
    LBCompetingRisks("trend"),
    LBProportionalHazards("left-truncated", time_varying=1),
    LBProportionalHazards(alpha=0.1, penalty_factor=[0, 1]),
    DensityRatioRegressor("auto"),
    DensityRatioRegressor("auto", "spline"),
]


def cohort_with_causes():
    X, y = tied_cohort(80)
    cause = y["event"] * (1 + np.arange(len(y)) % 2)
    return X, make_target(time=y["time"], entry=y["entry"], cause=cause)


def formula_and_rows():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"age": rng.uniform(40, 80, 30), "site": rng.choice(list("abc"), 30)})
    return sklbias.Formula("site * scale(age) + cr(age, df=4) + bs(age, df=4)"), rows


def is_plain(value):
    if isinstance(value, list | tuple | dict):
        return all(map(is_plain, value.values() if isinstance(value, dict) else value))
    return isinstance(value, np.ndarray | np.generic | int | float | str | None)


def behaviour(model, X, y):
    values = [predictions(model, X).ravel(), [model.score(X, y)]]
    if (
        hasattr(model, "coef_")
        and model.method != "buckley-james"
        and not getattr(model, "alpha", 0)
    ):
        values.append(summary(model, X, y).to_numpy().ravel())
    return np.concatenate(values)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("version", range(1, PICKLE_FORMAT + 1))
def test_models_saved_in_each_format_behave_as_they_did(version):
    X, y, saved = pickle.loads((FOLDER / f"format-{version}.pickle").read_bytes())
    assert len(saved) >= 8
    for model, expected in saved:
        assert_allclose(behaviour(model, X, y), expected, rtol=1e-5)
        assert vars(model).keys() == vars(clone(model).fit(X, y)).keys()


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_the_state_is_plain_and_survives_a_round_trip(model):
    X, y = cohort_with_causes()
    fitted = clone(model).fit(X, y)
    state = fitted.__getstate__()
    assert state["_sklbias_format"] == PICKLE_FORMAT
    for name in state.keys() - model.get_params().keys():
        assert is_plain(state[name]), name
    assert_array_equal(predictions(pickle.loads(pickle.dumps(fitted)), X), predictions(fitted, X))


@pytest.mark.parametrize("model", {type(each): each for each in MODELS}.values(), ids=repr)
def test_joblib_and_skops_save_a_model(model, tmp_path):
    X, y = cohort_with_causes()
    fitted = clone(model).fit(X, y)
    joblib.dump(fitted, tmp_path / "model")
    saved = skops.io.dumps(fitted)
    trusted = skops.io.get_untrusted_types(data=saved)
    assert trusted == [f"{type(model).__module__}.{type(model).__name__}"]
    for loaded in (joblib.load(tmp_path / "model"), skops.io.loads(saved, trusted=trusted)):
        assert_array_equal(predictions(loaded, X), predictions(fitted, X))
        assert loaded.findings_ == fitted.findings_


def test_every_estimator_has_a_fixture_in_the_current_format():
    saved = pickle.loads((FOLDER / f"format-{PICKLE_FORMAT}.pickle").read_bytes())[2]
    public = [getattr(sklbias, name) for name in sklbias.__all__]
    assert {type(model) for model, _ in saved} == {
        each for each in public if hasattr(each, "predict")
    }


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_a_saved_formula_keeps_its_knots_and_levels():
    formula, expected = pickle.loads((FOLDER / "formula-3.pickle").read_bytes())
    assert_allclose(formula.transform(formula_and_rows()[1][:5]), expected, atol=1e-12)


def test_a_newer_format_is_refused():
    state = LengthBiasedNPMLE().__getstate__() | {"_sklbias_format": PICKLE_FORMAT + 1}
    with pytest.raises(ValueError, match="Upgrade sklbias"):
        LengthBiasedNPMLE().__setstate__(state)


if __name__ == "__main__":
    X, y = cohort_with_causes()
    saved = [(model.fit(X, y), behaviour(model, X, y)) for model in MODELS]
    FOLDER.mkdir(exist_ok=True)
    with (FOLDER / f"format-{PICKLE_FORMAT}.pickle").open("xb") as file:
        pickle.dump((X, y, saved), file, protocol=4)
    formula, rows = formula_and_rows()
    with (FOLDER / f"formula-{PICKLE_FORMAT}.pickle").open("xb") as file:
        pickle.dump((formula, formula.fit_transform(rows).to_numpy()[:5]), file, protocol=4)
