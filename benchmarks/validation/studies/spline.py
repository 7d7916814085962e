"""The precision and the coverage of the fits with a smooth baseline."""

from dataclasses import replace

import numpy as np

from benchmarks.validation.harness import judged, span, table
from benchmarks.validation.studies._real_cohorts import Design
from sklbias import (
    DensityRatioRegressor,
    LBAcceleratedFailureTime,
    LBProportionalHazards,
    LengthBiasedNPMLE,
    LengthBiasedSpline,
)
from sklbias.inference import summary, survival_prediction_interval

NAMES = {"cox": "Cox", "aft": "AFT", "ratio": "Density ratio"}
COHORTS = {"cox": 800, "aft": 350, "ratio": 350}
# The sampling that is fitted, the cohort, and the most of Cox's left-truncated error to be left.
DESIGNS = {
    "Steady": ("length-biased", Design(), 0.55),
    "Steady, 85% censored": ("length-biased", Design(censored=0.85), 0.3),
    "Steady, fitted smoothly": ("prevalent", Design(), 0.65),
    "Growing": ("prevalent", Design(onsets="growing"), 0.65),
    "A hump": ("prevalent", Design(onsets="hump"), 0.8),
    "Exponential times": ("length-biased", Design(baseline="exponential"), None),
    "Two peaks in the times": ("length-biased", Design(baseline="mixture"), None),
    "Rounded": ("prevalent", Design(step=0.1), None),
    "30% incident": ("prevalent", Design(onsets="growing", incident=0.3), None),
}


def smooth(model, sampling):
    if model == "cox":
        return LBProportionalHazards(sampling, method="spline")
    if model == "aft":
        return LBAcceleratedFailureTime("spline", sampling)
    return DensityRatioRegressor("identity", "spline", sampling)


def released(model, sampling):
    kinds = {"cox": LBProportionalHazards, "aft": LBAcceleratedFailureTime}
    return kinds.get(model, DensityRatioRegressor)(sampling=sampling)


def covers(model, X, y, design):
    """Whether the interval of each coefficient, and of survival at the median, holds the truth."""
    rows = summary(model, X, y)
    curve = survival_prediction_interval(model, X, y, np.zeros((1, 2)), [design.median])
    hits = (rows["ci_low"] <= design.coef) & (design.coef <= rows["ci_high"])
    return *hits, curve.low[0, 0] <= 0.5 <= curve.high[0, 0]


def regression(rng, sampling, design):
    X, y = design.draw(rng)
    model = smooth(design.model, sampling).fit(X, y)
    truncated = released(design.model, "left-truncated").fit(X, y).coef_
    same = np.full(2, np.nan)
    if sampling == "length-biased":
        same = released(design.model, sampling).fit(X, y).coef_
    errors = np.array([model.coef_, truncated, same]) - design.coef
    return *errors.ravel(), *covers(model, X, y, design)


def error_ratio(errors, others):
    """Of the summed squared errors, with its standard error."""
    mine, theirs = (errors**2).sum(axis=1), (others**2).sum(axis=1)
    ratio = mine.mean() / theirs.mean()
    return ratio, np.std(mine - ratio * theirs) / theirs.mean() / np.sqrt(len(mine))


def against(errors, others, most):
    if np.isnan(others).all():
        return ""
    ratio, error = error_ratio(errors, others)
    return f"{ratio:.2f} ± {error:.2f}" + (", missed" if round(ratio, 2) > most else "")


def note_regressions(runner, found):
    """`found` has each design's two shares of error, its bias, and its two coverages."""
    cox, aft, ratio = (np.array(found[model]) for model in NAMES)
    runner.headline(
        "Spline fits' squared error over left-truncated",
        {
            'Cox, `"length-biased"`': f"{cox[0, 0]:.2f}",
            'Cox, `"prevalent"`': span(cox[2:5, 0], 2),
            "AFT": span(aft[:, 0], 2),
            "density ratio": span(ratio[:, 0], 2),
        },
    )
    of_coef, of_curve = np.r_[cox, aft, ratio][:, 3:].round(1).T
    runner.headline(
        "Coverage of spline fits",
        {"coefficients": f"{span(of_coef)}%", "curves": f"{span(of_curve)}%"},
    )


def regressions(runner):
    rows, found = [], {model: [] for model in COHORTS}
    for model, count in COHORTS.items():
        for name, (sampling, design, most) in DESIGNS.items():
            result = runner.replicate(
                "spline", count, regression, sampling, replace(design, model=model)
            )
            errors, truncated, same, hits, curve = np.split(result, [2, 4, 6, 8], axis=1)
            bias = np.abs(errors.mean(axis=0) / errors.std(axis=0)).max()
            shares = error_ratio(errors, truncated)[0], error_ratio(errors, same)[0]
            found[model].append([*shares, bias, 100 * hits.mean(), 100 * curve.mean()])
            rows.append(
                [
                    NAMES[model],
                    name,
                    f'`"{sampling}"`',
                    against(errors, truncated, most if model == "cox" and most else 1),
                    against(errors, same, 1),
                    f"{bias:.2f}" + ", missed" * bool(bias > 0.25),
                    judged(hits.ravel(), 93, 97),
                    judged(curve.ravel(), 92, 97),
                ]
            )
    note_regressions(runner, found)
    errors = ["Error over left-truncated", "Error over same sampling", "Bias in SDs"]
    return table(
        ["Model", "Cohort", "Fitted as", *errors, "Coefficients cover", "Curve covers"], rows
    )


def one_curve(rng, design):
    _, y = design.draw(rng)
    model = LengthBiasedSpline().fit(None, y)
    curve = survival_prediction_interval(model, None, y, None, [design.median])
    steps = (
        LengthBiasedNPMLE()
        .fit(None, y)
        .predict_survival_function(None, times=[design.median], return_array=True)
    )
    return curve.estimate[0, 0] - 0.5, steps[0, 0] - 0.5, curve.low[0, 0] <= 0.5 <= curve.high[0, 0]


def curves(runner):
    rows, surveys = [], []
    for censored, follow_up in ((0.6, "60% censored"), (1, "None")):
        for baseline in ("gamma", "exponential", "mixture"):
            design = Design(baseline=baseline, censored=censored, effect=0)
            result = runner.replicate("spline curve", 500, one_curve, design)
            error, of_steps = np.sqrt(np.mean(result[:, :2] ** 2, axis=0))
            covered = judged(result[:, 2], *((90,) if censored == 1 else (92, 97)))
            missed = ", missed" * bool(error > 0.12)
            rows.append([follow_up, baseline, f"{error:.3f}{missed}", f"{of_steps:.3f}", covered])
            surveys += [[error, of_steps, 100 * result[:, 2].mean()]] * (censored == 1)
    error, of_steps, covered = np.transpose(surveys)
    runner.headline(
        "A curve with no follow-up",
        {
            "the spline's error": span(error, 2),
            "the NPMLE's": span(of_steps, 2),
            "the spline's coverage": f"{span(covered)}%",
        },
    )
    return table(
        ["Follow-up", "Times", "Error of the spline", "Of the NPMLE", "Spline covers"], rows
    )


def run(runner):
    return f"""\
## A smooth baseline

Cohorts of 400 rows, 60% censored, with two covariates and gamma times unless stated:
{runner.count(COHORTS["cox"]):,} for Cox and {runner.count(COHORTS["aft"])} for each other model.
"Growing" onsets rise by 20% a unit of time, and the median time is 1.7. "Rounded" times and entries
are in tenths of the median. An error is the summed squared error of the coefficients, over that of
the estimator's default method (partial likelihood, ranks, or the discrete likelihood), fitted as
left-truncated or under the same sampling. The bias is the larger of the two. The curve is survival
at the true median, for covariates of 0.

{regressions(runner)}

One length-biased population, 500 cohorts of 400 rows: the root mean squared error at the median.

{curves(runner)}
"""
