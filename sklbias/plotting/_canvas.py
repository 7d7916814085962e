"""What the displays share: the import of matplotlib, and styles that survive greyscale."""

from typing import Any

MARKERS = ("o", "s", "^", "D")
_DASHES = ("-", "--", "-.", (0, (5, 1, 1, 1, 1, 1)), (0, (9, 3)))


def pyplot() -> Any:
    """Import ``matplotlib.pyplot``, or say how to get it."""
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError(
            'sklbias.plotting needs matplotlib. Install it with: pip install "sklbias[plot]"'
        ) from error
    return plt


def axes_or_new(ax: Any) -> Any:
    """Return the given axes, or those of a new figure."""
    plt = pyplot()
    return plt.subplots(layout="constrained")[1] if ax is None else ax


def next_style(ax: Any) -> dict[str, Any]:
    """A colour and a dash that differ from those of the curves that ``ax`` already shows."""
    drawn = sum(line.get_gid() == "estimate" for line in ax.lines)
    return {"color": f"C{drawn}", "linestyle": _DASHES[drawn % len(_DASHES)], "gid": "estimate"}


def format_pvalue(pvalue: float) -> str:
    """Write a p-value for a title."""
    return "p < 0.001" if pvalue < 0.001 else f"p = {pvalue:.2g}"
