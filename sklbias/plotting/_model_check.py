"""Three views of a cross-validated check."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator

from sklbias._checks import check_choice
from sklbias._typing import Array
from sklbias._warnings import warn
from sklbias.cohort._cohort import Cohort
from sklbias.metrics._models import fitted_model
from sklbias.model_selection import CrossValCheckResult, cross_val_check
from sklbias.numerics._sums import sums_by
from sklbias.plotting._canvas import (
    GUIDE,
    MARKERS,
    format_pvalue,
    literal,
    name_ranked_group,
    new_panels,
    pyplot,
    show_legend,
)
from sklbias.plotting._times import spread_rows
from sklbias.sampling._choice import UNBIASED
from sklbias.solvers._npmle.population import observed_survival

_MOST_POINTS = 2000
_N_BINS = 8
_FAILS_BELOW = 0.05
_LOWEST_RESIDUAL, _HIGHEST_RATIO = -4.0, 4.0


@dataclass(eq=False, repr=False)
class ModelCheckDisplay:
    """Residuals, calibration and a QQ plot, all out of fold.

    If the check fails (p < 0.05), the first panel shows the component with the least p-value in
    place of the residuals: the events observed over those expected, along the covariate that fits
    worst or along time. Bars on these and on the calibration are 95% limits. Points that would
    squash the rest are marked at the edge of their panel.

    Make one with :meth:`from_estimator`, or as ``ModelCheckDisplay(result).plot()``.

    Parameters
    ----------
    result : CrossValCheckResult
        From :func:`~sklbias.model_selection.cross_val_check`; kept as an attribute.

    Attributes
    ----------
    ax_ : ndarray of three matplotlib axes
        The panels.
    figure_ : matplotlib figure
        The figure of ``ax_``.
    component_ : str
        What the first panel shows.

    See Also
    --------
    sklbias.model_selection.cross_val_check : The numbers behind it.

    Examples
    --------
    >>> from sklbias import LBProportionalHazards
    >>> from sklbias.datasets import make_prevalent_cohort
    >>> from sklbias.plotting import ModelCheckDisplay
    >>> X, y = make_prevalent_cohort(200, model="cox", random_state=0)
    >>> ModelCheckDisplay.from_estimator(LBProportionalHazards(), X, y).ax_.shape
    (3,)
    """

    result: CrossValCheckResult

    def plot(self, ax: Any = None, *, component: str = "auto") -> Self:
        """Draw on three axes, in the place of one, or on a new figure, and return the display.

        Parameters
        ----------
        ax : matplotlib axes or a sequence of three, optional
            One axes is divided in three.
        component : {"auto", "residuals", "covariates", "time", "baseline"}, default="auto"
            What the first panel shows. A component must be one that the check tested.

        Returns
        -------
        self
            The display.
        """
        self.component_ = _choose_component(self.result, component)
        self.ax_ = _three_axes(ax)
        self.figure_ = self.ax_[0].figure
        result, (first, second, third) = self.result, self.ax_
        weight, used = result.sample_weight, result.sample_weight > 0
        residuals = Cohort(result.residuals, result.event, None, weight, UNBIASED).take(used)
        if self.component_ == "residuals":
            _draw_residuals(first, residuals, result.predicted_time[used])
            first.set_title(f"Residuals ({format_pvalue(result.pvalue)})")
        else:
            _draw_component(first, result.components, self.component_)
            pvalue = result.component_pvalues[self.component_]
            verb = "Fails on" if max(pvalue, result.pvalue) < _FAILS_BELOW else "Check of"
            first.set_title(f"{verb} {self.component_} ({format_pvalue(pvalue)})")
        _draw_calibration(second, result.calibration, result.calibration_limits)
        _draw_quantiles(third, residuals)
        for panel in self.ax_:
            show_legend(panel, fontsize="small", frameon=True)
        return self

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        y: Any,
        *,
        component: str = "auto",
        ax: Any = None,
        **options: Any,
    ) -> Self:
        """Cross-validate an estimator and draw the result.

        Parameters
        ----------
        estimator : estimator, pipeline or search
            It is cloned and refitted to each fold, so it warns of one that was fitted to other
            rows. To judge that fit itself, use :class:`CalibrationDisplay`.
        X, y : array-like
            The rows to cross-validate on.
        component, ax : optional
            As in :meth:`plot`.
        **options
            Passed to :func:`~sklbias.model_selection.cross_val_check`: ``cv``, ``times``,
            ``sample_weight`` and so on.

        Returns
        -------
        ModelCheckDisplay
            Already drawn.
        """
        pyplot()
        result = cross_val_check(estimator, X, y, **options)
        _warn_of_refit(estimator, y, options.get("sample_weight"))
        return cls(result).plot(ax, component=component)


def _warn_of_refit(model: Any, y: Any, sample_weight: Any) -> None:
    """A fitted model and rows that it has not seen look like a request to validate it."""
    try:
        fit = fitted_model(model)
    except NotFittedError:
        return
    try:
        fit.training_cohort(y, sample_weight)
    except ValueError:
        if not isinstance(model, FrozenEstimator):
            warn(
                "This model was fitted to other rows or settings, and ModelCheckDisplay refits it "
                "to folds of these, so the figure says nothing of that fit. To judge it on new "
                "rows, use CalibrationDisplay or model_selection.validate. To check its form "
                "here, pass clone(model)."
            )


def _choose_component(result: CrossValCheckResult, component: str) -> str:
    tabled = set(result.components.get("component", ()))
    tested = {name: p for name, p in result.component_pvalues.items() if name in tabled}
    check_choice("component", component, ("auto", "residuals", *tested))
    if component != "auto":
        return component
    worst = min(result.component_pvalues, key=result.component_pvalues.__getitem__, default=None)
    return worst if worst in tested and result.pvalue < _FAILS_BELOW else "residuals"


def _three_axes(ax: Any) -> Array:
    if ax is None:
        return new_panels(3, 11, 3.6)
    axes = np.ravel(np.array(ax, dtype=object))
    if len(axes) == 1:
        axes[0].set_axis_off()
        if (cell := axes[0].get_subplotspec()) is None:
            return np.array([axes[0].inset_axes([0.36 * k, 0, 0.28, 1]) for k in range(3)])
        return cell.subgridspec(1, 3, wspace=0.3).subplots()
    if len(axes) != 3:
        raise ValueError(f"ax must be one matplotlib Axes or three; got {len(axes)}.")
    return axes


def _scatter_within(ax: Any, points: Array, low: Any, high: Any, **style: Any) -> None:
    """Draw the points that lie in a box, and mark the rest at its edge."""
    moved = np.clip(points, low, high)
    outside = (moved != points).any(axis=1)
    inside = points[~outside]
    ax.scatter(*inside[spread_rows(len(inside), _MOST_POINTS)].T, linewidths=0, **style)
    if outside.any():
        edge = moved[outside][spread_rows(outside.sum(), _MOST_POINTS)]
        label = f"{outside.sum():,} off the scale"
        ax.scatter(*edge.T, s=16, marker="x", color="0.2", linewidths=0.8, label=label)


def _draw_residuals(ax: Any, residuals: Cohort, predicted: Array) -> None:
    excess, weight = residuals.event - residuals.time, residuals.weight
    low, high = np.quantile(predicted, [0.05, 0.95], method="nearest")
    left, right = low - (reach := (high - low) or abs(high) or 1.0), high + reach
    points = np.c_[predicted, excess][np.argsort(predicted)]
    box = [left, _LOWEST_RESIDUAL], [right, 1]
    _scatter_within(ax, points, *box, s=6, color="0.7", label="Subjects")

    levels = np.arange(1, _N_BINS) / _N_BINS
    edges = np.quantile(predicted, levels, weights=weight, method="inverted_cdf")
    columns = np.c_[np.ones(len(weight)), np.clip(predicted, left, right), excess, residuals.time]
    totals = sums_by(np.searchsorted(edges, predicted), columns * weight[:, None], _N_BINS)
    size, centre, mean, expected = totals[totals[:, 0] > 0].T
    style = {"fmt": "o", "markersize": 4, "color": "C0", "label": "Mean ± 2 standard errors"}
    ax.errorbar(centre / size, mean / size, 2 * np.sqrt(expected) / size, **style)
    ax.axhline(0, **GUIDE)
    ax.set_ylim(np.clip(ax.get_ylim(), _LOWEST_RESIDUAL - 0.25, 1.5))
    ax.set(xlabel="Predicted mean time", ylabel="Events observed less expected")


def _draw_component(ax: Any, components: Any, component: str) -> None:
    """The bins are evenly spaced, as each has about as many rows or events."""
    table = components[components["component"] == component]
    series = table["series"].unique()[: 1 if component == "covariates" else None]
    table = table[table["series"].isin(series)]
    positions = np.unique(table["position"])
    top = max(_HIGHEST_RATIO, 2 * table["ratio"].median())
    for k, name in enumerate(series):
        rows = table[table["series"] == name]
        places = np.searchsorted(positions, rows["position"]) + 0.2 * (k - (len(series) - 1) / 2)
        label = name.capitalize() if component == "time" else "All subjects"
        ratio = rows["ratio"].to_numpy()
        style = {"color": f"C{k}", "marker": MARKERS[k], "linewidth": 0.7, "label": label}
        ax.plot(places, np.minimum(ratio, top), markersize=5, **style)
        ax.vlines(places, *np.minimum([rows["low"], rows["high"]], top), color=f"C{k}", lw=1)
        for place, value in zip(places[ratio > top], ratio[ratio > top], strict=True):
            ax.annotate(f" ↑{value:.3g}", (place, top), va="center", fontsize="small")
    ax.axhline(1, label="A correct model", **GUIDE)
    bottom, roof = ax.get_ylim()
    ax.set_ylim(bottom, roof + 0.2 * (roof - bottom))  # room for the legend
    labels = [f"{p:.0f}" if 100 <= abs(p) < 1e6 else f"{p:.3g}" for p in positions]
    ax.set_xticks(np.arange(len(positions)), labels, fontsize="small")
    xlabel = literal(series[0]) if component == "covariates" else "End of the interval of time"
    ax.set(xlabel=xlabel, ylabel="Events observed / expected")


def _draw_calibration(ax: Any, table: Any, limits: Any) -> None:
    n_groups = table["group"].max()
    for (group, rows), marker in zip(table.groupby("group"), MARKERS, strict=False):
        style = {"marker": marker, "markersize": 5, "label": name_ranked_group(group, n_groups)}
        (line,) = ax.plot(rows["predicted"], rows["observed"], linewidth=0.7, **style)
        if len(limits):
            low, high = limits.loc[rows.index, ["low", "high"]].to_numpy().T
            ax.vlines(rows["predicted"], low, high, color=line.get_color(), linewidth=1)
    ax.plot([0, 1], [0, 1], **GUIDE)
    ax.set(title="Calibration", xlabel="Predicted survival", ylabel="Observed survival, corrected")


def _draw_quantiles(ax: Any, residuals: Cohort) -> None:
    """Each uncensored residual, against the exponential quantile at the middle of its step."""
    values = residuals.unique_times[residuals.event_counts > 0]
    survival = np.r_[1.0, observed_survival(residuals, values)]
    expected = -np.log((survival[:-1] + survival[1:]) / 2)
    end = expected.max(initial=1)
    top = max(1.5 * end, np.quantile(values, 0.95, method="nearest"))
    points = np.c_[expected, values]
    _scatter_within(ax, points, -np.inf, [np.inf, top], s=10, color="C0", label="Events")
    ax.plot([0, end], [0, end], label="A correct model", **GUIDE)
    ax.set(title="QQ plot", xlabel="Unit exponential quantile", ylabel="Residual")
