"""Cohorts sampled from a known population."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import optimize

from sklbias._checks import check_choice, check_number, check_size
from sklbias._resampling import make_rng
from sklbias._typing import Array, Seed
from sklbias.cohort._cohort import pack_target
from sklbias.cohort._validate import as_times
from sklbias.datasets._population import Population, law
from sklbias.datasets._recruit import recruit
from sklbias.sampling._base import Sampling
from sklbias.sampling._choice import PREVALENT, TREND, UNBIASED, as_sampling


def make_prevalent_cohort(
    n_samples: int = 500,
    *,
    model: str = "density-ratio",
    coef: Any = (0.5, -0.5),
    link: str = "identity",
    errors: str = "normal",
    censoring: float = 0.3,
    sampling: Any = "length-biased",
    random_state: Seed = None,
    return_truth: bool = False,
    onset_growth: float | None = None,
    incident: float = 0.0,
    follow_up: bool = True,
) -> tuple[Any, ...]:
    """Simulate a cohort from a population in which a chosen model holds.

    In the population the first covariate is 0 or 1 with equal chances, and the others are uniform
    between -1 and 1. The sampling biases the covariates as well as the times.

    Parameters
    ----------
    n_samples : int, default=500
        The number of subjects enrolled.
    model : {"density-ratio", "aft", "cox"}, default="density-ratio"
        ``"density-ratio"`` gives gamma times: of shape 2 and a rate that falls with ``x @ coef``
        to 1 under the identity link; of rate 1 and a shape that rises with it from 2 under the log
        link. ``"aft"`` gives ``log T = x @ coef + error / 2``. ``"cox"`` gives the cumulative
        hazard ``t**2 * exp(x @ coef)``.
    coef : array-like, default=(0.5, -0.5)
        The true coefficients, one a covariate.
    link : {"identity", "log"}, default="identity"
        The link of the density ratio model.
    errors : {"normal", "uniform", "extreme-value"}, default="normal"
        The errors of the AFT model: standard normal, uniform between -1 and 1, or those of
        Weibull times.
    censoring : float, default=0.3
        The expected share of censored rows. The time from entry to censoring is exponential.
    sampling : str or callable, default="length-biased"
        How the cohort is recruited. With ``m`` the mean time at ``x = 0``, and ``a`` the time
        from onset to enrolment:

        - ``"length-biased"``: onsets came at a steady rate.
        - ``"trend"``: at the rate ``exp(-onset_growth * a)``.
        - ``"prevalent"``: with a hump, ``1 + 4 * exp(-((a / m - 0.6) / 0.25)**2 / 2)``.
        - A callable: at the rate that it gives for an array of ``a``.
        - ``"left-truncated"``: entry times are exponential before truncation, with mean ``m``.
        - ``"unbiased"``: all are followed from onset, and the target has no entry times.
    random_state : int, Generator or RandomState, optional
        Pass an integer to get the same cohort each time.
    return_truth : bool, default=False
        Whether to return the population as well.
    onset_growth : float, optional
        The rate at which onsets grew under ``"trend"``; by default ``0.5 / m``.
    incident : float, default=0
        The share of rows that are drawn straight from the population and followed from onset.
        If it is positive, ``y`` has the field ``incident``.
    follow_up : bool, default=True
        If False, every row is censored at entry, as in a survey of durations so far.

    Returns
    -------
    X : ndarray of shape (n_samples, len(coef))
        The covariates.
    y : structured array of shape (n_samples,)
        The target, as from :func:`~sklbias.make_target`.
    truth : Population
        The true coefficients and curves; only if ``return_truth``.

    See Also
    --------
    load_senators : A real prevalent cohort whose answer is known.

    Examples
    --------
    >>> from sklbias.datasets import make_prevalent_cohort
    >>> X, y = make_prevalent_cohort(1000, censoring=0.4, random_state=0)
    >>> X.shape, round(1 - float(y["event"].mean()), 1)
    ((1000, 2), 0.4)
    >>> X, y = make_prevalent_cohort(100, sampling="trend", onset_growth=0.2, incident=0.25)
    >>> int(y["incident"].sum())
    25
    """
    check_number("n_samples", n_samples, at_least=1, integer=True)
    check_choice("model", model, ("density-ratio", "aft", "cox"))
    check_choice("link", link, ("identity", "log"))
    check_choice("errors", errors, ("normal", "uniform", "extreme-value"))
    sampling = as_sampling(sampling)
    check_censoring(censoring)
    check_number("incident", incident, at_least=0)
    if incident > 1:
        raise ValueError(f"incident is a share, and must be at most 1; got {incident!r}.")
    if not isinstance(follow_up, bool | np.bool_):
        raise ValueError(f"follow_up must be True or False; got {follow_up!r}.")
    if not follow_up and (incident or not sampling.has_entry):
        raise ValueError("With follow_up=False, nothing is seen of subjects who enter at onset.")
    truth = Population(model, as_times(coef, "coef").copy(), link, errors)
    truth = replace(truth, onset_rate=_onset_rate(truth, sampling, onset_growth))
    check_size(n_samples, len(truth.coef), "X", "Ask for fewer rows.")
    rng = make_rng(random_state)

    X, time, entry = recruit(truth, n_samples, sampling, rng)
    mask = rng.permutation(n_samples) < round(incident * n_samples) if incident else None
    if mask is not None and mask.any():
        X[mask], time[mask], entry[mask] = recruit(truth, int(mask.sum()), UNBIASED, rng)
    end = entry + censoring_times(time - entry, censoring, rng) if follow_up else entry
    event = (time <= end) & follow_up
    y = pack_target(np.minimum(time, end), event, entry if sampling.has_entry else None, mask)
    return (X, y, truth) if return_truth else (X, y)


def _trend(times: Any, growth: float) -> Array:
    return np.exp(-growth * np.asarray(times))


def _hump(times: Any, mean: float) -> Array:
    return 1 + 4 * np.exp(-0.5 * ((np.asarray(times) / mean - 0.6) / 0.25) ** 2)


def _onset_rate(truth: Population, sampling: Sampling, growth: float | None) -> Any:
    """The rate of onsets to simulate; None where the sampling has a quicker draw of its own."""
    if growth is not None:
        check_number("onset_growth", growth, at_least=-np.inf)
        if "onset_growth_" not in sampling.fitted_attributes():
            raise ValueError(f'onset_growth goes with sampling="trend"; got {sampling!r}.')
    if sampling.uniform_entry or not sampling.favours_long:
        return None
    mean = float(law(truth, np.zeros(1)).mean()[0])
    examples: dict[Sampling, Any] = {
        TREND: partial(_trend, growth=0.5 / mean if growth is None else growth),
        PREVALENT: partial(_hump, mean=mean),
    }
    return examples.get(sampling, sampling.onsets.rate)


def check_censoring(censoring: Any) -> None:
    """Refuse what is not a share below 1."""
    check_number("censoring", censoring, at_least=0)
    if censoring >= 1:
        raise ValueError(f"censoring is a share, and must be below 1; got {censoring!r}.")


def censoring_times(residual: Array, share: float, rng: np.random.Generator) -> Array:
    """Exponential times from entry, which cut short this share of the ``residual`` lives."""
    if share == 0:
        return np.full(len(residual), np.inf)
    log_rate = optimize.brentq(
        lambda log_rate: np.mean(-np.expm1(-np.exp(log_rate) * residual)) - share,
        -80,
        80,
        xtol=1e-6,
    )
    return rng.exponential(np.exp(-log_rate), len(residual))
