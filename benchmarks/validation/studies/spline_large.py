"""Smooth fits where a small bias would show: rounded times, and a tail that nobody sees."""

import numpy as np

from benchmarks.validation.harness import judged, mean, span, table
from benchmarks.validation.studies._real_cohorts import Design
from benchmarks.validation.studies.spline import NAMES, covers, smooth
from sklbias import DensityRatioRegressor, make_target


def rounded(rng, sampling, design):
    X, y = design.draw(rng)
    return covers(smooth(design.model, sampling).fit(X, y), X, y, design)


def outlived(rng, sampling, baseline):
    """Two arms of a gamma mixture, tilted by exp(0.5 t); the study ends with 30% alive."""
    share, shape, rate = np.array(baseline).T
    x = rng.integers(0, 2, 40_000)
    odds = share * (rate / (rate - 0.5 * x[:, None])) ** shape
    part = (rng.random(len(x)) > odds[:, 0] / odds.sum(axis=1)).astype(int)
    time = rng.gamma(shape[part], 1 / (rate[part] - 0.5 * x))
    end = np.quantile(time, 0.7)
    entry = rng.uniform(0, end / 2, len(x)) * (sampling != "unbiased")
    keep = np.flatnonzero(time > entry)[:20_000]
    time, entry = time[keep], entry[keep]
    y = make_target(time=np.minimum(time, end), event=time <= end, entry=entry)
    return DensityRatioRegressor("identity", "spline", sampling).fit(x[keep, None], y).coef_[0]


def run(runner):
    coverage, shares = [], []
    for model in NAMES:
        for sampling in ("prevalent", "left-truncated"):
            design = Design(model, n=2000, step=0.1, effect=2 if model != "ratio" else 1)
            hits = runner.replicate("spline rounded", 300, rounded, sampling, design)
            cells = judged(hits[:, :2].ravel(), 93, 97), judged(hits[:, 2], 92, 97)
            coverage.append([NAMES[model], f'`"{sampling}"`', *cells])
            shares.append(100 * hits[:, :2].mean())
    runner.headline("Coverage of spline fits to rounded times", f"{span(shares)}%")
    baselines = {
        "Exponential": ((1, 1, 1),),
        "Gamma": ((1, 2, 1),),
        "Two gammas": ((0.3, 2, 4), (0.7, 3, 1.5)),
    }
    tails, means = [], []
    for name, baseline in baselines.items():
        for sampling in ("unbiased", "left-truncated"):
            found = runner.replicate("spline tail", 10, outlived, sampling, baseline)
            means.append(found.mean())
            near = f"{np.sum(np.abs(found - 0.5) <= 0.03)} of {len(found)}"
            missed = ", missed" * bool(abs(found.mean() - 0.5) > 0.03)
            tails.append([name, f'`"{sampling}"`', mean(found) + missed, near])
    runner.headline(
        "Spline density ratio for a true 0.5, with 30% outliving the study", span(means, 3)
    )
    return f"""\
## Smooth fits to large cohorts

Times and entries rounded to a tenth of the median: 300 cohorts of 2,000 rows, 60% censored. The
coefficients are ±1 for Cox, ±0.6 for AFT and ±0.25 for the density ratio.

{table(["Model", "Fitted as", "Coefficients cover", "Curve covers"], coverage)}

The density ratio with a true coefficient of 0.5, when 30% of the population outlive the study: 10
cohorts of 20,000 rows. The estimate rests on a tail that is extrapolated.

{table(["Times", "Sampling", "Mean estimate", "Within 0.03"], tails)}
"""
