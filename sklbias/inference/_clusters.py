"""Rows that are not independent: a subject's intervals, a family, a survey's sampling unit."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from sklbias._resampling import resample_counts
from sklbias._typing import Array
from sklbias._warnings import warn
from sklbias.cohort._cohort import Cohort
from sklbias.cohort._validate import as_labels
from sklbias.numerics._ties import TIE_TOLERANCE

# Below this many, a 5% sandwich test can reject over a tenth of true nulls.
_FEW_CLUSTERS = 20
# The total weight over Kish's effective size, at which a 5% test rejects 11% of true nulls.
_OVERSTATED = 1.5


def as_clusters(clusters: Any, rows: Array) -> Array | None:
    """Validate one label a row; return codes from 0, without gaps, for the rows in the mask."""
    if clusters is None:
        return None
    codes = np.unique(as_labels(clusters, "clusters", len(rows))[0][rows], return_inverse=True)[1]
    count = int(codes.max(initial=0)) + 1
    if count == 1:
        raise ValueError(
            "clusters puts every row in one cluster, and errors come from how clusters differ. "
            "Give the label of each row's subject, family or site."
        )
    if count < _FEW_CLUSTERS:
        warn(
            f"There are only {count} clusters. With fewer than {_FEW_CLUSTERS}, clustered "
            "intervals are too short and p-values too small. A few sites are better made strata "
            "or covariates."
        )
    return codes


def in_clusters(cohort: Cohort, clusters: Any, rows: Array) -> Cohort:
    """Give ``cohort``, which holds the rows in the mask, the codes of their labels."""
    if (codes := as_clusters(clusters, rows)) is None:
        warn_of_survey_weights(cohort.weight)
        return cohort
    _warn_of_split_subjects(cohort, codes)
    return replace(cohort, clusters=codes)


def warn_of_survey_weights(weight: Array) -> None:
    """Warn of fractional weights that, read as counts, claim far more evidence than rows hold."""
    if (weight % 1).any() and weight @ weight > _OVERSTATED * weight.sum():
        warn(
            f"sample_weight counts subjects, so these {len(weight):,} rows are taken for "
            f"{weight.sum():,.0f}. As survey or inverse probability weights they are worth about "
            f"{weight.sum() ** 2 / (weight @ weight):,.0f}, and then intervals are too short and "
            "p-values too small: divide the weights by their mean, and pass "
            "clusters=np.arange(len(y)) wherever it is taken."
        )


def _warn_of_split_subjects(cohort: Cohort, clusters: Array) -> None:
    """Warn of start and stop rows under a sampling that takes each row for a new recruit."""
    if cohort.entry is None or not cohort.sampling.favours_long:
        return
    order = np.lexsort((cohort.entry, clusters))
    continues = np.diff(clusters[order]) == 0
    starts, stops = cohort.entry[order][1:][continues], cohort.time[order][:-1][continues]
    if len(starts) >= 5 and np.isclose(starts, stops, rtol=TIE_TOLERANCE, atol=0).mean() > 0.9:
        warn(
            "Each cluster's rows follow one another, as one subject's start and stop rows do. "
            f"{cohort.sampling!r} takes every row for a subject recruited at its entry, so the "
            'estimates are biased. Use sampling="left-truncated" for such rows.'
        )


def independent_parts(influence: Array, weight: Array, clusters: Array | None) -> Array:
    """Rows whose sum of squares is the variance, from how one subject of each row moves a value.

    Without clusters a weight counts independent subjects. With them it multiplies a row that was
    drawn once, so that the scale of the weights cancels.
    """
    if clusters is None:
        return influence * np.sqrt(weight)[:, None]
    return sparse.csr_array((weight, (clusters, np.arange(len(weight))))) @ influence


def sandwich(influence: Array, weight: Array, clusters: Array | None) -> Array:
    """The covariance of Lin and Wei (1989), summed by cluster as R's ``coxph`` does."""
    parts = independent_parts(influence, weight, clusters)
    return parts.T @ parts


def cluster_counts(rng: np.random.Generator, clusters: Array, strata: Array | None = None) -> Array:
    """Draw whole clusters, within any strata; return how often each row is in the resample."""
    n_clusters, own = int(clusters.max()) + 1, None
    if strata is not None:
        own = np.zeros(n_clusters, dtype=np.intp)
        own[clusters] = strata
    return resample_counts(rng, np.ones(n_clusters), own)[clusters]
