"""The effect of moving one of the user's columns, whatever features a pipeline made of it."""

from itertools import product
from math import prod
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from sklbias._checks import check_choice, check_fraction, check_size
from sklbias._resampling import Resampling
from sklbias._typing import Array, Seed
from sklbias._warnings import warn
from sklbias.cohort._validate import as_times
from sklbias.fits._findings import Finding, report
from sklbias.inference._bootstrap import take_rows
from sklbias.inference._coefficients import Coefficients
from sklbias.inference._columns import FittedColumns
from sklbias.inference._errors import find_errors
from sklbias.inference._interventions import as_values, column_of, with_values
from sklbias.inference._summary import COLUMNS, RATIOS, ratio_name, reported, with_ratios
from sklbias.inference._training import training_data
from sklbias.metrics._models import final_step

CONTRAST_COLUMNS = ["log_ratio", "std_error", *RATIOS, "p_value"]
# A value is far outside the data beyond this share of their range, which lets round numbers pass.
_FAR = 0.1
_MOST_SHOWN = 10


def contrast(
    model: Any,
    X: Any,
    y: Any,
    feature: Any,
    values: Any,
    *,
    reference: Any = None,
    at: Any = None,
    times: Any = None,
    cause: Any = None,
    method: str = "auto",
    confidence_level: float = 0.95,
    clusters: Any = None,
    sample_weight: Any = None,
    small_sample: bool = False,
    n_resamples: int = 999,
    random_state: Seed = None,
    n_jobs: int | None = None,
    verbose: bool = False,
) -> pd.DataFrame:
    """Compare values of one column with a reference value, as ratios with their intervals.

    Two rows that differ only in that column go through the pipeline, and the difference in their
    features is multiplied by the coefficients. So a spline gives a curve, and an interaction gives
    a ratio in each group. It is the hazard ratio of a Cox or competing risks model, and the time
    ratio of an AFT model. For a density ratio model, ``log_ratio`` is what multiplies the link of
    the time in the log of the ratio of the two densities.

    Parameters
    ----------
    model : estimator, pipeline or search
        A fitted model.
    X : array-like of shape (n_samples, n_features)
        The covariates that it was fitted to.
    y : array-like of shape (n_samples,)
        The target that it was fitted to.
    feature : str or int
        The name or position of a column of ``X``, before any preprocessing.
    values : array-like
        Numbers or levels of that column.
    reference : number or label, optional
        The value that they are compared with. By default the first of them.
    at : dict, optional
        Values for other columns, which matter if they interact with ``feature``. A list of values
        gives rows for each. A column that is not named is held at its median in the cohort, or at
        its commonest level.
    times : array-like, optional
        Times from onset, for a hazard ratio that is ``time_varying``. Without them, such a ratio
        is averaged over the times of the events.
    cause : str or number, optional
        For competing risks, the one cause to report. By default each has its rows.
    method : {"auto", "wald", "bootstrap"}, default="auto"
        As in :func:`summary`. Knots, scales and other preprocessing are taken as given.
    confidence_level : float, default=0.95
        The level of the intervals.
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
        A row for each value, with ``log_ratio``, its ``std_error``, ``ratio``, ``ratio_low``,
        ``ratio_high`` and ``p_value``. The index has further levels for any causes or links, lists
        in ``at``, and times. ``attrs["reference"]`` and ``attrs["at"]`` hold what was compared
        with what, which is also printed above the table. A value far outside the data brings an
        :class:`~sklbias.ExtrapolationWarning`, printed beneath it with the model's findings.

    See Also
    --------
    sklbias.plotting.EffectDisplay : Draw this table.
    sklbias.Formula : Splines and interactions.
    standardized_survival : The effect on survival itself, for any model.

    Examples
    --------
    >>> from sklearn.pipeline import make_pipeline
    >>> from sklearn.preprocessing import OneHotEncoder
    >>> from sklbias import LBProportionalHazards
    >>> from sklbias.datasets import load_channing_house
    >>> from sklbias.inference import contrast
    >>> X, y = load_channing_house()
    >>> model = make_pipeline(OneHotEncoder(), LBProportionalHazards("left-truncated")).fit(X, y)
    >>> table = contrast(model, X, y, "sex", ["Female", "Male"])
    >>> table.loc["Male", ["ratio", "ratio_low", "ratio_high"]].round(2).tolist()
    [1.31, 0.93, 1.86]
    """
    check_choice("method", method, ("auto", "wald", "bootstrap"))
    check_fraction("confidence_level", confidence_level)
    coefficients = Coefficients.of(model, training_data(model, X, y, sample_weight, clusters))
    training, fit, inputs = coefficients.training, coefficients.fit, FittedColumns.of(model, X)
    names, position, values = inputs.names, inputs.position(feature), as_values(values)
    if reference is None and len(values) < 2:
        raise ValueError("One value needs something to be compared with. Pass reference=.")
    reference = values[0] if reference is None else as_values([reference], "reference")[0]
    blocks, times = coefficients.blocks_of(cause), _as_times(times, fit.acts_on)
    source = take_rows(inputs.X, np.flatnonzero(training.rows))
    others, listed = _other_columns(coefficients, inputs, source, position, at)
    settings = others | {position: [reference, *values]}
    differences = _differences(coefficients, source, settings)
    contrasts = _contrasts(coefficients, differences, blocks, times)

    resampling = Resampling(n_resamples, random_state, n_jobs, verbose)
    errors = find_errors(coefficients, method, resampling, small_sample)
    columns = np.column_stack(errors.columns(coefficients.values, contrasts, confidence_level))
    if not (determined := coefficients.determine(differences)).all():
        columns.reshape(len(blocks), len(determined), -1)[:, ~determined] = np.nan
        warn(
            f"The data do not determine some of these effects of {names[position]!r}, which are "
            "NaN: the features that it changes are collinear with others, or never vary there."
        )
    levels = [(names[k], others[k]) for k in listed] + [(names[position], values)]
    if (named := fit.blocks()) and cause is None:
        levels.insert(0, named)
    levels += [] if times is None else [("time", times.tolist())]
    index = pd.MultiIndex.from_product([x for _, x in levels], names=[name for name, _ in levels])
    table = pd.DataFrame(columns, index if len(levels) > 1 else index.get_level_values(0), COLUMNS)
    table = with_ratios(table).rename(columns={"coef": "log_ratio"})[CONTRAST_COLUMNS].copy()

    varies = bool(differences[:, fit.time_terms()[0]].any())
    shared = [one.columns for one in coefficients.terms.origins if position in one.columns]
    table.attrs.update(
        method=errors.method,
        confidence_level=confidence_level,
        n_failed=errors.n_failed,
        feature=names[position],
        reference=reference,
        at={names[k]: x if k in listed else x[0] for k, x in others.items()},
        interacts_with=[names[k] for k in others if any(k in each for each in shared)],
        ratio=ratio_name(fit),
        averaged=varies and times is None,
        cause=None if cause is None or not named else str(named[1][blocks[0]]),
    )
    findings = [_far_outside(names[k], column_of(source, k), x) for k, x in settings.items()]
    if varies and times is not None:
        seen = pd.Series(training.cohort.time[training.cohort.event])
        findings.append(_far_outside("the time of an event", seen, times.tolist()))
    report(doubts := [finding for finding in findings if finding])
    table = reported(table, coefficients, errors, contrasts, doubts)
    table.caption += "\n" + comparison(table.attrs)
    return table


def comparison(attrs: dict[Any, Any]) -> str:
    """Say what a contrast is against, and where the other columns are held."""
    fixed = [(name, x) for name, x in attrs["at"].items() if not isinstance(x, list)]
    fixed.sort(key=lambda pair: pair[0] not in attrs["interacts_with"])
    shown = [name_value(*pair) for pair in fixed[:_MOST_SHOWN]] + ["..."] * (
        len(fixed) > _MOST_SHOWN
    )
    text = f"Against {name_value(attrs['feature'], attrs['reference'])}"
    text += f", for {name_value('cause', attrs['cause'])}" if attrs["cause"] is not None else ""
    text += ", averaged over time" if attrs["averaged"] else ""
    return f"{text}, at {', '.join(shown)}" if shown else text


def name_value(name: Any, value: Any) -> str:
    """Write one value of a column."""
    return f"{name} = {value:.6g}" if isinstance(value, float) else f"{name} = {value}"


def _as_times(times: Any, acts_on: str) -> Array | None:
    if times is None:
        return None
    if acts_on != "hazard":
        raise ValueError("times is for hazard ratios, as of LBProportionalHazards(time_varying=).")
    if (points := as_times(times)).min() < 0:
        raise ValueError(f"times count from onset, and cannot be {points.min():g}.")
    return points


def _other_columns(
    coefficients: Coefficients, inputs: FittedColumns, source: Any, position: int, at: Any
) -> tuple[dict[int, list[Any]], list[int]]:
    """The values of each other column that the model uses, and which of them got a list."""
    terms, weight = coefficients.terms, coefficients.training.cohort.weight
    used = sorted(set().union(*(origin.columns for origin in terms.origins)))
    if position not in used:
        raise ValueError(
            f"The column {terms.columns[position]!r} has no coefficient: the preprocessing drops "
            "it, or it names strata, whose curves standardized_survival compares."
        )
    if at is not None and not hasattr(at, "items"):
        raise ValueError(f'at must map columns to values, as {{"age": 60}} does; got {at!r}.')
    given = {} if at is None else dict(at.items())
    given = {inputs.position(k, "A key of at"): x for k, x in given.items()}
    if position in given:
        raise ValueError("at is for the other columns. Give those of feature in values.")
    others = {k: as_values(x, "A value of at") for k, x in given.items()}
    for k in used:
        if k != position and k not in given and (column := column_of(source, k)).notna().any():
            others[k] = as_values([typical(column, weight)])
    return others, [k for k, x in given.items() if np.iterable(x) and not isinstance(x, str)]


def typical(column: pd.Series, weight: Array) -> Any:
    """A value that some row has: the median of numbers, or the commonest label."""
    codes, levels = pd.factorize(column, sort=True)
    totals = np.bincount(codes[codes >= 0], weight[codes >= 0])
    if column.dtype.kind not in "iuf":
        return levels[np.argmax(totals)]
    return levels[np.searchsorted(np.cumsum(totals), totals.sum() / 2)]


def _differences(coefficients: Coefficients, source: Any, settings: dict[int, list[Any]]) -> Array:
    """The features of every combination of the settings, less those at the last column's first."""
    sizes, fit = [len(values) for values in settings.values()], coefficients.training.fit
    check_size(prod(sizes), len(coefficients.values), "The contrasts", "Ask for fewer values.")
    grid = np.array(list(product(*map(range, sizes))))
    rows = take_rows(source, np.zeros(len(grid), dtype=np.intp))
    for (position, values), which in zip(settings.items(), grid.T, strict=True):
        rows = with_values(rows, position, values, which, source)
    features, strata = fit.split(fit.clean(final_step(coefficients.model, rows)[1]))
    if strata is not None and np.ptp(strata.reshape(-1, sizes[-1]), axis=1).any():
        raise ValueError(
            "These values fall in different strata, which no one ratio compares. Use "
            "standardized_survival, or name the column in at= for another effect in each stratum."
        )
    features = sparse.csr_array(features).toarray() if sparse.issparse(features) else features
    groups = features.reshape(-1, sizes[-1], features.shape[1])
    return (groups[:, 1:] - groups[:, :1]).reshape(-1, features.shape[1])


def _contrasts(
    coefficients: Coefficients, differences: Array, blocks: Array, times: Array | None
) -> Array:
    """What multiplies the coefficients: a row for each link or cause, difference and time."""
    fit, width = coefficients.fit, len(coefficients.values)
    n_times = 1 if times is None else len(times)
    check_size(len(blocks) * len(differences) * n_times, width, "The contrasts", "Ask for less.")
    # The basis in time averages 0 over the events.
    factors = np.zeros((len(blocks), n_times, width))
    for own, block in zip(factors, blocks, strict=True):
        own[:, block * differences.shape[1] : (block + 1) * differences.shape[1]] = 1
        if times is not None:
            own[:, fit.coef.size :] = fit.time_basis(times)
    return (factors[:, None] * differences[:, None, coefficients.owners]).reshape(-1, width)


def _far_outside(name: str, column: pd.Series, values: list[Any]) -> Finding | None:
    if column.dtype.kind not in "iuf":
        return None
    low, high = float(column.min()), float(column.max())
    beyond = [max(low - value, value - high) for value in values]
    if max(beyond) <= _FAR * (high - low):
        return None
    return Finding(
        "extrapolation",
        f"{values[int(np.argmax(beyond))]:g} is far outside the data, where {name} runs from "
        f"{low:g} to {high:g}. The ratio there follows from the model's shape alone, and its "
        "interval does not allow for that. Keep within that range.",
    )
