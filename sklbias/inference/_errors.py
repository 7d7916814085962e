"""How far the coefficients may be off, and the intervals that follow for their combinations."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, fdtrc, stdtr, stdtrit

from sklbias._resampling import Resamples, Resampling
from sklbias._typing import Array
from sklbias.inference._bootstrap import Refits, not_analytic
from sklbias.inference._clusters import independent_parts
from sklbias.inference._coefficients import Coefficients
from sklbias.inference._curves import std_errors
from sklbias.inference._training import Training


@dataclass(frozen=True)
class AnalyticErrors:
    """From the fit's information, or from a sandwich.

    With the small-sample correction, ``parts`` holds each cluster's term of that sandwich. Their
    spread says how well the covariance is known, and so gives degrees of freedom by the moments of
    a Wishart matrix (Satterthwaite's, for one coefficient).
    """

    covariance: Array
    parts: Array | None = None
    method = "wald"
    n_failed = 0

    def df(self, contrasts: Array | None) -> Array:
        """The degrees of freedom of each contrast, or coefficient, on its own."""
        if self.parts is None:
            return np.array(np.inf)
        squares = (self.parts if contrasts is None else self.parts @ contrasts.T) ** 2
        return _wishart_df(squares / np.maximum(squares.sum(axis=0), np.finfo(float).tiny), 1)

    def columns(self, values: Array, contrasts: Array | None, level: float) -> list[Array]:
        """The estimates, standard errors, limits and p-values of the values or their contrasts."""
        estimate, error = values, np.sqrt(np.maximum(np.diag(self.covariance), 0))
        if contrasts is not None:
            estimate, error = contrasts @ values, std_errors(contrasts, self.covariance)
        df, sure = self.df(contrasts), np.where(estimate == 0, 0, np.inf)
        reach = error * stdtrit(df, (1 + level) / 2)
        ratio = np.divide(np.abs(estimate), error, out=sure, where=error > 0)
        return [estimate, error, estimate - reach, estimate + reach, 2 * stdtr(df, -ratio)]

    def pvalue(self, statistic: float, df: float, contrasts: Array) -> float:
        """Of a statistic that would be chi-squared if the covariance were known."""
        if self.parts is None:
            return float(chdtrc(df, statistic))
        axes, count = (
            np.linalg.svd(self.parts @ contrasts.T, full_matrices=False)[0],
            len(contrasts),
        )
        known = float(_wishart_df(np.sum(axes**2, axis=1), count))
        left = max(known - count + 1, 1)  # as for Hotelling's statistic
        return float(fdtrc(df, left, statistic / df * left / known))


def _wishart_df(shares: Array, rank: int) -> Array:
    """From each cluster's share, along the first axis, of a whitened covariance of this rank."""
    variance = np.sum(shares**2, axis=0) - rank / len(shares)
    return rank * (rank + 1) / np.maximum(variance, rank * (rank + 1) / (len(shares) - 1))


@dataclass(frozen=True)
class BootstrapErrors(Resamples):
    """From draws of the coefficients, with the features taken as they are. Methods are as above."""

    method = "bootstrap"

    @property
    def covariance(self) -> Array:
        return np.atleast_2d(np.cov(self.values.T))

    def df(self, contrasts: Array | None) -> Array:
        return np.array(np.inf)

    def columns(self, values: Array, contrasts: Array | None, level: float) -> list[Array]:
        """The p-value is the level at which the percentile interval would reach 0."""
        draws = self.values
        if contrasts is not None:
            values, draws = contrasts @ values, draws @ contrasts.T
        beyond_zero = np.minimum((draws <= 0).sum(axis=0), (draws >= 0).sum(axis=0))
        pvalues = np.minimum(2 * (beyond_zero + 1) / (len(draws) + 1), 1)
        return [values, *Resamples(draws, 0).spread(level), pvalues]

    def pvalue(self, statistic: float, df: float, contrasts: Array) -> float:
        return float(chdtrc(df, statistic))


Errors = AnalyticErrors | BootstrapErrors


def find_errors(
    coefficients: Coefficients, method: str, resampling: Resampling, small_sample: bool
) -> Errors:
    """``"auto"`` resamples only if it must, and no other method but ``"bootstrap"`` does."""
    training, analytic = coefficients.training, method not in ("auto", "bootstrap")
    if analytic:
        coefficients.refuse_penalty(f'method="{method}"')
    resamples = method == "bootstrap" or training.fit.penalised
    if errors := analytic_errors(None if resamples else training, small_sample):
        return errors
    if analytic:
        raise not_analytic(method)
    refits = Refits(training)
    draws = refits.draw(refits.all_coefficients, resampling, len(coefficients.values))
    return BootstrapErrors(draws.values, draws.n_failed)


def analytic_errors(training: Training | None, small_sample: bool) -> AnalyticErrors | None:
    """None if the fit has none, or if there is no ``training`` as the bootstrap is to be used."""
    if not isinstance(small_sample, bool | np.bool_):
        raise ValueError(f"small_sample must be True or False; got {small_sample!r}.")
    if not small_sample:
        covariance = None if training is None else training.covariance()
        return None if covariance is None else AnalyticErrors(covariance)
    if training is not None and (clusters := training.clusters) is not None:
        # The influence behind a fit's curves is enlarged for each cluster's leverage.
        if (linear := training.linearise(np.zeros(0))) is not None:
            influence: Array | None = linear.influence @ linear.coef.T
        else:
            influence = training.fit.fit.influence(training.X, training.cohort)
        if influence is not None:
            parts = independent_parts(influence, training.cohort.weight, clusters)
            parts *= np.sqrt(len(parts) / (len(parts) - 1))
            return AnalyticErrors(parts.T @ parts, parts)
    raise ValueError(
        "small_sample corrects sandwich errors, so it needs clusters and cannot be used with the "
        "bootstrap. For survey weights, pass clusters=np.arange(len(y))."
    )
