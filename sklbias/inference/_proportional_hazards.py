"""The test that hazard ratios stay the same over time (Grambsch and Therneau 1994)."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from sklbias._checks import check_choice
from sklbias._printing import captioned
from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.cohort._messages import show
from sklbias.cohort._validate import check_aligned
from sklbias.estimators._cox import LBProportionalHazards
from sklbias.inference._clusters import in_clusters
from sklbias.inference._coefficients import Coefficients
from sklbias.inference._score_test import ScoreTest
from sklbias.inference._training import Training, training_data
from sklbias.numerics._design import whiten
from sklbias.sampling._base import has_follow_up
from sklbias.solvers._cox.influence import Influence
from sklbias.solvers._cox.partial import PartialLikelihood
from sklbias.solvers._cox.risk_sets import RiskSets
from sklbias.solvers._cox.rows import CoxRows
from sklbias.solvers._npmle.product_limit import step_hazards, survivors

_TRANSFORMS = {
    "km": "time, on the Kaplan-Meier scale",
    "identity": "time",
    "rank": "the rank of time",
    "log": "the log of time",
}


def proportional_hazards_test(
    model: Any,
    X: Any,
    y: Any,
    *,
    transform: str = "km",
    clusters: Any = None,
    sample_weight: Any = None,
) -> pd.DataFrame:
    """Test, feature by feature, that a Cox model's hazard ratios do not change with time.

    Each row is the score test that a coefficient drifts in step with a function of time, as in
    R's ``cox.zph``. The weighted equation of ``"length-biased"`` gets a sandwich variance. A spline
    fit is tested by the partial likelihood given entry, which holds under every sampling, so that
    a flaw in its baseline or its rate of onsets is not taken for a drift.

    Where a test rejects, refit with the column in ``time_varying=``: :func:`contrast` then gives
    its hazard ratio at any times.

    Parameters
    ----------
    model : estimator
        A fitted ``LBProportionalHazards``, or a pipeline or search that ends in one. For one of
        several competing causes, fit it under ``"left-truncated"`` with that cause as the event.
    X : array-like of shape (n_samples, n_features)
        The training covariates.
    y : array-like of shape (n_samples,)
        The training target.
    transform : {"km", "identity", "rank", "log"}, default="km"
        The function of time: one minus the rows' Kaplan-Meier curve, the time, its rank among all
        the rows' times, or its logarithm.
    clusters : array-like of shape (n_samples,), optional
        Labels of rows that are not independent. The variance is then a sandwich summed by cluster.
    sample_weight : array-like of shape (n_samples,), optional
        Those of the fit.

    Returns
    -------
    DataFrame
        With columns ``statistic``, ``df`` and ``p_value``. There is a row for each column of
        ``X``, so that a factor or a spline term made by a pipeline is tested whole, and then
        ``"global"`` for all at once. A feature that does not vary has ``df`` 0 and NaN.

    See Also
    --------
    sklbias.LBProportionalHazards : Its ``time_varying`` lets a hazard ratio change.
    goodness_of_fit_test : A test of the whole model.

    References
    ----------
    Grambsch and Therneau (1994).

    Examples
    --------
    >>> from sklbias import LBProportionalHazards
    >>> from sklbias.datasets import load_channing_house
    >>> from sklbias.inference import proportional_hazards_test
    >>> X, y = load_channing_house()
    >>> male = X[["sex"]] == "Male"
    >>> model = LBProportionalHazards("left-truncated").fit(male, y)
    >>> proportional_hazards_test(model, male, y).index.tolist()
    ['sex', 'global']
    """
    check_choice("transform", transform, tuple(_TRANSFORMS))
    check_aligned(X=X, y=y, clusters=clusters, sample_weight=sample_weight)
    training = training_data(model, X, y, sample_weight)
    if (blocks := training.fit.fit.blocks()) and blocks[0] == "cause":
        raise ValueError(_for_one_cause(training.cohort, blocks[1][0]))
    if not isinstance(training.estimator, LBProportionalHazards):
        raise ValueError(
            f"proportional_hazards_test is for LBProportionalHazards; got "
            f"{type(training.estimator).__name__}. For any model, use cross_val_check."
        )
    if training.fit.fit.settings.time_varying is not None:
        raise ValueError(
            "This model already lets some hazard ratios change with time. Test whether that of a "
            'column is constant by wald_test(model, X, y, features="<column>:time"), '
            "or test every column in a model without time_varying."
        )
    coefficients = Coefficients.of(model, training)
    coefficients.refuse_penalty("The test of proportional hazards")

    cohort, used = _cohort_to_test(training), training.rows.copy()
    used[used] = kept = cohort.informative
    features, strata = training.fit.split(training.X if kept.all() else training.X[kept])
    cohort = in_clusters(cohort.take(kept), clusters, used)
    design = whiten(features, cohort.weight, strata)
    rows = CoxRows.of(cohort, training.estimator.ties, strata)
    likelihood = PartialLikelihood(rows, design.matrix[rows.rows])
    search = likelihood.maximise(design.reduce(coefficients.values), tol=1e-9, max_iter=100)
    if not search.converged:
        raise ValueError(
            "The partial likelihood has no maximum, so there are no hazard ratios to test. A level "
            "may have no event, or there may be too few events. Merge rare levels or drop columns."
        )
    drift = _transformed(cohort, transform)[np.searchsorted(cohort.unique_times, rows.times)]
    test = _drift_test(likelihood, search.point, drift)

    # Each feature's own direction among the whitened ones.
    loadings = (design.matrix.T * cohort.weight) @ features * design.basis.any(axis=1)
    loadings /= np.maximum(np.linalg.norm(loadings, axis=0), np.finfo(float).tiny)
    terms = coefficients.terms.by_term()
    found = [test.along(_span(loadings[:, columns])) for columns in terms.values()]
    found.append(test.along(np.eye(design.rank)))
    if found[-1][1] == 0:
        raise ValueError(
            "There is nothing to test: the features must vary among those at risk at two or more "
            "distinct event times."
        )
    index = pd.Index([*terms, "global"], name="feature")
    table = pd.DataFrame(found, index, ["statistic", "df"])
    table["p_value"] = chdtrc(table["df"], table["statistic"])
    caption = f"Tests of proportional hazards, against a drift with {_TRANSFORMS[transform]}"
    note = "To let a hazard ratio change with time, name its column in time_varying=."
    return captioned(table, caption, [note] if (table["p_value"] < 0.05).any() else [])


def _for_one_cause(cohort: Cohort, cause: Any) -> str:
    """How to test the hazard of one cause, with the others as censoring."""
    sampling, entry, caution = "unbiased", "", ""
    if cohort.sampling.has_entry:
        sampling, entry = "left-truncated", 'entry=y["entry"], '
        caution = " Keep that sampling whatever this model's is: no other allows such censoring."
    return (
        "proportional_hazards_test is for LBProportionalHazards. To test one cause, censor the "
        f'others: fit LBProportionalHazards("{sampling}") to make_target({entry}time=y["time"], '
        f'event=y["cause"] == {show(cause)}), and pass that model and target.{caution}'
    )


def _cohort_to_test(training: Training) -> Cohort:
    cohort = training.cohort
    if training.fit.method == "partial" or not cohort.sampling.favours_long:
        return cohort
    if cohort.entry is not None and has_follow_up(cohort):
        if (given := cohort.given_entry()).event[given.informative].any():
            return given
    elif cohort.sampling.uniform_entry and cohort.event.all():
        return cohort
    raise ValueError(
        "proportional_hazards_test needs entry times, and follow-up after them with some events. "
        "Without those, use goodness_of_fit_test, or compare the fit with a stratified one."
    )


def _transformed(cohort: Cohort, transform: str) -> Array:
    """The function of time, at each of ``unique_times``."""
    times, events = cohort.unique_times, cohort.event_counts
    if transform == "rank":
        counts = events + cohort.censored_counts
        return np.cumsum(counts) - counts / 2
    if transform == "km":
        surviving = 1 - step_hazards(events, survivors(cohort))
        # A curve that a thin risk set ended would be blind to a drift among all the later events.
        ends_early = (surviving < 1e-12) & (np.cumsum(events) < 0.9 * events.sum())
        return 1 - np.r_[1, np.cumprod(np.where(ends_early, 1, surviving))[:-1]]
    if transform == "log":
        if times[events > 0][0] <= 0:
            raise ValueError('transform="log" needs positive event times. Use "km" or "rank".')
        return np.log(np.where(events > 0, times, 1))
    return times


def _drift_test(likelihood: PartialLikelihood, point: Array, drift: Array) -> ScoreTest:
    """The score for the covariates times ``drift``, less the part that the fit takes up."""
    rows, scores = likelihood.rows, likelihood.scores(point)
    # Neither its origin nor its unit changes the test, and the sums need it positive.
    drift = 1e-3 + (drift - drift.min()) / (np.ptp(drift) or 1)

    def emphasising(factors: Array) -> Influence:
        return Influence(RiskSets(rows.emphasising(factors), scores), likelihood.matrix)

    plain, once, twice = (emphasising(drift**power) for power in range(3))
    taken_up = plain.inverse @ once.information
    influence = None
    if rows.weighted or rows.cohort.clusters is not None:
        # The sandwich is too small without each row's leverage on both the level and the drift.
        centered = drift - np.average(drift, weights=rows.event_totals)
        leverage = np.minimum(plain.leverage() + emphasising(centered**2 + 1e-9).leverage(), 0.99)
        influence = once.on_gradient(leverage) - plain.on_gradient(leverage) @ taken_up
    score = once.gradient - plain.gradient @ taken_up
    information = twice.information - once.information @ taken_up
    return ScoreTest(rows, score, information, influence)


def _span(vectors: Array) -> Array:
    """An orthonormal basis for what unit vectors span."""
    axes, sizes, _ = np.linalg.svd(vectors, full_matrices=False)
    return axes[:, sizes > 1e-7]
