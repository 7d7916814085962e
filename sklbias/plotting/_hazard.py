"""The rate of events among those still alive."""

import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any, Self

import numpy as np

from sklbias._checks import check_fraction
from sklbias._typing import Array, Seed
from sklbias.cohort._cohort import Cohort
from sklbias.estimators import LengthBiasedSpline
from sklbias.fits._fit import Linearisation
from sklbias.inference import bootstrap
from sklbias.inference._training import Training, training_data
from sklbias.metrics._models import final_step
from sklbias.plotting._canvas import name_interval, pyplot, show_legend
from sklbias.plotting._curves import CurveDisplay
from sklbias.plotting._groups import group_names, naming, on_grid, split_groups
from sklbias.plotting._log_limits import delta_method, log_limits
from sklbias.plotting._profiles import Profiles
from sklbias.plotting._times import event_quantile, smooth_times

_FIRST_SHARE, _LAST_SHARE = 0.005, 0.975


class HazardDisplay(CurveDisplay):
    """The hazard in the population, from a smooth model, with pointwise intervals.

    Make one with :meth:`from_target` or :meth:`from_estimator`. The parameters are kept as
    attributes.

    Parameters
    ----------
    times : array-like of shape (n_times,)
    estimate : array-like of shape (n_curves, n_times)
        NaN where a curve is not drawn, as before its first entry.
    low, high : array-like of shape (n_curves, n_times), optional
    names : list of str, optional
    interval_name : str, default="Interval"
    method : str, optional
        How the limits were found.

    Attributes
    ----------
    ax_, figure_ : matplotlib axes and figure
    lines_, bands_ : list of matplotlib artists

    Examples
    --------
    >>> from sklbias.datasets import load_channing_house
    >>> from sklbias.plotting import HazardDisplay
    >>> y = load_channing_house()[1]
    >>> display = HazardDisplay.from_target(y, sampling="prevalent", times=[10, 25])
    >>> bool(display.high[0, 0] < display.low[0, 1])
    True
    """

    def plot(self, ax: Any = None) -> Self:
        """Draw the curves on ``ax``, or on a new figure, and return the display."""
        self._draw(ax, "Hazard: events per unit of time at risk", steps=False)
        self._scale_from_zero()
        show_legend(self.ax_)
        return self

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
        times : array-like, optional
            By default a grid over all but the first 0.5% and the last 2.5% of the event times.
        sampling, groups, confidence_level, name, clusters, sample_weight, ax : optional
            As in :meth:`SurvivalCurveDisplay.from_target`.
        given : float, optional
            Start at this time. A hazard is the same whatever earlier time was outlived.

        Returns
        -------
        HazardDisplay
        """
        pyplot()
        if confidence_level is not None:
            check_fraction("confidence_level", confidence_level)
        parts = split_groups(y, sampling, sample_weight, groups, given, clusters)
        grid, drawn = on_grid(parts, times, [_event_span(p.cohort, p.start) for p in parts])
        estimate, error = np.full((2, *drawn.shape), np.nan)
        for k, part in enumerate(parts):
            target, weight = part.cohort.to_target(), part.cohort.weight
            with naming(part.label), warnings.catch_warnings():
                # An early death lowers all later survival, but not the later hazard.
                warnings.filterwarnings("ignore", "The risk set is empty but for at most")
                model = LengthBiasedSpline(sampling).fit(None, target, weight)
            estimate[k] = _hazard(None, grid, model)[0]
            if confidence_level is not None:
                training = training_data(model, None, target, weight, part.cohort.clusters)
                error[k] = _error_of_log(training, np.empty((1, 0)), grid)
        estimate[~drawn], names = np.nan, group_names(parts, name, "Hazard")
        if confidence_level is None:
            return cls(grid, estimate, names=names).plot(ax)
        limits, label = (
            log_limits(estimate, error, confidence_level),
            name_interval(confidence_level),
        )
        return cls(grid, estimate, names=names, interval_name=label, method="wald", **limits).plot(
            ax
        )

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
        names: Sequence[str] | None = None,
        clusters: Any = None,
        sample_weight: Any = None,
        n_resamples: int = 199,
        random_state: Seed = None,
        n_jobs: int | None = None,
        verbose: bool = False,
        ax: Any = None,
    ) -> Self:
        """Draw the hazards that a smooth model predicts.

        The limits are Wald's on the log scale, or the bootstrap's for a penalised or boosted fit.

        Parameters
        ----------
        model : fitted estimator, pipeline or search
            Step curves have no hazard: use ``method="spline"``.
        X, y : array-like
            Its training data.
        X_new : array-like of shape (n_curves, n_features), optional
            By default, the training rows at the 10th, 50th and 90th percentiles of predicted time.
        times, confidence_level, ax : optional
            As in :meth:`from_target`.
        given : float or array-like of shape (n_curves,), optional
            A time that each subject is known to have outlived, at which its curve starts.
        names : list of str, optional
            The name of each curve in the legend.
        clusters, sample_weight, n_resamples, random_state, n_jobs, verbose : optional
            As in :func:`~sklbias.inference.bootstrap`.

        Returns
        -------
        HazardDisplay
        """
        pyplot()
        training = training_data(model, X, y, sample_weight, clusters)
        rows = Profiles.of(model, training, X, X_new, names, given)
        grid, drawn = rows.grid(times, partial(_event_span, training.cohort))
        estimate = np.where(drawn, rows.predicted.hazard(grid), np.nan)
        if confidence_level is None:
            return cls(grid, estimate, names=rows.names).plot(ax)
        check_fraction("confidence_level", confidence_level)
        if (error := _error_of_log(training, rows.clean, grid)) is not None:
            method, limits = "wald", log_limits(estimate, error, confidence_level)
        else:
            draws = bootstrap(
                model,
                X,
                y,
                partial(_finite_hazard, rows.X, grid),
                confidence_level=confidence_level,
                clusters=clusters,
                sample_weight=sample_weight,
                n_resamples=n_resamples,
                random_state=random_state,
                n_jobs=n_jobs,
                verbose=verbose,
            )
            low, high = np.where(drawn & np.isfinite(estimate), [draws.low, draws.high], np.nan)
            method, limits = "bootstrap", {"low": low, "high": high}
        label = name_interval(confidence_level)
        display = cls(
            grid, estimate, names=rows.names, interval_name=label, method=method, **limits
        )
        return display.plot(ax)


def _event_span(cohort: Cohort, start: float) -> Array:
    """Outside the events a hazard is extrapolated, and at onset it may be infinite."""
    first, last = (event_quantile(cohort, start, share) for share in (_FIRST_SHARE, _LAST_SHARE))
    if first == last:
        first, last = (start + first) / 2, cohort.unique_times[-1]
    return smooth_times(first, last)


def _hazard(X: Any, times: Array, model: Any) -> Array:
    fit, transformed = final_step(model, X)
    return fit.distributions(fit.clean(transformed)).hazard(times)


def _finite_hazard(X: Any, times: Array, model: Any) -> Array:
    """An infinite hazard at onset must not count as a failed refit."""
    return np.minimum(_hazard(X, times, model), 1e100)


def _error_of_log(training: Training, rows: Array, times: Array) -> Array | None:
    def log_hazard(linear: Linearisation, step: Array) -> Array:
        return np.log(np.clip(linear.distributions(step, rows).hazard(times), 1e-300, 1e300))

    return delta_method(training, log_hazard)
