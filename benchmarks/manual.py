"""Copy the headline figures from the benchmarks' results into the manual.

Both benchmark commands end by running this, and a test checks that the pages are up to date.
"""

import re
from pathlib import Path

from benchmarks.validation.harness import table

FOLDER = Path(__file__).parent
DOCS = FOLDER.parent / "docs"
# The sections of docs/validation.md, by their markers. Any other study goes in the last.
SECTIONS = {
    "real": ("registry", "senators"),
    "findings": (
        *("findings", "baseline_shapes", "small_strata", "stationarity", "risk_sets"),
        *("entry_tests", "checking", "checking_samplings"),
    ),
    "learning": ("learning", "free_hazards", "prognosis", "validate"),
    "papers": ("aft", "diao", "shen", "shariati", "treatment_effects"),
}
CENSUS = "16 real censuses, "


def headlines(study):
    """The rows that a study wrote for the manual, of which the first names it."""
    text = (FOLDER / "validation" / "results" / f"{study}.md").read_text("utf-8")
    lines = text.partition("### In brief")[2].strip().splitlines()[2:]
    return [[*line[2:-2].split(" | "), "" if k else f"`{study}`"] for k, line in enumerate(lines)]


def censuses():
    """The registry study's figures, a row for each fit."""
    figures = {}
    for what, figure, _ in headlines("registry"):
        if what.startswith(CENSUS):
            figures.setdefault(what.removeprefix(CENSUS).partition(":")[0], []).append(figure)
    header = ["Cox fit", "Squared error", "Coverage", "Silent misses"]
    return table(header, [[fit, *cells] for fit, cells in figures.items()])


def senators():
    lines = (FOLDER / "validation" / "results" / "senators.md").read_text("utf-8").splitlines()
    starts = ("| Census", "| 1925", "| 1950", "| 1975")
    header, *rows = (line[2:-2].split(" | ") for line in lines if line.startswith(starts))
    return table(header, rows)


def blocks():
    """The generated parts of each page, by the name in their markers."""
    studies = sorted(path.stem for path in (FOLDER / "validation" / "results").glob("*.md"))
    listed = {study for section in SECTIONS.values() for study in section}
    sections = SECTIONS | {"regression": [study for study in studies if study not in listed]}
    rows = {
        name: [row for each in own for row in headlines(each)] for name, own in sections.items()
    }
    rows["real"] = [row for row in rows["real"] if not row[0].startswith(CENSUS)]
    rows["real"][0][2] = "`registry`"
    speeds = (FOLDER / "speed" / "results" / "headline.md").read_text("utf-8").splitlines()[2:]
    cells = [line[2:-2].split(" | ") for line in speeds if line.startswith("|")]
    return {
        "length-bias.md": {"senators": senators()},
        "../README.md": {"censuses": censuses()},
        "validation.md": {"censuses": censuses()}
        | {name: table(["What", "Measured", "Study"], own) for name, own in rows.items()},
        "performance.md": {
            "speeds": table(
                ["Work", "Seconds", "Peak GB", "Baseline", "Ratio"], [row[:5] for row in cells]
            )
        },
    }


def pages():
    """Each page's path, with the text that it should have."""
    for name, parts in blocks().items():
        text = (DOCS / name).read_text("utf-8")
        for marker, part in parts.items():
            before, _, after = re.split(f"<!-- /?{marker} -->", text)
            text = f"{before}<!-- {marker} -->\n\n{part}\n\n<!-- /{marker} -->{after}"
        yield DOCS / name, text


def update():
    for path, text in list(pages()):
        path.write_text(text, "utf-8")


if __name__ == "__main__":
    update()
