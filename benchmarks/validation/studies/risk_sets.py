"""How often the warning about thin or broken risk sets fires, and how wrong the curve then is."""

import warnings

import numpy as np
from scipy import stats

from benchmarks.validation.harness import percent, span, table
from sklbias import LengthBiasedNPMLE, make_target

REPLICATIONS = 400
LAWS = {"Gamma": stats.gamma(4, scale=0.5), "Exponential": stats.expon(scale=2)}
SOUND = [("Gamma", n, follow_up) for n in (100, 400) for follow_up in (4.0, 1.4, 0.3)]
SOUND += [("Exponential", 100, 1.4), ("Exponential", 400, 1.4)]
LEVELS = np.linspace(0.1, 0.9, 9)


def outcome(law, entry, life, end):
    """Whether the fit warns, the share censored, and the curve's largest error at the deciles."""
    y = make_target(time=np.minimum(life, end), event=life <= end, entry=entry)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = LengthBiasedNPMLE("left-truncated").fit(None, y)
    curve = model.predict_survival_function(None, law.isf(LEVELS), True)[0]
    warned = any("risk set" in str(warning.message) for warning in caught)
    return warned, np.mean(life > end), np.abs(curve - LEVELS).max()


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


def row(results):
    warned, censored, error = results.T
    errors = [error[warned == fired] for fired in (1, 0)]
    medians = [f"{np.median(some):.2f}" if len(some) else "" for some in errors]
    return f"{censored.mean():.0%}", percent(warned), *medians


def run(runner):
    good = [runner.replicate("sound risk sets", REPLICATIONS, sound, *design) for design in SOUND]
    bad = [runner.replicate("broken risk sets", REPLICATIONS, broken, n) for n in (1, 2, 4)]
    rows = [(f"{name}, {n} rows", *row(r)) for (name, n, _), r in zip(SOUND, good, strict=True)]
    rows += [(f"An early death among {n}", *row(r)) for n, r in zip((1, 2, 4), bad, strict=True)]
    large = [r for (_, n, _), r in zip(SOUND, good, strict=True) if n == 400]
    runner.headline(
        "The warning about thin risk sets, at 400 rows",
        f"Fires on {span([100 * r[:, 0].mean() for r in large])}% of sound cohorts, and "
        f"{span([100 * r[:, 0].mean() for r in bad])}% of broken ones",
    )
    header = ["Cohort", "Censored", "Warned, %", "Error if warned", "Error if not"]
    return f"""\
## The warning about thin and broken risk sets

Left-truncated fits to {runner.count(REPLICATIONS)} cohorts of each kind. The sound ones have steady
onsets. In the last three, of 400 rows, one of the few who enter early dies before the rest enter.
The error is the median, over cohorts, of the curve's largest error at the true deciles.

{table(header, rows)}
"""
