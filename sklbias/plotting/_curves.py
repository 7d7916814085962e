"""Curves over time with their intervals, and the default times and rows at which to draw them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.utils import _safe_indexing, indexable

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.cohort._validate import as_times
from sklbias.inference._training import Training
from sklbias.plotting._canvas import axes_or_new, next_style
from sklbias.solvers._npmle.population import time_quantiles


class CurveDisplay:
    """Holds one or more curves, and draws them with their intervals."""

    def __init__(
        self,
        times: Any,
        estimate: Any,
        *,
        low: Any = None,
        high: Any = None,
        names: Sequence[str] | None = None,
        interval_name: str = "Interval",
    ) -> None:
        self.times = np.asarray(times, dtype=float)
        self.estimate = np.atleast_2d(estimate)
        self.low = None if low is None else np.atleast_2d(low)
        self.high = None if high is None else np.atleast_2d(high)
        self.names = as_names(names, len(self.estimate))
        self.interval_name = interval_name

    def _draw(self, ax: Any, ylabel: str, *, steps: bool) -> None:
        self.ax_ = ax = axes_or_new(ax)
        self.figure_ = ax.figure
        self.lines_, self.bands_ = [], []
        drawstyle = "steps-post" if steps else "default"
        for name, curve in zip(self.names, self.estimate, strict=True):
            self.lines_ += ax.plot(
                self.times, curve, label=name, drawstyle=drawstyle, **next_style(ax)
            )
        ax.set(xlabel="Time from onset", ylabel=ylabel)
        if self.low is None or self.high is None:
            return
        for line, low, high in zip(self.lines_, self.low, self.high, strict=True):
            named = self.interval_name in ax.get_legend_handles_labels()[1]
            band = ax.fill_between(
                self.times,
                low,
                high,
                step="post" if steps else None,
                color=line.get_color(),
                alpha=0.2,
                linewidth=0,
                label=None if named else self.interval_name,
            )
            self.bands_.append(band)


def as_names(names: Sequence[str] | None, n_curves: int) -> list[str]:
    """Validate one name a curve; by default they are numbered."""
    if names is None:
        return [f"Row {k}" for k in range(n_curves)]
    listed = [names] if isinstance(names, str) else [str(name) for name in names]
    if len(listed) != n_curves:
        raise ValueError(f"names must hold one name for each of {n_curves} curves; got {listed}.")
    return listed


def name_interval(confidence_level: float, simultaneous: bool = False) -> str:
    """Say in a legend what the shading is."""
    kind = "simultaneous band" if simultaneous else "pointwise interval"
    return f"{100 * confidence_level:g}% {kind}"


def curve_times(times: Any, cohort: Cohort, n_times: int, last_share: float | None = None) -> Array:
    """Sort the user's times, or spread some from onset to the end of the data.

    With ``last_share`` they end at that quantile of the event times.
    """
    if times is not None:
        return np.unique(as_times(times))
    seen = cohort.unique_times
    start = min(0.0, seen[0])
    if last_share is not None:
        return np.unique(np.linspace(start, time_quantiles(cohort, np.r_[last_share])[0], n_times))
    steps = np.union1d([start, seen[-1]], seen[cohort.event_counts > 0])
    if len(steps) <= n_times:
        return steps
    # Short times are rare in the cohort but not in the population, so the grid is densest there.
    even = start + (seen[-1] - start) * np.linspace(0, 1, n_times // 2)[:-1] ** 2
    quantiles = time_quantiles(cohort, np.linspace(0, 1, n_times // 2))
    return np.union1d(even, np.r_[quantiles, seen[-1]])


def rows_to_draw(
    training: Training, X: Any, X_new: Any, names: Sequence[str] | None
) -> tuple[Any, list[str]]:
    """The user's rows, or training rows with a short, a middling and a long predicted time."""
    if X_new is not None:
        return X_new, as_names(names, X_new.shape[0] if hasattr(X_new, "shape") else len(X_new))
    mean = training.fit.distributions(training.X).mean()
    levels = [0.1, 0.5, 0.9]
    typical = np.quantile(mean, levels, weights=training.cohort.weight, method="inverted_cdf")
    chosen = [int(np.argmax(mean == value)) for value in np.unique(typical)]
    positions = np.flatnonzero(training.rows)[chosen]
    if names is None:
        names = [f"Row {p} (mean {mean[k]:.3g})" for p, k in zip(positions, chosen, strict=True)]
    rows = None if X is None else _safe_indexing(indexable(X)[0], positions)
    return rows, as_names(names, len(chosen))
