"""One model under each assumption about entry, side by side."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from sklbias._printing import captioned
from sklbias._typing import Array, Seed
from sklbias._warnings import EntryWarning, StationarityWarning, editing_warnings, warn
from sklbias.cohort._cohort import Cohort
from sklbias.cohort._validate import as_cohort, as_labels
from sklbias.diagnostics._entry_tests import entry_pvalues, truncation_pvalue
from sklbias.distributions._base import Distributions
from sklbias.fits._model import FittedModel
from sklbias.inference._checking._stationarity import prevalent_rows
from sklbias.inference._summary import summary
from sklbias.inference._training import Training, feature_names, training_data
from sklbias.metrics._fit_params import with_fit_params
from sklbias.metrics._models import final_step
from sklbias.sampling._choice import LEFT_TRUNCATED, LENGTH_BIASED, NESTED
from sklbias.solvers._npmle.population import survival_of_those_at_risk, time_quantiles

_N_TIMES = 200
# The predictions that are held at once: 16 MB.
_BLOCK = 2_000_000
_PARTIAL_ROW = "left-truncated, partial"


def compare_samplings(
    model: Any,
    X: Any,
    y: Any,
    *,
    clusters: Any = None,
    sample_weight: Any = None,
    n_resamples: int = 999,
    random_state: Seed = None,
    n_jobs: int | None = None,
    verbose: bool = False,
) -> pd.DataFrame:
    """Refit a model under each sampling, from the strongest assumption to the weakest.

    A stronger assumption gives smaller standard errors, and bias if it is false. Start from the
    left-truncated row, and see what each assumption would buy. Do not use a row whose ``p_value``
    is small, or any row above it. A large one does not prove the assumption, so look too at how
    far the estimates move.

    Parameters
    ----------
    model : estimator, pipeline or search
        If it is not fitted, a copy is. The row of its own sampling is the model itself. For the
        others its last step is refitted by the same ``method_``, or by ``"spline"`` where that does
        not take the sampling. Methods differ in precision too, so a spline gives the fairest table.
    X : array-like of shape (n_samples, n_features)
        The training covariates.
    y : array-like of shape (n_samples,)
        The training target, which needs entry times and follow-up.
    clusters : array-like of shape (n_samples,), optional
        Labels of rows that are not independent. The p-values and standard errors allow for them.
    sample_weight : array-like of shape (n_samples,), optional
        The weights given to ``fit``.
    n_resamples : int, default=999
        The number of resamples, for a method with no analytic standard errors.
    random_state : int, Generator or RandomState, optional
        Their seed.
    n_jobs : int, optional
        The number of workers.
    verbose : bool, default=False
        Show a progress bar.

    Returns
    -------
    DataFrame
        A row for each of ``"length-biased"``, ``"trend"``, ``"prevalent"`` and
        ``"left-truncated"``. ``p_value`` tests that row's assumption: that onsets were steady,
        that they followed a trend, that entry does not depend on the covariates (NaN if there is
        none), and that entry says nothing more of the hazard. Where those rows are a Cox model's
        splines, which could share one misfit, ``"left-truncated, partial"`` follows, by the partial
        likelihood. ``median`` is that of the whole population. Each feature has ``coef_<name>`` and
        ``std_error_<name>``; a penalised fit has no standard errors. The coefficient of a
        ``time_varying`` column is its average over the times of the events. ``attrs["methods"]``
        lists each row's method.

    See Also
    --------
    stationarity_test : A test of steady onsets that needs no model.
    summary : The coefficients under one sampling.

    Examples
    --------
    >>> from sklbias import LBProportionalHazards
    >>> from sklbias.datasets import make_prevalent_cohort
    >>> from sklbias.inference import compare_samplings
    >>> X, y = make_prevalent_cohort(600, model="cox", sampling="trend", random_state=0)
    >>> table = compare_samplings(LBProportionalHazards("prevalent").fit(X, y), X, y)
    >>> table.index[table["p_value"] < 0.01].tolist()
    ['length-biased']
    """
    cohort = as_cohort(y, LENGTH_BIASED, sample_weight)
    prevalent_rows(cohort, "compare_samplings")
    try:
        fit, transformed = final_step(model, X)
    except NotFittedError:
        model, weights = with_fit_params(model, None, sample_weight, None)
        with editing_warnings(_unless_tabled):
            model = clone(model).fit(X, y, **weights)
        fit, transformed = final_step(model, X)
    training_data(model, X, y, sample_weight, clusters)  # refuses other rows than were fitted
    groups = fit.training_cohort(y, sample_weight).groups
    if clusters is not None:
        cohort = replace(cohort, clusters=as_labels(clusters, "clusters", len(cohort))[0])
    clean = fit.clean(transformed, cohort)
    pvalues = *entry_pvalues(fit.fit, clean, cohort), truncation_pvalue(fit.fit, clean, cohort)
    if np.isnan(pvalues[0]):
        warn("The smooth fit behind the tests did not converge, so there are no p-values.")
    options = {"n_resamples": n_resamples, "random_state": random_state, "n_jobs": n_jobs}
    data = {"X": transformed, "y": y, "sample_weight": sample_weight, "clusters": clusters}
    rows, methods = {}, {}
    for label, estimator, pvalue in _estimators(fit, cohort, pvalues):
        rows[label] = {"p_value": pvalue, "median": np.nan}
        try:
            if estimator is not fit.estimator:
                with editing_warnings(_unless_tabled):
                    estimator.fit(transformed, y, sample_weight, *[groups] * (groups is not None))
            other = training_data(estimator, **data)
            methods[label] = other.fit.method
            rows[label]["median"] = _population_median(other)
            if hasattr(estimator, "coef_"):
                rows[label] |= _coefficients(model, other, verbose=verbose, **data, **options)
        except ValueError as error:
            warn(f'The row for "{label}" is incomplete. {error}')
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("sampling")
    table.attrs["methods"] = methods
    varies = len(fit.fit.time_terms()[0]) > 0
    return captioned(table, _caption(methods, clusters is not None, varies))


def _caption(methods: dict[str, str], clustered: bool, varies: bool) -> str:
    lines = ["A small p-value rejects that row's assumption."]
    if clustered:
        lines[0] += " Tests and errors are by cluster."
    nested = {method for label, method in methods.items() if label != _PARTIAL_ROW}
    if len(nested) == 1:
        but = ", but for the last" if _PARTIAL_ROW in methods else ""
        lines.append(f'Every row is by method="{nested.pop()}"{but}.')
    elif methods:
        used = ", ".join(f"{method} ({name})" for name, method in methods.items())
        lines.append(f"Methods: {used}")
        lines.append('Rows differ by method too. To compare like with like, fit method="spline".')
    if varies:
        lines.append("The coefficient of a time_varying column is its average over time.")
    return "\n".join(lines)


def _estimators(
    fit: FittedModel, cohort: Cohort, pvalues: tuple[float, ...]
) -> Iterator[tuple[str, Any, float]]:
    """Each row's label, estimator and p-value. ``"auto"`` is not left to choose afresh."""
    has_methods = "method" in fit.estimator.get_params()
    for sampling, pvalue in zip(NESTED, pvalues, strict=True):
        estimator = fit.estimator
        if estimator.sampling != sampling.argument:
            estimator = clone(estimator).set_params(sampling=sampling.argument)
            if hasattr(fit.estimator, "link_power_"):  # coefficients are in the link's units
                estimator.set_params(link=fit.estimator.link_power_)
            if has_methods:
                # With incident rows no entry is uniform, which only the prepared sampling knows.
                rows = cohort if sampling.is_steady else replace(cohort, sampling=sampling)
                estimator.set_params(method=fit.method if fit.takes(rows) else "spline")
        yield sampling.name, estimator, pvalue
    is_cox = has_methods and fit.fit.acts_on == "hazard" and fit.method == "spline"
    # The partial likelihood has no effects that vary in time.
    if is_cox and getattr(fit.estimator, "time_varying", None) is None:
        partial = {"sampling": LEFT_TRUNCATED.argument, "method": "partial"}
        yield _PARTIAL_ROW, clone(fit.estimator).set_params(**partial), pvalues[-1]


def _unless_tabled(message: str, category: type[Warning]) -> str | None:
    """The table itself says how each assumption fares."""
    is_tabled = issubclass(category, StationarityWarning | EntryWarning) or any(
        words in message for words in ("censoring_groups has no", "A wrong sampling does this")
    )
    return None if is_tabled else message


def _population_median(training: Training) -> float:
    """Where the average of the predicted curves, with the sampling undone, falls to a half."""
    if training.X.shape[1] == 0:
        return float(training.estimator.predict_quantile(None)[0])
    cohort, predicted = training.cohort, training.fit.distributions(training.X)
    times = time_quantiles(cohort, np.linspace(0, 1, _N_TIMES))
    times = np.union1d(times, np.linspace(times[0] / 2, cohort.unique_times[-1], _N_TIMES // 4))
    curve = []
    for level in _population_curve(cohort, predicted, times):
        curve.append(level)
        if level <= 0.5:
            break
    else:
        return np.inf
    times = times[: len(curve)]
    if predicted.smooth:
        return float(np.interp(-0.5, -np.r_[1, curve], np.r_[0, times]))
    return float(times[-1])


def _population_curve(cohort: Cohort, predicted: Distributions, times: Array) -> Iterator[float]:
    """``average_survival`` a time after another, so that no array has every row at every time."""
    blocks = np.array_split(times, min(-(-len(cohort) * len(times) // _BLOCK), len(times)))
    columns = (column for block in blocks for column in predicted.survival(block).T)
    if cohort.sampling.delays_risk:
        return survival_of_those_at_risk(cohort, times, columns)
    shares = cohort.sampling.population_weights(predicted, cohort)
    return (shares @ survival for survival in columns)


def _coefficients(model: Any, training: Training, **arguments: Any) -> dict[str, float]:
    estimator = training.estimator
    names = np.array(feature_names(model))
    if len(names) > estimator.coef_.shape[-1]:
        names = names[training.fit.feature_columns]
    if blocks := training.fit.fit.blocks():
        labels = [getattr(label, "__name__", label) for label in blocks[1]]
        names = np.array([f"{name}_{label}" for label in labels for name in names])
    if training.fit.penalised or len(names) == 0:
        return {f"coef_{n}": coef for n, coef in zip(names, estimator.coef_.ravel(), strict=True)}
    table = summary(estimator, **arguments)
    return {
        f"{column}_{name}": table[column].iloc[position]
        for position, name in enumerate(names)
        for column in ("coef", "std_error")
    }
