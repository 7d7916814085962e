"""Whether the entry times bear out what a sampling assumes of them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import chdtrc, ndtr

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.diagnostics._entry_drift import excess_drift
from sklbias.fits._fit import Fit
from sklbias.numerics._design import find_whitening, whiten
from sklbias.sampling._choice import LEFT_TRUNCATED, LENGTH_BIASED, PREVALENT, TREND
from sklbias.solvers._cox.method import Partial
from sklbias.solvers._evidence.rows import entry_units, spread_rows
from sklbias.solvers._spline.baseline import Family
from sklbias.solvers._spline.entry_tests import dependence_pvalue, rate_pvalue
from sklbias.solvers._spline.fit import Solution, fit_spline
from sklbias.solvers._spline.hazards import ProportionalHazards
from sklbias.solvers._spline.method import SmoothFit
from sklbias.solvers._spline.models import SplineHazards, SplineRatio, SplineTimes

#: The smooth method of each kind of model.
SMOOTH: dict[str, type[SmoothFit]] = {
    "hazard": SplineHazards,
    "time": SplineTimes,
    "density": SplineRatio,
}
# These bound the cost of the test that every fit pays for. It needs so many events.
_MOST_ROWS, _MOST_COLUMNS, _MOST_STRATA, _LEAST_EVENTS = 10_000, 100, 10, 15
# Up to so many columns, with so many events each, are tested together. Beyond, the worst few are.
_MOST_TOGETHER, _EVENTS_A_COLUMN, _WORST = 30, 3, 3
# Beside the worst column, another is named if it is significant at this level over all of them.
_NAMED = 0.02
# A correlation with the entry time that only its own copy, perhaps rounded, can have.
_SAME = 0.95


@dataclass(frozen=True)
class Dependence:
    """The p-value of a test, and the positions of the features most to blame: -1 for the strata.

    ``is_entry`` says that those features are the entry time itself, or add up to it.
    """

    pvalue: float
    features: list[int]
    is_entry: bool = False


def entry_pvalues(model: Fit, X: Array, cohort: Cohort) -> tuple[float, float, float]:
    """Against a steady rate of onsets, a trend, and a rate that is the same for all covariates.

    The tests come from a smooth, unpenalised fit of the model's own family to its clean rows, or
    of proportional hazards if it has no smooth method. The last is NaN if there is no covariate,
    and all are if that fit does not exist. They allow for any ``cohort.clusters``.
    """
    keep = cohort.weight > 0
    features, strata = model.split(X[keep])
    if (found := _smooth_fit(model, _dense(features), strata, cohort.take(keep))) is None:
        return np.nan, np.nan, np.nan
    fit, cohort, columns = found
    rates = (rate_pvalue(fit, cohort, simpler) for simpler in (LENGTH_BIASED, TREND))
    return next(rates), next(rates), dependence_pvalue(fit, columns, cohort)


def truncation_pvalue(model: Fit, X: Array, cohort: Cohort) -> float:
    """Against entry that says nothing more of the hazard, as left truncation assumes.

    That is Wald's test of entry as one more covariate in Cox's partial likelihood. It is NaN if
    the covariates already hold the entry time, or if that fit does not exist.
    """
    are_counts = cohort.clusters is None and not (cohort.weight % 1).any()
    units = np.arange(len(cohort)) if cohort.clusters is None else cohort.clusters
    rows, cohort = _with_half_steps(cohort.under(LEFT_TRUNCATED))
    rows, cohort = rows[cohort.informative], cohort.take(cohort.informative)
    features, strata = model.split(X[rows])
    columns = np.c_[cohort.require_entry("A test of entry"), _dense(features)]
    ranks = [find_whitening(each, cohort.weight, strata).rank for each in (columns, columns[:, 1:])]
    if ranks[0] == ranks[1] or not cohort.event.any():
        return np.nan
    X = columns if strata is None else np.c_[columns, strata]
    fit = Partial.solve(X, cohort, replace(model.settings, tol=1e-8, max_iter=50), None)
    if fit.trouble:
        return np.nan
    if are_counts:
        variance = fit.covariance(X, cohort)[0, 0]
    else:
        terms = cohort.weight * fit.influence(X, cohort)[:, 0]
        totals = np.bincount(units[rows], terms)
        variance = totals @ totals
    return float(chdtrc(1, fit.coef[0] ** 2 / variance))


def _with_half_steps(cohort: Cohort) -> tuple[Array, Cohort]:
    """End half of each censored row a step sooner; return the new rows' positions among the old.

    Whoever is censored within a step was at risk for half of it. Counting it whole thins the hazard
    of those whose follow-up is running out, who are the earliest entrants.
    """
    rows = np.arange(len(cohort))
    if not cohort.step:
        return rows, cohort
    rows = np.r_[rows, rows[~cohort.event]]
    both = cohort.take(rows)
    time = both.time - cohort.step * (np.arange(len(rows)) >= len(cohort))
    return rows, replace(both, time=time, weight=both.weight * np.where(both.event, 1, 0.5))


def entry_dependence(
    features: Any, strata: Array | None, cohort: Cohort, level: float, model: Fit | None = None
) -> Dependence | None:
    """The third test of :func:`entry_pvalues`, if it rejects at this level, at a bounded cost.

    That test needs a fit, and a wrong model misleads it. The drift needs neither, and has the same
    power, but censoring that goes with the covariates misleads it. So the drift comes first, and
    both must reject.
    """
    rows = np.arange(len(cohort)) if cohort.incident is None else np.flatnonzero(~cohort.incident)
    rows = rows[spread_rows(len(rows), _MOST_ROWS)]
    some = cohort.take(rows)
    entry = some.require_entry("A test of entry")
    n_events = np.count_nonzero(some.event & (some.time > entry))
    if n_events < _LEAST_EVENTS or np.ptp(entry) == 0:
        return None
    strata = None if strata is None or strata.max() >= _MOST_STRATA else strata[rows]
    positions, columns = _columns(features[rows], strata)
    if len(positions) == 0:
        return None
    bounded, units = np.clip(columns, -2.5, 2.5), entry_units(entry)
    drift, terms = excess_drift(bounded, some, units)
    scores = np.abs(drift) / np.maximum(np.linalg.norm(terms, axis=0), 1e-300)
    tested: Any = slice(None)
    if len(drift) <= min(_MOST_TOGETHER, n_events / _EVENTS_A_COLUMN):
        variances, axes = np.linalg.eigh(terms.T @ terms)
        kept = variances > 1e-10 * variances[-1]
        root = axes[:, kept] / np.sqrt(variances[kept])
        pvalue = chdtrc(kept.sum(), np.sum((drift @ root) ** 2))
        # Given the others, a column may drift that does not by itself.
        scores = np.fmax(scores, np.abs(root @ (drift @ root)) / np.linalg.norm(root, axis=1))
    else:
        pvalue, tested = 2 * len(drift) * ndtr(-scores.max()), np.argsort(-scores)[:_WORST]
    if not pvalue < level:
        return None
    if len(parts := _parts_of_entry(columns[:, tested], entry)):
        return Dependence(float(pvalue), positions[tested][parts].tolist(), is_entry=True)
    plain = columns[:, tested][:, positions[tested] >= 0]
    if found := _smooth_fit(model, plain, strata, replace(some, clusters=units)):
        pvalue = dependence_pvalue(found[0], found[2], found[1])
    if not pvalue < (level if found else level**2):
        return None
    n_named = np.count_nonzero(2 * len(scores) * ndtr(-scores) < _NAMED)
    order = np.argsort(-scores)[: np.clip(n_named, 1, _WORST)]
    return Dependence(float(pvalue), list(dict.fromkeys(positions[order].tolist())))


def _columns(features: Any, strata: Array | None) -> tuple[Array, Array]:
    """The positions of the fullest features that vary, and those standardised; strata are -1."""
    positions = np.arange(features.shape[1])
    if len(positions) > _MOST_COLUMNS:
        filled = np.asarray((features != 0).sum(axis=0)).ravel()
        positions = np.argsort(-filled, kind="stable")[:_MOST_COLUMNS]
    columns = _dense(features[:, positions])[:, : len(positions)]
    if strata is not None:
        levels = np.unique(strata)[1:]
        columns = np.c_[columns, strata[:, None] == levels]
        positions = np.r_[positions, np.full(len(levels), -1)]
    center, spread = columns.mean(axis=0), columns.std(axis=0)
    varies = spread > 1e-12 * np.abs(center)
    return positions[varies], (columns - center)[:, varies] / spread[varies]


def _parts_of_entry(columns: Array, entry: Array) -> Array:
    """The columns that add up to the entry times, if any do.

    One that knew each whole time would still leave a quarter of their variance, as an entry lies
    anywhere along it. The ranks must agree too, lest a few long times decide.
    """
    entry = (entry - entry.mean()) / entry.std()
    weights = np.linalg.lstsq(columns, entry, rcond=1e-8)[0]
    pair = np.array([entry, columns @ weights])
    if min(np.corrcoef(each).min() for each in (pair, pair.argsort().argsort())) < _SAME:
        return np.zeros(0, dtype=np.intp)
    return np.flatnonzero(np.abs(weights) > 0.3 * np.abs(weights).max())


def _smooth_fit(
    model: Fit | None, features: Array, strata: Array | None, cohort: Cohort
) -> tuple[Solution, Cohort, Array] | None:
    """The fit with a smooth rate of onsets, its cohort, and the features and strata, white."""
    cohort = _as_evidence(cohort).under(PREVALENT)
    if not cohort.sampling.favours_long or not cohort.event.any():
        return None
    family: Family = ProportionalHazards
    white, df = whiten(features, cohort.weight).matrix, "auto"
    if model is not None:
        family, df = SMOOTH[model.acts_on].family_for(cohort, model.settings), model.settings.df
    n_strata = 1 if strata is None else strata.max() + 1
    fit = fit_spline(family, cohort, white, strata, n_strata=n_strata, df=df, tol=1e-7)
    if not fit.search.converged:
        return None
    columns = white if strata is None else np.c_[white, strata[:, None] == np.arange(n_strata)]
    return fit, cohort, whiten(columns, cohort.weight * cohort.sampling.prevalent(cohort)).matrix


def _as_evidence(cohort: Cohort) -> Cohort:
    """Keep rounding and survey weights from passing for a change in the rate of onsets."""
    entry, weight = cohort.require_entry("A test of entry"), cohort.weight
    if cohort.clusters is not None or np.any(weight != np.round(weight)):
        weight = weight * (weight.sum() / (weight @ weight))
    # An entry that was rounded to 0 lay in the first half of a step, not around 0.
    rounded = (entry == 0) & entry.any() & (True if cohort.incident is None else ~cohort.incident)
    least = entry[entry > 0].min(initial=np.inf)
    entry = np.where(rounded, np.minimum(least, cohort.time) / 4, entry)
    return replace(cohort, entry=entry, weight=weight)


def _dense(features: Any) -> Array:
    """Each missing value becomes its column's mean, and is marked in a new column at the end."""
    columns = features.toarray() if sparse.issparse(features) else features
    if not (missing := ~np.isfinite(columns)).any():
        return columns
    means = np.where(missing, 0, columns).sum(axis=0) / np.maximum((~missing).sum(axis=0), 1)
    return np.c_[np.where(missing, means, columns), missing[:, missing.any(axis=0)]]
