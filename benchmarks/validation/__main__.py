"""Rerun the simulation studies and write docs/validation.md.

    python -m benchmarks.validation                  every study
    python -m benchmarks.validation shen diao        these only; the other sections are kept
    python -m benchmarks.validation --scale 0.05     a quick look, printed and not saved

A study is a module under `studies/` whose `run(runner)` returns its section as Markdown.
"""

import argparse
import importlib
import re
import sys
import time
from pathlib import Path

from benchmarks.validation.harness import Runner

STUDIES = (
    "shen",
    "diao",
    "open_cases",
    "link_choice",
    "aft",
    "aft_spread",
    "aft_inference",
    "shariati",
    "bands",
    "treatment_effects",
    "checking",
    "stationarity",
)
PAGE = Path(__file__).parents[2] / "docs" / "validation.md"
INTRODUCTION = """\
# Validation

The papers' simulation studies, rerun with sklbias, and studies of the cases that the papers leave
open. `python -m benchmarks.validation` writes this page from fixed seeds; name a study after the
command to rerun it alone. A figure after ± is a Monte Carlo standard error. Coverage, size and
power are in percent, at the 95% or 5% level.
"""


def save(name, text):
    parts = re.split(r"<!-- study: (\w+) -->\n", PAGE.read_text("utf-8") if PAGE.exists() else "")
    sections = dict(zip(parts[1::2], parts[2::2], strict=True)) | {name: text}
    body = [f"<!-- study: {n} -->\n\n{sections[n].strip()}\n" for n in STUDIES if n in sections]
    PAGE.write_text("\n".join([INTRODUCTION, *body]), "utf-8")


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
        study = importlib.import_module(f"benchmarks.validation.studies.{name}")
        text = study.run(Runner(arguments.scale, arguments.n_jobs))
        print(text, flush=True)
        print(f"{name}: {time.perf_counter() - started:.0f} s", file=sys.stderr)
        if arguments.scale == 1:
            save(name, text)


if __name__ == "__main__":
    main()
