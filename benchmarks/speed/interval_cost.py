"""The cost of one interval on a large censored cohort, beside that of an NPMLE fit."""

from functools import partial

from benchmarks.speed.timing import seconds
from sklbias import LengthBiasedNPMLE
from sklbias.datasets import make_prevalent_cohort
from sklbias.inference import (
    mean_interval,
    mean_residual_life_interval,
    quantile_interval,
    survival_interval,
    treatment_effect,
)

SAMPLINGS = ("length-biased", "left-truncated", "unbiased")


def interval_cost(n_samples=100_000, repeats=2):
    """Map each kind of interval to its time, and that of a fit with the same sampling."""
    costs = {}
    _, control = make_prevalent_cohort(n_samples, sampling="unbiased", random_state=1)
    for sampling in SAMPLINGS:
        _, y = make_prevalent_cohort(n_samples, sampling=sampling, random_state=0)
        calls = {
            "mean_interval": partial(mean_interval, y),
            "quantile_interval": partial(quantile_interval, y, 0.5),
            "survival_interval": partial(survival_interval, y, 1.0),
            "mean_residual_life_interval": partial(mean_residual_life_interval, y, 1.0),
        }
        if sampling == "length-biased":
            calls["treatment_effect"] = partial(treatment_effect, y, control)
        fit = seconds(partial(LengthBiasedNPMLE(sampling).fit, None, y), repeats)
        for name, call in calls.items():
            costs[f"{name}, {sampling}"] = seconds(partial(call, sampling=sampling), repeats), fit
    return costs
