"""The mean time left to those who have reached each time."""

from collections.abc import Sequence
from functools import partial
from typing import Any, Self

from sklbias._typing import Array, Seed
from sklbias.cohort._validate import as_cohort, informative_rows
from sklbias.estimators import LengthBiasedNPMLE
from sklbias.inference import bootstrap, mean_residual_life_interval
from sklbias.inference._training import training_data
from sklbias.metrics._models import final_step
from sklbias.plotting._canvas import pyplot
from sklbias.plotting._curves import CurveDisplay, curve_times, name_interval, rows_to_draw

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
    low, high : array-like of shape (n_curves, n_times), optional
        Nothing is shaded where a limit is infinite.
    names : list of str, optional
    interval_name : str, default="Interval"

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
        self.ax_.update_datalim([(self.times[0], 0)])
        self.ax_.autoscale_view()
        self.ax_.legend()
        return self

    @classmethod
    def from_target(
        cls,
        y: Any,
        *,
        times: Any = None,
        sampling: str = "length-biased",
        confidence_level: float | None = 0.95,
        simultaneous: bool = True,
        name: str = "Mean residual life",
        sample_weight: Any = None,
        random_state: Seed = None,
        ax: Any = None,
    ) -> Self:
        """Draw the nonparametric mean residual life of a cohort.

        Parameters
        ----------
        y : array-like of shape (n_samples,)
        times : array-like, optional
            By default 40 even steps from onset to the 80th percentile of the event times.
        sampling : {"length-biased", "left-truncated", "unbiased"}, default="length-biased"
        confidence_level : float or None, default=0.95
            None draws no band.
        simultaneous : bool, default=True
            Draw a band that holds at all the times at once, rather than pointwise intervals.
        name : str, default="Mean residual life"
            The curve's name in the legend.
        sample_weight, random_state : optional
            As in :func:`~sklbias.inference.mean_residual_life_interval`.
        ax : matplotlib axes, optional

        Returns
        -------
        MeanResidualLifeDisplay
        """
        pyplot()
        cohort = informative_rows(as_cohort(y, sampling, sample_weight))
        times = curve_times(times, cohort, _N_TIMES, _LAST_SHARE)
        if confidence_level is None:
            model = LengthBiasedNPMLE(sampling).fit(None, y, sample_weight)
            return cls(times, _residual_life(None, times, model), names=[name]).plot(ax)
        band = mean_residual_life_interval(
            y,
            times,
            simultaneous=simultaneous,
            sampling=sampling,
            confidence_level=confidence_level,
            sample_weight=sample_weight,
            random_state=random_state,
        )
        label = name_interval(confidence_level, simultaneous)
        return cls(
            times, band.estimate, low=band.low, high=band.high, names=[name], interval_name=label
        ).plot(ax)

    @classmethod
    def from_estimator(
        cls,
        model: Any,
        X: Any,
        y: Any,
        X_new: Any = None,
        *,
        times: Any = None,
        confidence_level: float | None = 0.95,
        names: Sequence[str] | None = None,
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
        names : list of str, optional
            The name of each curve in the legend.
        sample_weight, n_resamples, random_state, n_jobs, verbose : optional
            As in :func:`~sklbias.inference.bootstrap`.

        Returns
        -------
        MeanResidualLifeDisplay
        """
        pyplot()
        training = training_data(model, X, y, sample_weight)
        times = curve_times(times, training.cohort, _N_TIMES, _LAST_SHARE)
        X_new, names = rows_to_draw(training, X, X_new, names)
        curves = _residual_life(X_new, times, model)
        if confidence_level is None:
            return cls(times, curves, names=names).plot(ax)
        draws = bootstrap(
            model,
            X,
            y,
            partial(_residual_life, X_new, times),
            confidence_level=confidence_level,
            sample_weight=sample_weight,
            n_resamples=n_resamples,
            random_state=random_state,
            n_jobs=n_jobs,
            verbose=verbose,
        )
        label = name_interval(confidence_level)
        display = cls(
            times, curves, low=draws.low, high=draws.high, names=names, interval_name=label
        )
        return display.plot(ax)


def _residual_life(X: Any, times: Array, model: Any) -> Array:
    fit, transformed = final_step(model, X)
    return fit.estimator.predict_mean_residual_life(transformed, times)
