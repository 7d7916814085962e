"""Measure every speed ratio, with peak memory, on an otherwise idle machine.

    python -m benchmarks.speed                 everything
    python -m benchmarks.speed fits scaling    these sections only

Each section is printed, and saved in `results/`.
"""

import argparse
import io
from contextlib import redirect_stdout
from functools import cache
from pathlib import Path

from benchmarks import manual
from benchmarks.speed import causes, findings, strata, workloads
from benchmarks.speed.interval_cost import interval_cost
from benchmarks.speed.learning import learning
from benchmarks.speed.link import link
from benchmarks.speed.rank_accuracy import rank_error
from benchmarks.speed.report import HEADER, memory_row, row
from benchmarks.speed.timing import isolated

DEFAULTS = ("NPMLE", "One spline", "Density ratio", "AFT rank", "Cox")
SPLINES = {"Spline Cox": (0.35, 0.2), "Spline AFT": (0.6, 0.3), "Spline density ratio": (0.6, 0.3)}
measure = cache(isolated)


def weibull(name, n=100_000):
    return "Weibull", measure(workloads.weibull_fit, n, *workloads.MODELS[name][1:])[0]


def own_fit(name, n=100_000):
    return measure(workloads.fit, name, n)


def beside_weibull(name, n=100_000):
    """A fit's seconds and memory, and the peer's seconds on the same rows."""
    ours, peer = measure(workloads.fit_beside_weibull, name, n)[0]
    return ours, own_fit(name, n)[1], "Weibull", peer


def label(name):
    sampling = workloads.MODELS[name][0].sampling
    return name if sampling == "length-biased" or "," in name else f"{name}, {sampling}"


def headline():
    for name, limits in (SPLINES | {"Density ratio": (0.7, 0.3), "Cox": (1, 0.2)}).items():
        row(f"{label(name)}, 100,000 rows", *beside_weibull(name), *limits)
    baseline = "Weibull", measure(causes.weibull_of_any_cause)[0]
    work = "Two competing causes, prevalent, 100,000 rows"
    row(work, *measure(causes.two_causes), *baseline, 1.5, 0.6)
    row("AFT rank, 100,000 rows", *beside_weibull("AFT rank"), 8, 2)
    work = "Spline Cox, prevalent, with `summary`, 400 rows"
    row(work, *measure(workloads.small_summary), *weibull("Spline Cox", 400), 0.5, 0.15)
    for name, limits in {"NPMLE": (0.5,), "NPMLE, prevalent": (2, 0.5)}.items():
        baseline = measure(workloads.kaplan_meier, name)[0]
        row(f"{name}, 1,000,000 rows", *own_fit(name, 1_000_000), "Kaplan-Meier", baseline, *limits)
    work = "`SurvivalCurveDisplay.from_target`, 100,000 rows"
    row(work, *measure(workloads.display, "NPMLE"), *weibull("NPMLE"), 1, 0.3)
    work = "Cox curve intervals, 2 profiles, 100,000 rows"
    row(work, *measure(workloads.curve_intervals), *weibull("Cox"), 1, 0.3)
    baseline = "5 covariates", own_fit("Cox", 10_000)[0]
    row(
        "Cox, 200 sparse levels, 10,000 rows",
        *measure(workloads.wide_fit, "Cox", 1),
        *baseline,
        15,
        5,
    )


def npmle():
    for censoring in (0.25, 0.65, 0.95):
        (time, kaplan_meier, sort), memory = measure(workloads.npmle_and_peers, censoring)
        work = f"NPMLE, 1,000,000 rows, {censoring:.0%} censored"
        row(work, time, memory, "Kaplan-Meier", kaplan_meier, limit=0.5)
        row("The same", time, memory, "`argsort`", sort, aim=5)


def fits():
    for name in workloads.MODELS:
        if name not in (*DEFAULTS, *SPLINES, "NPMLE, prevalent"):
            row(f"{name}, 100,000 rows", *own_fit(name), *weibull(name))
    work = "`SurvivalCurveDisplay.from_target`, prevalent, 100,000 rows"
    row(work, *measure(workloads.display, "NPMLE, prevalent"), *weibull("NPMLE, prevalent"))


def small():
    for name in list(workloads.MODELS)[1:]:
        limits = (0.3, 0.15) if name == "Spline AFT" else (1, 0.2)
        row(f"{label(name)}, 500 rows", *beside_weibull(name, 500), *limits)


def checks():
    for name in (*DEFAULTS, *SPLINES, "Cox, left-truncated"):
        for n in (400, 100_000):
            work = f"The checks of {label(name)}, {n:,} rows"
            row(work, *measure(findings.checks, name, n), *weibull(name, n), 0.1, 0.03)


def predictions():
    for name in ("NPMLE", "Density ratio", "AFT rank", "Cox", "Spline Cox"):
        (*times, plain, given), memory = measure(workloads.predictions, name)
        baseline = max(weibull(name), ("Own fit", own_fit(name)[0]), key=lambda x: x[1])
        for call, time in zip(["`predict`", "`score`", "50 times"], times, strict=True):
            row(f"{name}, {call}, 100,000 new rows", time, memory, *baseline, 1, 0.2)
        row(f"{name}, a distribution with a `given` a row", given, memory, "Without", plain, 2)


def scaling():
    names = (*DEFAULTS, "NPMLE, prevalent", *SPLINES)
    for name in names:
        large, tenth = measure(workloads.fit_beside_a_tenth, name)[0]
        memory = own_fit(name, 1_000_000)[1]
        row(f"{label(name)}, 1,000,000 rows", large, memory, "100,000 rows", tenth, 12.5, 11)
    largest = max(own_fit(name, 1_000_000)[1] for name in names)
    memory_row("The greatest of those peaks", largest, 0.7, 0.5)
    fewer = "80 strata", measure(strata.stratified_fit, 80)[0]
    row("Spline Cox, prevalent, 320 strata", *measure(strata.stratified_fit, 320), *fewer, 4, 2)


def hard():
    for name in DEFAULTS[2:]:
        baseline = "5 covariates", own_fit(name, 10_000)[0]
        for one_hot, kind in enumerate(["100 covariates", "200 sparse levels"]):
            if (name, one_hot) != ("Cox", 1):
                result = measure(workloads.wide_fit, name, one_hot)
                row(f"{name}, 10,000 rows, {kind}", *result, *baseline)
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
    error = rank_error()
    print(f"\nAFT rank, 2,000 rows: at most {error:.3f} standard errors from the root (limit 0.1).")


def parallel():
    # Run here, since a worker of the isolating pool would not shut its own workers down.
    one, cold, warm = workloads.bootstrap_on_one_and_two_cores()
    row("Bootstrap, `n_jobs=2`, starting the workers", cold, None, "`n_jobs=1`", one, 0.625)
    row("The same, with the workers running", warm, None, "`n_jobs=1`", one, 0.625)
    dependencies, ours = workloads.imports()
    row("`import sklbias`, added", ours, None, "Dependencies", dependencies, 0.15, 0.08)


SECTIONS = [
    headline,
    scaling,
    npmle,
    fits,
    small,
    checks,
    link,
    predictions,
    hard,
    inference,
    learning,
    parallel,
]


def main():
    sections = {section.__name__: section for section in SECTIONS}
    parser = argparse.ArgumentParser(description="Measure speed and memory.")
    parser.add_argument("sections", nargs="*", help=f"any of: {', '.join(sections)}")
    chosen = parser.parse_args().sections
    if unknown := set(chosen) - set(sections):
        parser.error(f"no such section: {', '.join(sorted(unknown))}")
    for name in chosen or sections:
        with redirect_stdout(io.StringIO()) as printed:
            sections[name]()
        text = f"{HEADER}\n{printed.getvalue()}"
        print(f"{name}\n\n{text}", flush=True)
        (Path(__file__).parent / "results" / f"{name}.md").write_text(text, "utf-8")
    manual.update()


if __name__ == "__main__":
    main()
