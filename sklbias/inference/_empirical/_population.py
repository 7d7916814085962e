"""One cohort's population, and the quantities of it that have intervals."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sklbias._typing import Array
from sklbias._warnings import warn
from sklbias.cohort._cohort import Cohort
from sklbias.cohort._validate import as_cohort, informative_rows
from sklbias.distributions._scaled import ScaledDistributions
from sklbias.estimators._sampling_warnings import warn_about_sampling
from sklbias.inference._empirical._constrained_product_limit import ProductLimitLikelihood
from sklbias.inference._empirical._constrained_vardi import VardiLikelihood
from sklbias.inference._empirical._quantile_limits import Quantile
from sklbias.inference._empirical._ratio_limits import Flat, Functional
from sklbias.numerics._sums import tail_sums
from sklbias.numerics._ties import count_up_to
from sklbias.solvers._npmle.fit import fit_npmle

_FEW_SUBJECTS = 5


def checked_cohort(y: Any, sampling: Any, sample_weight: Any, *, or_zero: bool = True) -> Cohort:
    """Validate a target, with the warnings that fitting it would give."""
    cohort = as_cohort(y, sampling, sample_weight)
    cohort.require_positive_times("An interval", or_zero=or_zero)
    cohort = informative_rows(cohort)
    warn_about_sampling(cohort)
    return cohort


class Population:
    """The NPMLE of a cohort of informative rows, and the likelihood about it."""

    def __init__(self, cohort: Cohort) -> None:
        self.cohort, self._fit = cohort, fit_npmle(cohort)
        self.distribution = ScaledDistributions(
            cohort.unique_times, self._fit.masses, self._fit.beyond, np.ones(1)
        )

    @cached_property
    def likelihood(self) -> VardiLikelihood | ProductLimitLikelihood:
        if self.cohort.sampling.favours_long:
            return VardiLikelihood(self.cohort, self._fit)
        return ProductLimitLikelihood(self.cohort)

    def quantile(self, q: float) -> Quantile:
        times = self.cohort.unique_times
        curve = self.distribution.steps()[1][0]
        estimate = float(self.distribution.quantile(np.array([q]))[0, 0])
        truncated = self.cohort.sampling.delays_risk
        return Quantile(self.likelihood.survival, times, curve, 1 - q, estimate, truncated)

    def residual_life(self, time: float) -> Functional:
        functional = self.likelihood.residual_life(time)
        # After an empty risk set the curve may be 0, although later rows were followed.
        if self.distribution.survival(np.array([time]))[0, 0] == 0:
            return Flat(0.0, (0.0, np.inf), len(functional.gradient))
        return functional

    def warn_of_thin_tail(self, times: Array) -> None:
        """Warn if a mean is taken over so few subjects that no interval for it can be trusted."""
        cohort = self.cohort
        outliving = np.append(tail_sums(cohort.event_counts + cohort.censored_counts), 0)
        thin = outliving[count_up_to(cohort.unique_times, times)] < _FEW_SUBJECTS
        if thin[np.argmin(times)] and outliving[0] < _FEW_SUBJECTS:
            warn(
                f"y counts as only {outliving[0]:g} subjects (weights count as repeated rows), too "
                "few for the interval to hold its level."
            )
        elif thin.any():
            warn(
                f"Fewer than {_FEW_SUBJECTS} subjects were seen to outlive time "
                f"{times[thin].min():g}, too few for the intervals from there on to hold their "
                "level. Ask for earlier times."
            )


@dataclass(frozen=True)
class Quantity:
    """A function of the population and of a point, such as a time.

    ``values`` gives its estimates at several points, and ``profile`` its likelihood at one.
    """

    values: Callable[[ScaledDistributions, Array], Array]
    profile: Callable[[Population, float], Functional | Quantile]


def _mean(distribution: ScaledDistributions, points: Array) -> Array:
    return distribution.mean()[:, None]


MEAN = Quantity(_mean, lambda population, _: population.likelihood.mean())
QUANTILE = Quantity(ScaledDistributions.quantile, Population.quantile)
SURVIVAL = Quantity(
    ScaledDistributions.survival, lambda population, time: population.likelihood.survival(time)
)
RESIDUAL_LIFE = Quantity(ScaledDistributions.mean_residual_life, Population.residual_life)
