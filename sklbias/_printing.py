"""Showing results rounded and readable, in a terminal and in a notebook."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from html import escape
from textwrap import fill, indent
from typing import Any, ClassVar

import numpy as np
import pandas as pd

_SMALLEST_PVALUE = 1e-16
_PVALUES = ("pvalue", "pvalues", "p_value")


def show_pvalue(value: float) -> str:
    """Four digits, and a bound in place of a figure that is mostly rounding error."""
    text = "NaN" if np.isnan(value) else f"{value:.4g}"
    return f"<{_SMALLEST_PVALUE:g}" if value < _SMALLEST_PVALUE else text


class Printable:
    """For a ``dataclass(repr=False)``: shows its fields to six digits.

    Left out are those that are None or False, and those declared ``field(repr=False)``. Fields
    whose names end in ``pvalue`` are shown as p-values.
    """

    __dataclass_fields__: ClassVar[dict[str, Any]]

    def _shown(self) -> dict[str, Any]:
        values = {name: vars(self)[name] for name, x in self.__dataclass_fields__.items() if x.repr}
        return {name: x for name, x in values.items() if x is not None and x is not False}

    def _frame(self) -> pd.DataFrame | None:
        """The fields that read best as the columns of a table, if any do."""
        arrays = {name: x for name, x in self._shown().items() if isinstance(x, np.ndarray)}
        shapes = {x.shape for x in arrays.values()}
        return pd.DataFrame(arrays) if len(shapes) == 1 and len(shapes.pop()) == 1 else None

    def __repr__(self) -> str:
        fields, kind = self._shown(), type(self).__name__
        pairs = [_pair(name, x) for name, x in fields.items()]
        if any(isinstance(x, np.ndarray | pd.DataFrame | Printable) for x in fields.values()):
            return f"{kind}(\n" + indent(",\n".join(pairs), "    ") + ",\n)"
        return f"{kind}({', '.join(pairs)})"

    def _repr_html_(self) -> str:
        fields, frame = self._shown(), self._frame()
        if frame is not None:
            fields = _scalars(fields)
        rows = "".join(
            f"<tr><th>{name}</th><td style='text-align: left'>{_html(x, name)}</td></tr>"
            for name, x in fields.items()
        )
        below = "" if frame is None else _as_table(frame)._repr_html_()
        return f"<div><b>{type(self).__name__}</b><table>{rows}</table>{below}</div>"


class Tabulated(Printable, ABC):
    """For a result whose arrays are shown as one table, under a line of its other fields."""

    @abstractmethod
    def to_frame(self) -> pd.DataFrame: ...

    def _frame(self) -> pd.DataFrame:
        return self.to_frame()

    def __repr__(self) -> str:
        pairs = [_pair(name, x) for name, x in _scalars(self._shown()).items()]
        heading = fill(f"{type(self).__name__}({', '.join(pairs)})", 100, subsequent_indent="    ")
        return f"{heading}\n{self.to_frame()!r}"


class Table(pd.DataFrame):
    """A data frame that is shown rounded, under its ``caption`` and over its ``notes``.

    The values are exact, and whatever is derived from it is a plain data frame.
    """

    _metadata = ["caption", "notes", "units"]  # noqa: RUF012
    caption = ""
    notes: tuple[str, ...] = ()
    # For pooling tables of effects: what they are measured in.
    units = ""

    def __repr__(self) -> str:
        # A table of results is read whole: wrap its columns rather than leave some out.
        with pd.option_context("display.max_columns", 40, "display.width", 100):
            body = repr(_rounded(self))
        notes = [fill(note, 100, subsequent_indent="    ") for note in self.notes]
        return "\n".join([self.caption, body, *notes]).lstrip("\n")

    def _repr_html_(self) -> str:
        table = _rounded(self).to_html(max_rows=pd.get_option("display.max_rows"), border=0)
        return "".join([_paragraph(self.caption), table, *map(_paragraph, self.notes)])


def captioned(frame: pd.DataFrame, caption: str = "", notes: Iterable[str] = ()) -> Table:
    """Return the same data frame, to be shown rounded, under a caption and over any notes."""
    table = Table(frame)
    table.attrs, table.caption, table.notes = dict(frame.attrs), caption, tuple(notes)
    return table


def _paragraph(text: str) -> str:
    return text and "<p>" + escape(text).replace("\n", "<br>") + "</p>"


def _as_table(frame: pd.DataFrame) -> Table:
    return frame if isinstance(frame, Table) else Table(frame)


def _scalars(fields: dict[str, Any]) -> dict[str, Any]:
    return {name: x for name, x in fields.items() if not isinstance(x, np.ndarray | Printable)}


def _rounded(frame: pd.DataFrame) -> pd.DataFrame:
    shown = pd.DataFrame(frame).copy()
    for position, (name, column) in enumerate(frame.items()):
        if column.dtype.kind == "f":
            show = show_pvalue if str(name).endswith(_PVALUES) else _column_format(column)
            shown.isetitem(position, column.map(show))
    return shown


def _column_format(column: pd.Series) -> Any:
    """Four decimals that line up, unless that hides a small value or pads a large one."""
    sizes = np.abs(column.to_numpy(float, na_value=np.nan))
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
    if not len(sizes) or (sizes.max() < 1e15 and (sizes == np.round(sizes)).all()):
        style = ".0f"
    elif sizes.min() < 1e-3 or sizes.max() >= 1e7:
        style = ".4g"
    else:
        style = f".{int(np.clip(4 - np.floor(np.log10(sizes.min())), 1, 4))}f"
    return lambda value: "NaN" if pd.isna(value) else format(value, style)


def _pair(name: str, value: Any) -> str:
    text = _show(value, name).replace("\n", "\n" + " " * (len(name) + 1))
    return f"{name}={text}".replace("pvalue=<", "pvalue<")


def _show(value: Any, name: str = "") -> str:
    if isinstance(value, np.ndarray):
        formatter: Any = {"float_kind": lambda x: _show(x, name)}
        return np.array2string(value, 95 - len(name), separator=", ", formatter=formatter)
    if isinstance(value, pd.DataFrame):
        return repr(_as_table(value))
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key!r}: {_show(x, name)}" for key, x in value.items()) + "}"
    if isinstance(value, float | np.floating):
        return show_pvalue(float(value)) if name.endswith(_PVALUES) else f"{value:.6g}"
    return repr(value.item() if isinstance(value, np.generic) else value)


def _html(value: Any, name: str) -> str:
    if isinstance(value, pd.DataFrame):
        return _as_table(value)._repr_html_()
    text = escape(value if isinstance(value, str) else _show(value, name))
    return f"<pre>{text}</pre>" if "\n" in text else text
