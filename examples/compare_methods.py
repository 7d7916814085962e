"""Fit every accelerated failure time method, and Cox's model, to one cohort.

The cohort is simulated, so the truth is known: Weibull times, for which both kinds of model hold.
The script prints each method's estimate of one effect, with its held-out score, and saves a plot
as compare_methods.png in the current directory.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.model_selection import cross_val_score

from sklbias import LBAcceleratedFailureTime, LBProportionalHazards, LengthBiasedNPMLE
from sklbias.datasets import make_prevalent_cohort
from sklbias.inference import summary

X, y, truth = make_prevalent_cohort(
    2000, model="aft", errors="extreme-value", censoring=0.35, random_state=0, return_truth=True
)
print(f"{len(y)} subjects, {1 - y['event'].mean():.0%} censored.")
print(f"In the population, the first covariate adds {truth.coef[0]} to the log of the time.\n")

methods = ["rank", "weighted-rank", "least-squares", "buckley-james", "lognormal", "weibull"]
models = {method: LBAcceleratedFailureTime(method) for method in methods}
models["rank, left-truncated"] = LBAcceleratedFailureTime(sampling="left-truncated")
models["rank, bias ignored"] = LBAcceleratedFailureTime(sampling="unbiased")

baseline = np.zeros((1, 2))
report = {}
for name, model in models.items():
    table = summary(model.fit(X, y), X, y, n_resamples=99, random_state=0)
    report[name] = {
        **table.iloc[0].drop("p_value"),
        "interval": table.attrs["method"],
        "mean at x = 0": model.predict(baseline)[0],
    }
report = pd.DataFrame.from_dict(report, orient="index")
print(report.round(3).to_string())
print(f"\nThe true mean at x = 0 is {truth.mean(baseline)[0]:.3f}.")
print(f'method="auto" chooses "{LBAcceleratedFailureTime("auto").fit(X, y).method_}".')

cox = LBProportionalHazards().fit(X, y)
row = summary(cox, X, y).iloc[0]
print(
    f"Cox's log hazard ratio is {row['coef']:.2f} ({row['ci_low']:.2f} to {row['ci_high']:.2f}); "
    f"with a Weibull shape of 2 the truth is {-2 * truth.coef[0]}."
)

# Scores compare only among models with the same sampling.
candidates = {name: models[name] for name in methods}
candidates |= {"Cox": cox, "no covariates": LengthBiasedNPMLE()}
scores = {name: cross_val_score(model, X, y).mean() for name, model in candidates.items()}
print("\nHeld-out log-likelihood for each subject (higher is better):")
print(pd.Series(scores).sort_values(ascending=False).round(3).to_string())

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
left.hlines(report.index, report["ci_low"], report["ci_high"])
left.plot(report["coef"], report.index, "o")
left.axvline(truth.coef[0], color="black", linestyle="--")
left.set(xlabel="Log time ratio, with 95% interval", title="The effect")
left.invert_yaxis()

times = np.linspace(0, 3, 200)
shown = {name: models[name] for name in ["rank", "weibull", "rank, bias ignored"]} | {"Cox": cox}
for name, model in shown.items():
    curve = model.predict_survival_function(baseline, times=times, return_array=True)[0]
    right.plot(times, curve, label=name)
right.plot(times, truth.survival(baseline, times)[0], "k--", label="truth")
right.set(xlabel="Time from onset", ylabel="Survival", title="The population at x = 0")
right.legend()
figure.savefig("compare_methods.png", dpi=150)
print("\nSaved compare_methods.png")
