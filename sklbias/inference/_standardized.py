"""Survival curves of the whole population, with one covariate set to chosen values."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from sklbias._checks import check_choice, check_fraction
from sklbias._printing import Tabulated, captioned
from sklbias._resampling import run_resamples
from sklbias._typing import Array, Seed
from sklbias._warnings import ExtrapolationWarning, warn
from sklbias.cohort._validate import as_times
from sklbias.inference._bootstrap import Refits, not_analytic, take_rows
from sklbias.inference._columns import FittedColumns
from sklbias.inference._curves import (
    NEGLIGIBLE,
    CurveQuantity,
    cause_position,
    warn_of_sparse_start,
)
from sklbias.inference._interventions import as_values, with_values
from sklbias.inference._standard_curves import StandardCurves, population_rows, with_differences
from sklbias.inference._training import Training, training_data
from sklbias.metrics._models import final_step

# The share of the population whose events may go unseen before its strata's first entries. With 50
# rows, steady onsets and a constant hazard, a stratum passes it by chance once in 200 (0.9 ** 50).
_MOST_MISSED = 0.1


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
    quantity : {"survival", "restricted-mean", "incidence"}
        What the estimates are.
    cause : str, number or None
        The cause of an incidence.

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
    quantity: str = field(default="survival", kw_only=True)
    cause: Any = field(default=None, kw_only=True)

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
    quantity: str = "survival",
    cause: Any = None,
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

    A curve is not known past the end of follow-up. If over 2% of the population is still alive
    there, an :class:`~sklbias.ExtrapolationWarning` says so. Where that is because some strata of a
    step curve end early, the interval is also the widest possible.

    Nor is a step curve known before the first entry, where its interval is the widest possible.
    Later it describes those who reach that entry, which each stratum has its own of. If that hides
    the events of over a tenth of the population, a warning says which ``given`` to use.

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
    quantity : {"survival", "restricted-mean", "incidence"}, default="survival"
        ``"restricted-mean"`` is the mean of ``min(T, t)``, counted from onset, with ``times`` as
        the horizons. Its differences are the time gained or lost. ``"incidence"`` is the chance of
        ending in one ``cause`` by each time.
    cause : str or number, optional
        For ``"incidence"``, one of the ``causes_`` of a competing risks model.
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
    inputs, values, times = FittedColumns.of(model, X), as_values(values), as_times(times)
    X, names, position, start = inputs.X, inputs.names, inputs.position(feature), _one_time(given)
    asked = _as_quantity(quantity, cause, training, times, start)
    used, everyone = take_rows(X, np.flatnonzero(training.rows)), np.arange(len(training.cohort))
    variants = [with_values(used, position, [value], 0 * everyone, used) for value in values]
    clean = [training.fit.clean(final_step(model, variant)[1]) for variant in variants]
    if len(set(values)) > 1 and all(_same(each, training.X) for each in clean):
        raise ValueError(f"The model does not use the column {names[position]!r}.")

    fit, (rows, latest_entry) = training.fit, population_rows(training, start)
    curves = StandardCurves(asked, times, start, everyone, training.cohort, training.X, clean)
    curves = curves.take(rows)
    both = with_differences(curves.average(fit.distributions, fit.sampling))
    shares = curves.shares(fit.distributions, fit.sampling)
    _warn_of_a_heavy_row(shares, curves.cohort.weight)
    unseen = _unseen(curves, training, shares)
    if confidence_level is not None:
        warn_of_sparse_start(training, times, None if start is None else np.r_[start])
    how, n_failed, spread = None, 0, None
    if confidence_level is None:
        spread = np.full((3, *both.shape), np.nan)
    elif method != "bootstrap":
        how, spread = "wald", curves.spread(training, shares, confidence_level)
    if spread is None and method == "wald":
        raise not_analytic(method)
    if spread is None:
        refits = Refits(training, model, X, y)
        task = partial(curves.resampled, refits, [] if refits.y is None else [used, *variants])
        shortcut = "confidence_level=None gives the estimates alone, at once."
        draws = run_resamples(
            task, n_resamples, random_state, n_jobs, verbose, n_values=both.size, shortcut=shortcut
        )
        how, n_failed, spread = "bootstrap", draws.n_failed, draws.spread(confidence_level or 0)
    error, low, high = spread
    if how:
        error[unseen], low[0, unseen[0]], low[1, unseen[1]], high[unseen] = np.nan, 0.0, -1.0, 1.0
    if quantity == "restricted-mean":
        origin = max(start or 0, 0)
        both, error, low, high = np.stack([both, error, low, high]) * (times - origin)
        for shifted in (both, low, high):
            shifted[0] += origin

    def result(k: int, difference: StandardizedResult | None) -> StandardizedResult:
        return StandardizedResult(
            *(names[position], values, times, both[k], error[k], low[k], high[k]),
            *(confidence_level, how, n_failed, start, latest_entry, difference),
            unseen=unseen[k],
            quantity=quantity,
            cause=cause,
        )

    return result(0, result(1, None))


def _as_quantity(
    name: str, cause: Any, training: Training, times: Array, start: float | None
) -> CurveQuantity:
    check_choice("quantity", name, ("survival", "restricted-mean", "incidence"))
    if name == "incidence":
        training.refuse_pooled_causes()
        return CurveQuantity(name, cause_position(training.fit.fit, cause))
    if cause is not None:
        raise ValueError(f'cause is for quantity="incidence"; {name!r} is of any cause.')
    if name == "restricted-mean" and training.cohort.time.min() < 0:
        raise ValueError("A restricted mean needs times of at least 0, and y has some below.")
    if name == "restricted-mean" and times.min() <= max(start or 0, 0):
        raise ValueError(f"times are horizons, later than 0 and than given; got {times.min():g}.")
    return CurveQuantity(name)


def _unseen(curves: StandardCurves, training: Training, shares: Array) -> Array:
    """Where the cohort says nothing of the curves, and of their differences."""
    blank, outliving = curves.unseen(training), curves.outliving_follow_up(training, shares)
    if stratified := training.fit.fit.settings.strata is not None:
        blank |= _before_strata_enter(curves, training, shares)
    if (late := outliving > NEGLIGIBLE).any():
        whose, remedy = "the cohort's", "Ask for earlier times."
        if stratified:
            whose, remedy = "its stratum's", "Ask for earlier times, or make the strata covariates."
        warn(
            f"From time {curves.times[late.any(axis=0)].min():g} on, up to {outliving.max():.0%} "
            f"of the population is still alive at the end of {whose} follow-up. The data say "
            f"nothing more of them, so those estimates are not to be trusted. {remedy}",
            ExtrapolationWarning,
        )
        blank |= late & (stratified and not training.fit.distributions(curves.X[:1]).smooth)
    unseen = np.stack([blank, blank | blank[0]])
    unseen[1, 0] = False
    return unseen


def _before_strata_enter(curves: StandardCurves, training: Training, shares: Array) -> Array:
    """Where too much of a curve is flat only as some strata have yet to enter."""
    if not (found := list(curves.missed_before_entry(training, shares))):
        return np.zeros(1, dtype=bool)
    by_time, in_all, entries = zip(*found, strict=True)
    if max(in_all) > _MOST_MISSED:
        warn(
            f"Some strata have no entry until as late as {max(entries):g}, so their curves are of "
            f"those who reach it, and miss the earlier events of about {max(in_all):.0%} of the "
            "population. Pass a given= no earlier than that, or make the strata covariates.",
            ExtrapolationWarning,
        )
    return np.array(by_time) > NEGLIGIBLE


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
