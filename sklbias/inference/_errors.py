"""How far the coefficients may be off, and the intervals that follow for their combinations."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from sklbias._resampling import Resamples, Resampling
from sklbias._typing import Array
from sklbias.inference._coefficients import Coefficients
from sklbias.inference._refits import Refits, not_analytic


@dataclass(frozen=True)
class AnalyticErrors:
    """From the fit's information, or from a sandwich."""

    covariance: Array
    method = "wald"
    n_failed = 0

    def columns(self, estimate: Array, confidence_level: float) -> list[Array]:
        """The standard errors, the two limits and the p-values."""
        error = np.sqrt(np.maximum(np.diag(self.covariance), 0))
        sure, reach = np.where(estimate == 0, 0, np.inf), error * ndtri((1 + confidence_level) / 2)
        ratio = np.divide(np.abs(estimate), error, out=sure, where=error > 0)
        return [error, estimate - reach, estimate + reach, 2 * ndtr(-ratio)]


@dataclass(frozen=True)
class BootstrapErrors(Resamples):
    """From draws of the coefficients, with the features taken as they are."""

    method = "bootstrap"

    @property
    def covariance(self) -> Array:
        return np.atleast_2d(np.cov(self.values.T))

    def columns(self, estimate: Array, confidence_level: float) -> list[Array]:
        """The p-value is the level at which the percentile interval would reach 0."""
        beyond_zero = np.minimum((self.values <= 0).sum(axis=0), (self.values >= 0).sum(axis=0))
        pvalues = np.minimum(2 * (beyond_zero + 1) / (len(self.values) + 1), 1)
        return [*self.spread(confidence_level), pvalues]


def find_errors(
    coefficients: Coefficients, method: str, resampling: Resampling
) -> AnalyticErrors | BootstrapErrors:
    """``"auto"`` resamples only if it must, and no other method but ``"bootstrap"`` does."""
    training, analytic = coefficients.training, method not in ("auto", "bootstrap")
    if analytic:
        coefficients.refuse_penalty(f'method="{method}"')
    resamples = method == "bootstrap" or training.fit.penalised
    if not resamples and (covariance := training.covariance()) is not None:
        return AnalyticErrors(covariance)
    if analytic:
        raise not_analytic(method)
    refits = Refits(training)
    draws = refits.draw(refits.coef, resampling, len(coefficients.values))
    return BootstrapErrors(draws.values.reshape(len(draws.values), -1), draws.n_failed)
