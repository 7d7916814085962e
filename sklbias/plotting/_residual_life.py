"""The mean time left to those who have reached each time."""

from collections.abc import Sequence
from functools import partial
from typing import Any, Self

import numpy as np

from sklbias._typing import Array, Seed
from sklbias.cohort._cohort import Cohort
from sklbias.inference import bootstrap, mean_residual_life_interval
from sklbias.inference._training import training_data
from sklbias.metrics._models import final_step
from sklbias.plotting._canvas import name_interval, pyplot, show_legend
from sklbias.plotting._curves import CurveDisplay
from sklbias.plotting._groups import choose_method, group_curves, group_names, on_grid, split_groups
from sklbias.plotting._profiles import Profiles
from sklbias.plotting._times import event_quantile

_N_TIMES = 40
_LAST_SHARE = 0.8


class MeanResidualLifeDisplay(CurveDisplay):
    """Mean residual life in the population, with its band.

    Make one with :meth:`from_target` or :meth:`from_estimator`. The parameters are kept as
    attributes.

    Parameters
    ----------
    times : array-like of shape (n_times,)
    estimate : array-like of shape (n_curves, n_times)
        NaN where a curve is not drawn, as before its first entry.
    low, high : array-like of shape (n_curves, n_times), optional
        Nothing is shaded where a limit is infinite.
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
    >>> from sklbias.plotting import MeanResidualLifeDisplay
    >>> display = MeanResidualLifeDisplay.from_target(load_channing_house()[1], times=[0, 15])
    >>> display.estimate.round(2)
    array([[19.3 ,  7.37]])
    """

    def plot(self, ax: Any = None) -> Self:
        """Draw the curves on ``ax``, or on a new figure, and return the display."""
        self._draw(ax, "Mean time remaining", steps=False)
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
        times : array-like, optional
            By default 40 even steps from the first entry to the 80th percentile of the event times.
        sampling, groups, method, name : optional
            As in :meth:`SurvivalCurveDisplay.from_target`.
        given : float, optional
            Start at this time. Whatever happened before it has no effect on a truncated curve.
        confidence_level : float or None, default=0.95
            None draws no band.
        simultaneous : bool, default=True
            Draw a band that holds at all the times at once, rather than pointwise intervals.
        clusters, sample_weight, random_state : optional
            As in :func:`~sklbias.inference.mean_residual_life_interval`.
        ax : matplotlib axes, optional

        Returns
        -------
        MeanResidualLifeDisplay
        """
        pyplot()
        parts = split_groups(y, sampling, sample_weight, groups, given, clusters)
        grid, drawn = on_grid(parts, times, [_even_times(p.cohort, p.start) for p in parts])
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
        """Draw the mean residual life that a model predicts, with pointwise bootstrap intervals.

        Parameters
        ----------
        model : fitted estimator, pipeline or search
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
        MeanResidualLifeDisplay
        """
        pyplot()
        training = training_data(model, X, y, sample_weight)
        rows = Profiles.of(model, training, X, X_new, names, given)
        grid, drawn = rows.grid(times, partial(_even_times, training.cohort))
        if times is None and not rows.predicted.smooth:
            drawn &= grid <= rows.predicted.end()[:, None]
        estimate = np.where(drawn, _residual_life(rows.X, grid, model), np.nan)
        if confidence_level is None:
            return cls(grid, estimate, names=rows.names).plot(ax)
        draws = bootstrap(
            model,
            X,
            y,
            partial(_residual_life, rows.X, grid),
            confidence_level=confidence_level,
            clusters=clusters,
            sample_weight=sample_weight,
            n_resamples=n_resamples,
            random_state=random_state,
            n_jobs=n_jobs,
            verbose=verbose,
        )
        display = cls(
            grid,
            estimate,
            low=np.where(drawn, draws.low, np.nan),
            high=np.where(drawn, draws.high, np.nan),
            names=rows.names,
            interval_name=name_interval(confidence_level),
            method="bootstrap",
        )
        return display.plot(ax)


def _even_times(cohort: Cohort, start: float) -> Array:
    return np.unique(np.linspace(start, event_quantile(cohort, start, _LAST_SHARE), _N_TIMES))


def _residual_life(X: Any, times: Array, model: Any) -> Array:
    fit, transformed = final_step(model, X)
    return fit.distributions(fit.clean(transformed)).mean_residual_life(times)
