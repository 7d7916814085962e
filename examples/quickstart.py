"""Survival after age 65 at Channing House, with and without the correction for length bias."""

import matplotlib.pyplot as plt
import pandas as pd
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from sklbias import DensityRatioRegressor, LBAcceleratedFailureTime, LengthBiasedNPMLE
from sklbias.datasets import load_channing_house
from sklbias.inference import summary
from sklbias.model_selection import EventStratifiedKFold
from sklbias.plotting import SurvivalCurveDisplay

X, y = load_channing_house()
print(f"Channing House: {len(y)} residents, {y['event'].sum()} deaths; times are years after 65.")

print("\nOnly those who lived long enough to move in were seen, which flatters survival:")
years = [10, 15, 20, 25, 30]
curves = {}
for label, sampling in [("uncorrected", "unbiased"), ("corrected", "length-biased")]:
    model = LengthBiasedNPMLE(sampling=sampling).fit(None, y)
    curves[label] = [*model.predict_survival_function(None)[0](years), model.mean_]
rows = [*(f"alive at {65 + year}" for year in years), "mean years left"]
print(pd.DataFrame(curves, index=rows).round(3))

print("\nDensity ratio model of sex; held-out log-likelihood by link (higher is better):")
search = GridSearchCV(
    make_pipeline(OneHotEncoder(drop="first"), DensityRatioRegressor()),
    {"densityratioregressor__link": ["identity", "sqrt", "log"]},
    cv=EventStratifiedKFold(shuffle=True, random_state=0),
).fit(X, y)
results = search.cv_results_
for link, score in zip(
    results["param_densityratioregressor__link"], results["mean_test_score"], strict=True
):
    print(f"  {link:<9}{score:.4f}")
women, men = search.predict(pd.DataFrame({"sex": ["Female", "Male"]}))
print(f"With the best link, women live {women:.1f} more years on average and men {men:.1f}.")

print("\nAccelerated failure time model; the coefficient is the log ratio of times:")
aft = make_pipeline(OneHotEncoder(drop="first"), LBAcceleratedFailureTime()).fit(X, y)
print(summary(aft, X, y).round(3))

display = SurvivalCurveDisplay.from_target(y)
display.ax_.set(xlabel="Years since age 65", title="Channing House")
plt.savefig("quickstart.png", dpi=120, bbox_inches="tight")
print("\nThe curves are in quickstart.png.")
