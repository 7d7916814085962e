"""What the displays of a hazard and of a mean residual life share."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np

from sklbias._resampling import Resampling
from sklbias._typing import Array, Seed
from sklbias.cohort._cohort import Cohort
from sklbias.distributions._base import Distributions
from sklbias.inference import bootstrap
from sklbias.inference._training import Training, training_data
from sklbias.metrics._models import predict_rows
from sklbias.plotting._canvas import pyplot, show_legend
from sklbias.plotting._curves import CurveDisplay, limits, log_limits
from sklbias.plotting._profiles import Profiles


class PositiveCurveDisplay(CurveDisplay, ABC):
    """A positive function of time, which any model predicts for each row."""

    _ylabel: ClassVar[str]
    # An infinite hazard at onset must not count as a failed refit, so draws are cut off at this.
    _ceiling = np.inf

    @staticmethod
    @abstractmethod
    def _curves(predicted: Distributions, times: Array) -> Array: ...

    @staticmethod
    @abstractmethod
    def _default_times(cohort: Cohort, start: float) -> Array: ...

    @staticmethod
    def _error_of_log(training: Training, rows: Array, times: Array) -> Array | None:
        """Analytic standard errors for clean rows; None leaves the limits to the bootstrap."""
        return None

    @classmethod
    def _statistic(cls, X: Any, times: Array, model: Any) -> Array:
        return np.minimum(cls._curves(predict_rows(model, X), times), cls._ceiling)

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
        self._draw(ax, self._ylabel, steps=False)
        self._scale_from_zero()
        show_legend(self.ax_)
        return self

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
        """Draw the curves that a model predicts, with pointwise intervals.

        A hazard's limits are Wald's on the log scale, unless the fit is penalised or boosted. All
        other limits are the bootstrap's.

        Parameters
        ----------
        model : fitted estimator, pipeline or search
            Step curves have no hazard: for that, use ``method="spline"``.
        X, y : array-like
            Its training data.
        X_new : array-like of shape (n_curves, n_features), optional
            By default, the training rows at the 10th, 50th and 90th percentiles of predicted time.
        times : array-like, optional
            Where to draw the curves; by default as in :meth:`from_target`.
        given : float or array-like of shape (n_curves,), optional
            A time that each subject is known to have outlived, at which its curve starts.
        confidence_level : float or None, default=0.95
            None draws no interval.
        names : list of str, optional
            The name of each curve in the legend.
        clusters, sample_weight, n_resamples, random_state, n_jobs, verbose : optional
            As in :func:`~sklbias.inference.bootstrap`.
        ax : matplotlib axes, optional
            Where to draw; by default on a new figure.

        Returns
        -------
        display
            Of this class, already drawn.
        """
        pyplot()
        level = confidence_level
        training = training_data(model, X, y, sample_weight, clusters)
        rows = Profiles.of(model, training, X, X_new, names, given)
        grid, drawn = rows.grid(times, partial(cls._default_times, training.cohort))
        if times is None and not rows.predicted.smooth:
            drawn &= grid <= rows.predicted.end()[:, None]
        estimate, band = np.where(drawn, cls._curves(rows.predicted, grid), np.nan), {}
        if level is not None:
            if (error := cls._error_of_log(training, rows.clean, grid)) is not None:
                band = log_limits(estimate, error, level)
            else:
                how = Resampling(n_resamples, random_state, n_jobs, verbose)._asdict()
                how |= {
                    "confidence_level": level,
                    "clusters": clusters,
                    "sample_weight": sample_weight,
                }
                draws = bootstrap(model, X, y, partial(cls._statistic, rows.X, grid), **how)
                low, high = np.where(np.isfinite(estimate), [draws.low, draws.high], np.nan)
                band = limits(low, high, level, "bootstrap")
        return cls(grid, estimate, names=rows.names, **band).plot(ax)
