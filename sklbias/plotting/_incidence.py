"""Cumulative incidence curves of competing causes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from sklbias._typing import Array, Seed
from sklbias.cohort._causes import find_cause
from sklbias.cohort._validate import as_cohort
from sklbias.inference import survival_prediction_interval
from sklbias.inference._curves import warn_past_follow_up
from sklbias.inference._incidence import incidence_curves
from sklbias.inference._training import training_data
from sklbias.plotting._at_risk import at_risk_times, count_at_risk, draw_at_risk, table_height
from sklbias.plotting._canvas import axes_or_new, literal, pyplot, show_legend
from sklbias.plotting._curves import CurveDisplay, limits
from sklbias.plotting._groups import Group, group_names, naming, on_grid, split_groups
from sklbias.plotting._profiles import Profiles
from sklbias.plotting._times import reached, smooth_times, step_times

_N_STEPS = 400


@dataclass(eq=False, repr=False, kw_only=True)
class CumulativeIncidenceDisplay(CurveDisplay):
    """The chance of ending in each competing cause by each time: by group, or stacked.

    Make one with :meth:`from_target` or :meth:`from_estimator`. The parameters are kept as
    attributes.

    Parameters
    ----------
    times : array-like of shape (n_times,)
        Counted from onset.
    estimate : array-like of shape (n_curves, n_times)
        Each curve's own incidence, stacked or not; NaN where it is not drawn. The causes of one
        group or row follow one another.
    low, high : array-like of shape (n_curves, n_times), optional
        The limits.
    names : list of str, optional
        The name of each curve in the legend.
    interval_name : str, default="Interval"
        What the legend calls the shading.
    method : str, optional
        How the limits were found.
    at_risk : DataFrame, optional
        The numbers to write beneath: a row for each group, and a column for each time.
    stacked : bool, default=False
        Pile the curves up as areas, with no limits. What is left above them is the survival.
    steps : bool, default=True
        Hold each value until the next time, rather than join the points.
    ylabel : str, default="Cumulative incidence"
        The title of the vertical axis.

    Attributes
    ----------
    ax_, figure_ : matplotlib axes and figure
        Where it is drawn.
    lines_, bands_ : list of matplotlib artists
        Each curve, and its shaded interval or, if stacked, its area.
    at_risk_texts_ : ndarray of matplotlib texts, or None
        The numbers beneath, in the shape of ``at_risk``.

    See Also
    --------
    sklbias.inference.cumulative_incidence_interval : The numbers behind :meth:`from_target`.
    SurvivalCurveDisplay : The time to any cause.

    Examples
    --------
    >>> from sklbias.datasets import load_mgus
    >>> from sklbias.plotting import CumulativeIncidenceDisplay
    >>> X, y = load_mgus()
    >>> display = CumulativeIncidenceDisplay.from_target(
    ...     y, "progression", sampling="left-truncated", given=60, groups=X["sex"], at_risk=True
    ... )
    >>> display.names
    ['Female', 'Male']
    """

    at_risk: pd.DataFrame | None = None
    stacked: bool = False
    steps: bool = True
    ylabel: str = "Cumulative incidence"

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
        table, height = self.at_risk, pyplot().rcParams["figure.figsize"][1]
        ax = axes_or_new(ax, None if table is None else height + table_height(table))
        if self.stacked:
            self._stack(ax)
        else:
            self._draw(ax, self.ylabel, steps=self.steps)
            self._scale_from_zero()
        self.at_risk_texts_ = None
        if table is not None:
            colors = [line.get_color() for line in self.lines_]
            own = len(table) == len(colors) and not self.stacked
            self.at_risk_texts_ = draw_at_risk(ax, table, colors if own else ["0.2"] * len(table))
        show_legend(ax, loc="upper left", reverse=self.stacked)
        return self

    def _stack(self, ax: Any) -> None:
        self.ax_, self.figure_, self.lines_, self.bands_ = ax, ax.figure, [], []
        tops, step = np.cumsum(self.estimate, axis=0), "post" if self.steps else None
        for k, (name, top, own) in enumerate(zip(self.names, tops, self.estimate, strict=True)):
            style = {"color": f"C{k}", "alpha": 0.5, "linewidth": 0, "label": literal(name)}
            self.bands_.append(ax.fill_between(self.times, top - own, top, step=step, **style))
            drawstyle = "steps-post" if self.steps else "default"
            self.lines_ += ax.plot(self.times, top, color=f"C{k}", drawstyle=drawstyle)
        ax.set(xlabel="Time from onset", ylabel=literal(self.ylabel), ylim=(0, 1))

    @classmethod
    def from_target(
        cls,
        y: Any,
        cause: Any = None,
        *,
        times: Any = None,
        sampling: Any = "length-biased",
        groups: Any = None,
        at_risk: Any = False,
        weighted_at_risk: bool = True,
        given: float | None = None,
        stacked: bool = False,
        confidence_level: float | None = 0.95,
        clusters: Any = None,
        sample_weight: Any = None,
        ax: Any = None,
    ) -> Self:
        """Draw the incidences of a cohort, or of each group in it.

        Parameters
        ----------
        y : array-like of shape (n_samples,)
            The result of :func:`~sklbias.make_target` with ``cause``.
        cause : str or number, optional
            The one cause to draw. By default, all.
        times : array-like, optional
            By default the event times, or a grid if there are many or the curves are smooth.
        sampling : str or callable, default="length-biased"
            As in :func:`~sklbias.inference.cumulative_incidence_interval`.
        groups : array-like of shape (n_samples,), optional
            The label of each row's group. Each group is fitted alone.
        at_risk : bool or array-like, default=False
            Write the numbers at risk beneath, at round times or at these.
        weighted_at_risk : bool, default=True
            False counts rows, not their weights, as suits survey weights.
        given : float, optional
            Draw the incidence among those who outlive this time. Groups whose first entries differ
            are comparable only from a time that all have reached.
        stacked : bool, default=False
            Pile up the causes of one group.
        confidence_level : float or None, default=0.95
            None draws no interval.
        clusters, sample_weight : array-like of shape (n_samples,), optional
            As in :func:`~sklbias.inference.cumulative_incidence_interval`.
        ax : matplotlib axes, optional
            Where to draw; by default on a new figure.

        Returns
        -------
        CumulativeIncidenceDisplay
            Already drawn.
        """
        pyplot()
        labels = _chosen(as_cohort(y, sampling, sample_weight).causes, cause)
        parts = split_groups(y, sampling, sample_weight, groups, given, clusters)
        _check_stacked(stacked, len(parts), "group")
        steps = not parts[0].cohort.sampling.favours_long
        own = [
            step_times(part.cohort, part.start, _N_STEPS)
            if steps
            else smooth_times(part.start, part.end)
            for part in parts
        ]
        grid, drawn = on_grid(parts, times, own)
        level = 0.95 if confidence_level is None else confidence_level
        curves = np.full((4, len(parts), len(labels), len(grid)), np.nan)
        for k, part in enumerate(parts):
            if drawn[k].any():
                with naming(part.label):
                    curves[:, k][..., drawn[k]] = _of_group(part, labels, grid[drawn[k]], level)
        estimate, _, low, high = curves.reshape(4, -1, len(grid))
        # As in a survival curve, the band opens at the first event.
        high = np.where(estimate > 0, high, estimate)
        method, names = "aalen-johansen" if steps else "spline", group_names(parts, None, "All")
        extras = limits(low, high, None if stacked else confidence_level, method)
        if (ticks := at_risk_times(at_risk, parts, grid)) is not None:
            extras["at_risk"] = count_at_risk(parts, names, ticks, weighted_at_risk)
        extras |= _named(None if groups is None else names, labels, parts[0].given)
        return cls(grid, estimate, stacked=stacked, steps=steps, **extras).plot(ax)

    @classmethod
    def from_estimator(
        cls,
        model: Any,
        X: Any,
        y: Any,
        X_new: Any = None,
        *,
        cause: Any = None,
        times: Any = None,
        given: Any = None,
        stacked: bool = False,
        confidence_level: float | None = 0.95,
        names: Sequence[str] | None = None,
        clusters: Any = None,
        sample_weight: Any = None,
        n_resamples: int = 199,
        random_state: Seed = None,
        n_jobs: int | None = None,
        verbose: bool = False,
        ax: Any = None,
    ) -> Self:
        """Draw the incidences that a fitted model predicts, with pointwise intervals.

        Parameters
        ----------
        model : fitted estimator, pipeline or search
            One that ends in :class:`~sklbias.LBCompetingRisks`.
        X, y : array-like
            Its training data.
        X_new : array-like of shape (n_rows, n_features), optional
            By default, the training rows at the 10th, 50th and 90th percentiles of predicted time.
        cause : str or number, optional
            The one cause to draw. By default, all.
        times : array-like, optional
            By default the event times, or a grid if there are many or the model is smooth.
        given : float or array-like of shape (n_rows,), optional
            A time that each subject is known to have outlived, at which its curves start.
        stacked : bool, default=False
            Pile up the causes of one row.
        confidence_level : float or None, default=0.95
            None draws no interval.
        names : list of str, optional
            The name of each row in the legend.
        clusters, sample_weight, n_resamples, random_state, n_jobs, verbose : optional
            As in :func:`~sklbias.inference.survival_prediction_interval`.
        ax : matplotlib axes, optional
            Where to draw; by default on a new figure.

        Returns
        -------
        CumulativeIncidenceDisplay
            Already drawn.
        """
        pyplot()
        training = training_data(model, X, y, sample_weight)
        rows, cohort = Profiles.of(model, training, X, X_new, names, given), training.cohort
        predicted, last = rows.predicted, cohort.unique_times[-1]
        labels, smooth = _chosen(predicted.causes, cause), predicted.smooth
        _check_stacked(stacked, len(predicted), "row of X_new")
        grid, drawn = rows.grid(
            times, lambda start: smooth_times(start, last) if smooth else step_times(cohort, start)
        )
        if times is None:
            drawn &= reached(predicted.end()[:, None], grid)
        level = None if stacked else confidence_level
        if level is None and not smooth:  # The intervals say so themselves.
            alive = predicted.given(rows.given).survival(np.r_[last])
            warn_past_follow_up(grid[-1], last, alive.max())
        how = {"given": rows.given, "clusters": clusters, "sample_weight": sample_weight}
        how |= {"n_resamples": n_resamples, "random_state": random_state, "n_jobs": n_jobs}
        curves, method = np.empty((3, len(predicted), len(labels), len(grid))), None
        for k, label in enumerate(labels):
            position = find_cause(predicted.causes, label)
            curves[:, :, k] = predicted.given(rows.given).cumulative_incidence(grid, position)
            if level is not None:
                band = survival_prediction_interval(
                    model,
                    X,
                    y,
                    rows.X,
                    grid,
                    cause=label,
                    confidence_level=level,
                    verbose=verbose,
                    **how,
                )
                high, method = np.where(band.estimate > 0, band.high, 0), band.method
                curves[1:, :, k] = band.low, high
        estimate, low, high = np.where(drawn[:, None], curves, np.nan).reshape(3, -1, len(grid))
        shown = rows.names if len(predicted) > 1 or names is not None else None
        extras = limits(low, high, level, method) | _named(shown, labels, rows.given)
        return cls(grid, estimate, stacked=stacked, steps=not smooth, **extras).plot(ax)


def _chosen(causes: Array | None, cause: Any) -> list[Any]:
    if cause is None and causes is not None and len(causes):
        return causes.tolist()
    position = find_cause(causes, cause)
    return [np.asarray(causes)[position].item()]


def _check_stacked(stacked: bool, count: int, what: str) -> None:
    if stacked and count > 1:
        raise ValueError(
            f"stacked=True piles up the causes of one {what}, and there are {count}. Draw each on "
            "its own axes, with ax=."
        )


def _of_group(group: Group, labels: list[Any], times: Array, level: float) -> Array:
    """A cause that never struck this group has an incidence of 0."""
    cohort, curves = group.everyone, np.zeros((4, len(labels), len(times)))
    own = [str(label).casefold() for label in np.asarray(cohort.causes).tolist()]
    seen = [k for k, label in enumerate(labels) if str(label).casefold() in own]
    if seen:
        causes = [find_cause(cohort.causes, labels[k]) for k in seen]
        curves[:, seen] = incidence_curves(
            cohort, times, causes, group.given, level, cohort.clusters
        )
    return curves


def _named(rows: list[str] | None, labels: list[Any], given: Any) -> dict[str, Any]:
    """The legend names what differs between the curves, and the axis what they share."""
    causes = [label if isinstance(label, str) else f"cause {label}" for label in labels]
    ylabel = "Cumulative incidence" + (f" of {causes[0]}" if len(causes) == 1 else "")
    if given is not None:
        ylabel += ", from each curve's start" if np.ptp(given) else f", from {np.max(given):g}"
    if rows is None or len(causes) == 1:
        return {"names": rows or causes, "ylabel": ylabel}
    return {"names": [f"{row}: {cause}" for row in rows for cause in causes], "ylabel": ylabel}
