"""One cohort, from raw columns to a model that is chosen, checked and plotted.

Writes model_checking.png and model_checking_curves.png to the current directory.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.compose import make_column_transformer
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import OneHotEncoder

from sklbias import (
    DensityRatioRegressor,
    LBAcceleratedFailureTime,
    LBProportionalHazards,
    LengthBiasedNPMLE,
    make_target,
)
from sklbias.datasets import make_prevalent_cohort
from sklbias.inference import goodness_of_fit_test, stationarity_test
from sklbias.metrics import concordance_score, log_likelihood_score, neg_integrated_brier_score
from sklbias.model_selection import EventStratifiedKFold, cross_val_check
from sklbias.plotting import ModelCheckDisplay, StationarityDisplay, SurvivalCurveDisplay

# A simulated registry, in which an accelerated failure time model is the truth.
covariates, outcome = make_prevalent_cohort(600, model="aft", coef=(0.5, -0.8), random_state=1)
registry = pd.DataFrame(
    {
        "subtype": np.where(covariates[:, 0] == 1, "mild", "severe"),
        "age_at_onset": np.round(70 + 15 * covariates[:, 1]),
        "years_ill_at_enrolment": 4 * outcome["entry"],
        "years_followed": 4 * (outcome["time"] - outcome["entry"]),
        "status": np.where(outcome["event"], "dead", "alive"),
    }
)

X = registry[["subtype", "age_at_onset"]]
y = make_target(
    entry=registry["years_ill_at_enrolment"],
    follow_up=registry["years_followed"],
    event=registry["status"],
    event_value="dead",
)

print("1. Is the cohort length-biased? Small p-values would say no.")
for method in ("rank", "uniformity"):
    print(f"   {method}: p = {stationarity_test(y, method=method, random_state=0).pvalue:.2f}")

print("\n2. Which model predicts held-out rows best? Higher is better.")
encode = make_column_transformer(
    (OneHotEncoder(drop="first"), ["subtype"]), remainder="passthrough"
)
candidates = {
    "no covariates": LengthBiasedNPMLE(),
    "density ratio": DensityRatioRegressor(),
    "Cox": LBProportionalHazards(),
    "rank AFT": LBAcceleratedFailureTime(),
    "lognormal AFT": LBAcceleratedFailureTime(method="lognormal"),
}
scoring = {
    "likelihood": log_likelihood_score,
    "brier": neg_integrated_brier_score,
    "concordance": concordance_score,
}
search = GridSearchCV(
    Pipeline([("encode", encode), ("model", LengthBiasedNPMLE())]),
    {"model": list(candidates.values())},
    scoring=scoring,
    refit="likelihood",
    cv=EventStratifiedKFold(5),
).fit(X, y)
scores = {name: search.cv_results_[f"mean_test_{name}"] for name in scoring}
print(pd.DataFrame(scores, index=list(candidates)).round(3))
model = search.best_estimator_

print(f"\n3. Does the best of them, {list(candidates)[search.best_index_]}, fit?")
check = cross_val_check(model, X, y)
fit = goodness_of_fit_test(model, X, y, n_resamples=39, random_state=0)
print(f"   cross_val_check: p = {check.pvalue:.2f}; goodness_of_fit_test: p = {fit.pvalue:.2f}")
print(check.calibration.round(2).to_string(index=False))
ModelCheckDisplay(check).plot().figure_.savefig("model_checking.png")

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
StationarityDisplay.from_target(y, ax=left)
patients = pd.DataFrame({"subtype": ["mild", "severe"], "age_at_onset": [70, 70]})
SurvivalCurveDisplay.from_estimator(
    model, X, y, patients, names=["Mild", "Severe"], n_resamples=99, random_state=0, ax=right
)
left.set(xlabel="Years")
right.set(xlabel="Years from onset at age 70", xlim=(0, 20))
figure.savefig("model_checking_curves.png")
