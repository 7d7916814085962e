"""How often the warnings about thin risk sets fire, and how wrong the curve then is."""

import warnings
from itertools import product

import numpy as np
from scipy import stats

from benchmarks.validation.harness import percent, span, table
from sklbias import LengthBiasedNPMLE, make_target
from sklbias.inference import survival_interval

REPLICATIONS = 400
LAWS = {"Gamma": stats.gamma(4, scale=0.5), "Exponential": stats.expon(scale=2)}
SOUND = [("Gamma", n, follow_up) for n in (100, 400) for follow_up in (4.0, 1.4, 0.3)]
SOUND += [("Exponential", 100, 1.4), ("Exponential", 400, 1.4)]
# The Weibull shape, the years that enrolment takes, and the rows.
STARTS = list(product((0.7, 1, 2), (0, 2), (300, 1500)))
LEVELS = np.linspace(0.01, 0.99, 99)


def outcome(law, entry, life, end):
    """Whether the fit warns, the share censored, and the curve's largest error and step."""
    y = make_target(time=np.minimum(life, end), event=life <= end, entry=entry)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = LengthBiasedNPMLE("left-truncated").fit(None, y)
    curve = model.predict_survival_function(None, law.isf(LEVELS), True)[0]
    warned = any("risk set" in str(warning.message) for warning in caught)
    step = model.probabilities_[model.unique_times_ < entry.max()].max()
    return warned, np.mean(life > end), np.abs(curve - LEVELS).max(), step


def sound(rng, name, n, follow_up):
    """Onsets at a steady rate."""
    life = rng.gamma(5, 0.5, n) if name == "Gamma" else rng.gamma(2, 2, n)
    entry = life * rng.random(n)
    return outcome(LAWS[name], entry, life, entry + rng.exponential(follow_up, n))


def broken(rng, n_early):
    """All enter after time 1.2, by when 22% have died, but a few who enter by 0.6."""
    law = LAWS["Gamma"]
    entry = np.r_[rng.uniform(0, 0.6, n_early), rng.uniform(1.2, 3, 400 - n_early)]
    life = law.isf(law.sf(entry) * rng.random(400))
    life[0] = rng.uniform(0.6, 0.8)
    return outcome(law, entry, life, np.maximum(entry, 1.2) + rng.exponential(1.4, 400))


def slow_start(rng, shape, delay, n):
    """Whether the interval at the median covers, has either warning, and has that of the start."""
    life = 8 * rng.weibull(shape, 8 * n)
    entry = rng.uniform(0, 30, 8 * n) + rng.uniform(0, delay, 8 * n)
    life, entry = life[life > entry][:n], entry[life > entry][:n]
    end = entry + rng.uniform(3, 7, n)
    y = make_target(time=np.minimum(life, end), event=life <= end, entry=entry)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = survival_interval(y, 8 * np.log(2) ** (1 / shape), sampling="left-truncated")
    of_start = any("So few had entered" in str(warning.message) for warning in caught)
    return found.low < 0.5 < found.high, bool(caught), of_start


def slow_starts(runner):
    rows, fired, missed = [], {0: [], 2: []}, {"all": [], "silent": []}
    for shape, delay, n in STARTS:
        results = runner.replicate("slow starts", REPLICATIONS, slow_start, shape, delay, n)
        covers, warned, of_start = results.T > 0
        silent = ~covers & ~warned
        rows.append([shape, delay, n, *map(percent, (covers, of_start, warned, silent))])
        fired[delay].append(100 * of_start.mean())
        if delay:
            missed["all"].append(100 - 100 * covers.mean())
            missed["silent"].append(100 * silent.mean())
    runner.headline(
        "The warning that few had entered fires",
        {
            "under steady onsets": f"{span(fired[0])}%",
            "if entries start slowly": f"{span(fired[2])}%",
        },
    )
    runner.headline(
        "Where they start slowly, left-truncated intervals",
        {"miss": f"{span(missed['all'])}%", "miss with no warning": f"{span(missed['silent'])}%"},
    )
    header = ["Shape", "Delay", "Rows", "Covers, %", "Warned of the start, %", "Any warning, %"]
    return table([*header, "Silent misses, %"], rows)


def row(results):
    warned, censored, *measures = results.T
    groups = [measure[warned == fired] for measure in measures for fired in (1, 0)]
    medians = [f"{np.median(some):.2f}" if len(some) else "" for some in groups]
    return f"{censored.mean():.0%}", percent(warned), *medians


def run(runner):
    good = [runner.replicate("sound risk sets", REPLICATIONS, sound, *design) for design in SOUND]
    bad = [runner.replicate("broken risk sets", REPLICATIONS, broken, n) for n in (1, 2, 4)]
    rows = [(f"{name}, {n} rows", *row(r)) for (name, n, _), r in zip(SOUND, good, strict=True)]
    rows += [(f"An early death among {n}", *row(r)) for n, r in zip((1, 2, 4), bad, strict=True)]
    warned, _, error, _ = np.vstack(good).T
    runner.headline(
        "The warning of thin risk sets fires",
        {
            "on broken cohorts": f"{100 * np.vstack(bad)[:, 0].mean():.0f}%",
            "on steady ones": f"{span([100 * r[:, 0].mean() for r in good])}%",
        },
    )
    runner.headline(
        "Median error of those steady cohorts' curves",
        {
            "warned": f"{np.median(error[warned == 1]):.2f}",
            "not warned": f"{np.median(error[warned == 0]):.2f}",
        },
    )
    header = ["Cohort", "Censored", "Warned, %", "Error if warned", "If not"]
    header += ["Step if warned", "If not"]
    return f"""\
## The warning about thin and broken risk sets

Left-truncated fits to {runner.count(REPLICATIONS)} cohorts of each kind. The sound ones have steady
onsets. In the last three, of 400 rows, one of the few who enter early dies before the rest enter.
The error is the curve's largest at the true percentiles, and the step is its largest fall at one
event before the last entry. Both are medians over the cohorts. Short follow-up breaks a risk set by
chance, and so do early deaths.

{table(header, rows)}

## Entries that start slowly

Weibull times of scale 8, with onsets at a steady rate. After the list of onsets closes, enrolment
takes up to the delay, which leaves few early entries. The interval is for survival at the median.

{slow_starts(runner)}
"""
