"""Tests of the assumption behind length bias: that onsets came at a steady rate.

Onsets are stationary if and only if the times before entry, ``A``, and after it, ``V``, are
exchangeable (Asgharian, Wolfson and Zhang 2006).
``V`` is censored and ``A`` is not, so a comparison counts only if its smaller side is seen to end.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtr

from sklbias._checks import check_choice
from sklbias._printing import Printable
from sklbias._resampling import resample_counts, resampled_pvalue, run_resamples
from sklbias._typing import Array, Seed
from sklbias.cohort._cohort import Cohort
from sklbias.cohort._validate import as_cohort, check_aligned, informative_rows
from sklbias.inference._clusters import cluster_counts, in_clusters, sandwich
from sklbias.numerics._rounding import resolution
from sklbias.numerics._sums import tail_sums
from sklbias.numerics._ties import tie_groups
from sklbias.sampling._base import has_follow_up
from sklbias.solvers._censoring.curve import censoring_by_group

_WHO = "stationarity_test"
_FEWEST_EVENTS = 10
_FREQUENCIES = np.arange(1, 7)


@dataclass(frozen=True, repr=False)
class StationarityResult(Printable):
    """The result of :func:`stationarity_test`.

    Attributes
    ----------
    statistic : float
        For ``"rank"``, a standard normal score: negative if entries come sooner after onset than
        they should, as under a rising incidence. For ``"uniformity"``, a Cramer-von Mises distance.
    pvalue : float
        Small if the cohort is not length-biased.
    method : str
        ``"rank"`` or ``"uniformity"``.

    See Also
    --------
    stationarity_test : The test.

    Examples
    --------
    >>> from sklbias.datasets import load_myeloma
    >>> from sklbias.inference import stationarity_test
    >>> stationarity_test(load_myeloma()[1]).statistic < 0
    True
    """

    statistic: float
    pvalue: float
    method: str


def stationarity_test(
    y: Any,
    *,
    method: str = "rank",
    clusters: Any = None,
    sample_weight: Any = None,
    censoring_groups: Any = None,
    n_resamples: int = 999,
    random_state: Seed = None,
    n_jobs: int | None = None,
    verbose: bool = False,
) -> StationarityResult:
    """Test whether onsets came at a steady rate, which makes a cohort length-biased.

    If the test rejects, use ``sampling="left-truncated"``. Incident rows take no
    part. With a model in hand, :func:`compare_samplings` is more powerful.

    Parameters
    ----------
    y : array-like of shape (n_samples,)
        A target with entry times. Rounded times are taken as rounded to the nearest step.
    method : {"rank", "uniformity"}, default="rank"
        ``"rank"`` compares the times before entry with those after it (Addona and Wolfson 2006),
        and is aimed at a trend in incidence. ``"uniformity"`` asks whether each event's entry is
        spread over its time as it should be. It also sees entries that bunch, and it resamples.
    clusters : array-like of shape (n_samples,), optional
        Labels of rows that are not independent. The rank test sums its variance by cluster, and
        the other resamples whole clusters.
    sample_weight : array-like of shape (n_samples,), optional
        How many subjects each row stands for. For survey weights, also pass each row's sampling
        unit as ``clusters``; their scale then has no effect.
    censoring_groups : array-like of shape (n_samples,), optional
        Labels of groups that are censored differently. Subjects are compared within groups.
    n_resamples : int, default=999
        The number of resamples of ``"uniformity"``.
    random_state : int, Generator or RandomState, optional
        Their seed.
    n_jobs : int, optional
        The number of workers.
    verbose : bool, default=False
        Show a progress bar.

    Returns
    -------
    StationarityResult
        The statistic and its p-value.

    See Also
    --------
    compare_samplings : A model's fit and test under each assumption about entry.
    sklbias.plotting.StationarityDisplay : The times before and after entry, drawn.

    References
    ----------
    Addona, V. and Wolfson, D. B. (2006). A formal test for the stationarity of the incidence rate
    using data from a prevalent cohort study with follow-up. Lifetime Data Analysis 12, 267-284.

    Examples
    --------
    >>> from sklbias.datasets import load_channing_house
    >>> from sklbias.inference import stationarity_test
    >>> round(stationarity_test(load_channing_house()[1]).pvalue, 1)
    0.8
    >>> stationarity_test(load_channing_house(origin=0)[1]).pvalue < 1e-10
    True
    """
    check_choice("method", method, ("rank", "uniformity"))
    check_aligned(
        y=y, clusters=clusters, sample_weight=sample_weight, censoring_groups=censoring_groups
    )
    given = as_cohort(y, "length-biased", sample_weight, censoring_groups)
    used = given.informative & given.sampling.prevalent(given)
    cohort = in_clusters(prevalent_rows(informative_rows(given), _WHO), clusters, used)
    if clusters is not None:
        cohort = cohort.with_weight(cohort.weight / cohort.weight.mean())
    entry = cohort.require_entry(_WHO)
    if method == "rank":
        score = _rank_score(cohort, entry)
        return StationarityResult(score, float(2 * ndtr(-abs(score))), method)

    n_events = cohort.weight @ cohort.event
    if n_events < _FEWEST_EVENTS:
        raise ValueError(
            f'method="uniformity" needs at least {_FEWEST_EVENTS} events, and y has {n_events:g}. '
            'Use method="rank".'
        )
    step = resolution(entry, cohort.time.max())
    observed = _uniformity_components(cohort, entry, step)
    draws = run_resamples(
        partial(_resampled_components, cohort, step),
        n_resamples=n_resamples,
        random_state=random_state,
        n_jobs=n_jobs,
        verbose=verbose,
    )
    # Centring the resamples on the cohort's own components makes the null hold in them.
    null = np.sum((draws.values - observed) ** 2, axis=1) / n_events
    statistic = float(observed @ observed / n_events)
    return StationarityResult(statistic, resampled_pvalue(statistic, null), method)


def prevalent_rows(cohort: Cohort, who: str) -> Cohort:
    """The rows that were recruited after onset, refusing any whose entries cannot be tested."""
    if not cohort.sampling.has_entry:
        raise ValueError(f"{who} needs prevalent rows, and every row is incident.")
    cohort.require_entry(who, "Without them, length bias cannot be tested.")
    cohort = cohort.take(cohort.sampling.prevalent(cohort))
    if not has_follow_up(cohort):
        raise ValueError(
            f"{who} needs follow-up, and entry equals time in every row. Durations so far fit any "
            "rate of onsets equally well, so a steady one can only be assumed."
        )
    if not cohort.event.any():
        raise ValueError(f"{who} needs events, and every row is censored.")
    return cohort


def _rank_score(cohort: Cohort, entry: Array) -> float:
    groups = np.zeros(len(cohort), dtype=int) if cohort.groups is None else cohort.groups
    total, influence = 0.0, np.zeros(len(cohort))
    for members in (groups == group for group in np.unique(groups)):
        part, influence[members] = _paired_ranks(cohort.take(members), entry[members])
        total += part
    variance = sandwich(influence[:, None], cohort.weight, cohort.clusters).item()
    return float(total / np.sqrt(variance)) if variance > 1e-20 * cohort.weight.sum() else 0.0


def _resampled_components(cohort: Cohort, step: float, rng: np.random.Generator) -> Array:
    if cohort.clusters is None:
        counts = resample_counts(rng, cohort.weight, cohort.groups)
    else:
        counts = cohort.weight * cluster_counts(rng, cohort.clusters)
    resample = cohort.with_weight(counts).take(counts > 0)
    return _uniformity_components(resample, resample.require_entry(_WHO), step)


def _paired_ranks(cohort: Cohort, entry: Array) -> tuple[float, Array]:
    """Addona and Wolfson's (2006) statistic and each subject's influence on it, by one sort.

    The statistic is ``sum_ij [(V_j < A_i and j is an event) - (A_i < V_j)] / n``. Under
    stationarity the influence is the sum of a subject's mean comparisons as ``i`` and as ``j``.
    """
    n, weight = len(cohort), cohort.weight
    distinct, index = tie_groups(np.r_[entry, cohort.time - entry], np.r_[entry, cohort.time])
    before, after = index[:n], index[n:]
    share = weight / weight.sum()

    def below_and_above(position: Array, shares: Array) -> tuple[Array, Array]:
        at = np.bincount(position, shares, len(distinct))
        return np.cumsum(at) - at, tail_sums(at) - at

    entries_below, entries_above = below_and_above(before, share)
    as_entry = below_and_above(after, share * cohort.event)[0] - below_and_above(after, share)[1]
    as_follow_up = cohort.event * entries_above[after] - entries_below[after]
    return float(weight @ as_follow_up), as_entry[before] + as_follow_up


def _uniformity_components(cohort: Cohort, entry: Array, step: float) -> Array:
    """The ``c_k``, for entries that were rounded to the nearest ``step``. Weights are positive.

    Given its time ``Y``, an event's ``U = (W(Y) - W(Y - A)) / W(Y)`` is uniform. The Cramer-von
    Mises distance of the ``U`` from uniform is ``sum_k c_k**2 / n`` with

        c_k = sqrt(2) sum_i cos(k pi U_i) / (k pi)

    (Durbin and Knott 1972). A rounded entry stands for an interval of ``U``, over which its cosines
    are averaged. The terms shrink as ``1 / k**2``, so the first few stand for the sum.
    """
    total = np.zeros(len(_FREQUENCIES))
    for rows, censoring in censoring_by_group(cohort, "The uniformity test"):
        rows = rows[cohort.event[rows]]
        time = cohort.time[rows]
        follow_up = time - entry[rows] + np.array([[step / 2], [-step / 2]])
        low, high = 1 - censoring.integral(np.clip(follow_up, 0, time)) / censoring.integral(time)
        k = _FREQUENCIES[:, None]
        averages = np.cos(k * np.pi * (low + high) / 2) * np.sinc(k * (high - low) / 2)
        total += averages @ cohort.weight[rows]
    return np.sqrt(2) * total / (np.pi * _FREQUENCIES)
