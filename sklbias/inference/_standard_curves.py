"""Averaging predicted curves over a population, and how that average varies."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.distributions._base import Distributions
from sklbias.fits._model import FittedModel
from sklbias.inference._clusters import independent_parts
from sklbias.inference._curves import derivative, survival
from sklbias.inference._refits import Refits, take_rows
from sklbias.inference._standard_population import StandardPopulation, influence_of_mixing
from sklbias.inference._training import Training
from sklbias.metrics._models import final_step
from sklbias.sampling._base import Sampling

# A gradient is itself an average over the rows, and so many give it well enough for an error.
_ROWS_FOR_GRADIENTS = 4000
# The weights depend on the whole of a step curve, which is moved at so many times for them.
_TIMES_FOR_WEIGHTS = 16


@dataclass(frozen=True)
class StandardCurves:
    """``X`` holds the clean rows of ``cohort`` as they are, and ``variants`` as they are set."""

    population: StandardPopulation
    times: Array
    cohort: Cohort
    X: Array
    variants: list[Array]

    def take(self, rows: Array) -> "StandardCurves":
        variants = [variant[rows] for variant in self.variants]
        return replace(self, cohort=self.cohort.take(rows), X=self.X[rows], variants=variants)

    def by_row(
        self, distributions: Callable[[Array], Distributions], sampling: Sampling
    ) -> tuple[Array, Array]:
        """Of all the rows: their curves, of shape (values, rows, times), and their shares."""
        given = self.population.given
        starts = None if given is None else np.full(len(self.cohort), given)
        curves = [survival(distributions(rows), self.times, starts) for rows in self.variants]
        shares = self.population.weights(distributions(self.X), sampling, self.cohort)
        return np.stack(curves), shares

    def average(self, distributions: Callable[[Array], Distributions], sampling: Sampling) -> Array:
        """Over all the rows."""
        return _average(*self.by_row(distributions, sampling))

    def estimate(self, fit: FittedModel) -> tuple[Array, Array]:
        """The curves of the population, and the share of each of its rows."""
        curves, shares = self.take(self.population.rows).by_row(fit.distributions, fit.sampling)
        return _average(curves, shares), shares

    def std_errors(self, training: Training) -> Array | None:
        """Of the curves and of their differences, stacked; None if the fit cannot be linearised."""
        fit, members = training.fit, self.take(self.population.rows)
        linear = training.linearise(members.exact_times())
        if linear is None:
            return None
        cohort, weight = members.cohort, training.cohort.weight
        few = members.take(np.argsort(cohort.time)[:: -(-len(cohort) // _ROWS_FOR_GRADIENTS)])
        gradients = derivative(
            lambda step: few.average(partial(linear.distributions, step), linear.sampling(step)),
            linear,
            weight.sum(),
        )
        curves, shares = members.by_row(fit.distributions, fit.sampling)
        plain = shares
        if cohort.incident is not None:
            plain = fit.sampling.population_weights(fit.distributions(members.X), cohort)
        parts = []
        for own, mean, gradient in zip(curves, _average(curves, shares), gradients, strict=True):
            influence = linear.influence @ gradient.T
            influence[self.population.rows] += influence_of_mixing(
                shares, cohort, own - mean, plain
            )
            parts.append(independent_parts(influence, weight, training.clusters))
        stacked = np.stack(parts)
        return np.stack([np.linalg.norm(each, axis=1) for each in (stacked, stacked - stacked[0])])

    def kept_by_one_more_event(self, training: Training) -> Array | None:
        """The share of each curve that one more early event would leave, if the fit asks."""
        fit, members, given = training.fit, self.take(self.population.rows), self.population.given
        starts = None if given is None else np.full(len(members.cohort), given)
        more = []
        for rows in members.variants:
            hazard = fit.fit.overlooked_hazard(training.X, training.cohort, rows, starts)
            if hazard is None:
                return None
            more.append(hazard)
        curves, shares = members.by_row(fit.distributions, fit.sampling)
        lowered = shares @ (curves * np.exp(-np.array(more))[:, :, None])
        return lowered / np.maximum(shares @ curves, 1e-300)

    def exact_times(self) -> Array:
        """Where a step curve must move exactly, for the curves and for the weights."""
        cohort, given = self.cohort, self.population.given
        times = self.times if given is None else np.append(self.times, given)
        if not cohort.sampling.has_entry:
            return np.unique(times)
        entries = cohort.sampling.risk_starts(cohort)
        # Short times are rare in the cohort and weigh much in the population.
        levels = np.linspace(0, 1, _TIMES_FOR_WEIGHTS + 1)[1:] ** (2 if entries is None else 1)
        spread = cohort.time if entries is None else entries
        grid = np.quantile(spread, levels, weights=cohort.weight, method="inverted_cdf")
        return np.union1d(times, grid)


def _average(curves: Array, shares: Array) -> Array:
    # The shares add up to 1 only to rounding error.
    return np.clip(np.where(curves.min(axis=1) == 1, 1.0, shares @ curves), 0, 1)


@dataclass(frozen=True)
class RefittedCurves:
    """A task for ``run_resamples``: the curves and their differences in one resample.

    ``variants`` are those of the user's ``X``, and None unless there is preprocessing to refit.
    """

    refits: Refits
    curves: StandardCurves
    variants: list[Any] | None

    def __call__(self, rng: np.random.Generator) -> Array:
        model, weight = self.refits.refit(rng)
        rows = self.curves.population.rows
        rows, cohort = rows[weight[rows] > 0], self.curves.cohort.with_weight(weight)
        if not len(rows):
            raise ValueError("None of the rows that stand for the population was drawn.")
        if self.variants is None:
            fit, drawn = model.__sklbias_fit__(), replace(self.curves, cohort=cohort).take(rows)
        else:
            ends = [final_step(model, take_rows(X, rows)) for X in (self.refits.X, *self.variants)]
            fit = ends[0][0]
            X, *variants = (fit.clean(transformed) for _, transformed in ends)
            drawn = replace(self.curves, cohort=cohort.take(rows), X=X, variants=variants)
        estimate = drawn.average(fit.distributions, fit.sampling)
        return np.stack([estimate, estimate - estimate[0]])
