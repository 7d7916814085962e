"""A contrast against its values, or against time."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from sklbias.inference._columns import FittedColumns
from sklbias.inference._contrast import comparison, contrast, name_value, typical
from sklbias.inference._interventions import column_of
from sklbias.plotting._canvas import (
    GUIDE,
    MARKERS,
    SHADE,
    add_key,
    axes_or_new,
    literal,
    name_interval,
    next_style,
    pyplot,
    show_legend,
    use_ratio_scale,
)
from sklbias.plotting._curves import as_names

# A column with more distinct numbers than this is drawn as a curve, and else as points.
_MOST_POINTS = 6
# An interval may run off the axes beyond this multiple of the estimates, or they would look flat.
_FARTHEST = 20


@dataclass(eq=False, repr=False)
class EffectDisplay:
    """Ratios with their intervals, against the values of a column or against time.

    Make one with :meth:`from_estimator` or :meth:`from_contrast`. The scale is logarithmic, so that
    a ratio and its inverse are equally far from 1.

    Parameters
    ----------
    values : array-like of shape (n_values,)
        What is along the horizontal axis. Labels, or a few numbers, are drawn as separate points.
    estimate, low, high : array-like of shape (n_curves, n_values)
        The ratios and their limits.
    names : list of str, optional
        Each curve's name in the legend.
    xlabel, ylabel, title : str, optional
        What the axes show, and what the ratios are against.
    interval_name : str, default="Interval"
        What the legend calls the shading.

    Attributes
    ----------
    ax_ : matplotlib axes
        What was drawn on.
    figure_ : matplotlib figure
        Its figure.
    lines_, bands_ : list of artists
        The estimate and the interval of each curve.

    See Also
    --------
    sklbias.inference.contrast : The numbers.
    CoefficientDisplay : A forest plot of the coefficients.

    Examples
    --------
    >>> from sklbias import LBProportionalHazards
    >>> from sklbias.datasets import make_prevalent_cohort
    >>> from sklbias.plotting import EffectDisplay
    >>> X, y = make_prevalent_cohort(300, model="cox", random_state=0)
    >>> model = LBProportionalHazards("left-truncated").fit(X, y)
    >>> EffectDisplay.from_estimator(model, X, y, feature=1).estimate.shape
    (1, 61)
    """

    values: Any
    estimate: Any
    low: Any
    high: Any
    names: Any = None
    xlabel: str = ""
    ylabel: str = "Ratio"
    title: str = ""
    interval_name: str = "Interval"

    def plot(self, ax: Any = None) -> Self:
        """Draw the ratios.

        Parameters
        ----------
        ax : matplotlib axes, optional
            By default those of a new figure.

        Returns
        -------
        EffectDisplay
            This display.
        """
        estimate, low, high = map(np.atleast_2d, (self.estimate, self.low, self.high))
        names = [""] * len(estimate) if self.names is None else as_names(self.names, len(estimate))
        values = pd.Index(self.values)
        self.ax_ = ax = axes_or_new(ax)
        self.figure_, self.lines_, self.bands_ = ax.figure, [], []
        is_curve = values.dtype.kind in "iuf" and len(values) > _MOST_POINTS
        order = values.argsort() if is_curve else np.arange(len(values))
        ax.axhline(1, **GUIDE)
        for k, name in enumerate(names):
            style, limits = next_style(ax), (low[k, order], high[k, order])
            if is_curve:
                x = values[order]
                band = ax.fill_between(x, *limits, color=style["color"], **SHADE)
            else:
                x = order + 0.4 * ((k + 0.5) / len(names) - 0.5)
                band = ax.vlines(x, *limits, color=style["color"])
                style |= {"linestyle": "none", "marker": MARKERS[k % len(MARKERS)]}
            self.lines_ += ax.plot(x, estimate[k, order], label=literal(name), **style)
            self.bands_.append(band)
        if is_curve:
            add_key(ax, self.interval_name)
        else:
            ticks = [f"{x:.6g}" if isinstance(x, float) else literal(x) for x in values]
            ax.set_xticks(order, ticks)
            ax.set_xlim(-0.5, len(values) - 0.5)
            add_key(ax, self.interval_name.replace("pointwise ", ""), linewidth=1.5)
        drawn = np.concatenate([line.get_ydata() for line in ax.lines])
        drawn = drawn[np.isfinite(drawn) & (drawn > 0)]
        ends = np.clip(ax.dataLim.intervaly, drawn.min() / _FARTHEST, drawn.max() * _FARTHEST)
        ends = np.array([min(ends[0], 1), max(ends[1], 1)]) * [1 / 1.08, 1.08]
        ax.set(xlabel=literal(self.xlabel), ylabel=literal(self.ylabel), ylim=ends)
        use_ratio_scale(ax, "y", *ends)
        ax.set_title(literal(self.title), fontsize="medium", loc="left", wrap=True)
        show_legend(ax)
        return self

    @classmethod
    def from_estimator(
        cls,
        model: Any,
        X: Any,
        y: Any,
        feature: Any,
        values: Any = None,
        *,
        names: Sequence[str] | None = None,
        ax: Any = None,
        **options: Any,
    ) -> Self:
        """Draw the effect of one column of a fitted model.

        Parameters
        ----------
        model : estimator, pipeline or search
            A fitted model.
        X, y : array-like
            Its training data.
        feature : str or int
            The name or position of a column of ``X``.
        values : array-like, optional
            By default every level, against the first; or the middle 95% of a continuous column,
            against its median. With ``times``, its upper quartile against its lower.
        names : list of str, optional
            Each curve's name in the legend.
        ax : matplotlib axes, optional
            By default those of a new figure.
        **options
            Passed to :func:`~sklbias.inference.contrast`: ``reference``, ``at``, ``times``,
            ``cause``, ``clusters`` and so on.

        Returns
        -------
        EffectDisplay
            The display, drawn.
        """
        pyplot()
        if values is None:
            inputs = FittedColumns.of(model, X)
            column = column_of(inputs.X, inputs.position(feature)).dropna()
            values = pd.factorize(column, sort=True)[1].tolist()
            if column.dtype.kind in "iuf" and len(values) > 2 * _MOST_POINTS:
                values = column.quantile([0.25, 0.75]).tolist()
                if options.get("times") is None:
                    values = np.linspace(column.quantile(0.025), column.quantile(0.975), 60)
                    if options.get("reference") is None:
                        options["reference"] = typical(column, np.ones(len(column)))
                    values = np.unique([*values, options["reference"]])
        table = contrast(model, X, y, feature, values, **options)
        return cls.from_contrast(table, names=names, ax=ax)

    @classmethod
    def from_contrast(
        cls, table: pd.DataFrame, *, names: Sequence[str] | None = None, ax: Any = None
    ) -> Self:
        """Draw a table of contrasts: against time if it has several times, or else its values.

        Parameters
        ----------
        table : DataFrame
            From :func:`~sklbias.inference.contrast`, or several of those pooled.
        names : list of str, optional
            The name of each curve. There is one for each cause, and each value listed in ``at``.
        ax : matplotlib axes, optional
            By default those of a new figure.

        Returns
        -------
        EffectDisplay
            The display, drawn.
        """
        if not isinstance(table, pd.DataFrame) or "reference" not in table.attrs or table.empty:
            raise ValueError("table must be what sklbias.inference.contrast returns.")
        attrs, table = table.attrs, table[~table.index.duplicated()]
        keys, feature = table[[]].reset_index(allow_duplicates=True), attrs["feature"]
        has_times = keys.columns[-2:].tolist() == [feature, "time"]
        over_time = has_times and keys.iloc[:, -1].nunique() > 1
        along = keys.shape[1] - 1 - (has_times and not over_time)
        if over_time and (others := (keys.iloc[:, -2] != attrs["reference"]).to_numpy()).any():
            table, keys = table[others], keys[others]
        points, values = pd.factorize(keys.iloc[:, along])
        labels = [
            ", ".join(name_value(*pair) for k, pair in enumerate(row.items()) if k != along)
            for _, row in keys.astype(object).iterrows()
        ]
        curves, defaults = pd.factorize(pd.Index(labels))
        ratios = np.full((3, len(defaults), len(values)), np.nan)
        ratios[:, curves, points] = table[["ratio", "ratio_low", "ratio_high"]].to_numpy().T
        ratio = attrs["ratio"].removeprefix("the ")
        display = cls(
            values.to_numpy(),
            ratios[0],
            ratios[1],
            ratios[2],
            names=defaults.tolist() if names is None else names,
            xlabel="Time from onset" if over_time else feature,
            ylabel=ratio if ratio.startswith("exp") else ratio.capitalize(),
            title=comparison(attrs | {"at": {k: attrs["at"][k] for k in attrs["interacts_with"]}}),
            interval_name=name_interval(attrs["confidence_level"]),
        )
        return display.plot(ax)
