"""Models saved by any release load whole. Run this module to save those of a new format."""

import pickle
from pathlib import Path

import joblib
import numpy as np
import pytest
import skops.io
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

import sklbias
from sklbias import (
    DensityRatioRegressor,
    LBAcceleratedFailureTime,
    LBGradientBoosting,
    LBProportionalHazards,
    LengthBiasedNPMLE,
    LengthBiasedSpline,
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
]


def behaviour(model, X, y):
    values = [predictions(model, X).ravel(), [model.score(X, y)]]
    if hasattr(model, "coef_") and model.method != "buckley-james" and not model.alpha:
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
    X, y = tied_cohort()
    fitted = clone(model).fit(X, y)
    state = fitted.__getstate__()
    assert state["_sklbias_format"] == PICKLE_FORMAT
    for name in state.keys() - model.get_params().keys():
        is_plain = isinstance(state[name], np.ndarray | np.generic | int | float | str | None)
        assert is_plain or name == "_settings.link", name
    assert_array_equal(predictions(pickle.loads(pickle.dumps(fitted)), X), predictions(fitted, X))


@pytest.mark.parametrize("model", {type(each): each for each in MODELS}.values(), ids=repr)
def test_joblib_and_skops_save_a_model(model, tmp_path):
    X, y = tied_cohort()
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
    assert {type(model) for model, _ in saved} == {each for each in public if hasattr(each, "fit")}


def test_a_newer_format_is_refused():
    state = LengthBiasedNPMLE().__getstate__() | {"_sklbias_format": PICKLE_FORMAT + 1}
    with pytest.raises(ValueError, match="Upgrade sklbias"):
        LengthBiasedNPMLE().__setstate__(state)


if __name__ == "__main__":
    X, y = tied_cohort()
    saved = [(model.fit(X, y), behaviour(model, X, y)) for model in MODELS]
    FOLDER.mkdir(exist_ok=True)
    with (FOLDER / f"format-{PICKLE_FORMAT}.pickle").open("xb") as file:
        pickle.dump((X, y, saved), file, protocol=4)
