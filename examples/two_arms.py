"""Men against women at Channing House, by the full and the conditional likelihood.

The conditional likelihood needs length bias, so the two are compared under it. This cohort is not
length-biased, so the curves at the end condition on entry.
"""

import pandas as pd
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from sklbias import DensityRatioRegressor
from sklbias.datasets import load_channing_house
from sklbias.inference import likelihood_ratio_test, summary, survival_prediction_interval

X, y = load_channing_house()
for method in ("conditional", "full"):
    model = make_pipeline(OneHotEncoder(drop="first"), DensityRatioRegressor("log", method))
    model.fit(X, y)
    test = likelihood_ratio_test(model, X, y, n_resamples=499, random_state=0)
    print(f"The {method} likelihood:\n{summary(model, X, y).round(3)}")
    print(f"Likelihood ratio {test.statistic:.2f}, p = {test.pvalue:.2f} ({test.method})\n")

model.set_params(densityratioregressor__sampling="left-truncated").fit(X, y)
arms = pd.DataFrame({"sex": ["Female", "Male"]})
alive = survival_prediction_interval(model, X, y, arms, times=[20])
print("Of those alive at 65, the share who reach 85, with its 95% interval:")
for row, sex in enumerate(arms["sex"]):
    limits = f"{alive.low[row, 0]:.2f} to {alive.high[row, 0]:.2f}"
    print(f"  {sex:<7}{alive.estimate[row, 0]:.2f} ({limits})")
