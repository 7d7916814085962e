"""Whether entry depends on covariates, judged with no model of survival or of the onsets.

If onsets came at the same rate whatever ``x``, then those who enter at ``a`` are a sample of those
who outlive ``a``. Their mean ``x`` therefore drifts with ``a`` only as deaths make it drift, and
follow-up shows that: a death at ``t`` moves it by ``(mean x at risk - x) / number at risk``.
"""

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.numerics._sums import sums_by, tail_sums
from sklbias.numerics._ties import tie_groups


def excess_drift(columns: Array, cohort: Cohort, units: Array) -> tuple[Array, Array]:
    """The drift of bounded columns with the rank of entry that deaths do not explain.

    Also returns terms whose cross-products are its covariance, given the independent ``units``.
    """
    entry, weight, n = cohort.require_entry("A test of entry"), cohort.weight, len(cohort)
    points, position = tie_groups(np.r_[entry, cohort.time])
    enters, exits, size = position[:n], position[n:], len(points)
    later = np.r_[tail_sums(np.bincount(enters, weight, size)), 0] / weight.sum()
    lateness = 1 - later[enters] - later[enters + 1]
    x = columns - np.average(columns, axis=0, weights=weight)
    dies = cohort.event & (exits > enters)
    when, deaths = exits[dies], weight[dies]

    # With rounded times, whoever is censored within a step was there for half of it.
    half = ~cohort.event & (exits > enters)
    values = weight[:, None] * np.c_[np.ones(n), x]
    changes = sums_by(np.r_[exits, exits - half, enters], np.r_[values, values, -2 * values], size)
    sums = tail_sums(changes)[when] / 2
    others = sums[:, 0] - np.bincount(when, deaths, size)[when]
    # A death with nobody to compare it with shows nothing, and its share is all doubt.
    alone = others < 1e-6 * weight.mean()
    moved = np.r_[tail_sums(np.bincount(enters, weight * lateness, size)), 0]
    leverage = deaths * (moved[when] + moved[when + 1]) / 2 / np.where(alone, deaths, others)
    of_deaths = leverage[:, None] * (x[dies] - sums[:, 1:] / sums[:, :1])
    explained, seen = -of_deaths.sum(axis=0), (weight * lateness) @ x

    slope = seen / max(weight @ lateness**2, 1e-300)
    terms = (weight * lateness)[:, None] * (x - np.outer(lateness, slope))
    terms[dies] += np.where(alone[:, None], leverage[:, None] * x[dies], of_deaths)
    # On a coarse clock the deaths' part is in doubt, by the share of a risk set that dies at once.
    coarseness = deaths @ (1 - (others + deaths) / sums[:, 0]) / deaths.sum()
    return seen - explained, np.vstack([sums_by(units, terms, n), coarseness * explained])
