"""Rerun the simulation studies, and write their tables to `results/`.

    python -m benchmarks.validation                  every study
    python -m benchmarks.validation shen diao        these only
    python -m benchmarks.validation --scale 0.05     a quick look, printed and not saved

A study is a module under `studies/` whose `run(runner)` returns its tables as Markdown, and calls
`runner.headline` for the line or two that docs/validation.md shows of it.
"""

import argparse
import importlib
import sys
import time
from pathlib import Path

from benchmarks import manual
from benchmarks.validation.harness import Runner, table

FOLDER = Path(__file__).parent
STUDIES = sorted(path.stem for path in (FOLDER / "studies").glob("[!_]*.py"))
# These count no findings, which change no estimate, so their fits skip the checks behind them.
UNCHECKED = {
    *("aft", "bands", "checking", "checking_samplings", "clusters_and_standardized", "cox_ties"),
    *("learning", "link_choice", "one_sample", "shariati", "shen", "spline", "treatment_effects"),
}


def main():
    parser = argparse.ArgumentParser(description="Rerun the simulation studies.")
    parser.add_argument("studies", nargs="*", help=f"any of: {', '.join(STUDIES)}")
    parser.add_argument("--scale", type=float, default=1.0, help="share of the replications to run")
    parser.add_argument("--n-jobs", type=int, default=-1)
    arguments = parser.parse_args()
    if unknown := set(arguments.studies) - set(STUDIES):
        parser.error(f"no such study: {', '.join(sorted(unknown))}")
    for name in arguments.studies or STUDIES:
        started = time.perf_counter()
        runner = Runner(arguments.scale, arguments.n_jobs, name not in UNCHECKED)
        text = importlib.import_module(f"benchmarks.validation.studies.{name}").run(runner).strip()
        if runner.headlines:
            text += "\n\n### In brief\n\n" + table(["What", "Measured"], runner.headlines)
        print(text, flush=True)
        print(f"{name}: {time.perf_counter() - started:.0f} s", file=sys.stderr)
        if arguments.scale == 1:
            (FOLDER / "results" / f"{name}.md").write_text(text + "\n", "utf-8")
    if arguments.scale == 1:
        manual.update()


if __name__ == "__main__":
    main()
