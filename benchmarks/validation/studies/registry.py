"""Cox's coefficients from censuses of real registries, against those of the whole registry."""

import warnings
from functools import cache

import numpy as np

from benchmarks.validation.harness import judged, percent, table
from benchmarks.validation.studies._registries import census
from sklbias import LBProportionalHazards
from sklbias.inference import summary

# The years of the censuses, and the years of follow-up after each.
CENSUSES = {
    "Rotterdam": ((1988, 1990, 1992, 1994), 3),
    "Melanoma": ((1970, 1971, 1972, 1973), 4),
    "mgus2": ((1980, 1985, 1990, 1995), 5),
    "Aids2": ((1987, 1988, 1989, 1990), 1),
}
# Each fit's sampling and method.
FITS = {
    '`"left-truncated"`': ("left-truncated", "auto"),
    '`"prevalent"`': ("prevalent", "auto"),
    '`"trend"`': ("trend", "auto"),
    '`"length-biased"`, spline': ("length-biased", "spline"),
    '`"length-biased"`': ("length-biased", "auto"),
    '`"unbiased"`': ("unbiased", "auto"),
}
SIX = ("age", "large", "grade", "nodes", "pgr", "hormone")
FOUR = ("age", "nodes", "chemotherapy", "hormone")
# Each design in which a treatment spread, and the most silent misses that it may have.
SPREADING = {
    "1994, 2 years, six covariates": (("Rotterdam", 1994, 2, SIX), 15),
    "1992, 3 years, four covariates": (("Rotterdam", 1992, 3, FOUR), 20),
}
ROWS, SAMPLES = 400, 10


@cache
def truth(design):
    return LBProportionalHazards("unbiased").fit(*census(*design)[1]).coef_


def outcomes(rng, design, fits, size):
    """By fit and coefficient: its squared error, its variance, a miss, and any finding."""
    X, y = census(*design)[0]
    rows = rng.permutation(len(y))[:size]
    X, y, found = X.iloc[rows], y[rows], []
    for sampling, method in fits:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            model = LBProportionalHazards(sampling, method=method).fit(X, y)
            error, std_error = model.coef_ - truth(design), np.full(X.shape[1], np.nan)
        if all(each.kind != "convergence" for each in model.findings_):
            std_error = summary(model, X, y)["std_error"].to_numpy()
        is_missed = ~(np.abs(error) <= 1.96 * std_error)
        found.append([error**2, std_error**2, is_missed, np.full(len(error), any(model.findings_))])
    return found


def pooled(runner, name, size, count):
    """The outcomes of every coefficient at every census, with errors in left-truncated units."""
    years, follow_up = CENSUSES[name]
    parts = []
    for year in years:
        design, fits = (name, year, follow_up), tuple(FITS.values())
        if size is None or len(census(*design)[0][1]) <= size:
            found = np.array([outcomes(np.random.default_rng(0), design, fits, None)], dtype=float)
            found = found.repeat(runner.count(count) if size else 1, axis=0)
        else:
            found = runner.replicate("registry", count, outcomes, design, fits, size)
        found[:, :, 0] /= np.nanmean(found[:, 0, 1], axis=0)
        parts.append(np.moveaxis(found, 0, -1).reshape(len(FITS), 4, -1))
    return np.concatenate(parts, axis=-1)


def figures(found):
    """By fit: relative squared error, and the percentages covered, warned and silently missed."""
    error, _, missed, warned = np.moveaxis(found, 1, 0)
    shares = 100 * np.mean([1 - missed, warned, missed * (1 - warned)], axis=-1)
    return np.c_[error.mean(axis=1) / error[0].mean(), shares.T]


def tabulated(by_registry):
    rows = [
        [name, fit, f"{error:.2f}", *(f"{share:.0f}" for share in shares)]
        for name, found in by_registry.items()
        for fit, (error, *shares) in zip(FITS, figures(found), strict=True)
    ]
    return table(["Registry", "Fit", "Squared error", "Covers", "Warns", "Silent misses"], rows)


def run(runner):
    whole, samples = (
        {name: pooled(runner, name, size, SAMPLES) for name in CENSUSES} for size in (None, ROWS)
    )
    for results in (whole, samples):
        results["All four"] = np.concatenate(list(results.values()), axis=-1)
    for fit, (error, covers, _, silent) in zip(FITS, figures(whole["All four"]), strict=True):
        runner.headline(f"16 real censuses, {fit}: error over left-truncated", f"{error:.2f}")
        runner.headline(f"16 real censuses, {fit}: coverage", f"{covers:.0f}%")
        runner.headline(f"16 real censuses, {fit}: silent misses", f"{silent:.0f}%")

    spreading, names = [], ['`"left-truncated"`', '`"prevalent"`', '`"length-biased"`']
    for label, (design, limit) in SPREADING.items():
        fits = tuple(FITS[name] for name in names)
        found = runner.replicate("spreading", 400, outcomes, design, fits, ROWS)
        for name, (missed, warned) in zip(
            names, found[:, :, 2:, -1].transpose(1, 2, 0), strict=True
        ):
            silent = missed * (1 - warned)
            spreading.append(
                [label, name, *map(percent, (missed, warned)), judged(silent, 0, limit)]
            )
            if name == names[1]:
                what = f"Rotterdam, {label}: silent misses under {name}"
                runner.headline(what, f"{100 * silent.mean():.0f}%")
    return f"""\
## Censuses of real registries

Each registry holds everyone from onset. A census keeps those who were alive in a given year, and
follows them for a few more. Its Cox coefficients are set against those of everyone whose onset came
before that year. There are four censuses of each of four registries.

Squared errors are in units of the left-truncated variance, averaged over censuses and coefficients,
and shown relative to the left-truncated fit's. The other figures are percentages of the 95%
intervals. A *silent miss* is one that misses while the fit has no finding of any kind. Even the
left-truncated fit misses where an effect changes with time or with the years. Censuses
overlap with each other and with their truth, so the figures are rough, and coverage is flattered.

{tabulated(whole)}

The same from {SAMPLES} samples of {ROWS} rows of each census, or from all of a smaller one.

{tabulated(samples)}

### A treatment that spread

Hormone therapy spread through Rotterdam's years, so few long survivors had it. Its interval, in
400 samples of {ROWS} rows of two censuses, in percent:

{table(["Census", "Fit", "Misses", "Warns", "Silent misses"], spreading)}
"""
