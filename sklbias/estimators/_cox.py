"""Cox regression."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.distributions._proportional import ProportionalDistributions
from sklbias.estimators._log_linear import SEPARATED, LogLinearRegressor, sandwich
from sklbias.numerics._design import hold_fixed, whiten
from sklbias.numerics._newton import maximize
from sklbias.solvers._cox.partial import CoxRows, PartialLikelihood


class LBProportionalHazards(LogLinearRegressor):
    """Cox's model for the population: the hazard is a baseline times ``exp(x @ coef)``.

    Under length bias it solves Qin and Shen's (2010) estimating equation, which needs entry times
    if any row is censored. Otherwise it maximises the partial likelihood, with or without delayed
    entry. Ties are handled by Breslow's method, and the curves are Breslow's.

    Parameters
    ----------
    sampling : {"length-biased", "left-truncated", "unbiased"}, default="length-biased"
        How subjects came into the cohort: in proportion to their time, after surviving to their
        entry, or from onset.
    tol : float, default=1e-9
        The largest norm of the equation, for each event and in units of its standard deviation.
    max_iter : int, default=100
        The most Newton steps to take.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
        Log hazard ratios: higher means shorter times.
    unique_times_ : ndarray of shape (n_times,)
        The distinct times, of events and censoring alike.
    n_iter_ : int

    Examples
    --------
    >>> from sklbias import LBProportionalHazards
    >>> from sklbias.datasets import load_channing_house
    >>> X, y = load_channing_house()
    >>> model = LBProportionalHazards().fit(X == "Male", y)
    >>> model.coef_.round(4)
    array([0.1225])
    """

    _largest_effect = 700

    def __init__(
        self, sampling: str = "length-biased", *, tol: float = 1e-9, max_iter: int = 100
    ) -> None:
        self.sampling = sampling
        self.tol = tol
        self.max_iter = max_iter

    def _fit(self, X: Array, cohort: Cohort, start: Any) -> None:
        cohort.require_positive_times("LBProportionalHazards", or_zero=True)
        self._require_events(cohort)
        design, rows = whiten(X, cohort.weight), CoxRows.of(cohort)
        likelihood = PartialLikelihood(rows, design.matrix)
        first = np.zeros(design.rank) if start is None else design.reduce(start.coef_)
        search = maximize(likelihood, first, tol=self.tol, max_iter=self.max_iter)
        self._report(SEPARATED if search.unbounded else "", search.converged)
        self.coef_, self.n_iter_ = design.basis @ search.point, search.n_iter
        self._center = design.center
        hazard, self._baseline_effect = likelihood.baseline(search.point)
        # The curve runs on to the last time, where means place the mass that is left.
        self._times = np.union1d(rows.times, cohort.unique_times[-1:])
        self._hazard = np.pad(hazard, (0, len(self._times) - len(hazard)), mode="edge")

    def _distributions(self, X: Array) -> ProportionalDistributions:
        log_risk = self._effect(X, self._baseline_effect)
        return ProportionalDistributions(self._times, self._hazard, log_risk)

    def _covariance(self, X: Array, cohort: Cohort) -> Array:
        self._require_estimate()
        design, rows = whiten(X, cohort.weight), CoxRows.of(cohort)
        likelihood = PartialLikelihood(rows, design.matrix)
        point = design.reduce(self.coef_)
        bread = design.basis @ np.linalg.inv(likelihood(point)[2])
        if cohort.sampling != "length-biased":
            return bread @ design.basis.T / likelihood.total
        influence = likelihood.influence(point, cohort, likelihood.leverage(point))
        return sandwich(influence @ bread.T, cohort)

    def _profile(self, X: Array, cohort: Cohort) -> Callable[[Array, Array], float] | None:
        if cohort.sampling == "length-biased":
            return None
        rows = CoxRows.of(cohort)

        def profile(columns: Array, values: Array) -> float:
            design, offset = hold_fixed(X, cohort.weight, columns, values)
            likelihood = PartialLikelihood(rows, design.matrix, offset[rows.rows])
            search = maximize(
                likelihood, np.zeros(design.rank), tol=self.tol, max_iter=self.max_iter
            )
            return likelihood.total * (search.value - np.log(likelihood.total))

        return profile
