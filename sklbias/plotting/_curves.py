"""Curves over time with their intervals."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from sklbias._checks import check_fraction
from sklbias._typing import Array
from sklbias.plotting._canvas import (
    SHADE,
    add_key,
    axes_or_new,
    draw_curve,
    literal,
    name_interval,
    next_style,
)

# An interval may run off the axes, rather than flatten the curves to less than this share of them.
_LEAST_SHARE = 0.5


@dataclass(eq=False, repr=False)
class CurveDisplay:
    """Holds one or more curves, and draws them with their intervals. NaN is not drawn."""

    times: Any
    estimate: Any
    _: KW_ONLY
    low: Any = None
    high: Any = None
    names: Any = None
    interval_name: str = "Interval"
    method: str | None = None

    # The fields that have a row for each curve.
    _by_curve = ("estimate", "low", "high", "uncorrected", "fitted")

    def __post_init__(self) -> None:
        self.times = np.asarray(self.times, dtype=float)
        for name in self._by_curve:
            if (values := getattr(self, name, None)) is not None:
                setattr(self, name, np.atleast_2d(values))
        self.names = as_names(self.names, len(self.estimate))

    def _draw(self, ax: Any, ylabel: str, *, steps: bool, **style: Any) -> None:
        self.ax_ = ax = axes_or_new(ax)
        self.figure_ = ax.figure
        self.lines_, self.bands_ = [], []
        style["drawstyle"] = "steps-post" if steps else "default"
        for name, curve in zip(self.names, self.estimate, strict=True):
            own = next_style(ax) | style
            self.lines_.append(draw_curve(ax, self.times, curve, label=literal(name), **own))
        ax.set(xlabel="Time from onset", ylabel=literal(ylabel))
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


def limits(low: Any, high: Any, level: Any, method: Any, whole: bool = False) -> dict[str, Any]:
    """The arguments that shade a band, for each time or for the ``whole`` curve at once."""
    band = {"low": low, "high": high, "method": method}
    return {} if level is None else band | {"interval_name": name_interval(level, whole)}


def log_limits(estimate: Array, error_of_log: Array, level: float | None) -> dict[str, Any]:
    """Wald limits on the log scale."""
    if level is None:
        return {}
    check_fraction("confidence_level", level)
    factor = np.exp(np.minimum(ndtri((1 + level) / 2) * error_of_log, 200))
    return limits(estimate / factor, estimate * factor, level, "wald")
