"""The mean time left to those who have reached each time."""

from typing import Any, Self

import numpy as np

from sklbias._typing import Array, Seed
from sklbias.cohort._cohort import Cohort
from sklbias.distributions._base import Distributions
from sklbias.inference import mean_residual_life_interval
from sklbias.plotting._canvas import pyplot
from sklbias.plotting._groups import choose_method, group_curves, group_names, on_grid, split_groups
from sklbias.plotting._positive import PositiveCurveDisplay
from sklbias.plotting._times import event_quantile

_N_TIMES = 40
_LAST_SHARE = 0.8


class MeanResidualLifeDisplay(PositiveCurveDisplay):
    """Mean residual life in the population, with its band.

    Make one with :meth:`from_target` or :meth:`from_estimator`. The parameters are kept as
    attributes.

    Parameters
    ----------
    times : array-like of shape (n_times,)
        Counted from onset.
    estimate : array-like of shape (n_curves, n_times)
        NaN where a curve is not drawn, as before its first entry.
    low, high : array-like of shape (n_curves, n_times), optional
        The limits. Nothing is shaded where one is infinite.
    names : list of str, optional
        The name of each curve in the legend.
    interval_name : str, default="Interval"
        What the legend calls the shading.
    method : str, optional
        How the limits were found.

    Attributes
    ----------
    ax_, figure_ : matplotlib axes and figure
        Where it is drawn.
    lines_, bands_ : list of matplotlib artists
        Each curve, and its shaded interval.

    See Also
    --------
    sklbias.inference.mean_residual_life_interval : The numbers behind :meth:`from_target`.

    Examples
    --------
    >>> from sklbias.datasets import load_channing_house
    >>> from sklbias.plotting import MeanResidualLifeDisplay
    >>> display = MeanResidualLifeDisplay.from_target(load_channing_house()[1], times=[0, 15])
    >>> display.estimate.round(2)
    array([[19.3 ,  7.37]])
    """

    _ylabel = "Mean time remaining"

    @staticmethod
    def _curves(predicted: Distributions, times: Array) -> Array:
        return predicted.mean_residual_life(times)

    @staticmethod
    def _default_times(cohort: Cohort, start: float) -> Array:
        return np.unique(np.linspace(start, event_quantile(cohort, start, _LAST_SHARE), _N_TIMES))

    @classmethod
    def from_target(
        cls,
        y: Any,
        *,
        times: Any = None,
        sampling: Any = "length-biased",
        groups: Any = None,
        given: float | None = None,
        confidence_level: float | None = 0.95,
        simultaneous: bool = True,
        method: str = "auto",
        name: str | None = None,
        clusters: Any = None,
        sample_weight: Any = None,
        random_state: Seed = None,
        ax: Any = None,
    ) -> Self:
        """Draw the nonparametric mean residual life of a cohort, or of each group in it.

        Parameters
        ----------
        y : array-like of shape (n_samples,)
            The cohort, in any form that ``fit`` takes.
        times : array-like, optional
            By default 40 even steps from the first entry to the 80th percentile of the event times.
        sampling, groups : optional
            As in :meth:`SurvivalCurveDisplay.from_target`.
        given : float, optional
            Start at this time. Whatever happened before it has no effect on a truncated curve.
        confidence_level : float or None, default=0.95
            None draws no band.
        simultaneous : bool, default=True
            Draw a band that holds at all the times at once, rather than pointwise intervals.
        method, name : optional
            As in :meth:`SurvivalCurveDisplay.from_target`.
        clusters, sample_weight, random_state : optional
            As in :func:`~sklbias.inference.mean_residual_life_interval`.
        ax : matplotlib axes, optional
            Where to draw; by default on a new figure.

        Returns
        -------
        MeanResidualLifeDisplay
            Already drawn.
        """
        pyplot()
        parts = split_groups(y, sampling, sample_weight, groups, given, clusters)
        grid, drawn = on_grid(parts, times, [cls._default_times(p.cohort, p.start) for p in parts])
        curves = group_curves(
            mean_residual_life_interval,
            parts,
            grid,
            drawn,
            steps=False,
            confidence_level=confidence_level,
            simultaneous=simultaneous,
            method=choose_method(method, parts, drawn),
            random_state=random_state,
        )
        return cls(grid, names=group_names(parts, name, "Mean residual life"), **curves).plot(ax)
