"""Whether `df="auto"` follows hazards that its usual few knots cannot."""

import numpy as np

from benchmarks.validation.harness import judged, percent, span, table
from benchmarks.validation.studies._shapes import COEF, SHAPES, cohort, truth
from sklbias import LBProportionalHazards, LengthBiasedSpline, inference

FITS = {
    'One curve, `"prevalent"`': (LengthBiasedSpline("prevalent"), 0),
    'Cox, `"prevalent"`': (LBProportionalHazards("prevalent"), 1),
    'Cox, `"left-truncated"`': (LBProportionalHazards("left-truncated", method="spline"), 1),
}
GIVEN, USUAL_DF = 0.5, 6


def attempt(rng, shape, name, n):
    """Whether knots were added and misfit was found; then, for each time, cover and error."""
    (model, effect), times = FITS[name], SHAPES[shape][2]
    X, y = cohort(rng, shape, n, effect * COEF)
    model.fit(X, y)
    curve = inference.survival_prediction_interval(model, X, y, [[0, 0]], times, given=GIVEN)
    true, warned = truth(shape, times, GIVEN), any(f.kind == "misfit" for f in model.findings_)
    covers = (curve.low < true) & (true < curve.high)
    return np.r_[model.df_ > USUAL_DF, warned, covers[0], curve.estimate[0] - true]


def run(runner):
    rows, coverage, large, errors = [], [], [], []
    for shape in SHAPES:
        for name in FITS:
            found = runner.replicate("shapes", 200, attempt, shape, name, 2000)
            cells = [judged(hits, 90) for hits in found[:, 2:5].T]
            rows.append([shape, name, percent(found[:, 0]), percent(found[:, 1]), *cells])
            coverage.append(100 * found[:, 2:5].mean(axis=0))
        found = runner.replicate("large shapes", 8, attempt, shape, next(iter(FITS)), 20_000)
        errors.append(np.abs(found[:, 5:].mean(axis=0)).max())
        large.append([shape, f"{errors[-1]:.3f}", f"{np.abs(found[:, 5:]).max():.3f}"])
    runner.headline(
        "Survival given entry, with a cure, two peaks, a bathtub or long survivors, 2,000 rows",
        f"95% intervals cover {span(coverage[: -len(FITS)])}%",
    )
    runner.headline("The same with 20,000 rows", f"Bias of at most {max(errors[:-1]):.3f}")
    header = ["Hazard", "Fit", "Knots added", "Warns of misfit", "Early", "Middle", "Late"]
    return f"""\
## Baselines of awkward shapes

Default fits to 200 prevalent cohorts of 2,000 rows. The last three columns are the coverage, in
percent, of 95% intervals for survival from time {GIVEN} to three later times. Fits that warn count
like any other. Each should be at least 90.

{table(header, rows)}

One curve, fitted to 8 cohorts of 20,000 rows: the error in that survival, at its worst time.

{table(["Hazard", "Bias", "Largest error"], large)}
"""
