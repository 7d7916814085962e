"""Copy the headline figures from the benchmarks' results into the manual.

Both benchmark commands end by running this, and a test checks that the pages are up to date.
"""

import re
from pathlib import Path

from benchmarks.validation.harness import table

FOLDER = Path(__file__).parent
DOCS = FOLDER.parent / "docs"
# The studies whose headlines open docs/validation.md. The others follow further down.
FIRST = ("spline", "senators", "entry_tests", "stationarity", "cox_ties", "learning")


def headlines(study):
    text = (FOLDER / "validation" / "results" / f"{study}.md").read_text("utf-8")
    lines = text.partition("### In brief")[2].strip().splitlines()[2:]
    return [[*line[2:-2].split(" | "), f"`{study}`"] for line in lines]


def senators():
    lines = (FOLDER / "validation" / "results" / "senators.md").read_text("utf-8").splitlines()
    starts = ("| Census", "| 1925", "| 1950", "| 1975")
    header, *rows = (line[2:-2].split(" | ") for line in lines if line.startswith(starts))
    return table(header, rows)


def blocks():
    """The generated parts of each page, by the name in their markers."""
    studies = sorted(path.stem for path in (FOLDER / "validation" / "results").glob("*.md"))
    others = [study for study in studies if study not in FIRST]
    header = ["What", "Measured", "Study"]
    speeds = (FOLDER / "speed" / "results" / "headline.md").read_text("utf-8").splitlines()[2:]
    cells = [line[2:-2].split(" | ") for line in speeds if line.startswith("|")]
    return {
        "length-bias.md": {"senators": senators()},
        "validation.md": {
            "first": table(header, [row for study in FIRST for row in headlines(study)]),
            "others": table(header, [row for study in others for row in headlines(study)]),
        },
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
