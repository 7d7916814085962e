"""A table of coefficients with their uncertainty."""

from collections.abc import Callable, Sequence
from itertools import repeat
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtri

from sklbias._checks import check_choice, check_fraction, check_size
from sklbias._printing import Table, captioned
from sklbias._resampling import Resampling
from sklbias._typing import Array, Seed
from sklbias._warnings import warn
from sklbias.fits._findings import Finding
from sklbias.fits._fit import Fit
from sklbias.inference._coefficients import Coefficients
from sklbias.inference._errors import Errors, find_errors
from sklbias.inference._training import Training, training_data
from sklbias.numerics._bracket import solve_increasing

_INTERVALS = {"wald": "Wald", "profile": "profile likelihood", "bootstrap": "bootstrap percentile"}
_RATIOS = {"hazard": "the hazard ratio", "time": "the time ratio", "density": "exp(coef)"}
COLUMNS = ["coef", "std_error", "ci_low", "ci_high", "p_value"]
RATIOS = ["ratio", "ratio_low", "ratio_high"]


def summary(
    model: Any,
    X: Any,
    y: Any,
    *,
    method: str = "auto",
    confidence_level: float = 0.95,
    exponentiate: bool = False,
    clusters: Any = None,
    sample_weight: Any = None,
    small_sample: bool = False,
    n_resamples: int = 999,
    random_state: Seed = None,
    n_jobs: int | None = None,
    verbose: bool = False,
) -> pd.DataFrame:
    """Tabulate the coefficients, with standard errors, intervals and p-values.

    Parameters
    ----------
    model : estimator, pipeline or search
        A fitted model.
    X : array-like of shape (n_samples, n_features)
        The covariates that it was fitted to.
    y : array-like of shape (n_samples,)
        The target that it was fitted to.
    method : {"auto", "wald", "profile", "bootstrap"}, default="auto"
        ``"wald"`` uses analytic standard errors. ``"profile"`` inverts the likelihood ratio test,
        which is better in small samples. ``"bootstrap"`` gives percentile intervals and the
        p-values that agree with them. ``"auto"`` is Wald where the fit has analytic standard
        errors and no penalty, and the bootstrap otherwise. All three take the output of any
        preprocessing as given.
    confidence_level : float, default=0.95
        The level of the intervals.
    exponentiate : bool, default=False
        Append ``ratio``, ``ratio_low`` and ``ratio_high``, the exponentials of the coefficient and
        its limits: hazard ratios for a Cox model, and time ratios for an AFT model.
    clusters : array-like of shape (n_samples,), optional
        Labels of groups of rows that are not independent, as in :func:`bootstrap`.
    sample_weight : array-like of shape (n_samples,), optional
        The weights that the model was fitted with.
    small_sample : bool, default=False
        With ``clusters``, correct for their being few or uneven, as survey weights make them. The
        sandwich is enlarged for the number of clusters and, in a partial likelihood fit, for each
        one's leverage, and the intervals take Student's t with degrees of freedom estimated from
        the clusters' terms. The default is the plain sandwich of R's ``coxph`` and ``survreg``,
        except that a spline fit allows for leverage either way.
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
    DataFrame
        Indexed by feature name (by link or cause, and feature, if there are several), with
        columns ``coef``,
        ``std_error``, ``ci_low``, ``ci_high`` and ``p_value``. ``attrs["method"]`` is the method
        used and ``attrs["n_failed"]`` counts failed refits. A coefficient that the data do not
        identify has NaN in the last four columns, and a penalised fit has NaN for p-values; each
        comes with a warning. It is shown rounded, under a caption that states the rows, events,
        sampling and method, and over the model's ``findings_``; its values are exact. The terms
        of a time-varying effect come last, as ``"age:time[1]"`` and so on.

    See Also
    --------
    wald_test : Test several coefficients at once.
    sklbias.plotting.CoefficientDisplay : Draw this table.

    Examples
    --------
    >>> from sklbias import DensityRatioRegressor
    >>> from sklbias.datasets import load_leukemia
    >>> from sklbias.inference import summary
    >>> X, y = load_leukemia()
    >>> model = DensityRatioRegressor(sampling="unbiased").fit(X, y)
    >>> summary(model, X, y)
    DensityRatioRegressor, method="full", sampling="unbiased"
    33 rows, 33 events
    95% Wald intervals
                  coef std_error   ci_low  ci_high  p_value
    feature
    log10_wbc  -0.0355    0.0141  -0.0632  -0.0078  0.01202
    ag         -0.0403    0.0162  -0.0721  -0.0085  0.01286
    """
    check_choice("method", method, ("auto", "wald", "profile", "bootstrap"))
    check_fraction("confidence_level", confidence_level)
    if not isinstance(exponentiate, bool | np.bool_):
        raise ValueError(f"exponentiate must be True or False; got {exponentiate!r}.")
    if method == "profile" and clusters is not None:
        raise ValueError(
            'method="profile" takes the rows to be independent. With clusters, use method="wald" '
            'or method="bootstrap".'
        )
    training = training_data(model, X, y, sample_weight, clusters)
    coefficients = Coefficients.of(model, training)
    resampling = Resampling(n_resamples, random_state, n_jobs, verbose)
    errors = find_errors(coefficients, method, resampling, small_sample)
    columns = errors.columns(coefficients.values, None, confidence_level)
    if method == "profile":
        columns[2:] = _profile_columns(coefficients, columns[1], ndtri((1 + confidence_level) / 2))
    table = pd.DataFrame(np.column_stack(columns), coefficients.index, COLUMNS)
    table.loc[~coefficients.identified, COLUMNS[1:]] = np.nan
    _warn_if_unidentified(coefficients)
    method = method if method == "profile" else errors.method
    table.attrs.update(method=method, confidence_level=confidence_level, n_failed=errors.n_failed)
    return reported(with_ratios(table) if exponentiate else table, coefficients, errors)


def covariance(
    model: Any,
    X: Any,
    y: Any,
    *,
    method: str = "auto",
    clusters: Any = None,
    sample_weight: Any = None,
    small_sample: bool = False,
    n_resamples: int = 999,
    random_state: Seed = None,
    n_jobs: int | None = None,
    verbose: bool = False,
) -> pd.DataFrame:
    """Return the covariance of the coefficients, from which :func:`summary` takes its errors.

    Parameters
    ----------
    model : estimator, pipeline or search
        A fitted model.
    X : array-like of shape (n_samples, n_features)
        The covariates that it was fitted to.
    y : array-like of shape (n_samples,)
        The target that it was fitted to.
    method : {"auto", "wald", "bootstrap"}, default="auto"
        ``"auto"`` is analytic where the fit allows and has no penalty, and else the bootstrap.
    clusters : array-like of shape (n_samples,), optional
        Labels of groups of rows that are not independent, as in :func:`bootstrap`.
    sample_weight : array-like of shape (n_samples,), optional
        The weights that the model was fitted with.
    small_sample : bool, default=False
        With ``clusters``, correct for their being few or uneven, as in :func:`summary`.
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
    DataFrame
        With the index of :func:`summary` on both axes, and its ``attrs["method"]`` and
        ``attrs["n_failed"]``. Where coefficients are collinear the matrix is singular, and right
        only for the combinations that the data determine, which a warning says.

    See Also
    --------
    contrast : Combinations of coefficients, stated by the values of a column.
    summary : The standard errors alone.

    Examples
    --------
    >>> from sklbias import DensityRatioRegressor
    >>> from sklbias.datasets import load_leukemia
    >>> from sklbias.inference import covariance
    >>> X, y = load_leukemia()
    >>> model = DensityRatioRegressor(sampling="unbiased").fit(X, y)
    >>> round(float(covariance(model, X, y).loc["ag", "ag"]) ** 0.5, 4)
    0.0162
    """
    check_choice("method", method, ("auto", "wald", "bootstrap"))
    coefficients = Coefficients.of(model, training_data(model, X, y, sample_weight, clusters))
    check_size(len(coefficients.values), len(coefficients.values), "The covariance", "Use summary.")
    resampling = Resampling(n_resamples, random_state, n_jobs, verbose)
    errors = find_errors(coefficients, method, resampling, small_sample)
    _warn_if_unidentified(coefficients)
    if coefficients.fit.penalised:
        warn("The fit is penalised, so this is the spread of an estimate that is biased towards 0.")
    table = pd.DataFrame(errors.covariance, coefficients.index, coefficients.index, copy=True)
    table.attrs.update(method=errors.method, n_failed=errors.n_failed)
    return table


def _warn_if_unidentified(coefficients: Coefficients) -> None:
    if not coefficients.identified.all():
        names = np.array(coefficients.names)[~coefficients.design.identified].tolist()
        warn(
            f"The coefficients of {names[:10]}{' and others' * (len(names) > 10)} are not "
            "identified: those features are constant or collinear. Drop a level of each category, "
            'as OneHotEncoder(drop="first") does. Predictions are not affected.'
        )


def with_ratios(table: pd.DataFrame) -> pd.DataFrame:
    """Append the exponentials of the estimate and of its limits."""
    with np.errstate(over="ignore"):
        table[RATIOS] = np.exp(table[["coef", "ci_low", "ci_high"]].to_numpy())
    return table


def reported(
    table: pd.DataFrame,
    coefficients: Coefficients,
    errors: Errors,
    contrasts: Array | None = None,
    findings: Sequence[Finding] = (),
) -> Table:
    """Finish a table of effects: its p-values, its caption, and the findings beneath it."""
    training, cohort = coefficients.training, coefficients.training.cohort
    if training.fit.penalised:
        table["p_value"] = np.nan
        warn(
            "The fit is penalised (alpha > 0), so there are no p-values, and the intervals show "
            "the spread of the shrunken estimate, not where the true coefficient lies."
        )
    elif errors.method != "bootstrap":
        tested = np.c_[: len(table)] if contrasts is None else map(np.flatnonzero, contrasts)
        table["p_value"] = list(map(coefficients.calibrated, table["p_value"], tested, repeat(1)))
    findings = [*(each.named(coefficients.names) for each in training.fit.findings), *findings]
    notes = [f"Finding ({finding.kind}): {finding.message}" for finding in findings]
    df = errors.df(contrasts)
    table = captioned(table, _caption(training, table, bool(np.isfinite(df).any())), notes)
    # As R's mice counts them for a Cox model. A survey of durations so far has no events.
    count = cohort.weight @ cohort.event or cohort.weight.sum()
    most = count - len(coefficients.values) if cohort.clusters is None else cohort.clusters.max()
    fit = coefficients.fit
    link = fit.attributes().get("link_power_", fit.settings.link)
    table.units = f"link={getattr(link, '__name__', link)}" if link is not None else fit.acts_on
    # In attrs, and by label where the rows differ, so that it outlasts a copy or a cut.
    each = np.broadcast_to(np.minimum(df, max(most, 1)), len(table)).astype(float).tolist()
    by_label = dict(zip(map(str, table.index), each, strict=True))
    table.attrs["df_complete"] = each[0] if len(set(each)) == 1 else by_label
    return table


def ratio_name(fit: Fit) -> str:
    """What the exponential of a coefficient is."""
    if (blocks := fit.blocks()) and blocks[0] == "cause":
        return "the cause-specific hazard ratio"
    return _RATIOS[fit.acts_on]


def _profile_columns(coefficients: Coefficients, error: Array, quantile: float) -> list[Array]:
    training = coefficients.training
    profile = training.fit.fit.profile(training.X, training.cohort)
    if profile is None or not training.fit.fit.ratio_is_chi_squared(training.cohort):
        raise ValueError(
            'method="profile" needs a likelihood whose ratio is chi-squared, and this fit has '
            'none. Use method="wald" or method="bootstrap".'
        )
    top = profile(np.zeros(0, dtype=np.intp), np.zeros(0))
    low, high, p_value = np.full((3, len(error)), np.nan)
    for k in np.flatnonzero(coefficients.identified).tolist():

        def deviance(value: float, k: int = k) -> float:
            return max(2 * (top - profile(np.array([k]), np.array([value]))), 0)

        coef = coefficients.values[k]
        low[k], high[k] = (_limit(deviance, coef, side * error[k], quantile) for side in (-1, 1))
        p_value[k] = chdtrc(1, deviance(0.0))
    return [low, high, p_value]


def _limit(deviance: Callable[[float], float], coef: float, unit: float, quantile: float) -> float:
    """Go out from ``coef`` in steps of ``unit`` until the root of the deviance is ``quantile``."""
    last = [0.0, 0.0]

    def excess(distance: float) -> tuple[float, float]:
        root = deviance(coef + distance * unit) ** 0.5
        slope = (root - last[1]) / (distance - last[0])
        last[:] = distance, root
        return root - quantile, slope

    farthest = 50 * max(quantile, 1)
    distance = solve_increasing(excess, 0.0, farthest, quantile, tol=1e-4)
    return coef + unit * (distance if distance < 0.999 * farthest else np.inf)


def _caption(training: Training, table: pd.DataFrame, corrected: bool) -> str:
    """Three lines, for a table whose ``attrs`` say how its intervals were found."""
    fit, cohort, attrs = training.fit.fit, training.cohort, table.attrs
    settings = fit.settings
    rows = [f"{len(cohort):,} rows", f"{cohort.event.sum():,} events"]
    if training.pools_causes:
        rows[-1] += " of any cause"
    text = f"{100 * attrs['confidence_level']:g}% {_INTERVALS[attrs['method']]} intervals"
    if (cohort.weight != 1).any():
        rows.append(f"total weight {cohort.weight.sum():,.7g}")
    if cohort.incident is not None:
        rows.append(f"{cohort.incident.sum():,} rows followed from onset")
    if settings.strata is not None:
        rows.append(f"{settings.n_strata:,} strata")
    if training.clusters is not None:
        rows.append(f"{training.clusters.max() + 1:,} clusters")
        text += ", by cluster" + " with a small-sample correction" * corrected
    if left_out := len(training.rows) - len(cohort):
        rows.append(f"{left_out:,} more left out (no weight, or never at risk)")
    if fit.penalised:
        text += f" of the shrunken estimate (alpha={settings.alpha:g}), not of the true effect"
    if attrs["n_failed"]:
        text += f"; {attrs['n_failed']:,} refits failed"
    if "ratio" in table:
        text += f"; ratio is {ratio_name(fit)}"
    model = f'{settings.estimator}, method="{fit.method}", {fit.sampling!r}'
    if (power := fit.attributes().get("link_power_")) is not None:
        model += f", link of estimated power {power:.3g}"
    return "\n".join([model, ", ".join(rows), text])
