"""Print every speed ratio, with peak memory, from one run on an otherwise idle machine.

python -m benchmarks.speed                 everything
python -m benchmarks.speed fits scaling    these sections only
"""

import argparse
from functools import cache

from benchmarks.speed import workloads
from benchmarks.speed.interval_cost import interval_cost
from benchmarks.speed.rank_accuracy import rank_error
from benchmarks.speed.report import row
from benchmarks.speed.timing import isolated

MAIN = ("NPMLE", "Density ratio", "AFT rank", "Cox")
HEADER = """\
| Work | Seconds | Peak GB | Baseline | Ratio | Limit | Aim |
|---|---|---|---|---|---|---|"""
measure = cache(isolated)


def weibull(name, n):
    return "Weibull", measure(workloads.weibull_fit, n, workloads.MODELS[name][1])[0]


def own_fit(name, n=100_000):
    return measure(workloads.fit, name, n)


def npmle():
    for censoring in (0.25, 0.65, 0.95):
        (time, kaplan_meier, sort), memory = measure(workloads.npmle_and_peers, censoring)
        work = f"NPMLE, 1,000,000 rows, {censoring:.0%} censored"
        row(work, time, memory, "Kaplan-Meier", kaplan_meier, limit=0.5)
        row("The same", time, memory, "`argsort`", sort, aim=5)


def fits():
    targets = {"Density ratio": (8, 2), "AFT rank": (8, 2), "Cox": (1, 0.2)}
    for name in list(workloads.MODELS)[1:]:
        row(
            f"{name}, 100,000 rows", *own_fit(name), *weibull(name, 100_000), *targets.get(name, ())
        )


def small():
    for name in list(workloads.MODELS)[1:]:
        row(f"{name}, 500 rows", *own_fit(name, 500), *weibull(name, 500), 1, 0.2)


def predictions():
    for name in MAIN:
        times, memory = measure(workloads.predictions, name)
        baseline = max(weibull(name, 100_000), ("Own fit", own_fit(name)[0]), key=lambda x: x[1])
        for call, time in zip(["`predict`", "`score`", "50 times"], times, strict=True):
            row(f"{name}, {call}, 100,000 new rows", time, memory, *baseline, 1, 0.2)


def scaling():
    for name in MAIN:
        smaller = "100,000 rows", own_fit(name)[0]
        row(f"{name}, 1,000,000 rows", *own_fit(name, 1_000_000), *smaller, 15, 11)


def hard():
    for name in MAIN[1:]:
        baseline = "5 covariates", own_fit(name, 10_000)[0]
        for one_hot, kind in enumerate(["100 covariates", "200 sparse levels"]):
            row(
                f"{name}, 10,000 rows, {kind}",
                *measure(workloads.wide_fit, name, one_hot),
                *baseline,
            )
    cases = {"strong": "a tilt of ±50", "heavy": "Pareto times", "links": "two links"}
    for case, kind in cases.items():
        result, usual = measure(workloads.hard_density_ratio, case), own_fit("Density ratio")[0]
        row(f"Density ratio, 100,000 rows, {kind}", *result, "Usual fit", usual)


def inference():
    result, usual = measure(workloads.density_ratio_summary), own_fit("Density ratio")[0]
    row("Density ratio `summary`, 100,000 rows", *result, "Own fit", usual, 3)
    (time, once), memory = measure(workloads.triplewise_and_likelihood)
    row("Triple-wise, 200 rows", time, memory, "10 likelihoods", 10 * once, 5)
    costs, memory = measure(interval_cost)
    slowest = max(costs, key=lambda name: costs[name][0] / costs[name][1])
    time, fit = costs[slowest]
    row(f"Costliest interval, 100,000 rows: {slowest}", time, memory, "NPMLE", fit, 30)


def parallel():
    # Run here, since a worker of the isolating pool would not shut its own workers down.
    one, cold, warm = workloads.bootstrap_on_one_and_two_cores()
    row("Bootstrap, `n_jobs=2`, starting the workers", cold, None, "`n_jobs=1`", one, 0.625)
    row("The same, with the workers running", warm, None, "`n_jobs=1`", one, 0.625)
    dependencies, ours = workloads.imports()
    row("`import sklbias`, added", ours, None, "Dependencies", dependencies)


def accuracy():
    error = rank_error()
    print(f"\nAFT rank, 2,000 rows: at most {error:.3f} standard errors from the root (limit 0.1).")


SECTIONS = [npmle, fits, small, predictions, scaling, hard, inference, parallel, accuracy]


def main():
    sections = {section.__name__: section for section in SECTIONS}
    parser = argparse.ArgumentParser(description="Measure speed and memory.")
    parser.add_argument("sections", nargs="*", help=f"any of: {', '.join(sections)}")
    chosen = parser.parse_args().sections
    if unknown := set(chosen) - set(sections):
        parser.error(f"no such section: {', '.join(sorted(unknown))}")
    print(HEADER)
    for name in chosen or sections:
        sections[name]()


if __name__ == "__main__":
    main()
