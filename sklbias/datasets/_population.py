"""The populations from which cohorts are simulated."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from sklbias._typing import Array
from sklbias.cohort._validate import as_times

_SPREAD = 0.5
WEIBULL_SHAPE = 2.0


@dataclass(frozen=True)
class Population:
    """The truth behind a cohort from :func:`make_prevalent_cohort`, whose arguments it keeps.

    Parameters
    ----------
    model : {"density-ratio", "aft", "cox"}
        How the covariates act.
    coef : ndarray of shape (n_features,)
        The true coefficients.
    link : {"identity", "log"}
        The link of the density ratio model.
    errors : {"normal", "uniform", "extreme-value"}
        The errors of the AFT model.
    onset_rate : callable or None
        The relative rate of onsets at times before enrolment, under ``"trend"``, ``"prevalent"``
        or a callable. None otherwise.

    See Also
    --------
    make_prevalent_cohort : Draws a cohort, and returns this with ``return_truth=True``.

    Examples
    --------
    >>> from sklbias.datasets import make_prevalent_cohort
    >>> X, y, truth = make_prevalent_cohort(model="aft", return_truth=True, random_state=0)
    >>> truth.survival([[0, 0]], times=[1.0])
    array([[0.5]])
    """

    model: str
    coef: Array
    link: str
    errors: str
    onset_rate: Callable[[Array], Array] | None = None

    def survival(self, X: Any, times: Any) -> Array:
        """Return the true ``P(T > t)``.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The covariates.
        times : float or array-like of shape (n_times,)
            Times from onset.

        Returns
        -------
        ndarray of shape (n_samples, n_times)
            Each row's survival in the population.
        """
        return law(self, (np.asarray(X) @ self.coef)[:, None]).sf(as_times(times))

    def mean(self, X: Any) -> Array:
        """Return the true mean time of each row.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The covariates.

        Returns
        -------
        ndarray of shape (n_samples,)
            The mean time from onset in the population.
        """
        return law(self, np.asarray(X) @ self.coef).mean()


def effect_range(truth: Population) -> Array:
    """The least and the greatest ``x @ coef`` in the population."""
    continuous = np.abs(truth.coef[1:]).sum()
    return np.array([min(truth.coef[0], 0) - continuous, max(truth.coef[0], 0) + continuous])


def law(truth: Population, effect: Array, biased: bool = False) -> Any:
    """The distribution of the time given ``x @ coef``, or its length-biased counterpart."""
    if truth.model == "density-ratio":
        lowest, highest = effect_range(truth)
        if truth.link == "identity":
            return stats.gamma(2 + biased, scale=1 / (1 + highest - effect))
        return stats.gamma(2 + biased + effect - lowest)
    scale = np.exp(effect if truth.model == "aft" else -effect / WEIBULL_SHAPE)
    if truth.model == "cox" or truth.errors == "extreme-value":
        return stats.gengamma(1 + biased / WEIBULL_SHAPE, WEIBULL_SHAPE, scale=scale)
    if truth.errors == "normal":
        return stats.lognorm(_SPREAD, scale=scale * np.exp(biased * _SPREAD**2))
    low, high = np.exp(-_SPREAD), np.exp(_SPREAD)
    if biased:
        return stats.uniform(low * scale, (high - low) * scale)
    return stats.loguniform(low, high, scale=scale)
