"""Rubin's rules, over the tables of several imputed data sets."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

from sklbias._checks import check_fraction, check_number
from sklbias._printing import captioned
from sklbias._warnings import warn
from sklbias.inference._contrast import CONTRAST_COLUMNS, comparison
from sklbias.inference._summary import COLUMNS, with_ratios

_COMPARED = ("feature", "reference", "cause", "ratio")


def pool(
    summaries: Iterable[pd.DataFrame],
    *,
    confidence_level: float | None = None,
    df_complete: float | None = None,
) -> pd.DataFrame:
    """Combine the tables of multiply imputed data sets, by Rubin's rules.

    Each estimate is the mean over the tables. Its variance is the mean of theirs, plus ``1 + 1/m``
    times the variance between the ``m`` estimates. Intervals and p-values take Student's t, with
    Barnard and Rubin's degrees of freedom.

    A row must mean the same in every table. A scaler's units and a spline's knots move with the
    imputed values, so fix those, or pool contrasts, which do not depend on them.

    Parameters
    ----------
    summaries : list of DataFrame
        Two or more tables from :func:`summary`, or from :func:`contrast`, with the same rows.
    confidence_level : float, optional
        By default that of the tables, or else 0.95.
    df_complete : float, optional
        The degrees of freedom had nothing been missing. By default the events less the
        coefficients, or the clusters less 1. Each table has them in ``attrs["df_complete"]``;
        without that they are taken to be infinite, as in Rubin's own rule.

    Returns
    -------
    DataFrame
        With the same rows and columns. ``attrs["df"]`` lists each row's degrees of freedom, and
        ``attrs["missing_share"]`` the share of its variance that is due to the missing values.

    See Also
    --------
    sklearn.impute.IterativeImputer : Draws imputations, with ``sample_posterior=True``.
    summary : The table of one data set.

    Examples
    --------
    >>> import pandas as pd
    >>> from sklbias.inference import pool
    >>> tables = [pd.DataFrame({"coef": [b], "std_error": [0.2]}, ["age"]) for b in (0.4, 0.5, 0.6)]
    >>> pool(tables).round(3)
         coef  std_error  ci_low  ci_high  p_value
    age   0.5      0.231    0.03     0.97    0.038
    """
    tables = _as_tables(summaries)
    first, count = tables[0], len(tables)
    name = "coef" if "coef" in first else "log_ratio"
    level = first.attrs.get("confidence_level", 0.95)
    level = level if confidence_level is None else confidence_level
    check_fraction("confidence_level", level)
    complete: Any = df_complete
    if df_complete is None:
        complete = np.min([_df_complete(table) for table in tables], axis=0)
    elif df_complete != np.inf:
        check_number("df_complete", df_complete, at_least=1)

    estimates, errors = (np.array([x[key] for x in tables], float) for key in (name, "std_error"))
    estimate, between = estimates.mean(axis=0), (1 + 1 / count) * estimates.var(axis=0, ddof=1)
    total = np.mean(errors**2, axis=0) + between
    # A contrast's reference has no variance, and a coefficient that is not identified has NaN.
    with np.errstate(divide="ignore", invalid="ignore"):
        share, ratio = np.where(total == 0, 0, [between / total, np.abs(estimate) / np.sqrt(total)])
        observed = complete * (1 - 2 / (complete + 3)) * (1 - share)
        df = 1 / (share**2 / (count - 1) + 1 / observed)
    reach = np.sqrt(total) * stdtrit(df, (1 + level) / 2)
    columns = estimate, np.sqrt(total), estimate - reach, estimate + reach, 2 * stdtr(df, -ratio)
    pooled = pd.DataFrame(np.column_stack(columns), first.index, COLUMNS)
    if "ratio" in first:
        pooled = with_ratios(pooled)
    if name == "log_ratio":
        pooled = pooled.rename(columns={"coef": name}).filter(CONTRAST_COLUMNS)
    pooled.attrs = first.attrs | {
        "method": "pooled",
        "confidence_level": level,
        "n_failed": sum(table.attrs.get("n_failed", 0) for table in tables),
        "df": df.tolist(),
        "missing_share": share.tolist(),
    }
    pooled.attrs.pop("df_complete", None)
    lines = getattr(first, "caption", "").splitlines()[:2]
    lines.append(f"{100 * level:g}% intervals by Rubin's rules, over {count} imputations")
    lines += [comparison(first.attrs)] if "reference" in first.attrs else []
    return captioned(pooled, "\n".join(lines), _notes(tables))


def _df_complete(table: pd.DataFrame) -> list[float]:
    """Each row's degrees of freedom. One that has been renamed takes the least of them."""
    known: Any = table.attrs.get("df_complete", np.inf)
    if not isinstance(known, dict):
        return [known] * len(table)
    least = float(np.fmin.reduce(list(known.values())))
    return [float(known.get(str(label), least)) for label in table.index]


def _as_tables(summaries: Any) -> list[pd.DataFrame]:
    is_list = np.iterable(summaries) and not isinstance(summaries, pd.DataFrame)
    tables = list(summaries) if is_list else []
    if len(tables) < 2 or not all(
        isinstance(x, pd.DataFrame) and "std_error" in x and ("coef" in x or "log_ratio" in x)
        for x in tables
    ):
        raise ValueError("summaries must be a list of two or more tables from summary or contrast.")
    first = tables[0]
    for number, table in enumerate(tables):
        alike = table.index.equals(first.index) and table.columns.equals(first.columns)
        if not alike or any(table.attrs.get(k) != first.attrs.get(k) for k in _COMPARED):
            raise ValueError(
                f"Table {number} differs from table 0 in its rows, columns or reference. Fit the "
                "same model to each imputation, and check that none has lost a rare level."
            )
        if "p_value" in table and (table["p_value"].isna() & table["std_error"].notna()).any():
            raise ValueError("Rubin's rules do not hold for a penalised fit. Refit with alpha=0.")
    if len(units := sorted({getattr(table, "units", "") for table in tables} - {""})) > 1:
        raise ValueError(
            f"The tables' coefficients are in different units ({', '.join(units[:3])}). Fit one "
            "kind of model to every imputation, with one fixed link if it has a link."
        )
    for column in first.attrs.get("interacts_with", ()):
        if any(table.attrs["at"].get(column) != first.attrs["at"][column] for table in tables):
            warn(
                f"The contrasts hold {column!r} at different values, and the effect may depend on "
                "it. Fix it with at=."
            )
    return tables


def _notes(tables: list[pd.DataFrame]) -> list[str]:
    """The first finding of each kind, and how many of the tables have one."""
    kinds: dict[str, list[str]] = {}
    for table in tables:
        for kind, text in dict(x.split(": ", 1) for x in getattr(table, "notes", ())[::-1]).items():
            kinds.setdefault(kind, []).append(text)
    return [f"{kind}, in {len(x)} of {len(tables)}: {x[0]}" for kind, x in kinds.items()]
