"""Size and power of the tests of stationarity, and how often `fit` warns."""

import numpy as np

from benchmarks.validation.harness import judged, percent, span, table
from sklbias import make_target
from sklbias.cohort._validate import as_cohort
from sklbias.diagnostics._stationarity import stationarity_findings
from sklbias.inference import stationarity_test

N_RESAMPLES = 39
ROUNDINGS = {
    "exact": None,
    "nearest day": (365.25, np.round, np.round),
    "nearest month": (12, np.round, np.round),
    "months, entry down and time up": (12, np.floor, np.ceil),
    "nearest five months": (2.4, np.round, np.round),
}


def rounded(y, rounding):
    """The cohort, whose times are in years, as it would be recorded."""
    if ROUNDINGS[rounding] is None:
        return y
    per_year, round_entry, round_time = ROUNDINGS[rounding]
    time = np.maximum(round_time(y["time"] * per_year), 1)
    return make_target(time=time, event=y["event"], entry=round_entry(y["entry"] * per_year))


def draw(rng, n, design):
    """Gamma(2) times with a mean of 2 years; 30% of a stationary cohort is censored."""
    size = n if design in ("stationary", "two arms") else 20 * n
    time = rng.gamma(3, size=size)
    entry = time * rng.uniform(size=size)
    limit = rng.exponential(3.5, size)
    if design == "two arms":
        long = np.arange(n) % 2 == 1
        time, entry = (np.where(long, 2 * column, column) for column in (time, entry))
        limit *= np.where(long, 0.6, 6)
    elif design != "stationary":
        chance = {
            "incidence up 15% a year": 1.15**-entry,
            "incidence up 40% a year": 1.4**-entry,
            "entries bunch after a year": np.exp(-(np.log(entry) ** 2) / 2),
        }[design]
        kept = np.flatnonzero(rng.uniform(size=size) < chance)[:n]
        time, entry, limit = time[kept], entry[kept], limit[kept]
    return make_target(
        time=np.minimum(time, entry + limit), event=time <= entry + limit, entry=entry
    )


def warns(y):
    return any(stationarity_findings(as_cohort(y, "length-biased")))


def rejections(rng, design, rounding):
    y = rounded(draw(rng, 300, design), rounding)
    groups = np.arange(300) % 2 if design == "two arms" else None
    options = {"censoring_groups": groups, "n_resamples": N_RESAMPLES, "random_state": rng}
    tests = [stationarity_test(y, method=method, **options) for method in ("rank", "uniformity")]
    return [*(test.pvalue <= 0.05 for test in tests), warns(y)]


def alarms(rng, n, design):
    y = draw(rng, n, design)
    return [warns(rounded(y, rounding)) for rounding in ROUNDINGS]


def weibull_alarms(rng, growth, mean_limit):
    """400 Weibull times, of shape 1.5 and scale 5 years, whose onsets grow by a share a year."""
    time = 5 * rng.gamma(1 + 1 / 1.5, size=2000) ** (1 / 1.5)
    entry = time * rng.uniform(size=2000)
    kept = np.flatnonzero(rng.uniform(size=2000) < (1 + growth) ** -entry)[:400]
    time, entry = time[kept], entry[kept]
    end = entry + rng.exponential(mean_limit, 400)
    y = make_target(time=np.minimum(time, end), event=time <= end, entry=entry)
    return [1 - y["event"].mean(), *(warns(rounded(y, rounding)) for rounding in ROUNDINGS)]


def warning_rates(runner):
    rows, by_growth = [], {}
    for growth, count in [(0.15, 300), (0, 2500)]:
        for mean_limit in (8, 2.7):
            found = runner.replicate("growth", count, weibull_alarms, growth, mean_limit)
            censored, hits = found[:, 0].mean(), found[:, 1:]
            cells = [judged(hits[:, 0], 70)] + [percent(column) for column in hits.T[1:]]
            if growth == 0:
                cells = [judged(column, 0, 0.2) for column in hits.T]
            rows.append([f"{growth:.0%}", f"{censored:.0%}", len(hits), *cells])
            by_growth.setdefault(growth, []).append(hits)
    power = span([100 * hits[:, 0].mean() for hits in by_growth[0.15]], 0)
    runner.headline(
        "`StationarityWarning` fires",
        {
            "with onsets growing 15% a year": f"{power}%",
            "on steady onsets": f"{np.mean(by_growth[0]):.2%}",
        },
    )
    return table(["Growth a year", "Censored", "Cohorts", *map(str.capitalize, ROUNDINGS)], rows)


def run(runner):
    tests = []
    for design, rounding, count in [
        ("stationary", "exact", 2000),
        ("stationary", "nearest month", 2000),
        ("two arms", "exact", 1000),
        ("incidence up 15% a year", "exact", 300),
        ("incidence up 40% a year", "exact", 300),
        ("entries bunch after a year", "exact", 300),
    ]:
        hits = runner.replicate("stationarity", count, rejections, design, rounding)
        tests.append([design, rounding, len(hits), *map(percent, hits.T)])
    false_alarms = []
    for n, design, count in [
        (30, "stationary", 2000),
        (300, "stationary", 2000),
        (300, "two arms", 1000),
        (3000, "two arms", 500),
        (100_000, "stationary", 100),
        (100_000, "two arms", 50),
    ]:
        hits = runner.replicate("warning", count, alarms, n, design)
        false_alarms.append([f"{n:,}", design, len(hits), *hits.sum(axis=0).astype(int)])
    return f"""\
## Stationarity

Times are gamma with shape 2 and a mean of two years, and exponential censoring after entry hides
30% of the events of a stationary cohort. "Two arms" is stationary too: one arm lives twice as long
and is censored ten times as fast. The tests get the arms as `censoring_groups`; `fit` does not.
The table gives the share of cohorts of 300 that are rejected, or warned of. The uniformity test
has {N_RESAMPLES} resamples, which costs it a little power.

{table(["Design", "Times", "Cohorts", "Rank", "Uniformity", "Warning"], tests)}

The number of false `StationarityWarning`s, with each cohort recorded in five ways:

{table(["n", "Design", "Cohorts", *map(str.capitalize, ROUNDINGS)], false_alarms)}

The share of cohorts of 400 that `fit` warns of, with Weibull times of shape 1.5 and scale 5 years:

{warning_rates(runner)}
"""
