"""Cox's partial likelihood, and its weighted counterpart under length bias."""

from collections.abc import Callable
from dataclasses import replace
from typing import Self

import numpy as np

from sklbias._checks import MAX_ARRAY_BYTES
from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.distributions._base import Distributions
from sklbias.fits._fit import Linearisation
from sklbias.fits._log_linear import SEPARATED, linear_predictor
from sklbias.fits._settings import Settings
from sklbias.numerics._design import Whitening, find_whitening, split_fixed
from sklbias.numerics._ties import count_up_to
from sklbias.solvers._cox.baseline import StepHazards, baseline_fields, cox_rows
from sklbias.solvers._cox.curve_errors import CurveErrors, binned_influence, bins_through
from sklbias.solvers._cox.influence import Influence
from sklbias.solvers._cox.risk_sets import RiskSets
from sklbias.solvers._cox.sparse import whitened_likelihood


class Partial(StepHazards):
    """The scores are linear, and maximise the partial likelihood."""

    @classmethod
    def solve(cls, X: Array, cohort: Cohort, settings: Settings, start: Self | None) -> Self:
        features, strata = settings.split(X)
        rows = cox_rows(cohort, strata, settings)
        whitening, likelihood = whitened_likelihood(rows, features)
        first = np.zeros(whitening.rank) if start is None else whitening.reduce(start.coef)
        search = likelihood.maximise(first, tol=settings.tol, max_iter=settings.max_iter)
        spread = np.ptp(likelihood.scores(search.point))
        ran_off = not search.converged and spread > cls.largest_effect
        cause = SEPARATED if search.unbounded or ran_off else ""
        coef = whitening.basis @ search.point
        center = cohort.weight @ features / cohort.weight.sum()
        return cls.of(
            rows,
            linear_predictor(features, center, coef),
            settings=settings,
            n_iter=search.n_iter,
            trouble=settings.trouble(cause, search.converged),
            coef=coef,
            center=center,
        )

    def covariance(self, X: Array, cohort: Cohort) -> Array:
        if cohort.sampling.uniform_entry:
            whitening, influence = self.influence_of(X, cohort)
            return whitening.basis @ influence.covariance() @ whitening.basis.T
        self.require_estimate()
        features, strata = self.split(X)
        rows = cox_rows(cohort, strata, self.settings)
        whitening, likelihood = whitened_likelihood(rows, features)
        information = likelihood.total * likelihood(whitening.reduce(self.coef))[2]
        return whitening.basis @ np.linalg.solve(information, whitening.basis.T)

    def influence(self, X: Array, cohort: Cohort) -> Array:
        whitening, influence = self.influence_of(X, cohort)
        return influence.on_coef @ whitening.basis.T

    def linearise(self, X: Array, cohort: Cohort, times: Array) -> Linearisation | None:
        whitening, influence = self.influence_of(X, cohort)
        bins = bins_through(influence.rows.times, influence.rows.bounds, times)
        return self.linearise_in(bins, whitening, influence)

    def linearise_in(
        self, bins: Array, whitening: Whitening, influence: Influence
    ) -> Linearisation | None:
        """The numbers are the whitened coefficients, then the log hazard in each bin of time."""
        rows, rank, cohort = influence.rows, whitening.rank, influence.rows.cohort
        log_jumps = influence.jump_sets.log_jumps()
        size = rank + int(bins[-1]) + 1
        if 4 * 8 * size * max(len(cohort), size) > MAX_ARRAY_BYTES:
            return None
        # The gradients are for covariates measured from their stratum's mean; the scores are not.
        offsets = (np.atleast_2d(whitening.center) - self.center) @ whitening.basis
        gradients = influence.log_jump_gradients - np.repeat(offsets, np.diff(rows.bounds), axis=0)

        def distributions(step: Array, X_new: Array) -> Distributions:
            moved = baseline_fields(rows, log_jumps + gradients @ step[:rank] + step[rank:][bins])
            coef = self.coef + whitening.basis @ step[:rank]
            return replace(self, coef=coef, **moved).distributions(X_new)

        return Linearisation(
            *binned_influence(influence, log_jumps, bins),
            np.pad(whitening.basis, ((0, 0), (0, size - rank))),
            distributions,
            lambda step: cohort.sampling,
        )

    def survival_std_error(
        self, X: Array, cohort: Cohort, X_new: Array, times: Array, given: Array | None = None
    ) -> Array:
        predicted = self.distributions(X_new)
        whitening, influence = self.influence_of(X, cohort)
        covariance, log_jumps = influence.covariance(), influence.sets.log_jumps()
        features, strata = self.split(X_new)
        matrix = whitening.apply(features, strata)
        codes = np.zeros(len(matrix), dtype=np.intp) if strata is None else strata
        start = np.full(len(matrix), -np.inf) if given is None else given
        relative = np.empty((len(matrix), len(times)))
        for stratum in np.unique(codes).tolist():
            own, errors = codes == stratum, CurveErrors(influence, log_jumps, stratum)
            relative[own] = errors.relative(matrix[own], covariance, start[own], times)
        hazard = np.minimum(predicted.given(given).cumulative_hazard(times), 1e3)
        return relative * hazard * np.exp(-hazard)

    def overlooked_hazard(
        self, X: Array, cohort: Cohort, X_new: Array, given: Array | None
    ) -> Array | None:
        """That of one subject at the first event after ``given``, whose ``1 / W`` is greatest."""
        if not cohort.sampling.uniform_entry:
            return None
        predicted, strata, seen = self.distributions(X_new), self.split(X_new)[1], self.split(X)[1]
        start = np.full(len(predicted), -1.0) if given is None else given
        first = predicted.time_of_hazard(np.full(len(start), 1e-300), start)
        found = np.isfinite(first)
        jump = predicted.hazard_since(start, np.where(found, first, start)[:, None])[:, 0]
        # The jump is shared by all the stratum's events at that time.
        keys, wanted = cohort.time_index, count_up_to(cohort.unique_times, first) - 1
        if strata is not None and seen is not None:
            keys, wanted = keys + len(cohort) * seen, wanted + len(cohort) * strata
        asked, position = np.unique(wanted, return_inverse=True)
        tied = cohort.event & np.isin(keys, asked)
        subjects = np.maximum(cohort.weight[tied], 1) if cohort.clusters is None else None
        counts = np.bincount(np.searchsorted(asked, keys[tied]), subjects, len(asked))
        return jump / np.maximum(counts[position], 1)

    def profile(self, X: Array, cohort: Cohort) -> Callable[[Array, Array], float] | None:
        if cohort.sampling.uniform_entry:
            return None
        features, strata = self.split(X)
        rows = cox_rows(cohort, strata, self.settings)
        tol, max_iter = self.settings.tol, self.settings.max_iter

        def profile(columns: Array, values: Array) -> float:
            others, offset = split_fixed(features, cohort.weight, columns, values)
            whitening, likelihood = whitened_likelihood(rows, others, offset)
            search = likelihood.maximise(np.zeros(whitening.rank), tol=tol, max_iter=max_iter)
            return likelihood.total * search.value

        return profile

    def among_causes(self, X: Array, cohort: Cohort, ended: Array) -> Self:
        """With a baseline whose ties are of all the rows that ``ended``, in this cause or not."""
        features, strata = self.split(X)
        rows = cox_rows(cohort, strata, self.settings).with_rivals(ended)
        sets = RiskSets(rows, linear_predictor(features, self.center, self.coef)[rows.rows])
        return replace(self, **baseline_fields(rows, sets.log_jumps()))

    def influence_of(
        self, X: Array, cohort: Cohort, ended: Array | None = None
    ) -> tuple[Whitening, Influence]:
        """Pass ``ended`` for a fit from :meth:`among_causes`."""
        self.require_estimate()
        features, strata = self.split(X)
        rows = cox_rows(cohort, strata, self.settings)
        whitening = find_whitening(features, cohort.weight, strata)
        sets = RiskSets(rows, self.scores(features, self.coef)[rows.rows])
        shared = rows if ended is None else rows.with_rivals(ended)
        jump_sets = sets if shared is rows else RiskSets(shared, sets.scores)
        matrix = whitening.apply(features, strata, rows.rows, "F")
        return whitening, Influence(sets, matrix, jump_sets)
