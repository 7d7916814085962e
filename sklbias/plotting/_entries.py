"""What the entry times say of the rate of onsets: bin by bin, and through the fitted rate."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.inference._curves import delta_method, std_errors
from sklbias.inference._training import Training
from sklbias.metrics._models import fitted_model
from sklbias.model_selection._components import poisson_limits
from sklbias.plotting._canvas import spread_rows
from sklbias.sampling._onsets import OnsetRate
from sklbias.solvers._npmle.fit import fit_npmle
from sklbias.solvers._npmle.information import Information
from sklbias.solvers._npmle.profile import rate_information

_MOST_BINS, _ENTRIES_PER_BIN = 12, 15


def binned_rates(training: Training, last: float, level: float) -> pd.DataFrame:
    """The entries in each bin up to ``last``, over those that a rate of 1 would give.

    A row enters at ``a`` with the density ``h(a) S(a | x) / N(x)``, so its chance of a bin is
    about ``h`` times its curve's area there, over ``N(x)``. The limits are Poisson's; with
    clusters, those of a multiple of a Poisson count that has the clusters' variance.
    """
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
        totals = sparse.csr_array(
            (weight, (bins, cohort.clusters)), (len(edges), len(training.cohort))
        )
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


def shape_errors(training: Training, times: Array) -> Array | None:
    """Standard errors of the log rate less its mean over the entries, if they are analytic."""
    onsets, cohort = training.fit.sampling.onsets, training.cohort
    gradient = _centred_basis(onsets, cohort, times)
    if training.X.shape[1] or training.fit.distributions(training.X[:1]).smooth:
        return delta_method(
            training, lambda linear, step: gradient @ linear.sampling(step).parameters
        )
    if training.clusters is not None:
        return None
    about = Information(cohort, fit_npmle(cohort))
    information = rate_information(about.counts, about.masses, about.recruitment)[0]
    size = len(onsets.parameters)
    return std_errors(gradient, np.linalg.pinv(information, hermitian=True)[:size, :size])


def log_shape(cohort: Cohort, times: Array, model: Any) -> Array:
    """A fitted model's log rate, less its mean over these rows' entries."""
    onsets = fitted_model(model).sampling.onsets
    return _centred_basis(onsets, cohort, times) @ onsets.parameters


def _centred_basis(onsets: OnsetRate, cohort: Cohort, times: Array) -> Array:
    cohort = cohort.take(onsets.prevalent(cohort))
    entry = cohort.require_entry("OnsetRateDisplay")
    return onsets.basis(times) - np.average(onsets.basis(entry), 0, cohort.weight)
