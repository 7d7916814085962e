"""Redraw the figures of the manual: python docs/make_figures.py"""

from pathlib import Path

import matplotlib.pyplot as plt

from sklbias import LBAcceleratedFailureTime
from sklbias.datasets import load_channing_house, load_myeloma, make_prevalent_cohort
from sklbias.plotting import (
    MeanResidualLifeDisplay,
    ModelCheckDisplay,
    StationarityDisplay,
    SurvivalCurveDisplay,
)

FOLDER = Path(__file__).parent / "figures"


def save(figure, name):
    figure.savefig(FOLDER / f"{name}.png", dpi=90, metadata={"Software": None})
    plt.close(figure)


def main():
    plt.switch_backend("Agg")
    plt.rcParams["figure.figsize"] = (6, 3.8)
    FOLDER.mkdir(exist_ok=True)
    _, channing = load_channing_house()

    display = SurvivalCurveDisplay.from_target(channing)
    display.ax_.set(title="Channing House", xlabel="Years since age 65")
    save(display.figure_, "channing_house")

    display = MeanResidualLifeDisplay.from_target(channing, random_state=0)
    display.ax_.set(title="Channing House", xlabel="Years since age 65")
    save(display.figure_, "mean_residual_life")

    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
    StationarityDisplay.from_target(channing, ax=left)
    StationarityDisplay.from_target(load_myeloma()[1], ax=right)
    left.set(title="Channing House from age 65", xlabel="Years")
    right.set(title="Myeloma", xlabel="Days")
    save(figure, "stationarity")

    X, y = make_prevalent_cohort(400, model="aft", random_state=0)
    model = LBAcceleratedFailureTime().fit(X, y)
    display = SurvivalCurveDisplay.from_estimator(
        model, X, y, [[0, 0], [1, 0]], names=["Control", "Treated"], random_state=0
    )
    save(display.figure_, "predicted_survival")
    save(ModelCheckDisplay.from_estimator(model, X, y).figure_, "model_check")


if __name__ == "__main__":
    main()
