"""A forest plot."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from numbers import Integral
from typing import Any, Self

import numpy as np
import pandas as pd

from sklbias._typing import Array
from sklbias.inference import summary
from sklbias.inference._coefficients import Coefficients, term_owners
from sklbias.inference._terms import ColumnTerms
from sklbias.inference._training import feature_names, training_data
from sklbias.metrics._models import fitted_model
from sklbias.plotting._canvas import GUIDE, axes_or_new, literal, pyplot, use_ratio_scale
from sklbias.plotting._curves import as_names

_RATIOS = {"hazard": "Hazard ratio", "time": "Time ratio"}
_MOST_ROWS = 150
# An interval that reaches this factor beyond all the ratios ends in an arrow.
_FARTHEST = 30.0


@dataclass(eq=False, repr=False)
class CoefficientDisplay:
    """A forest plot: each coefficient or ratio with its interval, drawn and written.

    Make one with :meth:`from_estimator` or :meth:`from_summary`. The parameters are kept as
    attributes.

    A time-varying effect is drawn as its average over the times of the events, and named so. Its
    terms in time mean nothing singly, and are left out unless ``features`` names them:
    :class:`EffectDisplay` draws how the effect changes.

    Parameters
    ----------
    names : list of str
        What to call each row.
    estimate : array-like of shape (n_rows,)
        The coefficients, or the ratios.
    low, high : array-like of shape (n_rows,), optional
        A row whose limits are NaN is not identified, and has no point.
    ratios : bool, default=False
        The values are ratios, drawn on a log scale about 1.
    xlabel : str, default="Coefficient"
        What the values are.
    interval_name : str, default="interval"
        What the limits are.

    Attributes
    ----------
    ax_, figure_ : matplotlib axes and figure
        Where it is drawn.
    points_ : matplotlib line
        The estimates.
    bars_ : matplotlib line collection, or None
        The intervals.
    texts_ : list of matplotlib texts
        The figures beside each row.

    See Also
    --------
    sklbias.inference.summary : The same as a table.

    Examples
    --------
    >>> from sklbias import LBProportionalHazards
    >>> from sklbias.datasets import load_leukemia
    >>> from sklbias.plotting import CoefficientDisplay
    >>> X, y = load_leukemia()
    >>> model = LBProportionalHazards("unbiased").fit(X, y)
    >>> display = CoefficientDisplay.from_estimator(model, X, y)
    >>> display.names, display.xlabel
    (['log10_wbc', 'ag'], 'Hazard ratio')
    """

    names: Sequence[str]
    estimate: Any
    _: KW_ONLY
    low: Any = None
    high: Any = None
    ratios: bool = False
    xlabel: str = "Coefficient"
    interval_name: str = "interval"

    def __post_init__(self) -> None:
        self.estimate, self.low, self.high = (
            None if values is None else np.asarray(values, dtype=float)
            for values in (self.estimate, self.low, self.high)
        )
        self.names = as_names(self.names, np.size(self.estimate), "coefficients")

    def plot(self, ax: Any = None) -> Self:
        """Draw the rows. A new figure is as tall as they need.

        Parameters
        ----------
        ax : matplotlib axes, optional
            Where to draw; by default on a new figure.

        Returns
        -------
        self
            The display.
        """
        places = np.arange(len(self.estimate))
        self.ax_ = ax = axes_or_new(ax, 1.1 + 0.3 * len(places))
        self.figure_ = ax.figure
        low = self.estimate if self.low is None else self.low
        high = self.estimate if self.high is None else self.high
        estimate = np.where(np.isnan(low), np.nan, self.estimate)
        left, right = _reach(estimate, low, high, self.ratios)
        if self.ratios:
            use_ratio_scale(ax, "x", left, right)
        ax.axvline(float(self.ratios), **GUIDE)
        style = {"color": "C0", "linestyle": "none"}
        (self.points_,) = ax.plot(estimate, places, marker="s", markersize=6, **style)
        self.bars_, heading = None, self.xlabel
        if self.low is not None:
            self.bars_ = ax.hlines(places, *np.clip([low, high], left, right), color="C0")
            for end, cut, marker in ((left, low < left, "<"), (right, high > right, ">")):
                ax.plot(np.full(cut.sum(), end), places[cut], marker=marker, clip_on=False, **style)
            heading += f" ({self.interval_name})"
        ax.set(xlim=(left, right), ylim=(len(places) - 0.4, -0.6), xlabel=literal(heading))
        ax.set_yticks(places, [literal(name) for name in self.names])
        ax.tick_params(axis="y", length=0)
        ax.spines[["left", "right", "top"]].set_visible(False)
        beside = {"xycoords": ("axes fraction", "data"), "textcoords": "offset points"}
        self.texts_ = [
            ax.annotate(self._describe(k), (1, k), (10, 0), va="center", **beside)
            for k in places.tolist()
        ]
        return self

    def _describe(self, row: int) -> str:
        if self.low is None or self.high is None:
            return f"{self.estimate[row]:.3g}"
        values = self.estimate[row], self.low[row], self.high[row]
        if np.isnan(values[1]):
            return "not identified"
        # Enough decimals to tell the limits apart.
        width = values[2] - values[1]
        decimals = int(np.clip(1 - np.floor(np.log10(width)), 2, 8)) if 0 < width < np.inf else 2
        texts = [
            f"{value:.2g}" if abs(value) >= 1e4 else f"{value:.{decimals}f}" for value in values
        ]
        return "{} ({} to {})".format(*texts).replace("-", "\N{MINUS SIGN}").replace("inf", "∞")

    @classmethod
    def from_estimator(
        cls,
        model: Any,
        X: Any,
        y: Any,
        *,
        exponentiate: bool | None = None,
        confidence_level: float | None = 0.95,
        features: Any = None,
        names: Sequence[str] | None = None,
        ax: Any = None,
        **options: Any,
    ) -> Self:
        """Draw the coefficients of a fitted model.

        Parameters
        ----------
        model : fitted estimator, pipeline or search
            One that ends in a sklbias estimator.
        X, y : array-like
            Its training data.
        exponentiate : bool, optional
            Draw ratios. By default, hazard ratios for a Cox model and time ratios for an AFT
            model, but coefficients for the density ratio.
        confidence_level : float or None, default=0.95
            None draws no intervals, which spares a penalised fit its bootstrap.
        features : str, int or list of these, optional
            The rows to draw, in order, by name or position. The name of a column of ``X`` stands
            for all that a pipeline made of it, such as a factor's levels.
        names, ax : optional
            As in :meth:`from_summary`.
        **options
            Passed to :func:`~sklbias.inference.summary`: ``method``, ``clusters``,
            ``sample_weight`` and so on.

        Returns
        -------
        CoefficientDisplay
            Already drawn.
        """
        pyplot()
        ratio = _RATIOS.get(fitted_model(model).fit.acts_on)
        exponentiate = ratio is not None if exponentiate is None else exponentiate
        if confidence_level is None:
            weight, clusters = options.get("sample_weight"), options.get("clusters")
            fit = Coefficients.of(model, training_data(model, X, y, weight, clusters))
            table = pd.DataFrame({"coef": fit.values}, fit.index)
            table = table.assign(ratio=np.exp(fit.values)) if exponentiate else table
        else:
            options |= {"confidence_level": confidence_level, "exponentiate": exponentiate}
            table = summary(model, X, y, **options)
        if features is not None:
            features = _fitted_names(model, features)
        xlabel = ratio if exponentiate else None
        return cls.from_summary(table, features=features, names=names, xlabel=xlabel, ax=ax)

    @classmethod
    def from_summary(
        cls,
        table: pd.DataFrame,
        *,
        features: Any = None,
        names: Sequence[str] | None = None,
        xlabel: str | None = None,
        ax: Any = None,
    ) -> Self:
        """Draw a table of coefficients, or its ratios if it has them.

        Parameters
        ----------
        table : DataFrame
            From :func:`~sklbias.inference.summary`.
        features : list of str, optional
            The rows to draw, in order, named as in the table or as in the plot.
        names : list of str, optional
            What to call each row that is drawn. By default its feature, without the prefix that a
            ``ColumnTransformer`` adds.
        xlabel : str, optional
            What the values are.
        ax : matplotlib axes, optional
            Where to draw; by default on a new figure.

        Returns
        -------
        CoefficientDisplay
            Already drawn.
        """
        if not isinstance(table, pd.DataFrame) or "coef" not in table:
            raise ValueError("table must be what sklbias.inference.summary returns.")
        rows, labels = _choose_rows(table.index, features)
        ratios, level = "ratio" in table, table.attrs.get("confidence_level")
        columns = ["ratio", "ratio_low", "ratio_high"] if ratios else ["coef", "ci_low", "ci_high"]
        estimate, low, high = (table[c].to_numpy()[rows] if c in table else None for c in columns)
        # A penalised fit has no p-values, and its limits do not claim to hold the true coefficient.
        lacks_test = (
            "p_value" in table and (table["p_value"].isna() & table["ci_low"].notna()).any()
        )
        kind = "bootstrap spread" if lacks_test else "interval"
        kind = kind if level is None else f"{100 * level:g}% {kind}"
        xlabel = xlabel or ("exp(coefficient)" if ratios else "Coefficient")
        style: dict[str, Any] = {"ratios": ratios, "xlabel": xlabel, "interval_name": kind}
        return cls(labels if names is None else names, estimate, low=low, high=high, **style).plot(
            ax
        )


def _fitted_names(model: Any, features: Any) -> list[str]:
    """Put the names of fitted features in place of positions, and of the columns they came from."""
    every, positions = feature_names(model), fitted_model(model).feature_columns
    full = [every[position] for position in positions]
    terms, labels = ColumnTerms.of(model, full, positions), {*full, *_shortened(pd.Index(full))}
    names = []
    for feature in [features] if isinstance(features, str | Integral) else features:
        if isinstance(feature, Integral) and -len(full) <= int(feature) < len(full):
            names.append(full[int(feature)])
        elif feature in terms.columns and feature not in labels:
            names += [full[k] for k in terms.features_of(str(feature))]
        else:
            names.append(feature)
    return names


def _shortened(full: pd.Index) -> pd.Index:
    """Without the prefixes of a ``ColumnTransformer``, unless they tell features apart."""
    short = full.str.replace(r"^.*?__", "", regex=True)
    return short if short.nunique() == full.nunique() else full


def _choose_rows(index: pd.Index, features: Any) -> tuple[Array, list[str]]:
    """The positions of the rows to draw, and their names."""
    full = index.get_level_values(-1).astype(str)
    short, owners = _shortened(full), term_owners(full)
    rows = np.flatnonzero(owners.isna())
    if features is not None:
        wanted = [features] if isinstance(features, str) else list(features)
        found = [np.flatnonzero((full == name) | (short == name)) for name in wanted]
        missing = [name for name, places in zip(wanted, found, strict=True) if not len(places)]
        if missing or not wanted:
            raise ValueError(
                f"features must name some of {short.unique()[:20].tolist()}; got {missing}."
            )
        rows = pd.unique(np.concatenate(found))
    if len(rows) > _MOST_ROWS:
        raise ValueError(
            f"{len(rows):,} coefficients are too many to read. Choose at most {_MOST_ROWS} with "
            "features=."
        )
    if index.nlevels > 1:
        return rows, [f"{short[k]} ({index[k][0]})" for k in rows]
    averaged = full.isin(owners.dropna())
    return rows, [short[k] + " (averaged over time)" * bool(averaged[k]) for k in rows]


def _reach(estimate: Array, low: Array, high: Array, ratios: bool) -> tuple[float, float]:
    """The ends of the axis, which holds no effect, the estimates and all but extreme limits."""
    points, limits = np.r_[float(ratios), estimate], np.r_[low, high]
    if ratios:
        points, limits = (np.log(np.clip(values, 1e-30, 1e30)) for values in (points, limits))
        limits = limits[np.abs(limits - np.clip(limits, *_span(points))) < np.log(_FARTHEST)]
    left, right = _span(np.r_[points, limits])
    ends = np.array([left, right]) + 0.07 * ((right - left) or 1.0) * np.array([-1, 1])
    left, right = np.exp(ends) if ratios else ends
    return left, right


def _span(values: Array) -> tuple[float, float]:
    finite = values[np.isfinite(values)]
    return float(finite.min()), float(finite.max())
