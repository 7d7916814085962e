"""Survival curves with their intervals, beside what ignoring the sampling would give."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import clone

from sklbias._resampling import Resampling
from sklbias._typing import Seed
from sklbias.estimators import predict_distribution
from sklbias.inference import StandardizedResult, survival_prediction_interval
from sklbias.inference._curves import survival
from sklbias.inference._training import training_data
from sklbias.metrics._models import final_step
from sklbias.plotting._at_risk import at_risk_times, count_at_risk, draw_at_risk, table_height
from sklbias.plotting._canvas import GUIDE, add_key, axes_or_new, draw_curve, pyplot, show_legend
from sklbias.plotting._curves import CurveDisplay, limits
from sklbias.plotting._groups import (
    group_names,
    kaplan_meier,
    name_survival,
    split_groups,
    survival_curves,
)
from sklbias.plotting._profiles import Profiles, name_value
from sklbias.plotting._times import N_STEPS, reached, smooth_times, step_times
from sklbias.solvers._npmle.fit import is_survey

_N_QUICK_STEPS = 600


@dataclass(eq=False, repr=False, kw_only=True)
class SurvivalCurveDisplay(CurveDisplay):
    """Survival curves of the population, with intervals, uncorrected curves and numbers at risk.

    Make one with :meth:`from_target`, :meth:`from_estimator` or :meth:`from_standardized`. The
    parameters are kept as attributes.

    Parameters
    ----------
    times : array-like of shape (n_times,)
        Counted from onset.
    estimate : array-like of shape (n_curves, n_times)
        NaN where a curve is not drawn: before its first entry, or after its last time.
    low, high : array-like of shape (n_curves, n_times), optional
        The limits.
    names : list of str, optional
        The name of each curve in the legend.
    interval_name : str, default="Interval"
        What the legend calls the shading.
    method : str, optional
        How the limits were found.
    uncorrected : array-like of shape (n_curves, n_times), optional
        The curves that ignore the sampling.
    at_risk : DataFrame, optional
        The numbers to write beneath: a row for each curve, and a column for each time.
    steps : bool, default=True
        Hold each value until the next time, rather than join the points.
    ylabel : str, optional
        The title of the vertical axis.
    difference : bool, default=False
        The curves are differences, so the axis is about 0 and not from 0 to 1.
    means : bool, default=False
        The curves are restricted means, and the times their horizons.

    Attributes
    ----------
    ax_, figure_ : matplotlib axes and figure
        Where it is drawn.
    lines_, bands_ : list of matplotlib artists
        Each curve, and its shaded interval.
    uncorrected_lines_ : list of matplotlib lines
        The dotted curves.
    at_risk_texts_ : ndarray of matplotlib texts, or None
        The numbers beneath, in the shape of ``at_risk``.

    See Also
    --------
    sklbias.inference.survival_interval : The numbers behind :meth:`from_target`.
    HazardDisplay : The hazards of the same groups or rows.

    Examples
    --------
    >>> from sklbias.datasets import load_channing_house
    >>> from sklbias.plotting import SurvivalCurveDisplay
    >>> X, y = load_channing_house()
    >>> display = SurvivalCurveDisplay.from_target(y, times=[10, 20])
    >>> display.estimate.round(2), display.uncorrected.round(2)
    (array([[0.89, 0.47]]), array([[0.96, 0.66]]))
    >>> display = SurvivalCurveDisplay.from_target(
    ...     y, sampling="left-truncated", groups=X["sex"], given=5, at_risk=[10, 20]
    ... )
    >>> display.names, display.at_risk.shape
    (['Female', 'Male'], (2, 2))
    """

    uncorrected: Any = None
    at_risk: pd.DataFrame | None = None
    steps: bool = True
    ylabel: str = name_survival(None)
    difference: bool = False
    means: bool = False

    def plot(self, ax: Any = None) -> Self:
        """Draw the curves.

        Parameters
        ----------
        ax : matplotlib axes, optional
            Where to draw; by default on a new figure.

        Returns
        -------
        self
            The display.
        """
        height = pyplot().rcParams["figure.figsize"][1]
        ax = axes_or_new(ax, None if self.at_risk is None else height + table_height(self.at_risk))
        self._draw(ax, self.ylabel, steps=self.steps)
        colors = [line.get_color() for line in self.lines_]
        self.uncorrected_lines_ = []
        if self.uncorrected is not None:
            style = {"linestyle": ":", "drawstyle": self.lines_[0].get_drawstyle()}
            alone = self.names == ["Corrected"]
            for color, curve in zip(colors, self.uncorrected, strict=True):
                line = draw_curve(ax, self.times, curve, color="black" if alone else color, **style)
                self.uncorrected_lines_.append(line)
            add_key(ax, "Uncorrected", linestyle=":")
        if self.difference:
            ax.axhline(0, **GUIDE)
        elif not self.means:
            ax.set_ylim(-0.02, 1.02)
        if self.means:
            ax.set_xlabel("Horizon, from onset")
        table = self.at_risk
        self.at_risk_texts_ = None if table is None else draw_at_risk(ax, table, colors)
        show_legend(ax)
        return self

    @classmethod
    def from_target(
        cls,
        y: Any,
        *,
        times: Any = None,
        sampling: Any = "length-biased",
        groups: Any = None,
        at_risk: Any = False,
        weighted_at_risk: bool = True,
        given: float | None = None,
        confidence_level: float | None = 0.95,
        simultaneous: bool = False,
        method: str = "auto",
        uncorrected: bool | None = None,
        name: str | None = None,
        clusters: Any = None,
        sample_weight: Any = None,
        random_state: Seed = None,
        ax: Any = None,
    ) -> Self:
        """Draw the nonparametric curve of a cohort, or of each group in it.

        A curve starts at its first entry. With no follow-up it is that of
        :class:`~sklbias.LengthBiasedSpline`.

        Parameters
        ----------
        y : array-like of shape (n_samples,)
            The cohort, in any form that ``fit`` takes.
        times : array-like, optional
            By default the event times, or a grid if a curve has more than 150.
        sampling : str or callable, default="length-biased"
            As in :func:`~sklbias.inference.survival_interval`.
        groups : array-like of shape (n_samples,), optional
            The label of each row's curve. Each group is fitted alone, as is any rate of onsets.
        at_risk : bool or array-like, default=False
            Write the numbers at risk beneath, at round times or at these. They are those of
            :func:`~sklbias.inference.risk_table`, but at a first entry they count who enter.
        weighted_at_risk : bool, default=True
            False counts rows, not their weights, as suits survey weights.
        given : float, optional
            Draw the survival of those who outlive this time, like R's ``start.time``. Groups whose
            first entries differ are comparable only from a time that all have reached.
        confidence_level : float or None, default=0.95
            None draws no interval.
        simultaneous : bool, default=False
            Draw a band that holds at all the times at once.
        method : {"auto", "empirical-likelihood", "normal", "bootstrap"}, default="auto"
            ``"auto"`` is empirical likelihood, or ``"normal"`` where that would take more than a
            second or two: for one curve, above about 11,000 distinct times. The display's
            ``method`` says which.
        uncorrected : bool, optional
            Add the Kaplan-Meier curve that ignores the sampling, unless that is ``"unbiased"`` or
            there is no follow-up. By default it is added if there are no ``groups``.
        name : str, optional
            The curve's name in the legend, or what goes before each group's label.
        clusters, sample_weight, random_state : optional
            As in :func:`~sklbias.inference.survival_interval`.
        ax : matplotlib axes, optional
            Where to draw; by default on a new figure.

        Returns
        -------
        SurvivalCurveDisplay
            Already drawn.
        """
        pyplot()
        parts = split_groups(y, sampling, sample_weight, groups, given, clusters)
        options = {"simultaneous": simultaneous, "random_state": random_state}
        n_quick = N_STEPS if simultaneous else _N_QUICK_STEPS
        curves = survival_curves(
            parts, times, method, n_quick, confidence_level=confidence_level, **options
        )
        grid, has_entry = curves["times"], any(part.cohort.sampling.has_entry for part in parts)
        uncorrected = groups is None if uncorrected is None else uncorrected
        if uncorrected and has_entry and curves["steps"]:
            hidden = np.isnan(curves["estimate"])
            curves["uncorrected"] = np.where(hidden, np.nan, kaplan_meier(parts, grid))
        names = group_names(parts, name, "Corrected" if has_entry else "Kaplan-Meier")
        if (ticks := at_risk_times(at_risk, parts, grid)) is not None:
            curves["at_risk"] = count_at_risk(
                parts, group_names(parts, name, "All"), ticks, weighted_at_risk
            )
        return cls(names=names, **curves).plot(ax)

    @classmethod
    def from_estimator(
        cls,
        model: Any,
        X: Any,
        y: Any,
        X_new: Any = None,
        *,
        times: Any = None,
        given: Any = None,
        confidence_level: float | None = 0.95,
        uncorrected: bool = False,
        names: Sequence[str] | None = None,
        clusters: Any = None,
        sample_weight: Any = None,
        n_resamples: int = 199,
        random_state: Seed = None,
        n_jobs: int | None = None,
        verbose: bool = False,
        ax: Any = None,
    ) -> Self:
        """Draw the curves that a fitted model predicts, with pointwise intervals.

        Parameters
        ----------
        model : fitted estimator, pipeline or search
            One that ends in a sklbias estimator.
        X, y : array-like
            Its training data.
        X_new : array-like of shape (n_curves, n_features), optional
            By default, the training rows at the 10th, 50th and 90th percentiles of predicted time.
        times : array-like, optional
            By default the event times, or a grid if there are many or the model is smooth.
        given : float or array-like of shape (n_curves,), optional
            A time that each subject is known to have outlived, at which its curve starts.
        confidence_level : float or None, default=0.95
            None draws no interval.
        uncorrected : bool, default=False
            Add the curves of the same estimator refitted with ``sampling="unbiased"``, which
            needs follow-up.
        names : list of str, optional
            The name of each curve in the legend.
        clusters, sample_weight, n_resamples, random_state, n_jobs, verbose : optional
            As in :func:`~sklbias.inference.survival_prediction_interval`.
        ax : matplotlib axes, optional
            Where to draw; by default on a new figure.

        Returns
        -------
        SurvivalCurveDisplay
            Already drawn.
        """
        pyplot()
        training = training_data(model, X, y, sample_weight)
        rows, cohort = Profiles.of(model, training, X, X_new, names, given), training.cohort
        smooth, last = rows.predicted.smooth, cohort.unique_times[-1]
        grid, drawn = rows.grid(
            times, lambda start: smooth_times(start, last) if smooth else step_times(cohort, start)
        )
        estimate, level = survival(rows.predicted, grid, rows.given), confidence_level
        if times is None and not smooth:
            drawn &= reached(rows.predicted.end()[:, None], grid) | (estimate == 0)
        shown = np.where(drawn, 1, np.nan)
        extras: dict[str, Any] = {"names": rows.names, "ylabel": name_survival(rows.given)}
        if level is not None:
            how = Resampling(n_resamples, random_state, n_jobs, verbose)._asdict()
            how |= {"confidence_level": level, "clusters": clusters, "sample_weight": sample_weight}
            band = survival_prediction_interval(model, X, y, rows.X, grid, given=rows.given, **how)
            # Of the times that are drawn, only the first entry itself has no standard error.
            low = np.where(np.isnan(band.std_error), band.estimate, band.low)
            extras |= limits(shown * low, shown * band.high, level, band.method)
        if uncorrected and cohort.sampling.has_entry and not is_survey(cohort):
            naive = _unbiased_twin(training.estimator)
            naive.fit(final_step(model, X)[1], y, sample_weight)
            predicted = predict_distribution(naive, final_step(model, rows.X)[1], given=rows.given)
            extras["uncorrected"] = shown * predicted.survival(grid)
        return cls(grid, shown * estimate, steps=not smooth, **extras).plot(ax)

    @classmethod
    def from_standardized(
        cls,
        result: StandardizedResult,
        *,
        difference: bool = False,
        names: Sequence[str] | None = None,
        ax: Any = None,
    ) -> Self:
        """Draw adjusted curves, or their differences, joining the times at which they were found.

        Parameters
        ----------
        result : StandardizedResult
            From :func:`~sklbias.inference.standardized_survival`.
        difference : bool, default=False
            Draw each curve but the first, less the first.
        names : list of str, optional
            The name in the legend of each curve that is drawn.
        ax : matplotlib axes, optional
            Where to draw; by default on a new figure.

        Returns
        -------
        SurvivalCurveDisplay
            Already drawn.
        """
        if not isinstance(result, StandardizedResult) or result.difference is None:
            raise ValueError(
                "result must be the whole of what standardized_survival returns. To draw its "
                "differences, pass difference=True."
            )
        labels = [name_value(result.feature, value) for value in result.values]
        names_of = {
            "restricted-mean": "restricted mean time",
            "incidence": f"cumulative incidence of {result.cause}",
        }
        what, first = names_of.get(result.quantity, "survival"), 0
        ylabel = name_survival(result.given) if what == "survival" else what[0].upper() + what[1:]
        means = result.quantity == "restricted-mean"
        if difference:
            if len(labels) < 2:
                raise ValueError("difference=True needs two or more values of the feature.")
            ylabel, first = f"Difference in {what} from {labels[0]}", 1
            result = result.difference
        times, order = np.unique(result.times, return_index=True)
        drawn = ~result.unseen[first:, order]
        if result.given is not None:
            drawn &= reached(times, result.given)
        estimate, low, high = (
            np.where(drawn, values[first:, order], np.nan)
            for values in (result.estimate, result.low, result.high)
        )
        extras = limits(low, high, result.confidence_level, result.method)
        extras |= {"names": labels[first:] if names is None else names, "ylabel": ylabel}
        extras |= {"difference": difference, "means": means}
        return cls(times, estimate, steps=False, **extras).plot(ax)


def _unbiased_twin(estimator: Any) -> Any:
    naive = clone(estimator).set_params(sampling="unbiased")
    # Without the bias, each of these methods becomes the one named.
    plain = {"weighted-rank": "rank", "conditional": "full"}
    if getattr(naive, "method", None) in plain:
        naive.set_params(method=plain[naive.method])
    return naive
