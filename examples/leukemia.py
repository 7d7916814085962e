"""The leukemia regression of Diao, Ning and Qin (2012), under their three likelihoods."""

from sklbias import DensityRatioRegressor
from sklbias.datasets import load_leukemia
from sklbias.inference import likelihood_ratio_test, summary, wald_test

X, y = load_leukemia()
for method in ("full", "pairwise", "triplewise"):
    model = DensityRatioRegressor(method=method, sampling="unbiased").fit(X, y)
    # Sandwich errors are too small with 33 rows, so the composite fits use the bootstrap.
    inference = "profile" if method == "full" else "bootstrap"
    table = summary(model, X, y, method=inference, n_resamples=199, random_state=0)
    print(f"The {method} likelihood, with {inference} intervals:\n{table.round(4)}\n")

X["interaction"] = X["log10_wbc"] * X["ag"]
model = DensityRatioRegressor(sampling="unbiased").fit(X, y)
for test in (wald_test, likelihood_ratio_test):
    print(
        f"Interaction, {test.__name__}: p = {test(model, X, y, features='interaction').pvalue:.3f}"
    )
