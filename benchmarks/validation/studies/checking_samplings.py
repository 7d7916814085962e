"""The size of `cross_val_check` for smooth fits, modelled entry, mixed cohorts and strata."""

import numpy as np

from benchmarks.validation.harness import judged, percent, span, table
from sklbias import LBAcceleratedFailureTime, LBProportionalHazards
from sklbias.datasets import make_prevalent_cohort
from sklbias.model_selection import cross_val_check

SPLINE = {"method": "spline", "df": 2}
DESIGNS = {
    "Spline Cox, a hump of onsets": (
        LBProportionalHazards("prevalent", **SPLINE),
        {"model": "cox", "sampling": "prevalent"},
    ),
    "Spline AFT, length-biased": (LBAcceleratedFailureTime(**SPLINE), {"model": "aft"}),
    "Spline Cox, 30% incident": (
        LBProportionalHazards(**SPLINE),
        {"model": "cox", "incident": 0.3},
    ),
    "Partial Cox, two strata": (LBProportionalHazards(strata=0), {"model": "cox"}),
}


def check(rng, name):
    model, truth = DESIGNS[name]
    result = cross_val_check(model, *make_prevalent_cohort(300, random_state=rng, **truth))
    predicted, limits = result.calibration["predicted"], result.calibration_limits
    return result.pvalue <= 0.05, np.mean(predicted.between(limits["low"], limits["high"]))


def run(runner):
    found = {name: runner.replicate("size", 400, check, name) for name in DESIGNS}
    sizes = [100 * each[:, 0].mean() for each in found.values()]
    runner.headline(
        "Size of `cross_val_check` with splines, mixed cohorts or strata", f"{span(sizes)}%"
    )
    rows = [
        [name, len(each), judged(each[:, 0], 0, 7), percent(each[:, 1]).split()[0]]
        for name, each in found.items()
    ]
    return f"""\
## Checks of smooth and stratified models

Cohorts of 300 from `make_prevalent_cohort`, 30% censored, with five folds and splines of 2 degrees
of freedom. The hump is fitted with `sampling="prevalent"`. The AFT's errors are normal, which its
spline only approximates. The last column is the share of the calibration table's predictions that
lie within the 95% limits of what was observed.

{table(["Model and cohort", "Cohorts", "Rejects at 5%", "Within the limits, %"], rows)}
"""
