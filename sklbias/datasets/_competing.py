"""Cohorts in which several causes compete, sampled from a known population."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.integrate import quad_vec

from sklbias._checks import check_number
from sklbias._resampling import make_rng
from sklbias._typing import Array, Seed
from sklbias.cohort._causes import find_cause
from sklbias.cohort._cohort import pack_target
from sklbias.cohort._validate import as_times
from sklbias.datasets._population import WEIBULL_SHAPE
from sklbias.datasets._simulate import censoring_times, check_censoring, make_prevalent_cohort


@dataclass(frozen=True)
class CompetingPopulation:
    """The truth behind a cohort from :func:`make_competing_cohort`.

    Parameters
    ----------
    coef : ndarray of shape (n_causes, n_features)
        The cause-specific log hazard ratios.

    See Also
    --------
    make_competing_cohort : Draws a cohort, and returns this with ``return_truth=True``.

    Examples
    --------
    >>> from sklbias.datasets import make_competing_cohort
    >>> X, y, truth = make_competing_cohort(return_truth=True, random_state=0)
    >>> truth.cumulative_incidence([[0, 0]], [0.5, 1.0], cause=1).round(3)
    array([[0.161, 0.358]])
    """

    coef: Array

    def survival(self, X: Any, times: Any) -> Array:
        """Return the true chance that no cause has struck.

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
        risks, shapes = _weibulls(self.coef, X)
        return np.exp(-risks @ np.maximum(as_times(times), 0) ** shapes[:, None])

    def cumulative_incidence(self, X: Any, times: Any, cause: int) -> Array:
        """Return the true chance of ending in one cause by each time.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The covariates.
        times : float or array-like of shape (n_times,)
            Times from onset.
        cause : int
            From 1 to the number of causes.

        Returns
        -------
        ndarray of shape (n_samples, n_times)
            Each row's incidence in the population.
        """
        k = find_cause(np.arange(1, len(self.coef) + 1), cause)
        (risks, shapes), ends = _weibulls(self.coef, X), np.maximum(as_times(times), 0)

        def density(share: float) -> Array:
            hazard = risks[:, [k]] * shapes[k] * (share * ends) ** (shapes[k] - 1)
            return ends * hazard * self.survival(X, share * ends)

        return quad_vec(density, 0, 1, points=[1e-4, 1e-2])[0]


def _weibulls(coef: Array, X: Any) -> tuple[Array, Array]:
    """The risk of each row and cause, and each cause's shape: ``H(t) = risk * t**shape``."""
    others = len(coef) - 1
    risks = np.exp(np.asarray(X) @ coef.T) / np.r_[1, [others] * others]
    return risks, np.linspace(WEIBULL_SHAPE, 1, len(coef))


def make_competing_cohort(
    n_samples: int = 500,
    *,
    coef: Any = ((0.6, -0.5), (-0.4, 0.3)),
    censoring: float = 0.3,
    sampling: Any = "length-biased",
    onset_growth: float | None = None,
    random_state: Seed = None,
    return_truth: bool = False,
) -> tuple[Any, ...]:
    """Simulate a cohort in which several causes compete, each with proportional hazards.

    Cause 1 has the cumulative hazard ``t**2 * exp(x @ coef[0])``. Of ``K`` causes the others have
    ``t**shape * exp(x @ coef[k]) / (K - 1)``, with shapes that fall evenly from 2 to 1. Only those
    whom no cause has struck can be enrolled. The covariates are those of
    :func:`make_prevalent_cohort`.

    Parameters
    ----------
    n_samples : int, default=500
        The number of subjects enrolled.
    coef : array-like of shape (n_causes, n_features), default=((0.6, -0.5), (-0.4, 0.3))
        The cause-specific log hazard ratios, a row for each cause.
    censoring : float, default=0.3
        The expected share of censored rows. The time from entry to censoring is exponential.
    sampling : str or callable, default="length-biased"
        How the cohort is recruited, as in :func:`make_prevalent_cohort` with ``model="cox"``.
    onset_growth : float, optional
        The rate at which onsets grew under ``"trend"``.
    random_state : int, Generator or RandomState, optional
        Pass an integer to get the same cohort each time.
    return_truth : bool, default=False
        Whether to return the population as well.

    Returns
    -------
    X : ndarray of shape (n_samples, n_features)
        The covariates.
    y : structured array of shape (n_samples,)
        The target. Its field ``cause`` counts from 1, and is 0 for censored rows.
    truth : CompetingPopulation
        The true coefficients and curves; only if ``return_truth``.

    See Also
    --------
    make_prevalent_cohort : A cohort with one kind of event.
    sklbias.LBCompetingRisks : The model that holds here.

    Examples
    --------
    >>> from sklbias.datasets import make_competing_cohort
    >>> X, y = make_competing_cohort(200, random_state=0)
    >>> X.shape, sorted(set(y["cause"].tolist()))
    ((200, 2), [0, 1, 2])
    """
    check_number("n_samples", n_samples, at_least=1, integer=True)
    check_censoring(censoring)
    table = np.asarray(coef, dtype=object)
    if table.ndim != 2:
        raise ValueError(f"coef must have a row for each cause, all of one length; got {coef!r}.")
    truth = CompetingPopulation(as_times(table.ravel(), "coef").reshape(table.shape))
    rng, n_enrolled = make_rng(random_state), 0
    batches: list[tuple[Array, Array, Array]] = []
    # Recruit as if cause 1 were the only one, and keep those whom no other struck before entry.
    while n_enrolled < n_samples:
        if len(batches) > 100 * (n_enrolled + 1):
            raise ValueError("Almost nobody lives to be enrolled. Use smaller coef.")
        X, y = make_prevalent_cohort(
            max(n_samples, 100),
            model="cox",
            coef=truth.coef[0],
            censoring=0,
            sampling=sampling,
            onset_growth=onset_growth,
            random_state=rng,
        )
        has_entry = "entry" in y.dtype.names
        risks, shapes = _weibulls(truth.coef, X)
        times = (rng.exponential(size=risks.shape) / risks) ** (1 / shapes)
        times[:, 0] = y["time"]
        entry = y["entry"] if has_entry else np.zeros(len(y))
        enrolled = times.min(axis=1) >= entry
        batches.append((X[enrolled], times[enrolled], entry[enrolled]))
        n_enrolled += enrolled.sum()
    X, times, entry = (np.concatenate(part)[:n_samples] for part in zip(*batches, strict=True))
    time, causes = times.min(axis=1), np.arange(1, len(truth.coef) + 1)
    end = entry + censoring_times(time - entry, censoring, rng)
    seen, first = np.minimum(time, end), times.argmin(axis=1)
    y = pack_target(seen, time <= end, entry if has_entry else None, None, first, causes)
    return (X, y, truth) if return_truth else (X, y)
