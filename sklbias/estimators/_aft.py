"""Accelerated failure time regression."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sklbias._checks import check_choice
from sklbias._typing import Array
from sklbias.cohort._cohort import SAMPLINGS, Cohort
from sklbias.distributions._base import Distributions
from sklbias.distributions._error_laws import ERROR_LAWS
from sklbias.distributions._parametric import ParametricDistributions
from sklbias.distributions._scaled import ScaledDistributions
from sklbias.estimators._log_linear import SEPARATED, UNSPANNED, LogLinearRegressor, sandwich
from sklbias.numerics._design import hold_fixed, whiten
from sklbias.solvers._aft.buckley_james import solve_buckley_james
from sklbias.solvers._aft.entries import Entries, expected_entries, observed_entries
from sklbias.solvers._aft.error_npmle import fit_error_npmle
from sklbias.solvers._aft.guideline import choose_method
from sklbias.solvers._aft.inverse_weighted import (
    inverse_chances,
    inverse_weighted_influence,
    solve_inverse_weighted,
)
from sklbias.solvers._aft.parametric import fit_parametric
from sklbias.solvers._aft.pilot import Pilot, fit_pilot
from sklbias.solvers._aft.rank import rank_influence, solve_rank
from sklbias.solvers._aft.root import Root

_SAMPLINGS_OF = {
    "rank": SAMPLINGS,
    "weighted-rank": ("length-biased",),
    "least-squares": ("length-biased", "unbiased"),
    "buckley-james": SAMPLINGS,
    "lognormal": SAMPLINGS,
    "weibull": SAMPLINGS,
    "auto": SAMPLINGS,
}
_WHO = 'method="{}", on censored data with sampling="length-biased",'
_INSTEAD = 'The methods "buckley-james", "lognormal" and "weibull" need none.'
_EXACT = (
    "The covariates reproduce every time exactly, as they do when there are no more rows than "
    "columns or all the times are tied, so nothing is left from which to estimate the errors. "
    "Add rows or drop columns."
)


class LBAcceleratedFailureTime(LogLinearRegressor):
    """The model ``log T = intercept + x @ coef + error`` for times in the population.

    Parameters
    ----------
    method : str, default="rank"
        The first four leave the distribution of the errors free, and predict from its NPMLE.

        - ``"rank"``: the log-rank equation. Under length bias it is Ning, Qin and Shen's (2014)
          first, corrected for censoring; under left truncation, Lai and Ying's (1991).
        - ``"weighted-rank"``: their second, on the events alone. Length bias only.
        - ``"least-squares"``: on the events, weighted by the inverse of their chance of being
          observed. Not for left truncation.
        - ``"buckley-james"``: least squares with the censored times imputed.
        - ``"lognormal"``, ``"weibull"``: maximum likelihood.
        - ``"auto"``: one of the first four, by whether the errors look normal and whether more
          than 40% of the rows are censored.

        On censored, length-biased data the first three need entry times.
    sampling : {"length-biased", "left-truncated", "unbiased"}, default="length-biased"
        How subjects came into the cohort: in proportion to their time, after surviving to their
        entry, or from onset.
    tol : float, default=1e-9
        The largest norm of the estimating equation or the score, as a mean over the subjects and
        with covariates and errors of unit variance.
    max_iter : int, default=200
        The most steps to take.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
        Log time ratios: higher means longer times.
    intercept_ : float
        The mean of ``log T`` at ``x = 0``, restricted as the mean of ``T`` is. For ``"weibull"``
        it is the log of the scale parameter there.
    scale_ : float
        For ``"lognormal"``, the standard deviation of ``log T``; for ``"weibull"``, one over the
        shape. The other methods have none.
    log_likelihood_ : float
        For ``"lognormal"`` and ``"weibull"``.
    method_ : str
        The method used, which tells what ``"auto"`` chose.
    unique_times_ : ndarray of shape (n_times,)
        The distinct times, of events and censoring alike.
    n_iter_ : int

    Examples
    --------
    >>> from sklbias import LBAcceleratedFailureTime
    >>> from sklbias.datasets import make_prevalent_cohort
    >>> X, y = make_prevalent_cohort(5000, model="aft", coef=(0.5, -0.5), random_state=0)
    >>> LBAcceleratedFailureTime().fit(X, y).coef_.round(1)
    array([ 0.5, -0.5])
    """

    _largest_effect = 300

    def __init__(
        self,
        method: str = "rank",
        sampling: str = "length-biased",
        *,
        tol: float = 1e-9,
        max_iter: int = 200,
    ) -> None:
        self.method = method
        self.sampling = sampling
        self.tol = tol
        self.max_iter = max_iter

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_choice("method", self.method, _SAMPLINGS_OF)
        check_choice("sampling", self.sampling, SAMPLINGS)
        if self.sampling not in _SAMPLINGS_OF[self.method]:
            others = [name for name, valid in _SAMPLINGS_OF.items() if self.sampling in valid]
            raise ValueError(
                f"method={self.method!r} is not valid with sampling={self.sampling!r}. "
                f"Use one of {', '.join(map(repr, others))}."
            )

    def _fit(self, X: Array, cohort: Cohort, start: Any) -> None:
        cohort.require_positive_times("LBAcceleratedFailureTime")
        self._require_events(cohort)
        pilot = fit_pilot(whiten(X, cohort.weight), cohort)
        self._center = pilot.design.center
        self._was_chosen = self.method == "auto"
        self.method_ = choose_method(pilot) if self._was_chosen else self.method
        if self.method_ in ERROR_LAWS:
            self._fit_parametric(pilot, start)
        else:
            self._fit_semiparametric(X, pilot, start)
        self.intercept_ = float(self._location - self._center @ self.coef_)

    def _fit_parametric(self, pilot: Pilot, start: Any) -> None:
        first = None if start is None else (start._location, start.coef_, start.scale_)
        law = ERROR_LAWS[self.method_]
        fit = fit_parametric(pilot, law, first, tol=self.tol, max_iter=self.max_iter)
        cause = _EXACT if pilot.exact else SEPARATED
        self._report(cause if fit.search.unbounded else "", fit.search.converged)
        self._location, self.coef_, self.scale_ = fit.location, fit.coef, fit.scale
        self.log_likelihood_, self.n_iter_ = fit.log_likelihood, fit.search.n_iter
        self._parameter_covariance = fit.covariance

    def _fit_semiparametric(self, X: Array, pilot: Pilot, start: Any) -> None:
        root = self._solve(pilot, pilot.point(None if start is None else start.coef_))
        if not pilot.spanned:
            cause = UNSPANNED
        elif pilot.exact and len(pilot.cohort.unique_times) > 1:
            cause = _EXACT
        else:
            cause = SEPARATED if root.flat else ""
        self._report(cause, root.converged)
        self.coef_, self.n_iter_ = pilot.coef(root.point), root.n_iter
        self._times, self._masses, self._beyond = fit_error_npmle(pilot.cohort, self._effect(X))
        logs = np.log(self._times)
        self._location = float(self._masses @ logs + self._beyond * logs[-1])

    def _solve(self, pilot: Pilot, start: Array) -> Root:
        if pilot.exact or pilot.design.rank == 0:
            return Root(pilot.point(None), 1, True)
        if self.method_ == "least-squares":
            return Root(solve_inverse_weighted(pilot, self._inverse_chances(pilot.cohort)), 1, True)
        if self.method_ == "buckley-james":
            return solve_buckley_james(pilot, start, tol=self.tol, max_iter=self.max_iter)
        entries = self._entries(pilot.cohort)
        return solve_rank(pilot, entries, start, tol=self.tol, max_iter=self.max_iter)

    def _entries(self, cohort: Cohort) -> Entries:
        if cohort.sampling != "length-biased":
            return observed_entries(cohort)
        events_only = self.method_ == "weighted-rank"
        return expected_entries(
            cohort, _WHO.format(self.method_), _INSTEAD, events_only=events_only
        )

    def _inverse_chances(self, cohort: Cohort) -> Array:
        return inverse_chances(cohort, _WHO.format(self.method_), _INSTEAD)

    def _distributions(self, X: Array) -> Distributions:
        if self.method_ in ERROR_LAWS:
            location = self._location + self._effect(X)
            return ParametricDistributions(ERROR_LAWS[self.method_], location, self.scale_)
        return ScaledDistributions(self._times, self._masses, self._beyond, np.exp(self._effect(X)))

    def _covariance(self, X: Array, cohort: Cohort) -> Array | None:
        self._require_estimate()
        # Only resampling allows for the choice of a method, or for Buckley and James's imputation.
        if self._was_chosen or self.method_ == "buckley-james":
            return None
        if self.method_ in ERROR_LAWS:
            return self._parameter_covariance[1:-1, 1:-1]
        pilot = fit_pilot(whiten(X, cohort.weight), cohort)
        if pilot.exact:
            raise ValueError(f"This fit has no standard errors. {_EXACT}")
        point = pilot.point(self.coef_)
        if self.method_ == "least-squares":
            influence = inverse_weighted_influence(pilot, self._inverse_chances(cohort), point)
        else:
            influence = rank_influence(pilot, self._entries(cohort), point)
        return sandwich(influence, cohort)

    def _profile(self, X: Array, cohort: Cohort) -> Callable[[Array, Array], float] | None:
        if self.method_ not in ERROR_LAWS:
            return None

        def profile(columns: Array, values: Array) -> float:
            design, offset = hold_fixed(X, cohort.weight, columns, values)
            pilot, law = fit_pilot(design, cohort, offset), ERROR_LAWS[self.method_]
            return fit_parametric(pilot, law, tol=self.tol, max_iter=self.max_iter).log_likelihood

        return profile

    def _survival_std_error(
        self, X: Array, cohort: Cohort, X_new: Array, times: Array
    ) -> Array | None:
        predicted = self._distributions(X_new)
        if not isinstance(predicted, ParametricDistributions):
            return None
        self._require_estimate()
        rows = np.column_stack([np.ones(len(X_new)), X_new - self._center])
        return predicted.survival_std_error(times, rows, self._parameter_covariance)
