"""Redraw the figures of the manual: python docs/make_figures.py

The code of plots.md draws those that the page shows, so that the two cannot drift apart.
"""

import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from sklbias.datasets import load_mgus, load_senators
from sklbias.plotting import CumulativeIncidenceDisplay, SurvivalCurveDisplay

DOCS = Path(__file__).parent
FOLDER = DOCS / "figures"


def save(figure, name, dpi=100):
    figure.savefig(FOLDER / f"{name}.png", dpi=dpi, metadata={"Software": None})
    plt.close(figure)


def senators():
    _, y, truth = load_senators("1975-01-01", return_truth=True)
    display = SurvivalCurveDisplay.from_target(y, sampling="prevalent")
    ax, (ours,), (naive,) = display.ax_, display.lines_, display.uncorrected_lines_
    terms = np.sort(truth["time"])  # none is censored
    (true,) = ax.step(np.r_[0, terms], np.linspace(1, 0, len(terms) + 1), "k", where="post", lw=1.2)
    ours.set_linewidth(2)
    naive.set(color="C3", linestyle="--")
    entries = {
        "Kaplan-Meier, ignoring the sampling": naive,
        'sampling="prevalent", 95% interval': (display.bands_[0], ours),
        f"Truth: all {len(terms)} appointed 1935 to 1974": true,
    }
    ax.legend(entries.values(), entries, frameon=False, borderaxespad=0.2)
    ax.set(xlabel="Years since appointment", ylabel="Share still in office", xlim=(0, 44))
    ax.set_title(f"The {len(y)} Canadian senators who were sitting on 1 January 1975", size=11)
    display.figure_.set_size_inches(6.8, 3.7)
    save(display.figure_, "senators", dpi=110)


def incidence():
    options = {"sampling": "left-truncated", "given": 60, "stacked": True, "at_risk": True}
    display = CumulativeIncidenceDisplay.from_target(load_mgus()[1], **options)
    display.ax_.set_xlabel("Age")
    save(display.figure_, "incidence")


def gallery():
    """Run each block of the page, and save its figure under the name of the image after it."""
    page, names = (DOCS / "plots.md").read_text("utf-8"), {}
    pattern = r"^```python\n(.*?)^```\n(?:\n!\[[^\]]*\]\(figures/(\w+)\.png\))?"
    for code, name in re.findall(pattern, page, re.M | re.S):
        exec(code, names)
        if name:
            save(plt.gcf(), name)


def main():
    plt.switch_backend("Agg")
    plt.rcParams.update(
        {"figure.figsize": (6, 3.8), "axes.spines.top": False, "axes.spines.right": False}
    )
    FOLDER.mkdir(exist_ok=True)
    senators()
    incidence()
    gallery()


if __name__ == "__main__":
    main()
