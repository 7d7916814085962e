"""Three views of a cross-validated check."""

from typing import Any, Self

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.model_selection import CrossValCheckResult, cross_val_check
from sklbias.numerics._sums import sums_by
from sklbias.plotting._canvas import MARKERS, format_pvalue, pyplot
from sklbias.sampling._choice import UNBIASED
from sklbias.solvers._npmle.population import observed_survival

_MOST_POINTS = 2000
_N_BINS = 8
_GUIDE: dict[str, Any] = {"color": "0.4", "linestyle": "--", "linewidth": 1}


class ModelCheckDisplay:
    """Residuals, calibration and a QQ plot, all out of fold.

    Make one with :meth:`from_estimator`, or as ``ModelCheckDisplay(result).plot()``.

    Parameters
    ----------
    result : CrossValCheckResult
        From :func:`~sklbias.model_selection.cross_val_check`; kept as an attribute.

    Attributes
    ----------
    ax_ : ndarray of three matplotlib axes
    figure_ : matplotlib figure

    Examples
    --------
    >>> from sklbias import LBProportionalHazards
    >>> from sklbias.datasets import make_prevalent_cohort
    >>> from sklbias.plotting import ModelCheckDisplay
    >>> X, y = make_prevalent_cohort(200, model="cox", random_state=0)
    >>> ModelCheckDisplay.from_estimator(LBProportionalHazards(), X, y).ax_.shape
    (3,)
    """

    def __init__(self, result: CrossValCheckResult) -> None:
        self.result = result

    def plot(self, ax: Any = None) -> Self:
        """Draw on three axes, in the place of one, or on a new figure, and return the display."""
        self.ax_ = _three_axes(ax)
        self.figure_ = self.ax_[0].figure
        used = self.result.sample_weight > 0
        residuals = Cohort(
            self.result.residuals, self.result.event, None, self.result.sample_weight, UNBIASED
        ).take(used)
        _draw_residuals(self.ax_[0], residuals, self.result.predicted_time[used])
        _draw_calibration(self.ax_[1], self.result.calibration)
        _draw_quantiles(self.ax_[2], residuals)
        self.ax_[0].set_title(f"Residuals ({format_pvalue(self.result.pvalue)})")
        for panel in self.ax_:
            panel.legend(fontsize="small")
        return self

    @classmethod
    def from_estimator(
        cls, estimator: Any, X: Any, y: Any, *, ax: Any = None, **options: Any
    ) -> Self:
        """Cross-validate an estimator and draw the result.

        Parameters
        ----------
        estimator : estimator, pipeline or search
            It is cloned, and need not be fitted.
        X, y : array-like
        ax : matplotlib axes or a sequence of three, optional
        **options
            Passed to :func:`~sklbias.model_selection.cross_val_check`: ``cv``, ``times``,
            ``sample_weight`` and so on.

        Returns
        -------
        ModelCheckDisplay
        """
        pyplot()
        return cls(cross_val_check(estimator, X, y, **options)).plot(ax)


def _three_axes(ax: Any) -> Array:
    plt = pyplot()
    if ax is None:
        return plt.subplots(1, 3, figsize=(11, 3.6), layout="constrained")[1]
    axes = np.ravel(np.array(ax, dtype=object))
    if len(axes) == 1:
        axes[0].set_axis_off()
        if (cell := axes[0].get_subplotspec()) is None:
            return np.array([axes[0].inset_axes([0.36 * k, 0, 0.28, 1]) for k in range(3)])
        return cell.subgridspec(1, 3, wspace=0.3).subplots()
    if len(axes) != 3:
        raise ValueError(f"ax must be one matplotlib Axes or three; got {len(axes)}.")
    return axes


def _thinned(n_points: int) -> Array:
    return np.linspace(0, n_points - 1, min(n_points, _MOST_POINTS)).round().astype(int)


def _draw_residuals(ax: Any, residuals: Cohort, predicted: Array) -> None:
    excess, weight = residuals.event - residuals.time, residuals.weight
    order = np.argsort(predicted)
    shown = order[_thinned(len(order))]
    ax.scatter(predicted[shown], excess[shown], s=6, color="0.7", linewidths=0, label="Subjects")

    edges = np.quantile(
        predicted, np.arange(1, _N_BINS) / _N_BINS, weights=weight, method="inverted_cdf"
    )
    columns = np.c_[np.ones(len(weight)), predicted, excess, residuals.time] * weight[:, None]
    totals = sums_by(np.searchsorted(edges, predicted), columns, _N_BINS)
    size, centre, mean, expected = totals[totals[:, 0] > 0].T
    ax.errorbar(
        centre / size,
        mean / size,
        2 * np.sqrt(expected) / size,
        fmt="o",
        markersize=4,
        color="C0",
        label="Mean ± 2 standard errors",
    )
    ax.axhline(0, **_GUIDE)
    ax.set(xlabel="Predicted mean time", ylabel="Events observed less expected")


def _draw_calibration(ax: Any, table: Any) -> None:
    last = table["group"].max()
    for (group, rows), marker in zip(table.groupby("group"), MARKERS, strict=False):
        note = {1: " (shortest)", last: " (longest)"}.get(group, "")
        label = f"Group {group}{note}" if last > 1 else "All subjects"
        ax.plot(rows["predicted"], rows["observed"], marker=marker, linewidth=0.7, label=label)
    ax.plot([0, 1], [0, 1], **_GUIDE)
    ax.set(title="Calibration", xlabel="Predicted survival", ylabel="Observed survival, corrected")


def _draw_quantiles(ax: Any, residuals: Cohort) -> None:
    """Each uncensored residual, against the exponential quantile at the middle of its step."""
    values = residuals.unique_times[residuals.event_counts > 0]
    survival = np.r_[1.0, observed_survival(residuals, values)]
    middle = (survival[:-1] + survival[1:]) / 2
    shown = _thinned(len(values))
    expected = -np.log(middle[shown])
    ax.scatter(expected, values[shown], s=10, color="C0", linewidths=0, label="Events")
    end = expected.max(initial=1)
    ax.plot([0, end], [0, end], label="A correct model", **_GUIDE)
    ax.set(title="QQ plot", xlabel="Unit exponential quantile", ylabel="Residual")
