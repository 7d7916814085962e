"""What the displays share: the import of matplotlib, legends, and styles that survive greyscale."""

from typing import Any

import numpy as np

from sklbias._typing import Array

MARKERS = ("o", "s", "^", "D")
GUIDE: dict[str, Any] = {"color": "0.4", "linestyle": "--", "linewidth": 1}
SHADE: dict[str, Any] = {"alpha": 0.18, "linewidth": 0}
_DASHES = ("-", "--", "-.", (0, (5, 1, 1, 1, 1, 1)), (0, (9, 3)))
# It has no width. matplotlib leaves a label that starts with an underscore out of a legend.
_BLANK = "\N{ZERO WIDTH SPACE}"


def pyplot() -> Any:
    """Import ``matplotlib.pyplot``, or say how to get it."""
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError(
            'sklbias.plotting needs matplotlib. Install it with: pip install "sklbias[plot]"'
        ) from error
    return plt


def axes_or_new(ax: Any, height: float | None = None) -> Any:
    """Return the given axes, or those of a new figure, which may have its own height in inches."""
    plt = pyplot()
    if ax is not None:
        if not isinstance(ax, plt.Axes):
            raise ValueError(f"ax must be one matplotlib Axes; got {type(ax).__name__}.")
        return ax
    width, usual = plt.rcParams["figure.figsize"]
    return new_panels(1, width, height or usual)[0]


def new_panels(n_panels: int, width: float, height: float) -> Array:
    """The axes of a new figure, side by side."""
    axes = np.ravel(
        pyplot().subplots(1, n_panels, figsize=(width, height), layout="constrained")[1]
    )
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
    return axes


def literal(text: Any) -> str:
    """Escape the user's words, so that matplotlib draws them as typed, in a later legend too."""
    text = str(text).replace("$", r"\$") if pyplot().rcParams["text.parse_math"] else str(text)
    return _BLANK + text if text.startswith("_") else text


def next_style(ax: Any) -> dict[str, Any]:
    """A colour and a dash that differ from those of the curves that ``ax`` already shows."""
    drawn = sum(line.get_gid() == "estimate" for line in ax.lines)
    return {"color": f"C{drawn}", "linestyle": _DASHES[drawn % len(_DASHES)], "gid": "estimate"}


def draw_curve(ax: Any, times: Array, values: Array, **style: Any) -> Any:
    """Draw a line. A step that came before a NaN would otherwise run on to that NaN's time."""
    return ax.plot(np.where(np.isnan(values), np.nan, times), values, **style)[0]


def add_key(ax: Any, label: str, **line_style: Any) -> None:
    """Say once in the legend, in no curve's colour, what a kind of line means, or the shading."""
    plt = pyplot()
    if label in ax.get_legend_handles_labels()[1]:
        return
    if line_style:
        key = plt.Line2D([], [], color="black", **line_style)
    else:
        key = plt.Rectangle((0, 0), 0, 0, color="0.3", transform=ax.transAxes, **SHADE)
    key.set(label=label, gid="key", in_layout=False)
    ax.add_artist(key)


def show_legend(ax: Any, **options: Any) -> None:
    """List the curves and then the keys, in an order that a later ``ax.legend()`` keeps."""
    for key in [child for child in ax.get_children() if child.get_gid() == "key"]:
        key.remove()
        ax.add_artist(key)
    for text in ax.legend(**{"frameon": False, "edgecolor": "none"} | options).get_texts():
        typed = text.get_text().removeprefix(_BLANK).replace(r"\$", "$")
        if literal(typed) == text.get_text():  # and so not the mathematics of the user's own line
            text.set(text=typed, parse_math=False)


def use_ratio_scale(ax: Any, axis: str, low: float, high: float) -> None:
    """Give the ``"x"`` or ``"y"`` axis a log scale with a few plain numbers on it."""
    from matplotlib import ticker

    ax.set(**{f"{axis}scale": "log"})
    span, ticks = high / low, getattr(ax, f"{axis}axis")
    subs = (1, 1.5, 2, 3, 5, 7) if span < 10 else (1, 2, 5) if span < 300 else (1,)
    even = ticker.MaxNLocator(5, steps=[1, 2, 5, 10])
    ticks.set_major_locator(even if span < 2.5 else ticker.LogLocator(subs=subs, numticks=6))
    ticks.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    ticks.set_minor_locator(ticker.NullLocator())


def name_interval(confidence_level: float | None, simultaneous: bool = False) -> str:
    """Say in a legend what the shading is."""
    if confidence_level is None:
        return "Interval"
    kind = "simultaneous band" if simultaneous else "pointwise interval"
    return f"{100 * confidence_level:g}% {kind}"


def name_ranked_group(number: int, n_groups: int) -> str:
    """Name a group, counted from 1 in the order of its predicted times."""
    note = {1: " (shortest)", n_groups: " (longest)"}.get(number, "")
    return f"Group {number}{note}" if n_groups > 1 else "All subjects"


def format_pvalue(pvalue: float) -> str:
    """Write a p-value for a title."""
    return "p < 0.001" if pvalue < 0.001 else f"p = {pvalue:.2g}"
