"""Curves over time with their intervals."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sklbias.plotting._canvas import SHADE, add_key, axes_or_new, draw_curve, next_style

# An interval may run off the axes, rather than flatten the curves to less than this share of them.
_LEAST_SHARE = 0.5


class CurveDisplay:
    """Holds one or more curves, and draws them with their intervals. NaN is not drawn."""

    def __init__(
        self,
        times: Any,
        estimate: Any,
        *,
        low: Any = None,
        high: Any = None,
        names: Sequence[str] | None = None,
        interval_name: str = "Interval",
        method: str | None = None,
    ) -> None:
        self.times = np.asarray(times, dtype=float)
        self.estimate = np.atleast_2d(estimate)
        self.low = None if low is None else np.atleast_2d(low)
        self.high = None if high is None else np.atleast_2d(high)
        self.names = as_names(names, len(self.estimate))
        self.interval_name = interval_name
        self.method = method

    def _draw(self, ax: Any, ylabel: str, *, steps: bool, **style: Any) -> None:
        self.ax_ = ax = axes_or_new(ax)
        self.figure_ = ax.figure
        self.lines_, self.bands_ = [], []
        style["drawstyle"] = "steps-post" if steps else "default"
        for name, curve in zip(self.names, self.estimate, strict=True):
            own = next_style(ax) | style
            self.lines_.append(draw_curve(ax, self.times, curve, label=name, **own))
        ax.set(xlabel="Time from onset", ylabel=ylabel)
        if self.low is None or self.high is None:
            return
        shade = SHADE | {"step": "post" if steps else None}
        for line, low, high in zip(self.lines_, self.low, self.high, strict=True):
            band = ax.fill_between(self.times, low, high, color=line.get_color(), **shade)
            self.bands_.append(band)
        add_key(ax, self.interval_name)

    def _scale_from_zero(self, *others: Any) -> None:
        """Fit the vertical axis to all the curves on it, and to any other values."""
        curves = [line.get_ydata() for line in self.ax_.lines if line.get_gid() == "estimate"]
        values = np.concatenate([*curves, *others])
        top = values[np.isfinite(values)].max(initial=0)
        if top > 0:
            self.ax_.set_ylim(0, 1.05 * np.clip(self.ax_.dataLim.y1, top, top / _LEAST_SHARE))


def as_names(names: Sequence[str] | None, n_curves: int, what: str = "curves") -> list[str]:
    """Validate one name a curve; by default they are numbered."""
    if names is None:
        return [f"Row {k}" for k in range(n_curves)]
    listed = [names] if isinstance(names, str) else [str(name) for name in names]
    if len(listed) != n_curves:
        raise ValueError(f"names must hold one name for each of {n_curves} {what}; got {listed}.")
    return listed
