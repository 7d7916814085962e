"""One model under each assumption about entry, side by side."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from sklbias._printing import captioned
from sklbias._typing import Array, Seed
from sklbias._warnings import StationarityWarning, warn
from sklbias.cohort._cohort import Cohort
from sklbias.cohort._validate import as_cohort, as_labels
from sklbias.diagnostics._entry_tests import entry_pvalues
from sklbias.fits._model import FittedModel
from sklbias.inference._checking._stationarity import prevalent_rows
from sklbias.inference._summary import summary
from sklbias.inference._training import Training, feature_names, training_data
from sklbias.metrics._models import final_step
from sklbias.model_selection._fit_params import with_fit_params
from sklbias.sampling._choice import LENGTH_BIASED, NESTED
from sklbias.solvers._npmle.population import average_survival, time_quantiles

_MOST_ROWS, _N_TIMES = 20_000, 200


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

    A stronger assumption gives smaller standard errors, and bias if it is false. Do not use a row
    whose ``p_value`` is small, or any row above it. A large one does not prove the assumption, so
    look too at how far the estimates move.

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
        that they followed a trend, and that entry does not depend on the covariates. The last row
        assumes nothing, and has NaN, as has the third if there is no covariate. ``median`` is that
        of the whole population. Each feature has ``coef_<name>`` and ``std_error_<name>``; a
        penalised fit has no standard errors. ``attrs["methods"]`` lists each row's method.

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
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", StationarityWarning)
            model = clone(model).fit(X, y, **weights)
        fit, transformed = final_step(model, X)
    training_data(model, X, y, sample_weight, clusters)  # refuses other rows than were fitted
    groups = fit.training_cohort(y, sample_weight).groups
    if clusters is not None:
        cohort = replace(cohort, clusters=as_labels(clusters, "clusters", len(cohort))[0])
    pvalues = entry_pvalues(fit.fit, fit.clean(transformed, cohort), cohort)
    if np.isnan(pvalues[0]):
        warn("The smooth fit behind the tests did not converge, so there are no p-values.")
    options = {"n_resamples": n_resamples, "random_state": random_state, "n_jobs": n_jobs}
    data = {"X": transformed, "y": y, "sample_weight": sample_weight, "clusters": clusters}
    rows, methods = {}, {}
    for sampling, pvalue in zip(NESTED, [*pvalues, np.nan], strict=True):
        rows[sampling.name] = {"p_value": pvalue, "median": np.nan}
        try:
            refit = _fit_under(fit, cohort.under(sampling), transformed, y, sample_weight, groups)
            other = training_data(refit, **data)
            methods[sampling.name] = other.fit.method
            rows[sampling.name]["median"] = _population_median(other)
            if hasattr(other.estimator, "coef_"):
                rows[sampling.name] |= _coefficients(
                    model, other, verbose=verbose, **data, **options
                )
        except ValueError as error:
            warn(f"The row for {sampling!r} is incomplete. {error}")
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("sampling")
    table.attrs["methods"] = methods
    return captioned(table, _caption(methods, clusters is not None))


def _caption(methods: dict[str, str], clustered: bool) -> str:
    lines = ["A small p-value rejects that row's assumption."]
    if clustered:
        lines[0] += " Tests and errors are by cluster."
    if len(set(methods.values())) == 1:
        lines.append(f'Every row is by method="{next(iter(methods.values()))}".')
    elif methods:
        used = ", ".join(f"{method} ({name})" for name, method in methods.items())
        lines.append(f"Methods: {used}")
        lines.append('Rows differ by method too. To compare like with like, fit method="spline".')
    return "\n".join(lines)


def _fit_under(
    fit: FittedModel, cohort: Cohort, X: Any, y: Any, sample_weight: Any, groups: Array | None
) -> Any:
    """The estimator under the cohort's sampling. ``"auto"`` is not left to choose afresh."""
    if fit.estimator.sampling == cohort.sampling.argument:
        return fit.estimator
    estimator = clone(fit.estimator).set_params(sampling=cohort.sampling.argument)
    if "method" in estimator.get_params():
        estimator.set_params(method=fit.method if fit.takes(cohort) else "spline")
    with warnings.catch_warnings():
        # The table itself says how each assumption fares.
        warnings.simplefilter("ignore", StationarityWarning)
        warnings.filterwarnings("ignore", "Entry depends on the covariates|censoring_groups has no")
        return estimator.fit(X, y, sample_weight, *([] if groups is None else [groups]))


def _population_median(training: Training) -> float:
    """Where the average of the predicted curves, with the sampling undone, falls to a half."""
    if training.X.shape[1] == 0:
        return float(training.estimator.predict_quantile(None)[0])
    rows = np.arange(len(training.cohort))[:: -(-len(training.cohort) // _MOST_ROWS)]
    cohort, predicted = training.cohort.take(rows), training.fit.distributions(training.X[rows])
    times = time_quantiles(cohort, np.linspace(0, 1, _N_TIMES))
    times = np.union1d(times, np.linspace(times[0] / 2, cohort.unique_times[-1], _N_TIMES // 4))
    survival = predicted.survival(times)
    if cohort.sampling.delays_risk:
        curve = average_survival(cohort, times, survival, np.ones(len(cohort)))
    else:
        curve = cohort.sampling.population_weights(predicted, cohort) @ survival
    if curve[-1] > 0.5:
        return np.inf
    if predicted.smooth:
        return float(np.interp(-0.5, -np.r_[1, curve], np.r_[0, times]))
    return float(times[np.argmax(curve <= 0.5)])


def _coefficients(model: Any, training: Training, **arguments: Any) -> dict[str, float]:
    estimator = training.estimator
    names = np.array(feature_names(model))
    if len(names) > estimator.coef_.shape[-1]:
        names = names[training.fit.feature_columns]
    if estimator.coef_.ndim == 2:
        links = [getattr(link, "__name__", link) for link in estimator.link]
        names = np.array([f"{name}_{link}" for link in links for name in names])
    if training.fit.penalised or len(names) == 0:
        return {f"coef_{n}": coef for n, coef in zip(names, estimator.coef_.ravel(), strict=True)}
    table = summary(estimator, **arguments)
    return {
        f"{column}_{name}": table[column].iloc[position]
        for position, name in enumerate(names)
        for column in ("coef", "std_error")
    }
