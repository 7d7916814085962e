"""Observed against predicted risk, in groups of new rows."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np
from scipy.special import betaincinv

from sklbias._checks import check_fraction, check_number
from sklbias._typing import Array
from sklbias._warnings import ExtrapolationWarning, warn
from sklbias.inference._clusters import as_clusters, sandwich
from sklbias.metrics._prognosis import Forecasts
from sklbias.metrics._status import Outcomes
from sklbias.numerics._ties import tie_groups
from sklbias.plotting._canvas import (
    GUIDE,
    MARKERS,
    add_key,
    axes_or_new,
    literal,
    next_style,
    pyplot,
    show_legend,
)
from sklbias.plotting._curves import as_names

# By default a group has about so many of the rarer outcome, in 3 to 10 groups.
_EVENTS_PER_BIN = 20


@dataclass(eq=False, repr=False)
class CalibrationDisplay:
    """The observed against the predicted risk of the event, within a horizon of each row's entry.

    Rows are grouped by their prediction. A group's observed risk is Kaplan-Meier's on the time from
    entry, or Aalen and Johansen's for a cause. Points above the diagonal had more events than
    predicted. Make one with :meth:`from_estimator` or :meth:`from_predictions`. The parameters are
    kept as attributes.

    Parameters
    ----------
    predicted, observed : array-like of shape (n_horizons, n_bins)
        Each group's mean predicted risk, and its observed risk. NaN is not drawn.
    low, high : array-like of shape (n_horizons, n_bins), optional
        The limits of ``observed``.
    names : list of str, optional
        The name of each horizon's curve in the legend.

    Attributes
    ----------
    ax_, figure_ : matplotlib axes and figure
        Where it is drawn.
    lines_, bars_ : list of matplotlib artists
        For each horizon, its points and their intervals.

    See Also
    --------
    sklbias.model_selection.validate : Calibration and discrimination as numbers.
    ModelCheckDisplay : Checks by cross-validation, when there are no new rows.

    Examples
    --------
    >>> from sklbias import LBProportionalHazards
    >>> from sklbias.datasets import make_prevalent_cohort
    >>> from sklbias.plotting import CalibrationDisplay
    >>> X, y = make_prevalent_cohort(1000, model="cox", coef=(1, -1), random_state=0)
    >>> model = LBProportionalHazards("left-truncated").fit(X[:500], y[:500])
    >>> CalibrationDisplay.from_estimator(model, X[500:], y[500:], 0.5, n_bins=4).observed.shape
    (1, 4)
    """

    predicted: Any
    observed: Any
    _: KW_ONLY
    low: Any = None
    high: Any = None
    names: Any = None

    def __post_init__(self) -> None:
        self.predicted, self.observed, self.low, self.high = (
            None if values is None else np.atleast_2d(values)
            for values in (self.predicted, self.observed, self.low, self.high)
        )
        self.names = as_names(self.names, len(self.predicted))

    def plot(self, ax: Any = None) -> Self:
        """Draw the groups, and the diagonal.

        Parameters
        ----------
        ax : matplotlib axes, optional
            Where to draw; by default on a new figure.

        Returns
        -------
        self
            The display.
        """
        self.ax_ = ax = axes_or_new(ax)
        self.figure_, self.lines_, self.bars_ = ax.figure, [], []
        for k, (name, risks) in enumerate(zip(self.names, self.predicted, strict=True)):
            style = next_style(ax) | {"marker": MARKERS[k % len(MARKERS)], "markersize": 4}
            self.lines_ += ax.plot(risks, self.observed[k], lw=1, label=literal(name), **style)
            if self.low is not None and self.high is not None:
                self.bars_.append(ax.vlines(risks, self.low[k], self.high[k], style["color"], lw=1))
        ax.axline((0, 0), slope=1, **GUIDE)
        add_key(ax, "Perfect calibration", linestyle="--", linewidth=1, alpha=0.6)
        ends = np.array([-0.02, 1.04]) * (max(ax.dataLim.x1, ax.dataLim.y1) or 1)
        ax.set(xlabel="Predicted risk", ylabel="Observed risk", xlim=ends, ylim=ends)
        show_legend(ax, loc="upper left")
        return self

    @classmethod
    def from_estimator(
        cls,
        model: Any,
        X: Any,
        y: Any,
        horizons: Any,
        *,
        cause: Any = None,
        sample_weight: Any = None,
        **options: Any,
    ) -> Self:
        """Draw the calibration of a fitted model on new rows, with no refit.

        Parameters
        ----------
        model : fitted estimator, pipeline or search
            One that ends in a sklbias estimator.
        X, y, horizons, cause, sample_weight : array-like
            As in :func:`~sklbias.model_selection.validate`. Each horizon is a curve.
        **options
            ``n_bins``, ``confidence_level``, ``name``, ``clusters`` and ``ax``, as in
            :meth:`from_predictions`.

        Returns
        -------
        CalibrationDisplay
            Already drawn.
        """
        pyplot()
        clusters = options.get("clusters")
        forecasts = Forecasts.of_model(model, X, y, horizons, sample_weight, cause, clusters)
        return cls._of(forecasts, **options)

    @classmethod
    def from_predictions(
        cls,
        y: Any,
        survival: Any,
        horizons: Any,
        *,
        cause: Any = None,
        n_bins: int | None = None,
        confidence_level: float | None = 0.95,
        name: str | None = None,
        clusters: Any = None,
        sample_weight: Any = None,
        ax: Any = None,
    ) -> Self:
        """Draw the calibration of predictions from any library, or out of fold.

        Parameters
        ----------
        y, survival, horizons : array-like
            As in :func:`~sklbias.metrics.prognosis_brier_score`. Each horizon is a curve.
        cause : str or number, optional
            Draw the risk of this cause. ``survival`` is then 1 minus its cumulative incidence.
        n_bins : int, optional
            The number of groups, of about equal size; tied predictions stay together. By default
            from 3 to 10, as the events allow.
        confidence_level : float or None, default=0.95
            None draws no intervals. They are Clopper and Pearson's, for the number of uncensored
            subjects that would give the group's variance.
        name : str, optional
            What goes before each horizon in the legend.
        clusters, sample_weight : array-like of shape (n_samples,), optional
            As in :func:`~sklbias.model_selection.validate`.
        ax : matplotlib axes, optional
            Where to draw; by default on a new figure.

        Returns
        -------
        CalibrationDisplay
            Already drawn.
        """
        pyplot()
        forecasts = Forecasts.of_array(y, survival, horizons, sample_weight, cause, clusters)
        return cls._of(forecasts, n_bins, confidence_level, name, clusters, ax)

    @classmethod
    def _of(
        cls,
        forecasts: Forecasts,
        n_bins: int | None = None,
        confidence_level: float | None = 0.95,
        name: str | None = None,
        clusters: Any = None,
        ax: Any = None,
    ) -> Self:
        level, outcomes = 0.95 if confidence_level is None else confidence_level, forecasts.outcomes
        check_fraction("confidence_level", level)
        if n_bins is None:
            rarer = min(min(s.case.sum(), (~s.case & ~s.lost).sum()) for s, _ in forecasts)
            n_bins = int(np.clip(rarer // _EVENTS_PER_BIN, 3, 10))
        check_number("n_bins", n_bins, at_least=1, integer=True)
        codes, weight = as_clusters(clusters, forecasts.rows), outcomes.cohort.weight
        table = np.full((4, len(forecasts.horizons), min(n_bins, len(weight))), np.nan)
        for k, horizon in enumerate(forecasts.horizons):
            risk = 1 - forecasts.survival[:, k]
            bins = _bins(risk, weight, n_bins)
            for number in range(bins.max() + 1):
                rows = bins == number
                own = None if codes is None else codes[rows]
                table[0, k, number] = np.average(risk[rows], weights=weight[rows])
                table[1:, k, number] = _observed(outcomes.take(rows), horizon, own, level)
        if n_lost := np.sum(np.isnan(table[1]) & ~np.isnan(table[0])):
            warn(
                f"In {n_lost} of the groups nobody is followed to the horizon, so they are not "
                "drawn. Use a shorter horizon, or fewer bins.",
                ExtrapolationWarning,
            )
        band = {} if confidence_level is None else {"low": table[2], "high": table[3]}
        lead = "Within" if name is None else f"{name}, within"
        names = [f"{lead} {horizon:g}" for horizon in forecasts.horizons]
        return cls(table[0], table[1], names=names, **band).plot(ax)


def _bins(risk: Array, weight: Array, n_bins: int) -> Array:
    """Number the rows from 0 by their risk, in groups of about equal weight that part no ties."""
    distinct, index = tie_groups(risk)
    if len(distinct) <= n_bins:
        return index
    share = np.bincount(index, weight) / weight.sum()
    bins = np.floor(n_bins * (np.cumsum(share) - share / 2) * (1 - 1e-10))
    return np.unique(bins, return_inverse=True)[1][index]


def _observed(group: Outcomes, horizon: float, clusters: Array | None, level: float) -> Array:
    """A group's risk and its limits; NaN if it is not followed that long."""
    if horizon > group.reach:
        return np.full(3, np.nan)
    status, weight = next(group.at(np.array([horizon]))), group.cohort.weight
    risk, derivative = status.mean(status.case * 1.0)
    risk, known = np.clip(risk, 0, 1), ~status.lost
    variance = sandwich(status.influence(derivative)[:, None], weight, clusters)[0, 0]
    size = weight @ known if clusters is None else len(np.unique(clusters[known]))
    if variance > 1e-20:
        size = risk * (1 - risk) / variance
    events, others, tail = risk * size, (1 - risk) * size, (1 - level) / 2
    low, high = betaincinv([events, events + 1], [others + 1, others], [tail, 1 - tail])
    return np.array([risk, low if events else 0, high if others else 1])
