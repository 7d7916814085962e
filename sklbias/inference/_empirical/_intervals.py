"""Intervals for the mean, the quantiles, survival and the mean residual life of one population."""

from typing import Any

import numpy as np

from sklbias._typing import Seed
from sklbias.cohort._validate import as_times
from sklbias.inference._empirical._evidence import Options, intervals
from sklbias.inference._empirical._population import (
    MEAN,
    QUANTILE,
    RESIDUAL_LIFE,
    SURVIVAL,
    Population,
    checked_cohort,
)
from sklbias.inference._empirical._results import IntervalResult


def mean_interval(
    y: Any,
    *,
    sampling: str = "length-biased",
    confidence_level: float = 0.95,
    method: str = "auto",
    null_value: Any = None,
    sample_weight: Any = None,
    n_resamples: int = 1999,
    random_state: Seed = None,
    n_jobs: int | None = None,
    verbose: bool | int = False,
) -> IntervalResult:
    """Estimate the population's mean time, with a confidence interval.

    If Kaplan-Meier's curve ends above 0, this is the mean restricted to the last observed time.

    Parameters
    ----------
    y : array-like of shape (n_samples,)
        The result of :func:`~sklbias.make_target`, or any other target that ``fit`` takes.
    sampling : {"length-biased", "left-truncated", "unbiased"}, default="length-biased"
    confidence_level : float, default=0.95
    method : {"auto", "empirical-likelihood", "bootstrap"}, default="auto"
        ``"auto"`` is empirical likelihood. ``"bootstrap"`` gives percentile limits.
    null_value : float, optional
        Test this value, and report ``pvalue``.
    sample_weight : array-like of shape (n_samples,), optional
        How many subjects each row stands for.
    n_resamples : int, default=1999
        The number of bootstrap samples.
    random_state : int, Generator or RandomState, optional
        Seeds the bootstrap.
    n_jobs : int, optional
        The number of workers for the bootstrap.
    verbose : bool, default=False
        Show the bootstrap's progress.

    Returns
    -------
    IntervalResult

    Examples
    --------
    >>> from sklbias.datasets import load_channing_house
    >>> from sklbias.inference import mean_interval
    >>> result = mean_interval(load_channing_house()[1], null_value=20)
    >>> round(result.low, 2), round(result.high, 2), round(result.pvalue, 2)
    (18.12, 20.19, 0.13)
    """
    options = Options(
        confidence_level, method, null_value, n_resamples, random_state, n_jobs, verbose
    )
    population = Population(checked_cohort(y, sampling, sample_weight))
    population.warn_of_thin_tail(np.array([-np.inf]))
    return intervals(population, MEAN, np.zeros(1), options, scalar=True)


def quantile_interval(
    y: Any,
    q: Any = 0.5,
    *,
    sampling: str = "length-biased",
    confidence_level: float = 0.95,
    method: str = "auto",
    null_value: Any = None,
    sample_weight: Any = None,
    n_resamples: int = 1999,
    random_state: Seed = None,
    n_jobs: int | None = None,
    verbose: bool | int = False,
) -> IntervalResult:
    """Estimate quantiles of the population's times, with confidence intervals.

    The limits are observed times. ``high`` is infinite if follow-up is too short to bound it.

    Parameters
    ----------
    y : array-like of shape (n_samples,)
        The result of :func:`~sklbias.make_target`, or any other target that ``fit`` takes.
    q : float or array-like of shape (n_levels,), default=0.5
        Levels strictly between 0 and 1.
    sampling : {"length-biased", "left-truncated", "unbiased"}, default="length-biased"
    confidence_level : float, default=0.95
    method : {"auto", "empirical-likelihood", "bootstrap"}, default="auto"
        ``"auto"`` is empirical likelihood. ``"bootstrap"`` gives percentile limits.
    null_value : float or array-like of shape (n_levels,), optional
        Test this value, and report ``pvalue``.
    sample_weight : array-like of shape (n_samples,), optional
        How many subjects each row stands for.
    n_resamples : int, default=1999
        The number of bootstrap samples.
    random_state : int, Generator or RandomState, optional
        Seeds the bootstrap.
    n_jobs : int, optional
        The number of workers for the bootstrap.
    verbose : bool, default=False
        Show the bootstrap's progress.

    Returns
    -------
    IntervalResult

    Examples
    --------
    >>> from sklbias.datasets import load_channing_house
    >>> from sklbias.inference import quantile_interval
    >>> result = quantile_interval(load_channing_house()[1], 0.5)
    >>> round(result.low, 1), round(result.estimate, 1), round(result.high, 1)
    (18.8, 19.6, 20.4)
    """
    options = Options(
        confidence_level, method, null_value, n_resamples, random_state, n_jobs, verbose
    )
    levels = as_times(q, "q")
    if levels.min() <= 0 or levels.max() >= 1:
        raise ValueError(f"q must lie strictly between 0 and 1; got {q!r}.")
    population = Population(checked_cohort(y, sampling, sample_weight))
    return intervals(population, QUANTILE, levels, options, scalar=np.ndim(q) == 0)


def survival_interval(
    y: Any,
    times: Any,
    *,
    simultaneous: bool = False,
    sampling: str = "length-biased",
    confidence_level: float = 0.95,
    method: str = "auto",
    null_value: Any = None,
    sample_weight: Any = None,
    n_resamples: int = 1999,
    random_state: Seed = None,
    n_jobs: int | None = None,
    verbose: bool | int = False,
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
    sampling : {"length-biased", "left-truncated", "unbiased"}, default="length-biased"
    confidence_level : float, default=0.95
    method : {"auto", "empirical-likelihood", "bootstrap"}, default="auto"
        ``"auto"`` is empirical likelihood. ``"bootstrap"`` gives percentile limits.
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
        Show the bootstrap's progress.

    Returns
    -------
    IntervalResult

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
    population = Population(checked_cohort(y, sampling, sample_weight))
    return intervals(population, SURVIVAL, as_times(times), options, scalar=np.ndim(times) == 0)


def mean_residual_life_interval(
    y: Any,
    times: Any,
    *,
    simultaneous: bool = False,
    sampling: str = "length-biased",
    confidence_level: float = 0.95,
    method: str = "auto",
    null_value: Any = None,
    sample_weight: Any = None,
    n_resamples: int = 1999,
    random_state: Seed = None,
    n_jobs: int | None = None,
    verbose: bool | int = False,
) -> IntervalResult:
    """Estimate the population's ``E(T - t | T > t)``, with confidence intervals or a band.

    Where fewer than two distinct times remain after ``t``, the limits are 0 and infinity. If
    Kaplan-Meier's curve ends above 0, life is counted up to the last observed time.

    Parameters
    ----------
    y : array-like of shape (n_samples,)
        The result of :func:`~sklbias.make_target`, or any other target that ``fit`` takes.
    times : float or array-like of shape (n_times,)
        Times from onset, in any order.
    simultaneous : bool, default=False
        Give a band, which holds at all of ``times`` at once, and adjust the p-values to match.
    sampling : {"length-biased", "left-truncated", "unbiased"}, default="length-biased"
    confidence_level : float, default=0.95
    method : {"auto", "empirical-likelihood", "bootstrap"}, default="auto"
        ``"auto"`` is empirical likelihood. ``"bootstrap"`` gives percentile limits.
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
        Show the bootstrap's progress.

    Returns
    -------
    IntervalResult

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
    population = Population(checked_cohort(y, sampling, sample_weight))
    population.warn_of_thin_tail(points)
    return intervals(population, RESIDUAL_LIFE, points, options, scalar=np.ndim(times) == 0)
