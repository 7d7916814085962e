"""Survival curves of the whole population, with one covariate set to chosen values."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import ndtri

from sklbias._checks import check_choice, check_fraction, check_size
from sklbias._printing import Tabulated, captioned
from sklbias._resampling import run_resamples
from sklbias._typing import Array, Seed
from sklbias._warnings import warn
from sklbias.cohort._validate import as_times
from sklbias.inference._bootstrap import Refits, not_analytic, take_rows
from sklbias.inference._curves import logit_limits, unseen_times
from sklbias.inference._interventions import as_values, column_position, with_value
from sklbias.inference._standard_curves import StandardCurves, population_rows, with_differences
from sklbias.inference._terms import column_names
from sklbias.inference._training import training_data
from sklbias.metrics._models import final_step


@dataclass(frozen=True, repr=False, eq=False)
class StandardizedResult(Tabulated):
    """The result of :func:`standardized_survival`.

    Attributes
    ----------
    feature : str
        The column that was set.
    values : list
        The values that it was set to.
    times : ndarray of shape (n_times,)
        The times asked for.
    estimate, std_error, low, high : ndarray of shape (len(values), n_times)
        Each curve, its standard error and its limits. All but ``estimate`` are NaN if
        ``confidence_level`` is None.
    confidence_level : float or None
        The level of the intervals.
    method : {"wald", "bootstrap"} or None
        How the intervals were found.
    n_failed : int
        How many bootstrap refits failed.
    given : float or None
        The time that the population is known to have outlived.
    latest_entry : float or None
        If set, rows that entered after it were fitted, but are not averaged over.
    difference : StandardizedResult
        Each curve less that of the first value, whose own row is 0. It has no ``difference``.
    unseen : ndarray of bool, of the shape of ``estimate``
        Where the cohort says nothing of the curve, as before anybody has entered.

    See Also
    --------
    standardized_survival : Returns this.
    """

    feature: str
    values: list[Any]
    times: Array
    estimate: Array
    std_error: Array
    low: Array
    high: Array
    confidence_level: float | None
    method: str | None
    n_failed: int = 0
    given: float | None = None
    latest_entry: float | None = None
    difference: Any = None
    unseen: Array = field(kw_only=True, repr=False)

    def to_frame(self) -> pd.DataFrame:
        """Return the curves and their differences as a data frame.

        Returns
        -------
        DataFrame
            Indexed by value and time.
        """
        index = pd.MultiIndex.from_product([self.values, self.times], names=[self.feature, "time"])
        columns = {name: getattr(self, name) for name in ("estimate", "std_error", "low", "high")}
        if (change := self.difference) is not None:
            columns.update(difference=change.estimate, diff_low=change.low, diff_high=change.high)
        frame = pd.DataFrame({name: column.ravel() for name, column in columns.items()}, index)
        return captioned(frame if self.method else frame.filter(["estimate", "difference"]))


def standardized_survival(
    model: Any,
    X: Any,
    y: Any,
    feature: Any,
    values: Any,
    times: Any,
    *,
    given: Any = None,
    method: str = "auto",
    confidence_level: float | None = 0.95,
    clusters: Any = None,
    sample_weight: Any = None,
    n_resamples: int = 999,
    random_state: Seed = None,
    n_jobs: int | None = None,
    verbose: bool = False,
) -> StandardizedResult:
    """Give the population's survival had everyone one value of a column, adjusted for the others.

    The predicted curves are averaged over the population's covariates, not the cohort's, which
    lean towards those of long survivors: each row is weighted by the inverse of its chance of being
    recruited. The pointwise intervals allow for the fit, the weights and the draw of the rows.

    Under ``sampling="left-truncated"`` that chance is the survival to the row's entry. If it is
    often tiny, the average is over the rows that entered by ``latest_entry``. That changes the
    population only if its covariates depend on the time since onset.

    Parameters
    ----------
    model : estimator, pipeline or search
        A fitted model.
    X : array-like of shape (n_samples, n_features)
        The covariates that it was fitted to.
    y : array-like of shape (n_samples,)
        The target that it was fitted to.
    feature : str or int
        The name or position of a column of ``X``, before any preprocessing. It may name strata.
    values : array-like
        The values to set it to. The first is the reference for ``difference``.
    times : array-like
        Counted from onset.
    given : float, optional
        The curves are then ``P(T > t | T > given)``, averaged over those of the population who
        outlive that time.
    method : {"auto", "wald", "bootstrap"}, default="auto"
        ``"wald"`` is the delta method, on the log-odds scale for the curves. ``"bootstrap"`` refits
        every step, and gives percentile intervals. ``"auto"`` is Wald where the fit has it.
    confidence_level : float or None, default=0.95
        None gives the estimates alone, with no refits.
    clusters : array-like of shape (n_samples,), optional
        Labels of groups of rows that are not independent, as in :func:`bootstrap`. If each is one
        subject's successive intervals, the average is over their first.
    sample_weight : array-like of shape (n_samples,), optional
        The weights that the model was fitted with.
    n_resamples : int, default=999
        How many refits the bootstrap makes, if it is used.
    random_state : int, Generator or RandomState, optional
        Fixes the bootstrap's draws.
    n_jobs : int, optional
        How many workers share the refits; -1 for every core.
    verbose : bool, default=False
        Show a progress bar.

    Returns
    -------
    StandardizedResult
        Arrays with a row for each value and a column for each time, and their ``difference``.

    See Also
    --------
    survival_prediction_interval : The curves of single subjects.
    sklbias.plotting.SurvivalCurveDisplay : Draws the result, by ``from_standardized``.

    Examples
    --------
    >>> from sklbias import LBProportionalHazards
    >>> from sklbias.datasets import make_prevalent_cohort
    >>> from sklbias.inference import standardized_survival
    >>> X, y = make_prevalent_cohort(2000, model="cox", random_state=0)
    >>> model = LBProportionalHazards().fit(X, y)
    >>> result = standardized_survival(model, X, y, feature=0, values=[0, 1], times=[1.0])
    >>> result.estimate.round(1).tolist(), bool(result.difference.high[1, 0] < 0)
    ([[0.4], [0.2]], True)
    """
    check_choice("method", method, ("auto", "wald", "bootstrap"))
    if confidence_level is not None:
        check_fraction("confidence_level", confidence_level)
    refits_all = method == "bootstrap" and confidence_level is not None
    training = training_data(model, X, y, sample_weight, clusters, refits_preprocessing=refits_all)
    names, values, times = column_names(model), as_values(values), as_times(times)
    position, start = column_position(feature, names), _one_time(given)
    check_size(len(training.cohort), len(values) * len(times), "The curves", "Ask for fewer times.")
    used = take_rows(X, np.flatnonzero(training.rows))
    variants = [with_value(used, position, value) for value in values]
    clean = [training.fit.clean(final_step(model, variant)[1]) for variant in variants]
    if len(set(values)) > 1 and all(_same(each, training.X) for each in clean):
        raise ValueError(f"The model does not use the column {names[position]!r}.")

    fit, (rows, latest_entry) = training.fit, population_rows(training, start)
    everyone = np.arange(len(training.cohort))
    curves = StandardCurves(times, start, everyone, training.cohort, training.X, clean).take(rows)
    shares = curves.shares(fit.distributions, fit.sampling)
    _warn_of_a_heavy_row(shares, curves.cohort.weight)
    both, error, n_failed = (
        with_differences(curves.average(fit.distributions, fit.sampling)),
        None,
        0,
    )
    if confidence_level is not None and method != "bootstrap":
        error = curves.std_errors(training, shares)
    if confidence_level is None:
        error, low, high = np.full((3, *both.shape), np.nan)
    elif error is not None:
        method, reach = "wald", error * ndtri((1 + confidence_level) / 2)
        low, high = np.maximum(both - reach, -1), np.minimum(both + reach, 1)
        kept = curves.kept_by_one_more_event(training, shares)
        low[0], high[0] = logit_limits(both[0], error[0], confidence_level, kept)
    elif method == "wald":
        raise not_analytic(method)
    else:
        refits = Refits(training, model, X, y)
        task = partial(curves.resampled, refits, [] if refits.y is None else [used, *variants])
        shortcut = "confidence_level=None gives the estimates alone, at once."
        draws = run_resamples(
            task, n_resamples, random_state, n_jobs, verbose, n_values=both.size, shortcut=shortcut
        )
        method, n_failed = "bootstrap", draws.n_failed
        error, low, high = draws.spread(confidence_level)

    starts = None if start is None else np.full(len(training.cohort), start)
    blank = np.array([unseen_times(training, each, times, starts).all(axis=0) for each in clean])
    unseen = np.stack([blank, blank | blank[0]])
    unseen[1, 0] = False
    if confidence_level is not None:
        error[unseen], low[0, unseen[0]], low[1, unseen[1]], high[unseen] = np.nan, 0.0, -1.0, 1.0
    how = None if confidence_level is None else method
    common: Any = confidence_level, how, n_failed, start, latest_entry
    head = names[position], values, times
    result, difference = (
        StandardizedResult(*head, both[k], error[k], low[k], high[k], *common, unseen=unseen[k])
        for k in range(2)
    )
    return replace(result, difference=difference)


def _one_time(given: Any) -> float | None:
    if given is None:
        return None
    if len(starts := as_times(given, "given")) != 1:
        raise ValueError(
            f"given must be one time for the whole population; it has {len(starts):,}."
        )
    return float(starts[0])


def _same(rows: Array, others: Array) -> bool:
    if sparse.issparse(rows) or sparse.issparse(others):
        return not (sparse.csr_array(rows) != sparse.csr_array(others)).nnz
    return np.array_equal(rows, others, equal_nan=True)


def _warn_of_a_heavy_row(shares: Array, weight: Array) -> None:
    row = np.argmax(shares)
    if shares[row] > max(0.2, 10 * weight[row] / weight.sum()):
        warn(
            f"One row stands for {shares[row]:.0%} of the population, as the fit gives it almost "
            "no chance of being recruited, so the curves are mostly its own and their intervals "
            "cannot be trusted. Check its covariates, or start later with given=."
        )
