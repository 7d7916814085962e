"""Two real prevalent cohorts: one whose true answer is known, and one with a covariate."""

import matplotlib.pyplot as plt
import pandas as pd
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from sklbias import DensityRatioRegressor, LBProportionalHazards, predict_distribution
from sklbias.datasets import load_channing_house, load_senators
from sklbias.inference import compare_samplings, mean_interval
from sklbias.model_selection import EventStratifiedKFold
from sklbias.plotting import SurvivalCurveDisplay

_, y, truth = load_senators(census="1975-01-01", return_truth=True)
mean = mean_interval(y, sampling="left-truncated")
print(f"The {len(y)} Canadian senators of 1 January 1975 served {y['time'].mean():.1f} years.")
print("But a census finds long terms more often than short ones.")
print(f"Corrected, the mean term is {mean.estimate:.1f} years ({mean.low:.1f} to {mean.high:.1f}).")
print(f"All who were appointed in the 40 years before served {truth['time'].mean():.1f}.")

X, y = load_channing_house()
print(f"\nChanning House: {len(y)} residents, {y['event'].sum()} deaths; times are years after 65.")
print("The log hazard ratio of men, under each assumption about how they were recruited:\n")
cox = make_pipeline(OneHotEncoder(drop="first"), LBProportionalHazards(sampling="left-truncated"))
print(compare_samplings(cox.fit(X, y), X, y))
print("Time is age here, so the left-truncated row is the one to report.")

print("\nA search for the link of a density ratio model, and a prognosis from the best:")
search = GridSearchCV(
    make_pipeline(OneHotEncoder(drop="first"), DensityRatioRegressor(sampling="left-truncated")),
    {"densityratioregressor__link": ["identity", "sqrt", "log"]},
    cv=EventStratifiedKFold(shuffle=True, random_state=0),
).fit(X, y)
people = pd.DataFrame({"sex": ["Female", "Male"]})
women, men = 65 + predict_distribution(search, people, given=10).quantile(0.5)
print(f"Of those who reach 75, half of the women reach {women:.1f}, and half of the men {men:.1f}.")

display = SurvivalCurveDisplay.from_target(y, sampling="left-truncated")
display.ax_.set(xlabel="Years since age 65", title="Channing House")
plt.savefig("quickstart.png", dpi=120, bbox_inches="tight")
print("\nThe curves are in quickstart.png.")
