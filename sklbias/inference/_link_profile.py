"""Which links of the density ratio model the data support."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import chdtrc, chdtri

from sklbias._checks import check_fraction
from sklbias._printing import Tabulated, captioned
from sklbias._typing import Array
from sklbias.inference._clusters import sandwich
from sklbias.inference._training import Training, training_data
from sklbias.solvers._link.discrete import TiltedPower
from sklbias.solvers._link.method import EstimatedPower
from sklbias.solvers._link.profile import PowerProfile, power_grid
from sklbias.solvers._link.spline import SplinePower

NAMED_POWERS = {"log": 0.0, "sqrt": 0.5, "identity": 1.0}
_KINDS: dict[str, type[EstimatedPower]] = {"full": TiltedPower, "spline": SplinePower}


@dataclass(frozen=True, repr=False)
class LinkProfileResult(Tabulated):
    """The result of :func:`link_profile`.

    Attributes
    ----------
    powers : ndarray of shape (n_powers,)
        Box-Cox powers, in order.
    log_likelihood : ndarray of shape (n_powers,)
        The greatest at each; NaN where the model has no estimate.
    estimate : float
        The power of greatest likelihood.
    low, high : float
        The least and the greatest power that the likelihood ratio test accepts. A limit at -1 or 3
        is the end of the range that was searched: the data give no bound on that side.
    pvalues : dict
        For each of ``"log"``, ``"sqrt"`` and ``"identity"``, the test that it is the true link. It
        is NaN for a link that has no fit, as ``"log"`` has none if a time is 0.
    confidence_level : float
        That of the interval.
    maximum, cutoff : float
        The log-likelihood at the estimate, and the level that bounds the interval.

    See Also
    --------
    sklbias.plotting.LinkProfileDisplay : Draws it.
    """

    powers: Array
    log_likelihood: Array
    estimate: float
    low: float
    high: float
    pvalues: dict[str, float]
    confidence_level: float
    maximum: float
    cutoff: float

    def to_frame(self) -> pd.DataFrame:
        """Tabulate the profile.

        Returns
        -------
        DataFrame
            The log-likelihood, indexed by the power.
        """
        index = pd.Index(self.powers, name="power")
        return captioned(pd.DataFrame({"log_likelihood": self.log_likelihood}, index))


def link_profile(
    model: Any,
    X: Any,
    y: Any,
    *,
    powers: Any = None,
    confidence_level: float = 0.95,
    clusters: Any = None,
    sample_weight: Any = None,
) -> LinkProfileResult:
    """Profile the likelihood of a density ratio model over the Box-Cox power of its link.

    The model is fitted again at each power, and the interval holds those that a likelihood ratio
    test accepts. It is wide unless the effects are strong. With no effect the power is not
    identified, and the interval is the whole range, -1 to 3.

    Parameters
    ----------
    model : fitted estimator, pipeline or search
        It must end in an unpenalised :class:`~sklbias.DensityRatioRegressor` with
        ``method="full"`` or ``"spline"``. Its own link may be any. With ``"full"`` the profile is
        that of separate fits. With ``"spline"`` every power gets the same, wider baseline, so that
        only the effects decide among them, and its small penalty is included.
    X, y : array-like
        The training data.
    powers : array-like of shape (n_powers,), optional
        Where to report the profile. By default, an even grid and some points within the interval.
    confidence_level : float, default=0.95
        That of the interval.
    clusters : array-like of shape (n_samples,), optional
        Labels of groups of rows that are not independent. Likelihood ratios are then divided by
        the design effect for the power.
    sample_weight : array-like of shape (n_samples,), optional
        The weights that the model was fitted with.

    Returns
    -------
    LinkProfileResult
        The profile, its maximum and interval, and a test of each named link.

    See Also
    --------
    sklbias.DensityRatioRegressor : With ``link="auto"``, the fit at the estimate.
    sklbias.plotting.LinkProfileDisplay : Draws the profile.

    Examples
    --------
    >>> from sklbias import DensityRatioRegressor
    >>> from sklbias.datasets import make_prevalent_cohort
    >>> from sklbias.inference import link_profile
    >>> X, y = make_prevalent_cohort(800, coef=(3, -3), link="log", random_state=0)
    >>> profile = link_profile(DensityRatioRegressor(link="auto").fit(X, y), X, y)
    >>> profile.low < 0 < profile.high, profile.pvalues["identity"] < 0.05
    (True, True)
    """
    check_fraction("confidence_level", confidence_level)
    powers = None if powers is None else _as_powers(powers)
    training = training_data(model, X, y, sample_weight, clusters)
    fit, cohort = _with_estimated_power(training), training.cohort
    profile, grid = fit.power_profile(training.X, cohort), power_grid(cohort, 17)
    top, effect = profile(fit.power, exact=True), _design_effect(training, fit)
    if not np.isfinite(top):
        raise ValueError("The model has no estimate at any power, so there is no profile.")
    cutoff = top - effect * chdtri(1, 1 - confidence_level) / 2

    def from_the_estimate(points: Array) -> Array:
        values = np.empty(len(points))
        for k in np.argsort(np.abs(points - fit.power)):
            values[k] = profile(points[k], exact=True)
        return values

    scanned = np.union1d(grid if powers is None else grid[::4], fit.power)
    known = scanned[np.isfinite(from_the_estimate(scanned))]
    low, high = (_limit(profile, known[::way], grid[::way][0], top, cutoff) for way in (1, -1))
    if powers is None:
        # However narrow the interval, the curve through it and a little past it is to be smooth.
        near = np.linspace(2 * low - high, 2 * high - low, 13) if high - low < 1 else grid
        near = near[(np.abs(near - low) > 1e-9) & (np.abs(near - high) > 1e-9)]
        powers = np.union1d(scanned, np.clip(np.r_[near, low, high], grid[0], grid[-1]))
    drops = {name: top - profile(power, exact=True) for name, power in NAMED_POWERS.items()}
    pvalues = {
        name: float(chdtrc(1, max(2 * drop / effect, 0))) if drop < np.inf else np.nan
        for name, drop in drops.items()
    }
    values = from_the_estimate(powers)
    estimate = fit.power, low, high, pvalues, confidence_level, top, float(cutoff)
    return LinkProfileResult(powers, np.where(np.isfinite(values), values, np.nan), *estimate)


def _as_powers(powers: Any) -> Array:
    try:
        values = np.asarray(powers, dtype=float)
    except (TypeError, ValueError):
        values = np.zeros(0)
    if values.ndim > 1 or values.size == 0 or not np.isfinite(values).all():
        raise ValueError(f"powers must be a list of finite numbers; got {powers!r}.")
    return np.unique(values)


def _with_estimated_power(training: Training) -> EstimatedPower:
    fit = training.fit.fit
    if fit.acts_on != "density" or fit.method not in _KINDS or fit.penalised:
        raise ValueError(
            'link_profile needs a DensityRatioRegressor with method="full" or "spline", and '
            f"alpha=0; got {training.estimator!r}."
        )
    if isinstance(fit, EstimatedPower):
        return fit
    settings = replace(fit.settings, link="auto")
    return _KINDS[fit.method].solve(training.X, training.cohort, settings, None)


def _design_effect(training: Training, fit: EstimatedPower) -> float:
    """By how much the clusters multiply the variance of the power."""
    if training.clusters is None:
        return 1.0
    cohort = training.cohort
    influence = fit.neighbours(training.X, cohort).influence[:, None]
    clustered = sandwich(influence, cohort.weight, training.clusters).item()
    independent = cohort.weight @ influence[:, 0] ** 2
    return float(clustered / independent) if independent > 1e-20 else 1.0


def _limit(profile: PowerProfile, powers: Array, end: float, top: float, cutoff: float) -> float:
    """The first power, going from the ``end`` of the range, that no fit rules out."""
    first = next(k for k, power in enumerate(powers) if profile(power) >= cutoff)
    if first == 0:
        return float(end)

    def distance(power: float) -> float:
        """From the cutoff, on a scale that is close to linear. A failed fit is no evidence."""
        drop = top - profile(power)
        return np.sqrt(drop if 0 < drop < np.inf else 0) - np.sqrt(top - cutoff)

    return float(brentq(distance, powers[first - 1], powers[first], xtol=1e-4))
