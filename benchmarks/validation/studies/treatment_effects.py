"""Li, Wu and Zhou's Tables 1 and 2, and the effects and samplings that they did not simulate."""

from functools import cache

import numpy as np

from benchmarks.validation.harness import judged, mean, percent, span, table
from benchmarks.validation.studies._populations import draw, law
from sklbias.datasets import make_prevalent_cohort
from sklbias.inference import treatment_effect

TREATED, CONTROL, BIASED = "Gamma(2, 2)", "Exponential(3)", "length-biased"
AT = {"mean": None, "superiority": None, "probability": 3.0, "roc": 0.3}
PAPERS_EFFECTS, METHODS = ("mean", "superiority"), ("empirical-likelihood", "normal")
REPLICATIONS, N_IGNORED, N_OTHERS = {50: 1000, 100: 250, 200: 250}, 100, 300
# Rows and censoring: the paper's coverage and length for each effect, by each of the methods.
TABLE_1 = {
    (50, 0.2): [("93.0, 2.47", "93.0, 2.67"), ("91.2, 0.23", "91.6, 0.27")],
    (50, 0.4): [("95.2, 2.59", "94.8, 2.95"), ("94.8, 0.26", "91.2, 0.29")],
    (100, 0.2): [("95.2, 1.65", "94.8, 2.05"), ("94.6, 0.18", "92.6, 0.21")],
    (100, 0.4): [("96.2, 1.67", "95.6, 2.07"), ("95.1, 0.20", "94.6, 0.23")],
    (200, 0.2): [("94.6, 1.21", "94.9, 1.43"), ("95.8, 0.14", "95.2, 0.16")],
    (200, 0.4): [("95.1, 1.32", "94.9, 1.55"), ("96.4, 0.15", "93.6, 0.16")],
}
# The paper's midpoint and coverage for each effect when the bias is ignored.
TABLE_2 = {
    (50, 0.2): [(2.60, 25.5), (0.75, 28.7)],
    (50, 0.4): [(1.74, 29.7), (0.69, 30.8)],
    (200, 0.2): [(2.55, 15.4), (0.73, 22.7)],
    (200, 0.4): [(1.66, 10.6), (0.69, 21.1)],
}
# The treated arm's law, sampling and share of incident rows, the control family, and the effects.
OTHERS = [
    (TREATED, BIASED, 0, "weibull", tuple(AT)),
    (TREATED, "left-truncated", 0, "exponential", PAPERS_EFFECTS),
    (TREATED, "trend", 0, "exponential", PAPERS_EFFECTS),
    (TREATED, "prevalent", 0, "exponential", PAPERS_EFFECTS),
    (TREATED, BIASED, 0.3, "exponential", PAPERS_EFFECTS),
    (CONTROL, BIASED, 0, "exponential", PAPERS_EFFECTS),
]


@cache
def truth(name):
    treated, control = law(name), law(CONTROL)
    return {
        "mean": treated.mean() - control.mean(),
        "superiority": treated.expect(control.cdf),
        "probability": control.sf(3.0) - treated.sf(3.0),
        "roc": treated.sf(control.isf(0.3)),
    }


TRUTH = truth(TREATED)


def interval(treated, control, effect, **options):
    try:
        result = treatment_effect(treated, control, effect=effect, at=AT[effect], **options)
    except ValueError:
        return np.nan, np.nan, np.nan
    return result.estimate, result.low, result.high


def from_paper(rng, n, censoring, methods, assumed):
    treated = draw(rng, TREATED, n, censoring, BIASED, "exponential")
    control = draw(rng, CONTROL, n, censoring, "unbiased", "exponential")
    options = {"family": "exponential", "sampling": assumed}
    return [
        [interval(treated, control, effect, method=method, **options) for method in methods]
        for effect in PAPERS_EFFECTS
    ]


def other(rng, name, sampling, incident, family, effects):
    if incident or sampling in ("trend", "prevalent"):
        options = {"sampling": sampling, "incident": incident, "random_state": rng}
        treated = make_prevalent_cohort(50, coef=[0.0], **options)[1]
        for column in ("time", "entry"):  # from a gamma law of scale 1
            treated[column] *= 2
    else:
        treated = draw(rng, name, 50, 0.3, sampling, "exponential")
    control = draw(rng, CONTROL, 50, 0.3, "unbiased", "exponential")
    return [interval(treated, control, e, family=family, sampling=sampling) for e in effects]


def hits(value, low, high):
    return (low <= value) & (value <= high)


def table_1(runner):
    rows, smallest = [], {method: [] for method in METHODS}
    for (n, censoring), papers in TABLE_1.items():
        arguments = n, censoring, METHODS, BIASED
        results = runner.replicate("treatment", REPLICATIONS[n], from_paper, *arguments)
        for effect, found, printed in zip(
            PAPERS_EFFECTS, np.moveaxis(results, 0, -1), papers, strict=True
        ):
            cells = []
            for method, (_, low, high), paper in zip(METHODS, found, printed, strict=True):
                covered = hits(TRUTH[effect], low, high)
                cells += [judged(covered, 93, 97), f"{np.nanmean(high - low):.2f}", paper]
                smallest[method] += [100 * covered.mean()] * (n == 50)
            needed = 2 * np.nanquantile(np.abs(found[0, 0] - TRUTH[effect]), 0.95)
            rows.append([n, f"{censoring:.0%}", effect, len(results), *cells, f"{needed:.2f}"])
    runner.headline(
        "Coverage of treatment effects, 50 an arm",
        {
            name: f"{span(each)}%"
            for name, each in zip(
                ("empirical likelihood", "normal limits"), smallest.values(), strict=True
            )
        },
    )
    header = [
        "Rows an arm",
        "Censored",
        "Effect",
        "Pairs",
        "Likelihood: coverage",
        "Length",
        "Paper",
    ]
    return table([*header, "Normal: coverage", "Length", "Paper", "Needed"], rows)


def table_2(runner):
    rows = []
    for (n, censoring), papers in TABLE_2.items():
        arguments = n, censoring, METHODS[:1], "unbiased"
        results = np.moveaxis(
            runner.replicate("treatment", N_IGNORED, from_paper, *arguments), 0, -1
        )
        for effect, [(_, low, high)], paper in zip(PAPERS_EFFECTS, results, papers, strict=True):
            covered = percent(hits(TRUTH[effect], low, high))
            cells = f"{TRUTH[effect]:g}", mean((low + high) / 2), paper[0], covered, paper[1]
            rows.append([n, f"{censoring:.0%}", effect, *cells])
    header = [
        "Rows an arm",
        "Censored",
        "Effect",
        "Truth",
        "Midpoint",
        "Paper",
        "Coverage",
        "Paper",
    ]
    return table(header, rows)


def others(runner):
    rows, coverage = [], {TREATED: [], CONTROL: []}
    for name, sampling, incident, family, effects in OTHERS:
        arguments = name, sampling, incident, family, effects
        results = np.moveaxis(runner.replicate("treatment", N_OTHERS, other, *arguments), 0, -1)
        for effect, (_, low, high) in zip(effects, results, strict=True):
            covered, refused = hits(truth(name)[effect], low, high), np.isnan(low).sum()
            design = name, sampling, f"{incident:.0%}", family, effect
            rows.append([*design, refused, judged(covered, 93, 97)])
            coverage[name].append(100 * covered.mean())
    runner.headline(
        "The same under other samplings and families",
        f"{span([*np.ravel(coverage[TREATED]), *np.ravel(coverage[CONTROL])])}%",
    )
    header = ["Treated", "Sampling", "Incident", "Family", "Effect", "Refused", "Coverage"]
    return table(header, rows)


def run(runner):
    return f"""\
## Treatment effects (Li, Wu and Zhou)

The treated are a length-biased sample of a gamma law of shape 2 and scale 2, the controls are
exponential with mean 3, and both are censored by exponential times. Coverage outside 93 to 97% is
marked as missed. "Paper" is its coverage and length in Table 1, from 500 pairs of arms. "Needed" is
the length at which an interval of fixed length about the estimate covers 95%: most of the paper's
likelihood intervals are shorter than the estimate's own spread allows.

{table_1(runner)}

### Ignoring the bias

The paper's Table 2: its design with `sampling="unbiased"`, in {runner.count(N_IGNORED):,} pairs.
The length-biased law has a mean difference of 3 and a superiority of 0.784, and late entry delays
censoring, which pushes Kaplan-Meier's estimate higher still. The paper's midpoints fall short of
those values, so its coverage collapses less far.

{table_2(runner)}

### Other effects, families and samplings

Coverage by empirical likelihood in {runner.count(N_OTHERS):,} pairs of arms of 50, 30% censored.
`"probability"` is at time 3 and `"roc"` at rate 0.3. A refusal, as when an early risk set empties,
counts as a miss. Exponential times under length bias are the hard case: the weights of their short
times have no finite variance.

{others(runner)}
"""
