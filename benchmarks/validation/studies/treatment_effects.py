"""Li, Wu and Zhou's Tables 1 and 2 at n = m = 200, with the effects that they did not simulate."""

import numpy as np

from benchmarks.validation.harness import mean, percent, table
from benchmarks.validation.studies._populations import draw, law
from sklbias.inference import treatment_effect

N, TREATED, CONTROL = 200, "Gamma(2, 2)", "Exponential(3)"
AT = {"mean": None, "superiority": None, "probability": 3.0, "roc": 0.3}
TRUTH = {
    "mean": 1.0,
    "superiority": 0.64,
    "probability": law(CONTROL).sf(3.0) - law(TREATED).sf(3.0),
    "roc": law(TREATED).sf(law(CONTROL).isf(0.3)),
}
# Censoring and effect: the paper's coverage and length, by likelihood and by normal approximation.
TABLE_1 = {
    (0.2, "mean"): ("94.6, 1.21", "94.9, 1.43"),
    (0.2, "superiority"): ("95.8, 0.14", "95.2, 0.16"),
    (0.4, "mean"): ("95.1, 1.32", "94.9, 1.55"),
    (0.4, "superiority"): ("96.4, 0.15", "93.6, 0.16"),
}
# The paper's midpoint and coverage when the bias is ignored.
TABLE_2 = {
    (0.2, "mean"): (2.55, 15.4),
    (0.2, "superiority"): (0.73, 22.7),
    (0.4, "mean"): (1.66, 10.6),
    (0.4, "superiority"): (0.69, 21.1),
}
METHODS = ("empirical-likelihood", "normal")
OTHERS = (
    ("length-biased", "weibull"),
    ("length-biased", "gamma"),
    ("left-truncated", "exponential"),
)


def one_cohort(rng, censoring, effects, methods, drawn, assumed, family):
    treated = draw(rng, TREATED, N, censoring, drawn, "exponential")
    control = draw(rng, CONTROL, N, censoring, "unbiased", "exponential")
    options = {"family": family, "sampling": assumed}
    return [[interval(treated, control, e, method=m, **options) for m in methods] for e in effects]


def interval(treated, control, effect, **options):
    try:
        result = treatment_effect(treated, control, effect=effect, at=AT[effect], **options)
    except ValueError:
        return np.nan, np.nan, np.nan
    return result.estimate, result.low, result.high


def simulate(runner, count, censoring, effects, methods, drawn, assumed, family="exponential"):
    """Return, for each effect, an array by method, then estimate and limits, then cohort."""
    arguments = censoring, effects, methods, drawn, assumed, family
    results = runner.replicate("treatment", count, one_cohort, *arguments)
    return dict(zip(effects, np.moveaxis(results, 0, -1), strict=True))


def coverage(effect, low, high):
    return percent((low <= TRUTH[effect]) & (TRUTH[effect] <= high))


def table_1(runner):
    for censoring in (0.2, 0.4):
        results = simulate(runner, 2000, censoring, tuple(AT), METHODS, *["length-biased"] * 2)
        for effect, by_method in results.items():
            papers = TABLE_1.get((censoring, effect), ("", ""))
            cells = [
                cell
                for (_, low, high), paper in zip(by_method, papers, strict=True)
                for cell in (coverage(effect, low, high), mean(high - low), paper)
            ]
            needed = 2 * np.quantile(np.abs(by_method[0][0] - TRUTH[effect]), 0.95)
            yield f"{censoring:.0%}", effect, *cells, f"{needed:.3f}"


def table_2(runner):
    effects = ("mean", "superiority")
    for censoring in (0.2, 0.4):
        results = simulate(
            runner, 300, censoring, effects, METHODS[:1], "length-biased", "unbiased"
        )
        for effect, [(_, low, high)] in results.items():
            midpoint, covered = TABLE_2[censoring, effect]
            ours = mean((low + high) / 2), midpoint, coverage(effect, low, high), covered
            yield f"{censoring:.0%}", effect, f"{TRUTH[effect]:g}", *ours


def others(runner):
    for sampling, family in OTHERS:
        results = simulate(runner, 600, 0.2, tuple(AT), METHODS[:1], sampling, sampling, family)
        yield sampling, family, *(coverage(e, low, high) for e, [(_, low, high)] in results.items())


def run(runner):
    first = ["Censored", "Effect", "Likelihood: coverage", "Length", "Paper"]
    first += ["Normal: coverage", "Length", "Paper", "Needed"]
    second = ["Censored", "Effect", "Truth", "Midpoint", "Paper", "Coverage", "Paper"]
    return f"""\
## Treatment effects (Li, Wu and Zhou)

{runner.count(2000):,} pairs of arms of {N}; the paper has 500. The treated are a length-biased
sample of a gamma law of shape 2 and scale 2, the controls are exponential with mean 3, and both are
censored by exponential times. `"probability"` is at time 3 and `"roc"` at rate 0.3; the paper
simulates neither. "Paper" is its coverage and length in Table 1. "Needed" is the length at which an
interval of fixed length about the estimate covers 95%: the paper's likelihood intervals are shorter
than the estimate's own spread allows.

{table(first, table_1(runner))}

### Ignoring the bias

The paper's Table 2: the same design with `sampling="unbiased"`, in {runner.count(300):,} pairs. The
length-biased law has a mean difference of 3 and a superiority of 0.784, and late entry delays
censoring, which pushes Kaplan-Meier's estimate higher still. The paper's midpoints fall short of
those values, so its coverage collapses less far.

{table(second, table_2(runner))}

### Other families and samplings

Coverage by empirical likelihood in {runner.count(600):,} pairs, 20% censored. Both families contain
the true exponential. Left-truncated arms have exponential entry times, with mean 4 before
truncation. A refusal, as when an early risk set empties, counts as a miss.

{table(["Sampling", "Family", *AT], others(runner))}
"""
