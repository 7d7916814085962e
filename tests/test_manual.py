"""The manual's figures are those that the benchmarks last wrote."""

import re
from pathlib import Path

from benchmarks import manual

ROOT = Path(__file__).parents[1]


def test_the_generated_tables_are_up_to_date():
    for path, text in manual.pages():
        assert path.read_text("utf-8") == text, f"Run python -m benchmarks.manual for {path.name}"


def test_every_study_has_results_and_a_headline():
    folder = ROOT / "benchmarks" / "validation"
    studies = {path.stem for path in (folder / "studies").glob("[!_]*.py")}
    assert studies == {path.stem for path in (folder / "results").glob("*.md")}
    assert all(map(manual.headlines, studies))


def test_the_readme_repeats_only_measured_figures():
    readme = (ROOT / "README.md").read_text("utf-8")
    claims = readme.partition("## Which sampling?")[2].partition("![")[0]
    measured = " ".join(part for page in manual.blocks().values() for part in page.values())
    figures = re.findall(r"\d+\.\d+", claims)
    assert figures
    assert set(figures) <= set(re.findall(r"\d+\.\d+", measured))
