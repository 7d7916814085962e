"""Averaging predicted curves over the population behind a cohort, and how that average varies.

A row stands for ``1 / N(x)`` subjects, with ``N`` its chance of being recruited. Under left
truncation that is ``S(entry | x)``. Where entries run on until almost nobody is left, those weights
have no variance, and do not even converge to the population's: with steady onsets they give back
the cohort's own mix. So the latest entries are then left out, for all covariates alike. What
remains is the population whose onsets were the more recent.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtri

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.distributions._base import Distributions
from sklbias.fits._fit import Linearisation
from sklbias.inference._bootstrap import Refits, take_rows
from sklbias.inference._clusters import independent_parts
from sklbias.inference._curves import (
    CurveQuantity,
    derivative,
    first_entries,
    follow_up_end,
    logit_limits,
    unseen_times,
)
from sklbias.inference._training import Training
from sklbias.metrics._models import final_step, unwrap
from sklbias.numerics._ties import TIE_TOLERANCE, count_up_to
from sklbias.sampling._base import Sampling
from sklbias.solvers._npmle.product_limit import survivors

# The share of the population that may rest on rows with hardly any chance of being recruited.
_UNSTABLE_SHARE = 0.05
# A gradient is itself an average over the rows, and so many give it well enough for an error.
# An incidence reads every step of a curve; with 500 rows its errors move by under 1%.
_ROWS_FOR_GRADIENTS, _ROWS_FOR_INCIDENCE = 4000, 500
# The weights depend on the whole of a step curve, which is moved at so many times for them.
_TIMES_FOR_WEIGHTS = 16

# Times are taken in blocks, so that no array of rows by times is larger than this (16 MB).
_BLOCK_SIZE = 2**21

Predict = Callable[[Array], Distributions]


@dataclass(frozen=True)
class StandardCurves:
    """Those who outlive ``given``, as represented by the training rows at positions ``rows``.

    ``X`` holds those rows, clean and as they are, and ``variants`` as they are set.
    """

    quantity: CurveQuantity
    times: Array
    given: float | None
    rows: Array
    cohort: Cohort
    X: Array
    variants: list[Array]

    def take(self, rows: Array) -> "StandardCurves":
        X, *variants = (each[rows] for each in (self.X, *self.variants))
        cohort = self.cohort.take(rows)
        return replace(self, rows=self.rows[rows], cohort=cohort, X=X, variants=variants)

    @property
    def starts(self) -> Array | None:
        return None if self.given is None else np.full(len(self.rows), self.given)

    def shares(self, predict: Predict, sampling: Sampling) -> Array:
        """The share of the population that each row stands for, from its own distribution."""
        predicted, cohort = predict(self.X), self.cohort
        if (start := self.starts) is None:
            return sampling.population_weights(predicted, cohort)
        if (entries := sampling.risk_starts(cohort)) is None:
            weight = sampling.population_weights(predicted, cohort) * predicted.survival_at(start)
        else:
            # S(given) / S(entry), without the hazard before both, which may be wild or infinite.
            earlier, later = np.minimum(start, entries), np.maximum(start, entries)
            between = np.minimum(predicted.hazard_since(earlier, later[:, None])[:, 0], 600)
            weight = cohort.weight * np.exp(np.sign(entries - start) * between)
        return weight / weight.sum()

    def by_row(self, predict: Predict) -> Array:
        """Of shape (values, rows, times)."""
        return np.stack(
            [self.quantity.of(predict(X), self.times, self.starts) for X in self.variants]
        )

    def blocks(self) -> Iterator["StandardCurves"]:
        """The same, for a few times at once."""
        step = max(_BLOCK_SIZE // (len(self.rows) * len(self.variants)), 1)
        for first in range(0, len(self.times), step):
            yield replace(self, times=self.times[first : first + step])

    def average(self, predict: Predict, sampling: Sampling) -> Array:
        shares = self.shares(predict, sampling)
        return np.hstack([_average(block.by_row(predict), shares) for block in self.blocks()])

    def spread(self, training: Training, shares: Array, level: float) -> Array | None:
        """The standard errors and limits of the curves and their differences, by the delta method.

        None if the fit cannot be linearised.
        """
        parts, linear = [], None
        for block in self.blocks():
            if linear is None or not training.fit.distributions(self.X[:1]).smooth:
                linear = training.linearise(block.exact_times())
            if linear is None:
                return None
            curves = block.by_row(training.fit.distributions)
            error = block.std_errors(training, linear, curves, shares)
            both, reach = with_differences(_average(curves, shares)), error * ndtri((1 + level) / 2)
            low, high = np.maximum(both - reach, -1), np.minimum(both + reach, 1)
            kept = self._kept_by_one_more_event(training, curves, shares)
            low[0], high[0] = logit_limits(both[0], error[0], level, kept)
            parts.append([error, low, high])
        return np.concatenate(parts, axis=-1)

    def std_errors(
        self, training: Training, linear: Linearisation, curves: Array, shares: Array
    ) -> Array:
        """Of the averages of these curves, and of their differences."""
        fit, cohort, weight = training.fit, self.cohort, training.cohort.weight
        most = _ROWS_FOR_GRADIENTS if self.quantity.cause is None else _ROWS_FOR_INCIDENCE
        few = self.take(np.argsort(cohort.time)[:: -(-len(cohort) // most)])
        few = replace(few, quantity=replace(self.quantity, grid=self.exact_times()))
        gradients = derivative(
            lambda step: few.average(partial(linear.distributions, step), linear.sampling(step)),
            linear,
            weight.sum(),
        )
        plain, parts = shares, []
        if cohort.incident is not None:
            plain = fit.sampling.population_weights(fit.distributions(self.X), cohort)
        for own, mean, gradient in zip(curves, _average(curves, shares), gradients, strict=True):
            influence = linear.influence @ gradient.T
            influence[self.rows] += _influence_of_mixing(shares, cohort, own - mean, plain)
            parts.append(independent_parts(influence, weight, training.clusters))
        return np.linalg.norm(with_differences(np.stack(parts)), axis=2)

    def _kept_by_one_more_event(
        self, training: Training, curves: Array, shares: Array
    ) -> Array | None:
        """The share of each curve that one more early event would leave, if the fit asks."""
        overlooked = partial(training.fit.fit.overlooked_hazard, training.X, training.cohort)
        more = [overlooked(rows, self.starts) for rows in self.variants]
        if more[0] is None or self.quantity.cause is not None:
            return None
        lowered = shares @ (curves * np.exp(-np.array(more))[:, :, None])
        return lowered / np.maximum(shares @ curves, 1e-300)

    def unseen(self, training: Training) -> Array:
        """For each value and time, whether the data say nothing of any row's curve."""
        return np.block(
            [
                [
                    unseen_times(training, X, each.times, self.starts).all(0)
                    for each in self.blocks()
                ]
                for X in self.variants
            ]
        )

    def outliving_follow_up(self, training: Training, shares: Array) -> Array:
        """For each value and time, the share whose follow-up ended earlier and left them alive."""
        ends = (follow_up_end(training, X, self.starts) for X in self.variants)
        return np.array([[shares @ (left * (end < t)) for t in self.times] for end, left in ends])

    def missed_before_entry(
        self, training: Training, shares: Array
    ) -> Iterator[tuple[Array, float, float]]:
        """For each value, the share whose events a step curve misses as their stratum enters late.

        That is at each time, among the strata that have yet to enter; then among all strata, with
        the last of their first entries. The whole cohort's curve stands in for what was not seen.
        """
        cohort = training.cohort
        entries, events = cohort.sampling.risk_starts(cohort), cohort.event_counts
        if entries is None or training.fit.distributions(self.X[:1]).smooth:
            return
        hazards = events / np.maximum(events + survivors(cohort), np.finfo(float).tiny)
        if self.given is not None:
            hazards[: count_up_to(cohort.unique_times, np.asarray(self.given))] = 0
        fallen = -np.expm1(-np.r_[0, hazards.cumsum()])
        by_then = fallen[count_up_to(cohort.unique_times, self.times)]
        for X in self.variants:
            first = first_entries(training, entries, X)
            waiting = np.array([shares @ (time <= first) for time in self.times])
            in_all = np.minimum(fallen[count_up_to(cohort.unique_times, first)], by_then.max())
            yield waiting * by_then, float(shares @ in_all), float(first.max())

    def resampled(self, refits: Refits, raw: list[Any], rng: np.random.Generator) -> Array:
        """The curves and their differences in one resample.

        ``raw`` holds the user's training rows, then their variants, if a pipeline is refitted.
        """
        model, weight = refits.refit(rng)
        if not len(kept := np.flatnonzero(weight[self.rows])):
            raise ValueError("None of the rows that stand for the population was drawn.")
        drawn = replace(self, cohort=self.cohort.with_weight(weight[self.rows])).take(kept)
        fit = unwrap(model)[1].__sklbias_fit__()
        if raw:
            X, *variants = (fit.clean(final_step(model, take_rows(X, drawn.rows))[1]) for X in raw)
            drawn = replace(drawn, X=X, variants=variants)
        return with_differences(drawn.average(fit.distributions, fit.sampling))

    def exact_times(self) -> Array:
        """Where a step curve must move exactly, for the curves and for the weights."""
        cohort = self.cohort
        times = self.quantity.exact_times(cohort, self.times, self.starts)
        if not cohort.sampling.has_entry:
            return times
        entries = cohort.sampling.risk_starts(cohort)
        # Short times are rare in the cohort and weigh much in the population.
        levels = np.linspace(0, 1, _TIMES_FOR_WEIGHTS + 1)[1:] ** (2 if entries is None else 1)
        spread = cohort.time if entries is None else entries
        grid = np.quantile(spread, levels, weights=cohort.weight, method="inverted_cdf")
        return np.union1d(times, grid)


def with_differences(values: Array) -> Array:
    """Stack an array with a row for each value, and the same less its first row."""
    return np.stack([values, values - values[0]])


def _average(curves: Array, shares: Array) -> Array:
    # The shares add up to 1 only to rounding error.
    return np.clip(np.where(curves.min(axis=1) == 1, 1.0, shares @ curves), 0, 1)


def population_rows(training: Training, given: float | None) -> tuple[Array, float | None]:
    """The positions of the rows to average over, and any entry time at which they were cut."""
    if (entries := training.cohort.sampling.risk_starts(training.cohort)) is None:
        return np.arange(len(training.cohort)), None
    rows = _first_intervals(entries, training.cohort.time, training.clusters)
    entries, weight = entries[rows], training.cohort.weight[rows]
    size = weight.sum() if training.clusters is None else len(rows)
    predicted = training.fit.distributions(training.X[rows])
    start = np.full(len(rows), given or 0.0)
    latest = _latest_entry(predicted, start, entries, weight, min(2 / np.sqrt(size), 0.25))
    return rows if latest is None else rows[entries <= latest], latest


def _first_intervals(entry: Array, time: Array, clusters: Array | None) -> Array:
    """One row a subject, if each cluster is one subject's successive intervals; else all rows."""
    if clusters is not None:
        order = np.lexsort((entry, clusters))
        continues = np.diff(clusters[order]) == 0
        follows = entry[order][1:] * (1 + TIE_TOLERANCE) >= time[order][:-1]
        if follows[continues].all():
            return np.sort(order[np.append(True, ~continues)])
    return np.arange(len(entry))


def _latest_entry(
    predicted: Distributions, start: Array, entries: Array, weight: Array, least: float
) -> float | None:
    """None if the chances are seldom below ``least``; else an entry time up to which that holds."""
    most = -np.log(least)
    hazard = np.minimum(predicted.hazard_since(start, entries[:, None])[:, 0], 600)
    if np.average(hazard > most, weights=weight * np.exp(hazard)) <= _UNSTABLE_SHARE:
        return None
    levels = np.linspace(0.15, 1, 35)
    candidates = np.quantile(entries, levels, weights=weight, method="inverted_cdf")
    unlikely = np.average(predicted.hazard_since(start, candidates) > most, 0, weight)
    latest = float(candidates[max(int(np.sum(unlikely <= _UNSTABLE_SHARE)) - 1, 0)])
    return latest if latest < entries.max() else None


def _influence_of_mixing(shares: Array, cohort: Cohort, deviations: Array, plain: Array) -> Array:
    """How one subject of each row moves a weighted mean, with the fit fixed.

    ``deviations`` are the rows' values less that mean, and ``shares`` their weights in it. In a
    mixed cohort the weights hang on the share of incident rows, through the equation that equates
    it with its expectation. ``plain`` are the shares before any condition.
    """
    influence = (shares / cohort.weight)[:, None] * deviations
    if cohort.incident is None:
        return influence
    chance = plain / cohort.weight * (cohort.weight @ cohort.incident)
    gradient = (shares * (1 - chance)) @ deviations / (cohort.weight @ (chance * (1 - chance)))
    return influence + np.outer(cohort.incident - chance, gradient)
