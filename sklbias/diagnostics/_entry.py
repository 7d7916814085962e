"""Whether the entry times bear out what a sampling assumes of them."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.stats import norm

from sklbias._typing import Array
from sklbias._warnings import is_refitting, warn
from sklbias.cohort._cohort import Cohort
from sklbias.fits._fit import Fit
from sklbias.numerics._design import whiten
from sklbias.sampling._choice import LENGTH_BIASED, PREVALENT, TREND
from sklbias.solvers._spline.entry_drift import excess_drift
from sklbias.solvers._spline.entry_tests import dependence_pvalue, rate_pvalue
from sklbias.solvers._spline.fit import fit_spline
from sklbias.solvers._spline.method import Spline
from sklbias.solvers._spline.models import SplineHazards, SplineRatio, SplineTimes

_SMOOTH: dict[str, type[Spline]] = {
    "hazard": SplineHazards,
    "time": SplineTimes,
    "density": SplineRatio,
}
_FALSE_ALARMS = 0.001
_MOST_ROWS, _MOST_COLUMNS, _LEAST_EVENTS = 10_000, 100, 15


def entry_pvalues(model: Fit, X: Array, cohort: Cohort) -> tuple[float, float, float]:
    """Against a steady rate of onsets, a trend, and a rate that is the same for all covariates.

    The tests come from a smooth, unpenalised fit of the model's own family to its clean rows, or
    of proportional hazards if it has no smooth method. The last is NaN if there is no covariate,
    and all are if that fit does not exist. They allow for any ``cohort.clusters``.
    """
    settings = model.settings
    keep = cohort.weight > 0
    cohort = _as_evidence(cohort.take(keep)).under(PREVALENT)
    if not cohort.sampling.favours_long or not cohort.event.any():
        return np.nan, np.nan, np.nan
    features, strata = model.split(X[keep])
    features = sparse.csr_array(features).toarray() if sparse.issparse(features) else features
    if (missing := np.isnan(features)).any():
        features = np.c_[_filled(features), missing[:, missing.any(axis=0)]]
    white, df = whiten(features, cohort.weight).matrix, settings.df
    family, n_strata = _SMOOTH[model.acts_on].family_for(cohort, settings), settings.n_strata
    fit = fit_spline(family, cohort, white, strata, n_strata=n_strata, df=df, tol=1e-7)
    if not fit.search.converged:
        return np.nan, np.nan, np.nan
    columns = white if strata is None else np.c_[white, strata[:, None] == np.arange(n_strata)]
    prevalent = cohort.weight if cohort.incident is None else cohort.weight * ~cohort.incident
    return (
        rate_pvalue(fit, cohort, LENGTH_BIASED),
        rate_pvalue(fit, cohort, TREND),
        dependence_pvalue(fit, whiten(columns, prevalent).matrix, cohort),
    )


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


def warn_of_dependent_entry(features: Array, cohort: Cohort) -> None:
    """Warn if a fitted rate of onsets clearly differs with some column. No model is assumed."""
    if is_refitting() or len(cohort.sampling.parameters) == 0 or features.shape[1] == 0:
        return
    rows = np.arange(len(cohort)) if cohort.incident is None else np.flatnonzero(~cohort.incident)
    rows = rows[:: -(-len(rows) // _MOST_ROWS)]
    some, features = cohort.take(rows), features[rows]
    if np.count_nonzero(some.event) < _LEAST_EVENTS:
        return
    # Heavy weights may be those of a survey, which must not make a few rows look like proof.
    some = some.with_weight(some.weight * (some.weight.sum() / (some.weight @ some.weight)))
    filled = np.asarray((features != 0).sum(axis=0)).ravel()
    chosen = np.argsort(-filled, kind="stable")[:_MOST_COLUMNS]
    columns: Any = features[:, chosen]
    columns = _filled(columns.toarray() if sparse.issparse(columns) else columns)
    center, spread = columns.mean(axis=0), columns.std(axis=0)
    varies = spread > 1e-12 * np.abs(center)
    if not varies.any():
        return
    bounded = np.clip((columns - center)[:, varies] / spread[varies], -2.5, 2.5)
    drift = excess_drift(bounded, some)
    if drift.max() > norm.isf(_FALSE_ALARMS / 2 / len(drift)):
        warn(
            f"Entry depends on the covariates: feature {chosen[varies][drift.argmax()]} changes "
            f"with the time of entry far more than survival explains, as a measurement taken at "
            f"enrolment or a cohort on the age scale often does. {cohort.sampling!r} assumes that "
            'it does not, so the estimates may be biased. Use sampling="left-truncated".'
        )


def _filled(columns: Array) -> Array:
    """With each missing value replaced by its column's mean."""
    known = np.isfinite(columns)
    means = np.where(known, columns, 0).sum(axis=0) / np.maximum(known.sum(axis=0), 1)
    return np.where(known, columns, means)
