"""The numbers at risk, beneath a survival curve."""

from typing import Any

import numpy as np
import pandas as pd

from sklbias._typing import Array
from sklbias.cohort._validate import as_times
from sklbias.inference import risk_table
from sklbias.plotting._canvas import literal, pyplot
from sklbias.plotting._groups import Group
from sklbias.sampling._base import has_follow_up

_MOST_COLUMNS = 30
# In units of the font's size: from the axis down to the heading, and from one line to the next.
_HEADING, _LINE = 4.0, 1.4


def at_risk_times(at_risk: Any, groups: list[Group], times: Array) -> Array | None:
    """The user's times, or round ones along the curves; None if no numbers are wanted."""
    is_flag = at_risk is None or isinstance(at_risk, bool | np.bool_)
    if is_flag and not at_risk:
        return None
    if not any(has_follow_up(group.cohort) for group in groups):
        raise ValueError("at_risk needs follow-up, and entry equals time in every row.")
    if is_flag:
        ticks = pyplot().MaxNLocator(8, steps=[1, 2, 5, 10]).tick_values(times[0], times[-1])
        ticks = ticks[(ticks >= times[0]) & (ticks <= times[-1])]
        return ticks if len(ticks) else times[:1]
    ticks = np.unique(as_times(at_risk, "at_risk"))
    if len(ticks) > _MOST_COLUMNS:
        raise ValueError(
            f"at_risk must be True, or at most {_MOST_COLUMNS} times; got {len(ticks):,}."
        )
    return ticks


def count_at_risk(
    groups: list[Group], names: list[str], times: Array, weighted: bool = True
) -> pd.DataFrame:
    """A row for each curve and a column for each time. The first to enter count at their entry."""
    counts = []
    for group in groups:
        cohort = group.cohort
        table = risk_table(
            cohort.to_target(), times, sample_weight=cohort.weight if weighted else None
        )
        # Until somebody is at risk, all who have entered did so at this very time.
        is_first = times <= (-np.inf if cohort.entry is None else cohort.entry.min())
        counts.append(np.where(is_first, table["entered"], table["at_risk"]))
    heading = None if weighted else "Number at risk (unweighted)"
    return pd.DataFrame(counts, index=pd.Index(names, name=heading), columns=times)


def table_height(table: pd.DataFrame) -> float:
    """The inches that the numbers take."""
    return (len(table) + 1.5) * _LINE * pyplot().rcParams["font.size"] / 72


def draw_at_risk(ax: Any, table: pd.DataFrame, colors: list[Any]) -> Array:
    """Write each row under the ticks, below any rows already there, and return the numbers."""
    size, times = pyplot().rcParams["font.size"], table.columns.to_numpy(dtype=float)
    n_above = sum(text.get_gid() == "at-risk" for text in ax.texts)
    ax.set_xticks(times)

    def write(text: str, x: float, along: str, line: int, shift: float = 0, **style: Any) -> Any:
        offset = size * shift, -size * (_HEADING + _LINE * line)
        return ax.annotate(
            text,
            (x, 0),
            offset,
            xycoords=(along, "axes fraction"),
            textcoords="offset points",
            va="top",
            annotation_clip=along == "data",  # a number leaves with its tick, if the limits change
            **style,
        )

    if not n_above:
        write(table.index.name or "Number at risk", 0, "axes fraction", 0, fontweight="bold")
    texts = np.empty(table.shape, dtype=object)
    margin = 0.6 + 0.3 * len(f"{table.iloc[:, 0].max():,.0f}")
    for k, (name, counts) in enumerate(table.iterrows()):
        line = n_above + k + 1
        style = {"ha": "right", "color": colors[k], "gid": "at-risk"}
        write(literal(name), 0, "axes fraction", line, -margin, **style)
        for j, (time, count) in enumerate(zip(times, counts, strict=True)):
            texts[k, j] = write(f"{count:,.0f}", time, "data", line, ha="center")
    return texts
