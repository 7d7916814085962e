"""A density ratio fit whose power is estimated, and inference that allows for that.

Let ``theta(power)`` be the fit at a given power, and ``v`` the inverse curvature of the profile
log-likelihood. Inverting the information in blocks shows that any statistic has the variance
``(its variance at the estimated power) + v * (its derivative along theta(power))**2``. So all that
is needed, beyond the fit at one power, is the fits a little to either side.
"""

from abc import abstractmethod
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from scipy import linalg
from scipy.special import chdtrc

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.distributions._base import Distributions
from sklbias.distributions._shifted import ShiftedDistributions
from sklbias.fits._fit import Fit, Linearisation
from sklbias.fits._settings import Settings
from sklbias.fits._tiny import merged_if_tiny
from sklbias.numerics._design import find_whitening
from sklbias.sampling._base import Sampling
from sklbias.solvers._link.calibration import davies_pvalue, link_units, path_length
from sklbias.solvers._link.profile import PowerProfile, maximise_power, power_grid

# The step of the finite differences in the power. Their error is of the order of its square.
_STEP = 0.1
# Other coefficients whose joint p-value is below this hold the power in place during a test.
_IDENTIFYING = 1e-3


@dataclass(frozen=True)
class Neighbours:
    """The fits at powers a step below and a step above the estimate.

    ``variance`` is that of the power, and ``influence`` how one subject of each row moves it.
    ``coef`` is the derivative of the coefficients in it.
    """

    below: Fit
    above: Fit
    variance: float
    influence: Array
    coef: Array

    def derivative(self, statistic: Callable[[Fit], Array]) -> Array:
        """In the power, with all else at its maximum."""
        return (statistic(self.above) - statistic(self.below)) / (2 * _STEP)


@dataclass(frozen=True, eq=False, kw_only=True)
class EstimatedPower(Fit):
    """A mixin for a ``plain`` fit, whose ``settings.link`` is then the estimated power.

    A coefficient is in the units of its link. To compare those of two powers, they are scaled by
    :func:`link_units`.

    Attributes
    ----------
    failed_powers
        Those that might have been better, but had no estimate.
    fall
        How far the profile was seen to fall from its maximum.
    no_effect_ratio, rank
        The likelihood ratio statistic for all the coefficients, and how many of them are free.
    """

    plain: ClassVar[type[Fit]]

    failed_powers: Array
    fall: float
    no_effect_ratio: float
    rank: int

    @staticmethod
    @abstractmethod
    def solve_near(X: Array, cohort: Cohort, settings: Settings, start: Any) -> Any:
        """A point of the profile, from ``start``: None, or a fit to these rows at another power."""

    @staticmethod
    @abstractmethod
    def row_values(fit: Any, X: Array, cohort: Cohort) -> Array:
        """The log-likelihood of one subject of each row, but for terms that no power changes."""

    @classmethod
    def solve(cls, X: Array, cohort: Cohort, settings: Settings, start: Self | None) -> Any:
        """Every search covers the whole range, so it has no use for a start.

        A check that refits with a fit's own settings keeps the power, and so the units.
        """
        if settings.link != "auto":
            return cls.plain.solve(X, cohort, settings, start)
        X, cohort = merged_if_tiny(X, cohort)
        profile = PowerProfile(cls.solve_near, X, cohort, settings)
        (power, fall), (features, strata) = profile.maximise(), settings.split(X)
        fit, ratio = cls.plain_at(profile, power), 0.0
        if (best := profile.fit(power)) is not None:
            with suppress(ValueError):  # the null model has no estimate
                null = best.profile(X, cohort)(np.arange(fit.coef.size), np.zeros(fit.coef.size))
                ratio = max(2 * (best.log_likelihood - null), 0)
        return cls(
            **{each.name: getattr(fit, each.name) for each in fields(fit)},
            failed_powers=profile.failures(),
            fall=fall,
            no_effect_ratio=float(ratio),
            rank=find_whitening(features, cohort.weight, strata).rank,
        )

    @classmethod
    def plain_at(cls, profile: PowerProfile, power: float, like: Any = None) -> Fit:
        """The plain fit at a power, with any flexibility chosen as for ``like``."""
        return profile.fit(power, exact=True) or profile.solve(power)

    @property
    def power(self) -> float:
        return float(self.settings.link)

    @cached_property
    def at_power(self) -> Any:
        """The same fit, as if the power had been given."""
        return self.plain(**{each.name: getattr(self, each.name) for each in fields(self.plain)})

    def attributes(self) -> dict[str, Any]:
        return super().attributes() | {"link_power_": self.power}

    def power_profile(self, X: Array, cohort: Cohort) -> PowerProfile:
        """That of the training rows."""
        self.require_estimate()
        return PowerProfile(self.solve_near, X, cohort, self.settings, self.at_power)

    def neighbours(self, X: Array, cohort: Cohort) -> Neighbours:
        profile = self.power_profile(X, cohort)
        powers = self.power + np.array([0, -_STEP, _STEP])
        fits = [profile.fit(power, exact=True) for power in powers]
        below, above = (self.plain_at(profile, power, self) for power in powers[1:].tolist())
        if not all(fits) or below.trouble or above.trouble:
            raise ValueError(
                f"There is no estimate at powers next to {self.power:.2f}, so its error is not "
                f"known. Fix the link, as with link={self.power:.2f}, or use the bootstrap."
            )
        low, high = (self.row_values(fit, X, cohort) for fit in fits[1:])
        information = np.dot([2, -1, -1], [fit.log_likelihood for fit in fits]) / _STEP**2
        # However flat the profile, the power is no more spread than if it were uniform.
        variance = 1 / max(information, 12 / np.ptp(power_grid(cohort)) ** 2)
        units = link_units(cohort, powers)
        changes = variance * (high - low), above.coef * units[2] - below.coef * units[1]
        return Neighbours(below, above, variance, *(change / (2 * _STEP) for change in changes))

    def coef_of(self, refit: Fit, cohort: Cohort) -> Array:
        return refit.coef * link_units(cohort, np.array([self.power, refit.settings.link]))[1]

    def covariance(self, X: Array, cohort: Cohort) -> Array:
        near = self.neighbours(X, cohort)
        return self.at_power.covariance(X, cohort) + near.variance * np.outer(near.coef, near.coef)

    def influence(self, X: Array, cohort: Cohort) -> Array:
        near = self.neighbours(X, cohort)
        through_power = np.outer(near.influence, near.coef)
        return self.at_power.influence(X, cohort) + through_power

    def survival_std_error(
        self, X: Array, cohort: Cohort, X_new: Array, times: Array, given: Array | None = None
    ) -> Array:
        near = self.neighbours(X, cohort)
        moved = near.derivative(lambda fit: fit.distributions(X_new).given(given).survival(times))
        error = self.at_power.survival_std_error(X, cohort, X_new, times, given)
        return np.hypot(error, moved * near.variance**0.5)

    def linearise(self, X: Array, cohort: Cohort, times: Array) -> Any:
        """The last number is the power, with which all the others move to their maximum."""
        if (linear := self.at_power.linearise(X, cohort, times)) is None:
            return None
        near = self.neighbours(X, cohort)

        def distributions(step: Array, rows: Array) -> Distributions:
            base = linear.distributions(step[:-1], rows)
            if not step[-1]:
                return base
            sides = near.below.distributions(rows), near.above.distributions(rows)
            return ShiftedDistributions(base, *sides, step[-1] / (2 * _STEP))

        def sampling(step: Array) -> Sampling:
            base, moved = linear.sampling(step[:-1]), near.derivative(_rate_parameters)
            return base.at(base.parameters + step[-1] * moved)

        return Linearisation(
            np.c_[linear.influence, near.influence],
            linalg.block_diag(linear.covariance, near.variance),
            np.c_[linear.coef, near.coef],
            distributions,
            sampling,
        )

    def profile(self, X: Array, cohort: Cohort) -> Callable[[Array, Array], float]:
        """The power is estimated again under each hypothesis."""
        fits = self.power_profile(X, cohort)

        def profile(positions: Array, values: Array) -> float:
            if len(positions) == 0:
                return fits(self.power, exact=True)

            def restricted(power: float) -> float:
                if (fit := fits.fit(power)) is not None:
                    scale = (
                        link_units(cohort, np.array([power, self.power]))[1] if values.any() else 1
                    )
                    with suppress(ValueError):
                        return float(fit.profile(X, cohort)(positions, values * scale))
                return -np.inf

            if not np.isfinite(value := restricted(maximise_power(restricted, power_grid(cohort)))):
                raise ValueError("The model of the null hypothesis has no estimate at any power.")
            return value

        return profile

    def calibrated_pvalue(
        self, X: Array, cohort: Cohort, positions: Array, statistic: float, df: float
    ) -> float | None:
        """Davies' bound, unless the coefficients that are not tested identify the power.

        The test of them all always takes the likelihood ratio: at the extreme powers, which a null
        cohort favours, Wald's statistic falls far short of it. Clusters need their own statistic.
        """
        if df == self.rank and cohort.clusters is None and self.no_effect_ratio:
            statistic = self.no_effect_ratio
        others = max(self.no_effect_ratio - statistic, 0)
        if self.rank > len(positions) and chdtrc(self.rank - len(positions), others) < _IDENTIFYING:
            return None
        return davies_pvalue(statistic, df, path_length(cohort, self.split(X)[1]))


def _rate_parameters(fit: Fit) -> Array:
    return fit.sampling.parameters
