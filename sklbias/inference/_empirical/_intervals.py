"""The four public intervals for one population."""

from typing import Any

import numpy as np

from sklbias._typing import Seed
from sklbias.cohort._validate import as_times
from sklbias.inference._empirical._evidence import intervals
from sklbias.inference._empirical._options import Options, as_one_time, population_of
from sklbias.inference._empirical._population import FittedPopulation
from sklbias.inference._empirical._quantities import MEAN, QUANTILE, RESIDUAL_LIFE, SURVIVAL
from sklbias.inference._empirical._results import IntervalResult


def mean_interval(
    y: Any,
    *,
    sampling: Any = "length-biased",
    confidence_level: float = 0.95,
    method: str = "auto",
    null_value: Any = None,
    sample_weight: Any = None,
    n_resamples: int = 1999,
    random_state: Seed = None,
    n_jobs: int | None = None,
    verbose: bool | int = False,
    horizon: float | None = None,
    given: float | None = None,
    clusters: Any = None,
) -> IntervalResult:
    """Estimate the population's mean time, with a confidence interval.

    If the curve ends above 0, this is the mean restricted to the last observed time.

    Parameters
    ----------
    y : array-like of shape (n_samples,)
        The result of :func:`~sklbias.make_target`, or any other target that ``fit`` takes.
    sampling : str or callable, default="length-biased"
        ``"left-truncated"``, ``"length-biased"``, ``"trend"``, ``"prevalent"``, ``"unbiased"``, or
        the rate of onsets. The limits allow for a rate that is estimated.
    confidence_level : float, default=0.95
        The chance that the limits hold the truth.
    method : {"auto", "empirical-likelihood", "normal", "bootstrap"}, default="auto"
        ``"auto"`` is empirical likelihood, and ``"bootstrap"`` gives percentile limits.
        ``"normal"`` is the estimate plus or minus some standard errors, as for R's ``rmean``; with
        a ``horizon``, it is symmetric in the log of the time lost, ``horizon - mean``.
        With no follow-up, the curve is :class:`~sklbias.LengthBiasedSpline`'s, and ``"auto"`` is
        ``"normal"``.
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
        Show progress.
    horizon : float, optional
        Restrict the mean: estimate ``E min(T, horizon)``.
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
    survival_interval : The same for the survival curve.
    quantile_interval : A median, which needs less follow-up than a mean.

    References
    ----------
    Shariati, A. (2019). Nonparametric Inference in the Presence of Biased Sampling. Master of
    Research thesis, Macquarie University.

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
    is_open = horizon is None or (isinstance(horizon, float) and horizon == np.inf)
    limit = np.inf if is_open else as_one_time(horizon, "horizon")
    population = population_of(y, sampling, sample_weight, given, clusters)
    if isinstance(population, FittedPopulation):
        population.warn_of_weak_links(until=limit)
        population.warn_of_thin_tail(np.array([-np.inf]))
        population.warn_of_short_follow_up(limit)
    return intervals(population, MEAN, np.array([limit]), options, scalar=True)


def quantile_interval(
    y: Any,
    q: Any = 0.5,
    *,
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
    """Estimate quantiles of the population's times, with confidence intervals.

    The limits are observed times. ``high`` is infinite if follow-up is too short to bound it, and
    so is the estimate if the curve never falls that far.

    Parameters
    ----------
    y : array-like of shape (n_samples,)
        The result of :func:`~sklbias.make_target`, or any other target that ``fit`` takes.
    q : float or array-like of shape (n_levels,), default=0.5
        Levels strictly between 0 and 1.
    sampling : str or callable, default="length-biased"
        ``"left-truncated"``, ``"length-biased"``, ``"trend"``, ``"prevalent"``, ``"unbiased"``, or
        the rate of onsets. The limits allow for a rate that is estimated.
    confidence_level : float, default=0.95
        The chance that the limits hold the truth.
    method : {"auto", "empirical-likelihood", "normal", "bootstrap"}, default="auto"
        ``"auto"`` is empirical likelihood, and ``"bootstrap"`` gives percentile limits.
        ``"normal"`` finds where the limits of the curve cross the level, as R's ``survfit`` does.
        With no follow-up, the curve is :class:`~sklbias.LengthBiasedSpline`'s, and ``"auto"`` is
        ``"normal"``.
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
    survival_interval : The curve whose limits are inverted.
    mean_interval : The same for the mean.

    References
    ----------
    Owen (2001) for empirical likelihood, and Brookmeyer and Crowley (1982) for normal limits.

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
    population = population_of(y, sampling, sample_weight, given, clusters)
    if isinstance(population, FittedPopulation):
        population.warn_of_weak_links(until=population.distribution.quantile(levels).max())
    return intervals(population, QUANTILE, levels, options, scalar=np.ndim(q) == 0)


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
