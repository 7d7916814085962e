"""Tests that some features have no effect."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import eigvalsh
from scipy.special import chdtrc

from sklbias._printing import Printable
from sklbias._resampling import Resampling, resampled_pvalue, run_resamples
from sklbias._typing import Array, Seed
from sklbias.inference._coefficients import Coefficients
from sklbias.inference._errors import analytic_errors, find_errors
from sklbias.inference._training import Training, training_data


@dataclass(frozen=True, repr=False)
class HypothesisResult(Printable):
    """The result of :func:`wald_test` or :func:`likelihood_ratio_test`.

    Attributes
    ----------
    statistic : float
        The Wald statistic, or twice the log of the likelihood ratio.
    df : int
        How many free coefficients the null hypothesis sets to 0.
    pvalue : float
        The chance of so large a statistic under the null hypothesis.
    method : {"analytic", "rao-scott", "bootstrap"}
        Where the covariance, or the null distribution of the likelihood ratio, came from.
    n_failed : int
        How many bootstrap refits failed.
    null_distribution : ndarray or None
        The bootstrap's likelihood ratios, if those gave the p-value.

    See Also
    --------
    wald_test : Returns this.
    likelihood_ratio_test : Returns this.
    """

    statistic: float
    df: int
    pvalue: float
    method: str
    n_failed: int = 0
    null_distribution: Array | None = field(default=None, repr=False)


def wald_test(
    model: Any,
    X: Any,
    y: Any,
    *,
    features: Any = None,
    cause: Any = None,
    clusters: Any = None,
    sample_weight: Any = None,
    small_sample: bool = False,
    n_resamples: int = 999,
    random_state: Seed = None,
    n_jobs: int | None = None,
    verbose: bool = False,
) -> HypothesisResult:
    """Test that features have no effect, from their coefficients and covariance.

    The covariance is analytic where the fit has one, and otherwise from the bootstrap.

    Parameters
    ----------
    model : estimator, pipeline or search
        A fitted model.
    X : array-like of shape (n_samples, n_features)
        The covariates that it was fitted to.
    y : array-like of shape (n_samples,)
        The target that it was fitted to.
    features : str, int or list of these, optional
        Names or positions, as in :func:`summary`. The name of a column of ``X`` stands for all that
        a pipeline made of it: a factor's levels, a spline's terms, and any interactions. A term of
        a :class:`~sklbias.Formula`, such as ``"sex:cr(age)"``, stands for that term alone, and
        ``"age:time"`` for the change over time in a time-varying effect. By default all features.
    cause : str or number, optional
        For competing risks, test the effects on this cause alone. By default on all of them.
    clusters : array-like of shape (n_samples,), optional
        Labels of groups of rows that are not independent, as in :func:`bootstrap`.
    sample_weight : array-like of shape (n_samples,), optional
        The weights that the model was fitted with.
    small_sample : bool, default=False
        With ``clusters``, correct for their being few or uneven, as in :func:`summary`.
    n_resamples : int, default=999
        How many refits the bootstrap makes, if it is used.
    random_state : int, Generator or RandomState, optional
        Fixes the bootstrap's draws.
    n_jobs : int, optional
        How many workers share the refits; -1 for every core.
    verbose : bool, default=False
        Show a progress bar.

    Returns
    -------
    HypothesisResult
        The statistic, its degrees of freedom and the p-value.

    See Also
    --------
    likelihood_ratio_test : The same hypothesis, by refitting.
    summary : Each coefficient on its own.

    Examples
    --------
    >>> from sklbias import DensityRatioRegressor
    >>> from sklbias.datasets import load_leukemia
    >>> from sklbias.inference import wald_test
    >>> X, y = load_leukemia()
    >>> X["interaction"] = X["log10_wbc"] * X["ag"]
    >>> model = DensityRatioRegressor(sampling="unbiased").fit(X, y)
    >>> round(wald_test(model, X, y, features="interaction").pvalue, 3)
    0.405
    """
    training = training_data(model, X, y, sample_weight, clusters)
    coefficients = Coefficients.of(model, training)
    coefficients.refuse_penalty("The Wald test")
    positions, contrasts = coefficients.hypothesis(features, cause)
    resampling = Resampling(n_resamples, random_state, n_jobs, verbose)
    errors = find_errors(coefficients, "auto", resampling, small_sample)
    effects, df = contrasts @ coefficients.values, len(contrasts)
    statistic = _quadratic_form(effects, contrasts @ errors.covariance @ contrasts.T)
    method = "analytic" if errors.method == "wald" else errors.method
    pvalue = coefficients.calibrated(errors.pvalue(statistic, df, contrasts), positions, df)
    return HypothesisResult(statistic, df, pvalue, method, errors.n_failed)


def _quadratic_form(effects: Array, covariance: Array) -> float:
    error = np.sqrt(np.maximum(np.diag(covariance), np.finfo(float).tiny ** 0.5))
    spread, axes = np.linalg.eigh(covariance / np.outer(error, error))
    if spread.min() < 1e-14:
        raise ValueError(
            "The covariance of the tested coefficients is singular. Test fewer features, or raise "
            "n_resamples if it came from the bootstrap. With clusters, there must be more of those "
            "than coefficients."
        )
    return float(np.sum((axes.T @ (effects / error)) ** 2 / spread))


def likelihood_ratio_test(
    model: Any,
    X: Any,
    y: Any,
    *,
    features: Any = None,
    cause: Any = None,
    clusters: Any = None,
    sample_weight: Any = None,
    small_sample: bool = False,
    n_resamples: int = 999,
    random_state: Seed = None,
    n_jobs: int | None = None,
    verbose: bool = False,
) -> HypothesisResult:
    """Test that features have no effect, by refitting the model without them.

    The statistic is referred to a chi-squared distribution, except under the conditional density
    ratio likelihood with censoring. That one estimates the censoring of each arm, so the bootstrap
    calibrates it. Fits that maximise no likelihood need :func:`wald_test`.

    With ``clusters`` the ratio is not chi-squared. It is divided by the mean design effect and
    referred to Rao and Scott's second-order approximation, or else calibrated by the bootstrap.

    Parameters
    ----------
    model : estimator, pipeline or search
        A fitted model.
    X : array-like of shape (n_samples, n_features)
        The covariates that it was fitted to.
    y : array-like of shape (n_samples,)
        The target that it was fitted to.
    features : str, int or list of these, optional
        Names or positions, as in :func:`summary`. The name of a column of ``X`` stands for all that
        a pipeline made of it: a factor's levels, a spline's terms, and any interactions. A term of
        a :class:`~sklbias.Formula`, such as ``"sex:cr(age)"``, stands for that term alone, and
        ``"age:time"`` for the change over time in a time-varying effect. By default all features.
    cause : str or number, optional
        For competing risks, test the effects on this cause alone. By default on all of them.
    clusters : array-like of shape (n_samples,), optional
        Labels of groups of rows that are not independent, as in :func:`bootstrap`.
    sample_weight : array-like of shape (n_samples,), optional
        The weights that the model was fitted with.
    small_sample : bool, default=False
        With ``clusters``, correct for their being few or uneven, as in :func:`summary`.
    n_resamples : int, default=999
        How many refits the bootstrap makes, if it is used.
    random_state : int, Generator or RandomState, optional
        Fixes the bootstrap's draws.
    n_jobs : int, optional
        How many workers share the refits; -1 for every core.
    verbose : bool, default=False
        Show a progress bar.

    Returns
    -------
    HypothesisResult
        The statistic, its degrees of freedom and the p-value.

    See Also
    --------
    wald_test : The same hypothesis, from the covariance.
    summary : Each coefficient on its own.

    Examples
    --------
    >>> from sklbias import DensityRatioRegressor
    >>> from sklbias.datasets import load_channing_house
    >>> from sklbias.inference import likelihood_ratio_test
    >>> X, y = load_channing_house()
    >>> male = X[["sex"]] == "Male"
    >>> result = likelihood_ratio_test(DensityRatioRegressor().fit(male, y), male, y)
    >>> round(result.statistic, 3), result.df, round(result.pvalue, 2)
    (0.487, 1, 0.49)
    """
    training = training_data(model, X, y, sample_weight, clusters)
    coefficients = Coefficients.of(model, training)
    coefficients.refuse_penalty("The likelihood ratio test")
    positions, contrasts = coefficients.hypothesis(features, cause)
    statistic, df = _ratio(training, positions, np.zeros(len(positions))), len(contrasts)
    is_chi_squared = coefficients.fit.ratio_is_chi_squared(training.cohort)
    sandwich = is_chi_squared and training.clusters is not None
    errors = analytic_errors(training if sandwich else None, small_sample)
    if is_chi_squared and training.clusters is None:
        pvalue = coefficients.calibrated(float(chdtrc(df, statistic)), positions, df)
        return HypothesisResult(statistic, df, pvalue, "analytic")
    if errors and (effects := _design_effects(training, errors.covariance, contrasts)) is not None:
        # The ratio is a sum of squares weighted by the effects. Match its mean and variance.
        unit = effects @ effects / effects.sum()
        pvalue = errors.pvalue(statistic / unit, effects.sum() / unit, contrasts)
        pvalue = coefficients.calibrated(pvalue, positions, df)
        return HypothesisResult(statistic / float(effects.mean()), df, pvalue, "rao-scott")
    task = partial(_resampled_ratio, training, positions, coefficients.values[positions])
    draws = run_resamples(task, n_resamples, random_state, n_jobs, verbose)
    pvalue = resampled_pvalue(statistic, draws.values)
    return HypothesisResult(statistic, df, pvalue, "bootstrap", draws.n_failed, draws.values)


def _design_effects(training: Training, clustered: Array, contrasts: Array) -> Array | None:
    """By how much the clusters multiply the variance, in each direction that is tested."""
    independent = replace(training, cohort=replace(training.cohort, clusters=None))
    if (plain := independent.covariance()) is None:
        return None
    return eigvalsh(contrasts @ clustered @ contrasts.T, contrasts @ plain @ contrasts.T)


def _ratio(training: Training, positions: Array, values: Array) -> float:
    profile = training.fit.fit.profile(training.X, training.cohort)
    if profile is None:
        raise ValueError(
            f"{training.estimator!r} maximises no true likelihood under this sampling, so it has "
            "no likelihood ratio test. Use wald_test."
        )
    return max(2 * float(profile(positions[:0], values[:0]) - profile(positions, values)), 0.0)


def _resampled_ratio(
    training: Training, positions: Array, estimate: Array, rng: np.random.Generator
) -> float:
    """The ratio in a resample, against the estimate: the hypothesis that is true of resamples."""
    drawn = training.cohort.with_weight(np.multiply(*training.resample(rng)))
    rows = drawn.informative
    X, drawn = training.X[rows], drawn.take(rows)
    return _ratio(Training(training.fit.refit(X, drawn), X, drawn, rows), positions, estimate)
