"""Intervals and bands for the survival and the mean residual life of one population."""

from typing import Any

import numpy as np

from sklbias._typing import Seed
from sklbias.cohort._validate import as_times
from sklbias.inference._empirical._evidence import intervals
from sklbias.inference._empirical._options import Options, population_of
from sklbias.inference._empirical._population import FittedPopulation
from sklbias.inference._empirical._quantities import RESIDUAL_LIFE, SURVIVAL
from sklbias.inference._empirical._results import IntervalResult


def survival_interval(
    y: Any,
    times: Any,
    *,
    simultaneous: bool = False,
    sampling: Any = "length-biased",
    confidence_level: float = 0.95,
    method: str = "auto",
    null_value: Any = None,
    sample_weight: Any = None,
    n_resamples: int = 1999,
    random_state: Seed = None,
    n_jobs: int | None = None,
    verbose: bool | int = False,
    given: float | None = None,
    clusters: Any = None,
) -> IntervalResult:
    """Estimate the population's ``P(T > t)``, with confidence intervals or a band.

    Parameters
    ----------
    y : array-like of shape (n_samples,)
        The result of :func:`~sklbias.make_target`, or any other target that ``fit`` takes.
    times : float or array-like of shape (n_times,)
        Times from onset, in any order.
    simultaneous : bool, default=False
        Give a band, which holds at all of ``times`` at once, and adjust the p-values to match.
    sampling : str or callable, default="length-biased"
        ``"left-truncated"``, ``"length-biased"``, ``"trend"``, ``"prevalent"``, ``"unbiased"``, or
        the rate of onsets. The limits allow for a rate that is estimated.
    confidence_level : float, default=0.95
        The chance that the limits hold the truth.
    method : {"auto", "empirical-likelihood", "normal", "bootstrap"}, default="auto"
        ``"auto"`` is empirical likelihood, and ``"bootstrap"`` gives percentile limits.
        ``"normal"`` is symmetric in ``log S`` for a product-limit curve, as R's ``survfit`` is, and
        in ``log(-log S)`` with a model of entry. Use it for a whole curve of a large cohort: all
        the times together cost about as much as the fit.
        With no follow-up, the curve is :class:`~sklbias.LengthBiasedSpline`'s, and ``"auto"`` is
        ``"normal"``.
    null_value : float or array-like of shape (n_times,), optional
        Test this value, and report ``pvalue``.
    sample_weight : array-like of shape (n_samples,), optional
        How many subjects each row stands for.
    n_resamples : int, default=1999
        The number of bootstrap samples.
    random_state : int, Generator or RandomState, optional
        Seeds the bootstrap, and the simulation that finds a band's threshold.
    n_jobs : int, optional
        The number of workers for the bootstrap.
    verbose : bool, default=False
        Show progress.
    given : float, optional
        Describe those who outlive this time, like R's ``start.time``. Times still count from onset.
    clusters : array-like of shape (n_samples,), optional
        The label of each row's subject, family or site, if rows that share one are dependent.

    Returns
    -------
    IntervalResult
        The estimate, its limits, and any p-value.

    See Also
    --------
    survival_prediction_interval : Limits for the curve of a model with covariates.
    sklbias.plotting.SurvivalCurveDisplay : Draws the curve with its limits.

    References
    ----------
    Thomas and Grunkemeier (1975); Li (1995) under left truncation; Hollander, McKeague and Yang
    (1997) for the band.

    Examples
    --------
    >>> from sklbias.datasets import load_channing_house
    >>> from sklbias.inference import survival_interval
    >>> result = survival_interval(load_channing_house()[1], 20)
    >>> round(result.low, 3), round(result.estimate, 3), round(result.high, 3)
    (0.404, 0.466, 0.53)
    """
    options = Options(
        confidence_level,
        method,
        null_value,
        n_resamples,
        random_state,
        n_jobs,
        verbose,
        simultaneous,
    )
    points = as_times(times)
    population = population_of(y, sampling, sample_weight, given, clusters)
    if isinstance(population, FittedPopulation):
        population.warn_of_weak_links(until=points.max())
    return intervals(population, SURVIVAL, points, options, scalar=np.ndim(times) == 0)


def mean_residual_life_interval(
    y: Any,
    times: Any,
    *,
    simultaneous: bool = False,
    sampling: Any = "length-biased",
    confidence_level: float = 0.95,
    method: str = "auto",
    null_value: Any = None,
    sample_weight: Any = None,
    n_resamples: int = 1999,
    random_state: Seed = None,
    n_jobs: int | None = None,
    verbose: bool | int = False,
    given: float | None = None,
    clusters: Any = None,
) -> IntervalResult:
    """Estimate the population's ``E(T - t | T > t)``, with confidence intervals or a band.

    Where fewer than two distinct times remain after ``t``, the limits are 0 and infinity. If
    the curve ends above 0, life is counted up to the last observed time.

    Parameters
    ----------
    y : array-like of shape (n_samples,)
        The result of :func:`~sklbias.make_target`, or any other target that ``fit`` takes.
    times : float or array-like of shape (n_times,)
        Times from onset, in any order.
    simultaneous : bool, default=False
        Give a band, which holds at all of ``times`` at once, and adjust the p-values to match.
    sampling : str or callable, default="length-biased"
        ``"left-truncated"``, ``"length-biased"``, ``"trend"``, ``"prevalent"``, ``"unbiased"``, or
        the rate of onsets. The limits allow for a rate that is estimated.
    confidence_level : float, default=0.95
        The chance that the limits hold the truth.
    method : {"auto", "empirical-likelihood", "normal", "bootstrap"}, default="auto"
        ``"auto"`` is empirical likelihood, and ``"bootstrap"`` gives percentile limits.
        ``"normal"`` is the estimate plus or minus some standard errors. Use it for a whole curve of
        a large cohort: all the times together cost about as much as the fit.
        With no follow-up, the curve is :class:`~sklbias.LengthBiasedSpline`'s, and ``"auto"`` is
        ``"normal"``.
    null_value : float or array-like of shape (n_times,), optional
        Test this value, and report ``pvalue``.
    sample_weight : array-like of shape (n_samples,), optional
        How many subjects each row stands for.
    n_resamples : int, default=1999
        The number of bootstrap samples.
    random_state : int, Generator or RandomState, optional
        Seeds the bootstrap, and the simulation that finds a band's threshold.
    n_jobs : int, optional
        The number of workers for the bootstrap.
    verbose : bool, default=False
        Show progress.
    given : float, optional
        Describe those who outlive this time, like R's ``start.time``. Times still count from onset.
    clusters : array-like of shape (n_samples,), optional
        The label of each row's subject, family or site, if rows that share one are dependent.

    Returns
    -------
    IntervalResult
        The estimate, its limits, and any p-value.

    See Also
    --------
    mean_interval : The mean from onset.
    sklbias.plotting.MeanResidualLifeDisplay : Draws the curve with its limits.

    References
    ----------
    Shariati, A. (2019). Nonparametric Inference in the Presence of Biased Sampling. Master of
    Research thesis, Macquarie University.

    Examples
    --------
    >>> from sklbias.datasets import load_channing_house
    >>> from sklbias.inference import mean_residual_life_interval
    >>> result = mean_residual_life_interval(load_channing_house()[1], 15)
    >>> round(result.low, 2), round(result.estimate, 2), round(result.high, 2)
    (6.77, 7.37, 8.01)
    """
    options = Options(
        confidence_level,
        method,
        null_value,
        n_resamples,
        random_state,
        n_jobs,
        verbose,
        simultaneous,
    )
    points = as_times(times)
    population = population_of(y, sampling, sample_weight, given, clusters, since=points.min())
    if isinstance(population, FittedPopulation):
        population.warn_of_weak_links(since=points.min())
        population.warn_of_thin_tail(points)
    return intervals(population, RESIDUAL_LIFE, points, options, scalar=np.ndim(times) == 0)
