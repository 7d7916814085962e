"""Boosting on a nonlinear truth and on noise, and the lasso among thousands of columns."""

import numpy as np
from sklearn.model_selection import GridSearchCV, KFold
from sksurv.ensemble import GradientBoostingSurvivalAnalysis

from benchmarks.validation import learning_design as design
from benchmarks.validation.harness import judged, mean, span, table
from sklbias import (
    DensityRatioRegressor,
    LBAcceleratedFailureTime,
    LBGradientBoosting,
    LBProportionalHazards,
    LengthBiasedNPMLE,
)
from sklbias.metrics import neg_integrated_brier_score

GROWTH = 0.3
# Each model, the largest alpha of its grid, and its number of cohorts.
LASSOS = {
    "Cox, partial": (LBProportionalHazards(), 0.07, 40),
    "Cox, spline": (LBProportionalHazards(method="spline"), 0.13, 10),
    "AFT, Weibull": (LBAcceleratedFailureTime("weibull"), 0.11, 8),
    "Density ratio": (DensityRatioRegressor("log"), 0.09, 10),
}


def curve_errors(rng, models, growth=0.0):
    """The share censored, and then each model's root mean square error on new subjects."""
    X, y = design.cohort(rng, 2000, 10, design.curved, growth)
    new = design.covariates(rng, 500, 10)
    times = design.BASELINE.ppf(np.linspace(0.1, 0.9, 9))
    truth, errors = design.survival(design.curved(new), times), []
    for model in models:
        if isinstance(model, GradientBoostingSurvivalAnalysis):
            curves = model.fit(X, y[["event", "time"]]).predict_survival_function(new, True)
            predicted = curves[:, np.searchsorted(model.unique_times_, times, "right") - 1]
        else:
            predicted = model.fit(X, y).predict_survival_function(new, times, return_array=True)
        errors.append(np.sqrt(np.mean((predicted - truth) ** 2)))
    return [1 - y["event"].mean(), *errors]


def boosting(sampling="length-biased"):
    return LBGradientBoosting(sampling, random_state=0)


def steady(rng):
    cox = LBProportionalHazards(), LBProportionalHazards(method="spline")
    return curve_errors(rng, [boosting(), *cox, boosting("left-truncated")])


def ignoring_entry(rng):
    return curve_errors(rng, [boosting(), GradientBoostingSurvivalAnalysis(random_state=0)])


def growing(rng):
    return curve_errors(rng, [boosting("prevalent"), LBProportionalHazards("prevalent")], GROWTH)


def on_noise(rng):
    X, y = design.cohort(rng, 4000, 10, design.noise)
    fits = [model.fit(X[:2000], y[:2000]) for model in (boosting(), LengthBiasedNPMLE())]
    return [0, *(-neg_integrated_brier_score(fit, X[2000:], y[2000:]) for fit in fits)]


def selection(rng, name):
    """How many of the real effects a search keeps, how many others, and where in its grid."""
    X, y = design.cohort(rng, 500, 5000, design.linear)
    model, largest, _ = LASSOS[name]
    grid = {"alpha": largest * 0.75 ** np.arange(5), "l1_ratio": [1.0]}
    search = GridSearchCV(model, grid, cv=KFold(5, shuffle=True, random_state=0)).fit(X, y)
    kept = search.best_estimator_.coef_ != 0
    return kept[:5].sum(), kept[5:].sum(), search.best_params_["alpha"]


def comparison(name, found, column, limit):
    """A row of the table, and the ratio of the mean errors, marked if it is over the limit."""
    ours, other = found[:, 1], found[:, column]
    ratio = ours.mean() / other.mean()
    error = np.std(ours - ratio * other, ddof=1) / np.sqrt(len(found)) / other.mean()
    miss = "" if ratio <= limit else ", missed"
    cells = [name, len(found), mean(ours), mean(other), f"{ratio:.3f} ± {error:.3f}{miss}", limit]
    return cells, f"{ratio:.2f}{miss}"


def run(runner):
    flat = runner.replicate("boosting, steady", 30, steady)
    peer = runner.replicate("boosting, peer", 12, ignoring_entry)
    grown = runner.replicate("boosting, growing", 30, growing)
    noise = runner.replicate("boosting, noise", 30, on_noise)
    rows, ratios = zip(
        comparison("Linear Cox, partial", flat, 2, 0.6),
        comparison("Linear Cox, spline", flat, 3, 0.6),
        comparison("scikit-survival's boosting", peer, 2, 0.35),
        comparison('Our boosting under `"left-truncated"`', flat, 4, 0.85),
        comparison('Linear Cox, both under `"prevalent"`, growing onsets', grown, 2, 0.7),
        comparison("The NPMLE, on pure noise: held-out Brier score", noise, 2, 1.1),
        strict=True,
    )
    runner.headline(
        "Boosting's error with a nonlinear truth",
        {
            "over linear Cox's": ratios[0],
            "over scikit-survival's boosting": ratios[2],
            "over left-truncated boosting": ratios[3],
        },
    )
    runner.headline("Its Brier score on noise, over the null model's", ratios[5])

    searches, shares = [], []
    for name, (*_, n_cohorts) in LASSOS.items():
        real, others, alpha = runner.replicate("lasso", n_cohorts, selection, name).T
        cells = judged(real == 5, 50), mean(real, 1), f"{np.median(others):.0f}", span(alpha, 3)
        searches.append([name, len(real), *cells])
        shares.append(100 * np.mean(real == 5))
    runner.headline("A lasso search keeps all 5 effects among 5,000 columns", f"{span(shares, 0)}%")
    header = ["Model", "Cohorts", "All five kept, %", "Real kept", "Others kept, median", "`alpha`"]
    return f"""\
## Boosting

Cohorts of 2,000 rows and 10 uniform covariates. The log hazard ratio is a sine, a product and a
step in four of them. With steady onsets {flat[:, 0].mean():.0%} of the rows are censored, and with
onsets that grow by {GROWTH} a unit of time, {grown[:, 0].mean():.0%}. The error is the root mean
square, over 500 new subjects of the population and the deciles of the baseline, of predicted less
true survival. Every model has its default settings.

{table(["Against", "Cohorts", "Boosting", "The other", "Ratio", "Limit"], rows)}

## The lasso among 5,000 columns

Length-biased cohorts of 500 rows, about 60% censored. Five columns have a log hazard ratio
of 0.52 for one standard deviation. Five shuffled folds choose among five values of `alpha`, each
three quarters of the last, by the held-out likelihood.

{table(header, searches)}
"""
