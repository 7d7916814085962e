"""The population behind a cohort, as weights on its rows.

A row stands for ``1 / N(x)`` subjects, with ``N`` its chance of being recruited. Under left
truncation that is ``S(entry | x)``. Where entries run on until almost nobody is left, those weights
have no variance, and do not even converge to the population's: with steady onsets they give back
the cohort's own mix. So the latest entries are then left out, for all covariates alike. What
remains is the population whose onsets were the more recent.
"""

from dataclasses import dataclass

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.distributions._base import Distributions
from sklbias.inference._training import Training
from sklbias.numerics._ties import TIE_TOLERANCE
from sklbias.sampling._base import Sampling

# The share of the population that may rest on rows with hardly any chance of being recruited.
_UNSTABLE_SHARE = 0.05


@dataclass(frozen=True)
class StandardPopulation:
    """Those who outlive ``given``, as represented by the training rows at positions ``rows``."""

    rows: Array
    given: float | None
    latest_entry: float | None

    @classmethod
    def of(cls, training: Training, given: float | None) -> "StandardPopulation":
        entries = training.cohort.sampling.risk_starts(training.cohort)
        if entries is None:
            return cls(np.arange(len(training.cohort)), given, None)
        rows = _first_intervals(entries, training.cohort.time, training.clusters)
        entries, weight = entries[rows], training.cohort.weight[rows]
        size = weight.sum() if training.clusters is None else len(rows)
        predicted = training.fit.distributions(training.X[rows])
        start = np.full(len(rows), given or 0.0)
        latest = _latest_entry(predicted, start, entries, weight, min(2 / np.sqrt(size), 0.25))
        return cls(rows if latest is None else rows[entries <= latest], given, latest)

    def weights(self, predicted: Distributions, sampling: Sampling, cohort: Cohort) -> Array:
        """The share that each row of ``cohort`` stands for, from its own distribution."""
        if self.given is None:
            return sampling.population_weights(predicted, cohort)
        start, entries = np.full(len(cohort), self.given), sampling.risk_starts(cohort)
        if entries is None:
            weight = sampling.population_weights(predicted, cohort) * predicted.survival_at(start)
        else:
            # S(given) / S(entry), without the hazard before both, which may be wild or infinite.
            earlier, later = np.minimum(start, entries), np.maximum(start, entries)
            between = np.minimum(predicted.hazard_since(earlier, later[:, None])[:, 0], 600)
            weight = cohort.weight * np.exp(np.sign(entries - start) * between)
        return weight / weight.sum()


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


def influence_of_mixing(shares: Array, cohort: Cohort, deviations: Array, plain: Array) -> Array:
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
