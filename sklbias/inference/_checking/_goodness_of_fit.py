"""A test of a fitted model against the nonparametric curves of groups of its rows."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from sklbias._checks import check_size
from sklbias._printing import Printable
from sklbias._resampling import resampled_pvalue, run_resamples
from sklbias._typing import Array, Seed
from sklbias.cohort._cohort import Cohort
from sklbias.cohort._validate import as_labels, check_aligned
from sklbias.diagnostics._risk_sets import group_curve
from sklbias.distributions._base import Distributions
from sklbias.fits._findings import report
from sklbias.fits._model import FittedModel
from sklbias.inference._checking._simulation import Simulator
from sklbias.inference._training import Training, training_data
from sklbias.numerics._sums import tail_sums
from sklbias.numerics._ties import count_up_to
from sklbias.solvers._npmle.fit import fit_npmle
from sklbias.solvers._npmle.population import (
    average_survival,
    risk_groups,
    time_quantiles,
)

_N_TIMES = 40
_FEWEST_EVENTS = 10
_MOST_COVARIATES = 5
_MOST_DENSE = 50


@dataclass(frozen=True, eq=False, repr=False)
class GoodnessOfFitResult(Printable):
    """The result of :func:`goodness_of_fit_test`.

    Attributes
    ----------
    statistic : float
        The mean squared gap between the two curves of a group, times its size, summed over groups.
    pvalue : float
        Small if the model is wrong. It is never below ``1 / (n_resamples + 1)``.
    null_distribution : ndarray
        The statistic in each resample that succeeded.
    n_failed : int
        The number of resamples whose fit failed, which are left out.

    See Also
    --------
    goodness_of_fit_test : The test.

    Examples
    --------
    >>> from sklbias import LBProportionalHazards
    >>> from sklbias.datasets import make_prevalent_cohort
    >>> from sklbias.inference import goodness_of_fit_test
    >>> X, y = make_prevalent_cohort(200, model="cox", random_state=0)
    >>> model = LBProportionalHazards().fit(X, y)
    >>> goodness_of_fit_test(model, X, y, n_resamples=19, random_state=0).null_distribution.shape
    (19,)
    """

    statistic: float
    pvalue: float
    null_distribution: Array = field(repr=False)
    n_failed: int


def goodness_of_fit_test(
    model: Any,
    X: Any,
    y: Any,
    *,
    groups: Any = None,
    sample_weight: Any = None,
    n_resamples: int = 199,
    random_state: Seed = None,
    n_jobs: int | None = None,
    verbose: bool = False,
) -> GoodnessOfFitResult:
    """Test whether the fitted curves of groups of rows agree with their nonparametric curves.

    The statistic is the area under the squared gap (Shen, Ning and Qin 2012), up to the 95th
    percentile of the event times. Under length bias or any other rate of onsets, both curves are
    those of the times as sampled, which are the better determined. Cohorts are drawn from the
    fitted model, with the entry, censoring and rounding of this one, and the estimator is refitted
    to each. Their subjects are independent, so the test takes no ``clusters``, and rejects too
    often if rows are dependent or have survey weights.

    Parameters
    ----------
    model : estimator
        A fitted sklbias estimator, or a pipeline or search that ends in one. Only its last step
        is refitted.
    X : array-like of shape (n_samples, n_features)
        Its training covariates.
    y : array-like of shape (n_samples,)
        Its training target.
    groups : array-like of shape (n_samples,), optional
        Labels that depend on the covariates or on the design, never on the outcome. By default
        the rows are cut into quarters (thirds, with few events) by predicted mean time, and again
        by each covariate, or by the five most correlated with the prediction; all count.
    sample_weight : array-like of shape (n_samples,), optional
        The weights given to ``fit``.
    n_resamples : int, default=199
        The number of cohorts to draw. Each costs a fit.
    random_state : int, Generator or RandomState, optional
        The seed of the draws.
    n_jobs : int, optional
        The number of workers.
    verbose : bool, default=False
        Show a progress bar.

    Returns
    -------
    GoodnessOfFitResult
        The statistic and its p-value.

    See Also
    --------
    sklbias.model_selection.cross_val_check : A quicker test, which says what is wrong.
    compare_samplings : Tests of the sampling, which this one takes as given.

    References
    ----------
    Shen, Y., Ning, J. and Qin, J. (2012). Likelihood approaches for the invariant density ratio
    model with biased-sampling data. Biometrika.

    Examples
    --------
    >>> from sklbias import DensityRatioRegressor
    >>> from sklbias.datasets import load_channing_house
    >>> from sklbias.inference import goodness_of_fit_test
    >>> X, y = load_channing_house()
    >>> X = X == "Male"
    >>> model = DensityRatioRegressor().fit(X, y)
    >>> goodness_of_fit_test(model, X, y, n_resamples=39, random_state=0).pvalue > 0.05
    True
    """
    check_aligned(X=X, y=y, groups=groups, sample_weight=sample_weight)
    training = training_data(model, X, y, sample_weight)
    cohort = training.cohort
    labels = None
    if groups is not None:
        labels = as_labels(groups, "groups", len(training.rows))[0][training.rows]
    _check_testable(training, labels)

    ends = time_quantiles(cohort, np.array([0, 0.95]))
    # The offset keeps the times off the steps of curves of rounded data.
    times = ends[0] + np.ptp(ends) * (np.arange(_N_TIMES) + 0.5 + 1e-6) / _N_TIMES
    predicted = training.fit.distributions(training.X)
    partitions = _partitions(training.fit, training.X, cohort, predicted, labels)
    statistic = _squared_gap(predicted, cohort, partitions, times)

    strata = partitions[0] if cohort.groups is None else cohort.groups
    who = "goodness_of_fit_test on a censored, prevalent cohort"
    simulator = Simulator.of(cohort, predicted, strata, who)
    draws = run_resamples(
        partial(_resampled_gap, training, simulator, labels, times),
        n_resamples=n_resamples,
        random_state=random_state,
        n_jobs=n_jobs,
        verbose=verbose,
        shortcut="sklbias.model_selection.cross_val_check tests the model with one fit a fold.",
    )
    pvalue = resampled_pvalue(statistic, draws.values)
    return GoodnessOfFitResult(statistic, pvalue, draws.values, draws.n_failed)


def _check_testable(training: Training, labels: Array | None) -> None:
    cohort = training.cohort
    if (blocks := training.fit.fit.blocks()) and blocks[0] == "cause":
        raise ValueError(
            "goodness_of_fit_test cannot draw competing causes. Test LBProportionalHazards on the "
            "same y, which fits the time to any cause, and read this model's findings_."
        )
    if (n_events := cohort.weight @ cohort.event) < _FEWEST_EVENTS:
        raise ValueError(
            f"goodness_of_fit_test needs at least {_FEWEST_EVENTS} events, and y has {n_events:g}."
        )
    if training.X.shape[1] == 0 and (labels is None or np.ptp(labels) == 0):
        raise ValueError(
            "A model with no covariates is its own nonparametric curve. Pass two or more groups= "
            "to test whether they share it."
        )
    n_groups = 0 if labels is None else len(np.unique(labels))
    if n_groups > n_events / 3:
        raise ValueError(
            f"groups has {n_groups:,} labels for {n_events:g} events, too few in each to draw its "
            "curve. Cut a continuous column into a few bands, as pandas.qcut does."
        )
    check_size(
        np.ceil(cohort.weight.sum()),
        max(_N_TIMES, training.X.size // len(cohort)),
        "A resample, with one row a subject,",
        "Use sklbias.model_selection.cross_val_check, which draws none.",
    )


def _partitions(
    fit: FittedModel, X: Array, cohort: Cohort, predicted: Distributions, labels: Array | None
) -> list[Array]:
    """The ways of grouping the rows. By prediction alone, a U-shaped effect would cancel."""
    if labels is not None:
        return [labels]
    mean, columns, weight = predicted.mean(), fit.split(X)[0], cohort.weight
    if sparse.issparse(columns):
        covariance = (weight * (mean - np.average(mean, weights=weight))) @ columns
        columns = sparse.csr_array(
            columns[:, np.argsort(-np.abs(covariance))[:_MOST_DENSE]]
        ).toarray()
    if (missing := np.isnan(columns)).any():  # they sort below the values that are there
        columns = np.where(missing, np.where(missing, 0, columns).min(axis=0) - 1, columns)
    columns = columns[:, np.ptp(columns, axis=0) > 0]
    if columns.shape[1] > _MOST_COVARIATES:
        centred = columns - np.average(columns, axis=0, weights=weight)
        strength = np.abs((weight * mean) @ centred) / np.sqrt(weight @ centred**2)
        columns = columns[:, np.argsort(-strength)[:_MOST_COVARIATES]]
    return [risk_groups(cohort, values) for values in (mean, *columns.T)]


def _squared_gap(
    predicted: Distributions, cohort: Cohort, partitions: list[Array], times: Array
) -> float:
    # In the population's curve one short time can outweigh a whole length-biased group.
    survival, total = cohort.sampling.sampled_survival(predicted, times), 0.0
    for rows in (groups == group for groups in partitions for group in np.unique(groups)):
        members = cohort.take(rows)
        if cohort.sampling.favours_long:
            weight = _as_if_prevalent(members, predicted, rows)
            fitted = np.average(survival[rows], axis=0, weights=weight)
            observed = _sampled_curve(members, times)
        else:
            fitted = average_survival(members, times, survival[rows], np.ones(len(members)))
            estimate = fit_npmle(members, tol=1e-4)
            report(group_curve(members, estimate, times.max()))
            observed = estimate.survival(times)
        total += members.weight.sum() * np.mean((fitted - observed) ** 2)
    return float(total)


def _as_if_prevalent(members: Cohort, predicted: Distributions, rows: Array) -> Array:
    """Weights under which the covariates of these rows are those of a wholly prevalent group."""
    if members.incident is None:
        return members.weight
    sampling, own = members.sampling, predicted.take(np.flatnonzero(rows))
    return sampling.population_weights(own, members) * sampling.chance(own, members)


def _sampled_curve(members: Cohort, times: Array) -> Array:
    """The nonparametric curve as sampled, under the rate of onsets that all groups share."""
    fit = fit_npmle(members.under(members.sampling), tol=1e-4, hold_rate=True)
    length = members.sampling.length(members.unique_times)
    outliving = tail_sums(np.r_[fit.masses * length, fit.beyond * length[-1]])
    return outliving[count_up_to(members.unique_times, times)] / max(outliving[0], 1e-300)


def _resampled_gap(
    training: Training,
    simulator: Simulator,
    labels: Array | None,
    times: Array,
    rng: np.random.Generator,
) -> float:
    rows, cohort = simulator.draw(rng)
    fit = training.fit.refit(training.X[rows], cohort)
    rows, cohort = rows[cohort.informative], cohort.take(cohort.informative)
    X, cohort = training.X[rows], replace(cohort, sampling=fit.sampling)
    predicted = fit.distributions(X)
    partitions = _partitions(fit, X, cohort, predicted, None if labels is None else labels[rows])
    return _squared_gap(predicted, cohort, partitions, times)
