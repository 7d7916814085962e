"""The rate of onsets in the time before enrolment."""

from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

from sklbias._checks import check_fraction
from sklbias._resampling import Resampling
from sklbias._typing import Array, Seed
from sklbias.cohort._cohort import Cohort
from sklbias.cohort._validate import as_times
from sklbias.estimators import LengthBiasedSpline
from sklbias.inference import bootstrap
from sklbias.inference._curves import delta_method, std_errors
from sklbias.inference._training import Training, training_data
from sklbias.metrics._models import fitted_model
from sklbias.model_selection._components import poisson_limits
from sklbias.plotting._canvas import GUIDE, add_key, pyplot, show_legend
from sklbias.plotting._curves import CurveDisplay, limits, log_limits
from sklbias.plotting._times import smooth_times, spread_rows
from sklbias.sampling._base import has_follow_up
from sklbias.sampling._onsets import OnsetRate
from sklbias.solvers._npmle.fit import fit_npmle
from sklbias.solvers._npmle.information import Information
from sklbias.solvers._npmle.profile import rate_information

_LAST_SHARE = 0.99
_POINTS: dict[str, Any] = {"marker": "o", "markersize": 4, "linestyle": "none"}
_MOST_BINS, _ENTRIES_PER_BIN = 12, 15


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
        shown = {"times": times, "entries": entries, "name": name, "ax": ax}
        rows = {"clusters": clusters, "sample_weight": sample_weight}
        return cls.from_estimator(model, None, y, confidence_level=confidence_level, **shown | rows)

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
            extras["entries"] = _binned_rates(training, last, level or 0.95)
        if is_fitted:
            extras["steady"] = float(np.exp(np.average(np.log(rate(seen)), weights=cohort.weight)))
        if is_fitted and level is not None:
            if (error := _shape_errors(training, grid)) is not None:
                extras |= log_limits(estimate, error, level)
            else:
                how = Resampling(n_resamples, random_state, n_jobs, verbose)._asdict()
                how |= {
                    "confidence_level": level,
                    "clusters": clusters,
                    "sample_weight": sample_weight,
                }
                draws = bootstrap(model, X, y, partial(_log_shape, cohort, grid), **how)
                low, high = estimate * np.exp([draws.low, draws.high] - draws.estimate)
                extras |= limits(low, high, level, "bootstrap")
        name = name or ("Fitted rate" if is_fitted else "Assumed rate")
        return cls(grid, estimate, names=[name], **extras).plot(ax)


def _binned_rates(training: Training, last: float, level: float) -> pd.DataFrame:
    """The entries in each bin up to ``last``, over those that a rate of 1 would give.

    A row enters at ``a`` with the density ``h(a) S(a | x) / N(x)``, so its chance of a bin is
    about ``h`` times its curve's area there, over ``N(x)``. The limits are Poisson's; with
    clusters, those of a multiple of a Poisson count that has the clusters' variance.
    """
    n_rows = len(training.cohort)
    rows = np.flatnonzero(training.cohort.sampling.prevalent(training.cohort))
    cohort, onsets = training.cohort.take(rows), training.fit.sampling.onsets
    entry, weight = cohort.require_entry("OnsetRateDisplay"), cohort.weight
    edges = _bin_edges(entry, weight, onsets.window, last)
    bins = np.searchsorted(edges[1:], entry)
    counts, moments = (np.bincount(bins, w, len(edges))[:-1] for w in (weight, weight * entry))

    some = spread_rows(len(rows))
    predicted, sample = training.fit.distributions(training.X[rows[some]]), cohort.take(some)
    areas = -np.diff(predicted.tail_area(edges), axis=1)
    shares = np.average(areas / onsets.chance(predicted, sample)[:, None], 0, sample.weight)
    kept = (counts > 0) & (shares > 0)
    # The rate that a user sees, over the one that the likelihood uses.
    scale = onsets.relative_rate(entry).sum() / onsets.rate(entry).sum()
    counts, expected = counts[kept], weight.sum() * shares[kept] / scale
    unit = np.ones(len(counts))
    if cohort.clusters is not None:
        totals = sparse.csr_array((weight, (bins, cohort.clusters)), (len(edges), n_rows))
        unit = totals.power(2).sum(axis=1)[:-1][kept] / counts
    low, high = poisson_limits(counts / unit, level) * unit / expected
    columns = {"time": moments[kept] / counts, "count": counts, "rate": counts / expected}
    return pd.DataFrame(columns).assign(low=low, high=high)


def _bin_edges(entry: Array, weight: Array, window: tuple[float, float], last: float) -> Array:
    """Of about equal counts. Edges lie between entries, so that rounded ones are binned fairly."""
    n_bins = int(np.clip(weight.sum() // _ENTRIES_PER_BIN, 2, _MOST_BINS))
    cuts = np.quantile(entry, np.arange(1, n_bins) / n_bins, weights=weight, method="inverted_cdf")
    # Among entries that were rounded, the odd exact one must not set an edge.
    distinct, index = np.unique(entry, return_inverse=True)
    heaps = np.bincount(index, weight)
    common = distinct[heaps >= 0.1 * np.average(heaps, weights=heaps)]
    distinct = np.union1d(common, distinct[(distinct < common[0]) | (distinct > common[-1])])
    places = np.searchsorted(distinct, np.r_[cuts[cuts < last], last], side="right") - 1
    gap = distinct[-1] - distinct[-2] if len(distinct) > 1 else 0.0
    between = (distinct + np.append(distinct[1:], distinct[-1] + gap)) / 2
    return np.unique(np.clip(np.r_[window[0], between[places]], *window))


def _shape_errors(training: Training, times: Array) -> Array | None:
    """Standard errors of the log rate less its mean over the entries, if they are analytic."""
    onsets, cohort = training.fit.sampling.onsets, training.cohort
    gradient = _centred_basis(onsets, cohort, times)
    if training.X.shape[1] or training.fit.distributions(training.X[:1]).smooth:
        return delta_method(training, lambda fit, step: gradient @ fit.sampling(step).parameters)
    if training.clusters is not None:
        return None
    about = Information(cohort, fit_npmle(cohort))
    information = rate_information(about.counts, about.masses, about.recruitment)[0]
    size = len(onsets.parameters)
    return std_errors(gradient, np.linalg.pinv(information, hermitian=True)[:size, :size])


def _log_shape(cohort: Cohort, times: Array, model: Any) -> Array:
    """A fitted model's log rate, less its mean over these rows' entries."""
    onsets = fitted_model(model).sampling.onsets
    return _centred_basis(onsets, cohort, times) @ onsets.parameters


def _centred_basis(onsets: OnsetRate, cohort: Cohort, times: Array) -> Array:
    cohort = cohort.take(onsets.prevalent(cohort))
    entry = cohort.require_entry("OnsetRateDisplay")
    return onsets.basis(times) - np.average(onsets.basis(entry), 0, cohort.weight)
