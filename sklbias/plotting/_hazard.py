"""The rate of events among those still alive."""

from typing import Any, Self

import numpy as np

from sklbias._typing import Array
from sklbias._warnings import editing_warnings
from sklbias.cohort._cohort import Cohort
from sklbias.distributions._base import Distributions
from sklbias.estimators import LengthBiasedSpline
from sklbias.fits._fit import Linearisation
from sklbias.inference._curves import delta_method
from sklbias.inference._training import Training, training_data
from sklbias.metrics._models import predict_rows
from sklbias.plotting._canvas import pyplot
from sklbias.plotting._curves import log_limits
from sklbias.plotting._groups import group_names, naming, on_grid, split_groups
from sklbias.plotting._positive import PositiveCurveDisplay
from sklbias.plotting._times import event_quantile, smooth_times

# Outside these quantiles of the events a hazard is extrapolated, and at onset it may be infinite.
_FIRST_SHARE, _LAST_SHARE = 0.005, 0.975


class HazardDisplay(PositiveCurveDisplay):
    """The hazard in the population, from a smooth model, with pointwise intervals.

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
    SurvivalCurveDisplay : The survival curves of the same groups or rows.

    Examples
    --------
    >>> from sklbias.datasets import load_channing_house
    >>> from sklbias.plotting import HazardDisplay
    >>> y = load_channing_house()[1]
    >>> display = HazardDisplay.from_target(y, sampling="prevalent", times=[10, 25])
    >>> bool(display.high[0, 0] < display.low[0, 1])
    True
    """

    _ylabel, _ceiling = "Hazard: events per unit of time at risk", 1e100

    @staticmethod
    def _curves(predicted: Distributions, times: Array) -> Array:
        return predicted.hazard(times)

    @staticmethod
    def _default_times(cohort: Cohort, start: float) -> Array:
        first, last = (event_quantile(cohort, start, q) for q in (_FIRST_SHARE, _LAST_SHARE))
        if first == last:
            first, last = (start + first) / 2, cohort.unique_times[-1]
        return smooth_times(first, last)

    @staticmethod
    def _error_of_log(training: Training, rows: Array, times: Array) -> Array | None:
        def log_hazard(linear: Linearisation, step: Array) -> Array:
            return np.log(np.clip(linear.distributions(step, rows).hazard(times), 1e-300, 1e300))

        return delta_method(training, log_hazard)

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
        name: str | None = None,
        clusters: Any = None,
        sample_weight: Any = None,
        ax: Any = None,
    ) -> Self:
        """Draw the hazard of a :class:`~sklbias.LengthBiasedSpline`, fitted to each group alone.

        Parameters
        ----------
        y : array-like of shape (n_samples,)
            The cohort, in any form that ``fit`` takes.
        times : array-like, optional
            By default a grid over all but the first 0.5% and the last 2.5% of the event times.
        sampling, groups : optional
            As in :meth:`SurvivalCurveDisplay.from_target`.
        given : float, optional
            Start at this time. A hazard is the same whatever earlier time was outlived.
        confidence_level, name, clusters, sample_weight, ax : optional
            As in :meth:`SurvivalCurveDisplay.from_target`.

        Returns
        -------
        HazardDisplay
            Already drawn.
        """
        pyplot()
        parts = split_groups(y, sampling, sample_weight, groups, given, clusters)
        grid, drawn = on_grid(parts, times, [cls._default_times(p.cohort, p.start) for p in parts])
        estimate, error = np.full((2, *drawn.shape), np.nan)
        for k, part in enumerate(parts):
            target, weight = part.cohort.to_target(), part.cohort.weight
            with naming(part.label), editing_warnings(_unless_early_death):
                model = LengthBiasedSpline(sampling).fit(None, target, weight)
            estimate[k, drawn[k]] = predict_rows(model, None).hazard(grid)[0, drawn[k]]
            if confidence_level is not None:
                training = training_data(model, None, target, weight, part.cohort.clusters)
                error[k] = cls._error_of_log(training, np.empty((1, 0)), grid)
        band = log_limits(estimate, error, confidence_level)
        return cls(grid, estimate, names=group_names(parts, name, "Hazard"), **band).plot(ax)


def _unless_early_death(message: str, _: type[Warning]) -> str | None:
    """An early death lowers all later survival, but not the later hazard."""
    return None if message.startswith("The risk set is empty but for at most") else message
