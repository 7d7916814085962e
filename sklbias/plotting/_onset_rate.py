"""The rate of onsets in the time before enrolment."""

from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from sklbias._checks import check_fraction
from sklbias._typing import Seed
from sklbias.cohort._validate import as_times
from sklbias.estimators import LengthBiasedSpline
from sklbias.inference import bootstrap
from sklbias.inference._training import training_data
from sklbias.plotting._canvas import GUIDE, add_key, pyplot, show_legend
from sklbias.plotting._curves import CurveDisplay
from sklbias.plotting._entries import binned_rates, log_shape, shape_errors
from sklbias.plotting._limits import Resampling, limits, log_limits
from sklbias.plotting._times import smooth_times
from sklbias.sampling._base import has_follow_up

_LAST_SHARE = 0.99
_POINTS: dict[str, Any] = {"marker": "o", "markersize": 4, "linestyle": "none"}


@dataclass(eq=False, repr=False, kw_only=True)
class OnsetRateDisplay(CurveDisplay):
    """The relative rate of onsets before enrolment, with its interval and the entries behind it.

    Only the shape is identified, so the interval is that of the rate relative to its geometric
    mean over the entries, which a dashed line marks. Length bias is the assumption that the rate
    follows that line. Make one with :meth:`from_target` or :meth:`from_estimator`. The parameters
    are kept as attributes.

    Parameters
    ----------
    times : array-like of shape (n_times,)
        Counted back from enrolment.
    estimate : array-like of shape (1, n_times)
        The model's ``onset_rate(times)``.
    low, high : array-like of shape (1, n_times), optional
        The limits.
    names : list of str, optional
        The name of each curve in the legend.
    interval_name : str, default="Interval"
        What the legend calls the shading.
    method : str, optional
        How the limits were found.
    steady : float, optional
        The height of the dashed line.
    entries : DataFrame, optional
        The points. For each bin of entry times: their mean ``time``, their ``count``, and the
        ``rate`` that would give that count under the fitted survival, with Poisson limits ``low``
        and ``high``. Those limits are drawn if the curve has none.

    Attributes
    ----------
    ax_, figure_ : matplotlib axes and figure
        Where it is drawn.
    lines_, bands_ : list of matplotlib artists
        Each curve, and its shaded interval.
    points_ : matplotlib line, or None
        The binned entries.

    See Also
    --------
    StationarityDisplay : A check of a steady rate that needs no model.

    Examples
    --------
    Onsets grew, so they were rarer the longer before enrolment.

    >>> from sklbias.datasets import make_prevalent_cohort
    >>> from sklbias.plotting import OnsetRateDisplay
    >>> _, y = make_prevalent_cohort(1000, sampling="trend", random_state=0)
    >>> display = OnsetRateDisplay.from_target(y, sampling="trend")
    >>> bool(display.high[0, -1] < display.steady < display.low[0, 0])
    True
    """

    names: Any = ("Rate of onsets",)
    steady: float | None = None
    entries: pd.DataFrame | None = None

    def plot(self, ax: Any = None) -> Self:
        """Draw the rate.

        Parameters
        ----------
        ax : matplotlib axes, optional
            Where to draw; by default on a new figure.

        Returns
        -------
        self
            The display.
        """
        self._draw(ax, "Relative rate of onsets", steps=False)
        ax, color, self.points_ = self.ax_, self.lines_[0].get_color(), None
        ax.set_xlabel("Time before enrolment")
        if (bins := self.entries) is not None:
            (self.points_,) = ax.plot(bins["time"], bins["rate"], color=color, **_POINTS)
            if self.low is None:
                ax.vlines(bins["time"], bins["low"], bins["high"], color=color, linewidth=1)
            add_key(ax, "Entries, allowing for survival", **_POINTS)
        if self.steady is not None:
            ax.axhline(self.steady, **GUIDE)
            add_key(ax, "A steady rate", linestyle="--", linewidth=1, alpha=0.6)
        self._scale_from_zero([] if bins is None else bins["rate"])
        show_legend(ax)
        return self

    @classmethod
    def from_target(
        cls,
        y: Any,
        *,
        sampling: Any = "prevalent",
        times: Any = None,
        confidence_level: float | None = 0.95,
        entries: bool = True,
        name: str | None = None,
        clusters: Any = None,
        sample_weight: Any = None,
        ax: Any = None,
    ) -> Self:
        """Draw the rate of onsets of a :class:`~sklbias.LengthBiasedSpline` fitted to a cohort.

        Parameters
        ----------
        y : array-like of shape (n_samples,)
            The cohort, in any form that ``fit`` takes.
        sampling : str or callable, default="prevalent"
            How the rate is modelled: freely, as a ``"trend"``, or as known.
        times, confidence_level, entries, name, clusters, sample_weight, ax : optional
            As in :meth:`from_estimator`.

        Returns
        -------
        OnsetRateDisplay
            Already drawn.
        """
        pyplot()
        model = LengthBiasedSpline(sampling).fit(None, y, sample_weight)
        shown = {"times": times, "confidence_level": confidence_level, "entries": entries}
        return cls.from_estimator(
            model,
            None,
            y,
            name=name,
            clusters=clusters,
            sample_weight=sample_weight,
            ax=ax,
            **shown,
        )

    @classmethod
    def from_estimator(
        cls,
        model: Any,
        X: Any,
        y: Any,
        *,
        times: Any = None,
        confidence_level: float | None = 0.95,
        entries: bool = True,
        name: str | None = None,
        clusters: Any = None,
        sample_weight: Any = None,
        n_resamples: int = 199,
        random_state: Seed = None,
        n_jobs: int | None = None,
        verbose: bool = False,
        ax: Any = None,
    ) -> Self:
        """Draw the rate of onsets that a model fitted, or assumed.

        An assumed rate has no interval: see whether the entries follow it.

        Parameters
        ----------
        model : fitted estimator, pipeline or search
            With any sampling but ``"left-truncated"`` and ``"unbiased"``.
        X, y : array-like
            Its training data.
        times : array-like, optional
            By default a grid up to the 99th percentile of the entry times.
        confidence_level : float or None, default=0.95
            None draws no interval. The limits are Wald's on the log scale, or the bootstrap's for
            a fit with no analytic errors.
        entries : bool, default=True
            Add points for the entry times, if ``y`` has them, and has follow-up.
        name : str, optional
            The curve's name in the legend.
        clusters, sample_weight, n_resamples, random_state, n_jobs, verbose : optional
            As in :func:`~sklbias.inference.bootstrap`.
        ax : matplotlib axes, optional
            Where to draw; by default on a new figure.

        Returns
        -------
        OnsetRateDisplay
            Already drawn.
        """
        pyplot()
        if (level := confidence_level) is not None:
            check_fraction("confidence_level", level)
        training = training_data(model, X, y, sample_weight, clusters)
        if not (sampling := training.fit.sampling).favours_long:
            raise ValueError(
                f'A fit with {sampling!r} has no rate of onsets to draw. Use sampling="prevalent".'
            )
        onsets, rate = sampling.onsets, sampling.onsets.relative_rate
        cohort = training.cohort.take(sampling.prevalent(training.cohort))
        seen = cohort.time if cohort.entry is None else cohort.entry
        last = np.quantile(seen, _LAST_SHARE, weights=cohort.weight, method="inverted_cdf")
        if times is None:
            grid = smooth_times(onsets.window[0], last or cohort.time.max())
        elif (grid := np.unique(as_times(times)))[0] < 0:
            raise ValueError("times count back from enrolment, and must be at least 0.")
        estimate, is_fitted = rate(grid), sampling.fits_rate
        extras: dict[str, Any] = {}
        if entries and cohort.entry is not None and has_follow_up(cohort):
            extras["entries"] = binned_rates(training, last, level or 0.95)
        if is_fitted:
            extras["steady"] = float(np.exp(np.average(np.log(rate(seen)), weights=cohort.weight)))
        if is_fitted and level is not None:
            if (error := shape_errors(training, grid)) is not None:
                extras |= log_limits(estimate, error, level)
            else:
                how = Resampling(
                    level, clusters, sample_weight, n_resamples, random_state, n_jobs, verbose
                )
                draws = bootstrap(model, X, y, partial(log_shape, cohort, grid), **how._asdict())
                low, high = estimate * np.exp([draws.low, draws.high] - draws.estimate)
                extras |= limits(low, high, level, "bootstrap")
        if name is None:
            name = "Fitted rate" if is_fitted else "Assumed rate"
        return cls(grid, estimate, names=[name], **extras).plot(ax)
