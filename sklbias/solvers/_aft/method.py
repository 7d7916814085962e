"""The accelerated failure time model with its errors left free."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.distributions._base import Distributions
from sklbias.distributions._scaled import ScaledDistributions
from sklbias.fits._log_linear import SEPARATED, UNSPANNED, LogLinear, linear_predictor
from sklbias.fits._settings import Settings
from sklbias.numerics._design import whiten
from sklbias.sampling._choice import EVENT_CHANCES, RISK_SETS, UNIFORM_ENTRY
from sklbias.solvers._aft.buckley_james import solve_buckley_james
from sklbias.solvers._aft.entries import (
    Spells,
    expected_spells,
    observed_spells,
    with_exact_entries,
)
from sklbias.solvers._aft.inverse_weighted import (
    inverse_chances,
    inverse_weighted_influence,
    solve_inverse_weighted,
)
from sklbias.solvers._aft.normality import choose_method
from sklbias.solvers._aft.pilot import Pilot, fit_pilot
from sklbias.solvers._aft.rank import rank_influence, solve_rank
from sklbias.solvers._aft.root import Root
from sklbias.solvers._npmle.fit import fit_npmle

BY_GUIDELINE = "by guideline"
# Only a degenerate fit leaves residuals this far out, where Vardi's masses would overflow.
_REACH = 100
_WHO = 'method="{}", on censored data with sampling="length-biased",'
_INSTEAD = 'The methods "buckley-james", "lognormal" and "weibull" need none.'
EXACT = (
    "The covariates reproduce every time exactly, as they do when there are no more rows than "
    "columns or all the times are tied, so nothing is left from which to estimate the errors. "
    'Add rows, drop columns, or set alpha > 0 with a likelihood method, such as "weibull".'
)


@dataclass(frozen=True, eq=False, kw_only=True)
class FreeErrors(LogLinear):
    """An estimating equation for the coefficients, and then the NPMLE of the errors.

    ``equation`` is the method that was asked for, or that the guideline chose.
    """

    acts_on = "time"
    need = RISK_SETS
    published = ("coef", "intercept")

    equation: str
    times: Array
    masses: Array
    beyond: float
    hazards: Array | None = None

    @classmethod
    def solve(cls, X: Array, cohort: Cohort, settings: Settings, start: Self | None) -> Self:
        cohort.require_positive_times("LBAcceleratedFailureTime")
        settings.require_events(cohort.event)
        cohort = with_exact_entries(cohort)
        pilot = fit_pilot(whiten(X, cohort.weight), cohort)
        equation = choose_method(pilot) if settings.method == BY_GUIDELINE else settings.method
        root = _solve(equation, pilot, pilot.point(None if start is None else start.coef), settings)
        if not pilot.spanned:
            cause = UNSPANNED
        elif pilot.exact and len(cohort.unique_times) > 1:
            cause = EXACT
        else:
            cause = SEPARATED if root.flat else ""
        coef, center, limit = pilot.coef(root.point), pilot.design.center, cls.largest_effect
        errors = fit_npmle(rescaled(cohort, linear_predictor(X, center, coef).clip(-limit, limit)))
        keep = (errors.masses if errors.hazards is None else errors.hazards) > 0
        keep[-1] = True
        return cls(
            settings=settings,
            sampling=cohort.sampling,
            n_iter=root.n_iter,
            trouble=settings.trouble(cause, root.converged) or errors.trouble,
            coef=coef,
            center=center,
            equation=equation,
            times=errors.times[keep],
            masses=errors.masses[keep],
            beyond=errors.beyond,
            hazards=None if errors.hazards is None else errors.hazards[keep],
        )

    @classmethod
    def migrate(cls, old: dict[str, Any], settings: Settings) -> dict[str, Any]:
        return old | {"equation": old["method"]}

    @property
    def method(self) -> str:
        return self.equation

    @property
    def harmed_by_rounding(self) -> tuple[str, ...]:  # type: ignore[override]
        ways = {"buckley-james": ("logs",), "least-squares": ("weighted logs",)}
        return ways.get(self.equation, ())

    @property
    def intercept(self) -> float:
        logs = np.log(self.times)
        return float(self.masses @ logs + self.beyond * logs[-1] - self.center @ self.coef)

    def estimates_censoring(self, cohort: Cohort) -> bool:
        if self.settings.method == "least-squares":
            return True
        return cohort.sampling.uniform_entry and self.settings.method != "buckley-james"

    def distributions(self, X: Array) -> Distributions:
        scale = np.exp(self.effect(X))
        return ScaledDistributions(self.times, self.masses, self.beyond, scale, self.hazards)

    def influence(self, X: Array, cohort: Cohort) -> Array | None:
        self.require_estimate()
        # Only resampling allows for the choice of a method, or for Buckley and James's imputation.
        if self.settings.method == BY_GUIDELINE or self.method == "buckley-james":
            return None
        cohort = with_exact_entries(cohort)
        pilot = fit_pilot(whiten(X, cohort.weight), cohort)
        if pilot.exact:
            raise ValueError(f"This fit has no standard errors. {EXACT}")
        point = pilot.point(self.coef)
        if self.method == "least-squares":
            return inverse_weighted_influence(pilot, _inverse_chances(cohort), point)
        return rank_influence(pilot, _spells(self.equation, pilot), point)


class WeightedRank(FreeErrors):
    need = UNIFORM_ENTRY


class LeastSquares(FreeErrors):
    need = EVENT_CHANCES


def rescaled(cohort: Cohort, effect: Array) -> Cohort:
    """The rows with ``T / exp(effect)`` for ``T``, which leaves the kind of sampling as it was."""
    logs = np.log(cohort.time) - effect
    middle = np.average(logs, weights=cohort.weight * cohort.event)
    scale = np.exp(effect + (logs - np.clip(logs, middle - _REACH, middle + _REACH)))
    entry = None if cohort.entry is None else cohort.entry / scale
    return replace(cohort, time=cohort.time / scale, entry=entry)


def _solve(equation: str, pilot: Pilot, start: Array, settings: Settings) -> Root:
    if pilot.exact or pilot.design.rank == 0:
        return Root(pilot.point(None), 1, True)
    if equation == "least-squares":
        return Root(solve_inverse_weighted(pilot, _inverse_chances(pilot.cohort)), 1, True)
    if equation == "buckley-james":
        return solve_buckley_james(pilot, start, tol=settings.tol, max_iter=settings.max_iter)
    spells = _spells(equation, pilot)
    return solve_rank(pilot, spells, start, tol=settings.tol, max_iter=settings.max_iter)


def _spells(equation: str, pilot: Pilot) -> Spells:
    if not pilot.cohort.sampling.uniform_entry:
        return observed_spells(pilot)
    events_only = equation == "weighted-rank"
    return expected_spells(pilot, _WHO.format(equation), _INSTEAD, events_only=events_only)


def _inverse_chances(cohort: Cohort) -> Array:
    return inverse_chances(cohort, _WHO.format("least-squares"), _INSTEAD)
