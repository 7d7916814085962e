"""Survival curves with their intervals, beside what ignoring the sampling would give."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from sklearn.base import clone

from sklbias._typing import Seed
from sklbias.cohort._validate import as_cohort, informative_rows
from sklbias.estimators._sampling_warnings import warn_about_sampling
from sklbias.inference import survival_interval, survival_prediction_interval
from sklbias.inference._training import training_data
from sklbias.metrics._models import final_step
from sklbias.plotting._canvas import pyplot
from sklbias.plotting._curves import CurveDisplay, curve_times, name_interval, rows_to_draw
from sklbias.solvers._npmle.population import observed_survival

_N_TIMES = 150


class SurvivalCurveDisplay(CurveDisplay):
    """Survival curves of the population, with intervals and uncorrected curves.

    Make one with :meth:`from_target` or :meth:`from_estimator`. The parameters are kept as
    attributes.

    Parameters
    ----------
    times : array-like of shape (n_times,)
    estimate : array-like of shape (n_curves, n_times)
    low, high, uncorrected : array-like of shape (n_curves, n_times), optional
    names : list of str, optional
    interval_name : str, default="Interval"

    Attributes
    ----------
    ax_, figure_ : matplotlib axes and figure
    lines_, bands_, uncorrected_lines_ : list of matplotlib artists

    Examples
    --------
    >>> from sklbias.datasets import load_channing_house
    >>> from sklbias.plotting import SurvivalCurveDisplay
    >>> display = SurvivalCurveDisplay.from_target(load_channing_house()[1], times=[10, 20])
    >>> display.estimate.round(2), display.uncorrected.round(2)
    (array([[0.89, 0.47]]), array([[0.96, 0.66]]))
    """

    def __init__(
        self,
        times: Any,
        estimate: Any,
        *,
        low: Any = None,
        high: Any = None,
        uncorrected: Any = None,
        names: Sequence[str] | None = None,
        interval_name: str = "Interval",
    ) -> None:
        super().__init__(
            times, estimate, low=low, high=high, names=names, interval_name=interval_name
        )
        self.uncorrected = None if uncorrected is None else np.atleast_2d(uncorrected)

    def plot(self, ax: Any = None) -> Self:
        """Draw the curves on ``ax``, or on a new figure, and return the display."""
        self._draw(ax, "Share of the population surviving", steps=True)
        self.uncorrected_lines_ = []
        for k, curve in enumerate([] if self.uncorrected is None else self.uncorrected):
            alone = self.names == ["Corrected"]
            self.uncorrected_lines_ += self.ax_.step(
                self.times,
                curve,
                where="post",
                color="black" if alone else self.lines_[k].get_color(),
                linestyle=":",
                label="Uncorrected" if alone else f"{self.names[k]}, uncorrected",
            )
        self.ax_.set_ylim(-0.02, 1.02)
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
        simultaneous: bool = False,
        uncorrected: bool = True,
        name: str | None = None,
        sample_weight: Any = None,
        random_state: Seed = None,
        ax: Any = None,
    ) -> Self:
        """Draw the nonparametric curve of a cohort.

        Parameters
        ----------
        y : array-like of shape (n_samples,)
        times : array-like, optional
            By default the event times, or a grid of 150 if there are more.
        sampling : {"length-biased", "left-truncated", "unbiased"}, default="length-biased"
        confidence_level : float or None, default=0.95
            None draws no interval.
        simultaneous : bool, default=False
            Draw a band that holds at all the times at once.
        uncorrected : bool, default=True
            Add the Kaplan-Meier curve that ignores the sampling, unless that is ``"unbiased"``.
        name : str, optional
            The curve's name in the legend.
        sample_weight, random_state : optional
            As in :func:`~sklbias.inference.survival_interval`.
        ax : matplotlib axes, optional

        Returns
        -------
        SurvivalCurveDisplay
        """
        pyplot()
        cohort = informative_rows(as_cohort(y, sampling, sample_weight))
        times = curve_times(times, cohort, _N_TIMES)
        extras: dict[str, Any] = {}
        if confidence_level is not None:
            interval = survival_interval(
                y,
                times,
                simultaneous=simultaneous,
                sampling=sampling,
                confidence_level=confidence_level,
                sample_weight=sample_weight,
                random_state=random_state,
            )
            label = name_interval(confidence_level, simultaneous)
            extras = {"low": interval.low, "high": interval.high, "interval_name": label}
        else:
            warn_about_sampling(cohort)
        if uncorrected and cohort.sampling.has_entry:
            naive = informative_rows(as_cohort(y, "unbiased", sample_weight))
            extras["uncorrected"] = observed_survival(naive, times)
        if name is None:
            name = "Corrected" if cohort.sampling.has_entry else "Kaplan-Meier"
        return cls(times, observed_survival(cohort, times), names=[name], **extras).plot(ax)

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
        uncorrected: bool = False,
        names: Sequence[str] | None = None,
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
        X, y : array-like
            Its training data.
        X_new : array-like of shape (n_curves, n_features), optional
            By default, the training rows at the 10th, 50th and 90th percentiles of predicted time.
        times, confidence_level, ax : optional
            As in :meth:`from_target`.
        uncorrected : bool, default=False
            Add the curves of the same estimator refitted with ``sampling="unbiased"``.
        names : list of str, optional
            The name of each curve in the legend.
        sample_weight, n_resamples, random_state, n_jobs, verbose : optional
            As in :func:`~sklbias.inference.survival_prediction_interval`.

        Returns
        -------
        SurvivalCurveDisplay
        """
        pyplot()
        training = training_data(model, X, y, sample_weight)
        times = curve_times(times, training.cohort, _N_TIMES)
        X_new, names = rows_to_draw(training, X, X_new, names)
        estimator, rows = training.estimator, final_step(model, X_new)[1]
        curves = estimator.predict_survival_function(rows, times, return_array=True)
        extras: dict[str, Any] = {}
        if confidence_level is not None:
            interval = survival_prediction_interval(
                model,
                X,
                y,
                X_new,
                times,
                confidence_level=confidence_level,
                sample_weight=sample_weight,
                n_resamples=n_resamples,
                random_state=random_state,
                n_jobs=n_jobs,
                verbose=verbose,
            )
            label = name_interval(confidence_level)
            extras = {"low": interval.low, "high": interval.high, "interval_name": label}
        if uncorrected and training.cohort.sampling.has_entry:
            naive = clone(estimator).set_params(sampling="unbiased")
            # Without the bias, each of these methods becomes the one named.
            plain = {"weighted-rank": "rank", "conditional": "full"}
            if getattr(naive, "method", None) in plain:
                naive.set_params(method=plain[naive.method])
            naive.fit(final_step(model, X)[1], y, sample_weight)
            extras["uncorrected"] = naive.predict_survival_function(rows, times, return_array=True)
        return cls(times, curves, names=names, **extras).plot(ax)
