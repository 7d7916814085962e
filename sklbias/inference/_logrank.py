"""The log-rank test, under every sampling."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import chdtrc

from sklbias._typing import Array
from sklbias._warnings import EntryWarning, warn
from sklbias.cohort._cohort import Cohort
from sklbias.cohort._validate import as_cohort, as_labels, check_aligned, informative_rows
from sklbias.diagnostics._entry import ENTRY_LEVEL
from sklbias.diagnostics._entry_tests import entry_dependence
from sklbias.diagnostics._sampling_warnings import cohort_findings
from sklbias.diagnostics._strata import are_small
from sklbias.estimators._cox import LBProportionalHazards
from sklbias.fits._findings import report
from sklbias.inference._clusters import in_clusters
from sklbias.inference._hypotheses import HypothesisResult, likelihood_ratio_test, wald_test
from sklbias.inference._score_test import ScoreTest
from sklbias.numerics._design import find_whitening
from sklbias.sampling._base import Sampling, has_follow_up
from sklbias.sampling._choice import LEFT_TRUNCATED, RISK_SETS, UNBIASED
from sklbias.solvers._cox.influence import Influence
from sklbias.solvers._cox.risk_sets import RiskSets
from sklbias.solvers._cox.rows import CoxRows


def logrank_test(
    y: Any,
    groups: Any,
    *,
    sampling: Any = "length-biased",
    strata: Any = None,
    clusters: Any = None,
    sample_weight: Any = None,
) -> HypothesisResult:
    """Test that groups have the same survival in the population.

    Under ``"unbiased"`` and ``"left-truncated"`` this is the usual test, as in R's ``survdiff``.
    Under ``"length-biased"`` it is the score test of Cox's weighted equation, with a sandwich
    variance; censoring may differ between the groups. Where the rate of onsets is fitted or
    known, or the weighted equation does not apply (incident rows, no follow-up, no entry times, a
    group with no event), it is the likelihood ratio test of the groups in a spline Cox model.
    Neither holds its level in matched sets, or in five or more strata with under 15 events each,
    so the usual test, given entry, is then used whatever the sampling.

    Parameters
    ----------
    y : array-like of shape (n_samples,)
        In any form that ``fit`` takes.
    groups : array-like of shape (n_samples,)
        The label of each row's group. There may be any number from two.
    sampling : str or callable, default="length-biased"
        Or ``"trend"``, ``"prevalent"``, ``"left-truncated"``, ``"unbiased"``, or the rate of
        onsets. Only ``"left-truncated"`` lets entry differ between the groups.
    strata : array-like of shape (n_samples,), optional
        Labels, such as sites. Groups are then compared within each.
    clusters : array-like of shape (n_samples,), optional
        Labels of rows that are not independent. The variance is then a sandwich summed by
        cluster, and the spline model's test is Wald's.
    sample_weight : array-like of shape (n_samples,), optional
        How many subjects each row stands for. For survey weights, pass ``clusters`` too.

    Returns
    -------
    HypothesisResult
        With a chi-squared ``statistic``, its ``df`` and the ``pvalue``.

    See Also
    --------
    sklbias.LBProportionalHazards : The size of the difference, adjusted for covariates.
    sklbias.plotting.SurvivalCurveDisplay : The groups' curves.

    Examples
    --------
    >>> from sklbias.datasets import load_channing_house
    >>> from sklbias.inference import logrank_test
    >>> X, y = load_channing_house()
    >>> result = logrank_test(y, X["sex"], sampling="left-truncated")
    >>> round(result.statistic, 2), result.df, round(result.pvalue, 2)
    (2.42, 1, 0.12)
    """
    check_aligned(y=y, groups=groups, strata=strata, clusters=clusters, sample_weight=sample_weight)
    given = as_cohort(y, sampling, sample_weight)
    cohort, used = informative_rows(given), given.informative
    codes = _codes(groups, "groups", used)
    if codes.max() == 0:
        raise ValueError(
            "groups must hold at least two labels among the rows that have weight and are ever at "
            "risk; it holds one."
        )
    layers = None if strata is None else _codes(strata, "strata", used)
    cohort = in_clusters(cohort, clusters, used)
    indicators = sparse.csr_array((np.ones(len(codes)), (np.arange(len(codes)), codes)))[:, 1:]
    if are_small(cohort, layers) and (plain := _plain_sampling(cohort)):
        options = {"strata": layers, "clusters": cohort.clusters, "sample_weight": cohort.weight}
        return logrank_test(cohort.to_target(), codes, sampling=plain, **options)
    if _needs_likelihood(cohort, codes):
        return _by_spline(cohort, indicators.toarray(), layers)
    if not cohort.event.any():
        raise ValueError(
            "logrank_test needs at least one event, and every row is censored. Check the coding "
            "of the events: True or 1 must mean that the event was observed."
        )
    report(cohort_findings(cohort))
    is_modelled = cohort.sampling.favours_long and cohort.entry is not None
    if is_modelled and entry_dependence(indicators, layers, cohort, ENTRY_LEVEL):
        warn(
            f"Entry differs between the {'groups' if layers is None else 'groups or strata'}, and "
            f"{cohort.sampling!r} mistakes that for a difference in survival. Use "
            'sampling="left-truncated".',
            EntryWarning,
        )
    statistic, df = _by_risk_sets(replace(cohort, groups=codes), indicators, layers)
    if df == 0:
        raise ValueError(
            "The groups cannot be compared: no event happens while two of them are at risk"
            + ("." if strata is None else " in one stratum.")
        )
    if df < codes.max():
        warn(
            f"Some groups are never at risk beside the others at an event, so the test has {df} "
            f"degrees of freedom rather than {codes.max()}."
        )
    return HypothesisResult(statistic, df, float(chdtrc(df, statistic)), "analytic")


def _codes(labels: Any, name: str, used: Array) -> Array:
    return np.unique(as_labels(labels, name, len(used))[0][used], return_inverse=True)[1]


def _plain_sampling(cohort: Cohort) -> Sampling | None:
    """A weaker sampling, if there is one, from whose test the baselines of strata cancel.

    With no entries, whole times serve as they are: if the groups are alike, so is their bias.
    """
    if not cohort.sampling.favours_long:
        return None
    if cohort.entry is not None and has_follow_up(cohort):
        return LEFT_TRUNCATED
    return UNBIASED if cohort.event.all() and cohort.incident is None else None


def _needs_likelihood(cohort: Cohort, codes: Array) -> bool:
    if not RISK_SETS.is_met(cohort.sampling, cohort):
        return True
    if not cohort.sampling.uniform_entry or cohort.event.all() or not cohort.event.any():
        return False
    return cohort.entry is None or not np.bincount(codes, cohort.event).all()


def _by_risk_sets(cohort: Cohort, indicators: Any, strata: Array | None) -> tuple[float, int]:
    rows = CoxRows.of(cohort, "breslow", strata)
    whitening = find_whitening(indicators, cohort.weight, strata)
    matrix, null = whitening.apply(indicators, strata, rows.rows, "F"), np.zeros(len(rows.rows))
    fit = Influence(RiskSets(rows, null), matrix)
    if rows.weighted or cohort.clusters is not None:
        information, influence = fit.information, fit.residuals
    else:
        # Tied events are drawn from the risk set without replacement.
        others = rows.spans.at_risk(rows.weight) - rows.counts
        shrink = np.divide(
            others, others + rows.counts - 1, out=np.ones(len(others)), where=rows.counts > 1
        )
        drawn = RiskSets(rows.emphasising(np.maximum(shrink, 0)), null)
        information, influence = Influence(drawn, matrix).information, None
    test = ScoreTest(rows, fit.gradient, information, influence)
    return test.along(np.eye(whitening.rank))


def _by_spline(cohort: Cohort, indicators: Array, strata: Array | None) -> HypothesisResult:
    X = indicators if strata is None else np.column_stack([indicators, strata])
    y, weight = cohort.to_target(), cohort.weight
    model = LBProportionalHazards(
        cohort.sampling.argument, method="spline", strata=None if strata is None else -1
    ).fit(X, y, weight)
    if cohort.clusters is None:
        return likelihood_ratio_test(model, X, y, sample_weight=weight)
    return wald_test(model, X, y, sample_weight=weight, clusters=cohort.clusters)
