"""The rows of covariates whose predicted curves are drawn, and the times at which they are."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import _safe_indexing, indexable

from sklbias._typing import Array
from sklbias.distributions._base import Distributions
from sklbias.inference._curves import as_given, survival, unseen_times
from sklbias.inference._training import Training
from sklbias.metrics._models import final_step
from sklbias.plotting._curves import as_names
from sklbias.plotting._times import data_start, reached, user_times

_MOST_CURVES, _MOST_NAMED_COLUMNS = 1000, 3


@dataclass(frozen=True)
class Profiles:
    """Rows as the user has them, ``X``, and as the estimator does, ``clean``."""

    training: Training
    X: Any
    clean: Array
    names: list[str]
    given: Array | None
    predicted: Distributions

    @classmethod
    def of(
        cls,
        model: Any,
        training: Training,
        X: Any,
        X_new: Any,
        names: Sequence[str] | None,
        given: Any,
    ) -> "Profiles":
        """The user's rows, or training rows with a short, a middling and a long predicted time."""
        defaults: list[str] | None
        if X_new is None:
            X_new, defaults = _typical_rows(training, X)
        else:
            defaults = _describe(X_new)
        clean = training.fit.clean(final_step(model, X_new)[1])
        if (n_rows := clean.shape[0]) > _MOST_CURVES:
            raise ValueError(
                f"X_new has {n_rows:,} rows, and each is a curve. Pass at most {_MOST_CURVES:,}."
            )
        names = as_names(defaults if names is None else names, n_rows)
        starts, predicted = as_given(given, n_rows), training.fit.distributions(clean)
        if starts is not None:
            if training.cohort.sampling.has_entry and starts.min() < 0:
                raise ValueError(f"given counts from onset, and cannot be {starts.min():g}.")
            survival(predicted, starts[:1], starts)  # refuses a start past the end of a curve
        return cls(training, X_new, clean, names, starts, predicted)

    def grid(self, times: Any, default: Callable[[float], Array]) -> tuple[Array, Array]:
        """The user's times, or the ``default`` from a start on, and where each row is drawn."""
        cohort, n_rows = self.training.cohort, len(self.names)
        starts = np.full(n_rows, data_start(cohort))
        if self.given is not None:
            starts = np.maximum(starts, self.given)
        if times is not None:
            times = user_times(times, starts.min())
        elif starts.max() >= cohort.unique_times[-1]:
            raise ValueError(
                f"given={starts.max():g} is not before the last time, {cohort.unique_times[-1]:g}. "
                "Give an earlier one, or pass times to extrapolate a smooth curve."
            )
        else:
            times = default(starts.min())
            times = np.union1d(times, starts[starts > times[0]])
        # A stratum may start later than the cohort.
        unseen = unseen_times(self.training, self.clean, times + 1e-9 * np.abs(times), self.given)
        return times, reached(times, starts[:, None]) & ~unseen


def _typical_rows(training: Training, X: Any) -> tuple[Any, list[str]]:
    if training.X.shape[1] == 0 and X is None:
        return None, ["Population"]
    mean = training.fit.distributions(training.X).mean()
    levels = [0.1, 0.5, 0.9]
    typical = np.quantile(mean, levels, weights=training.cohort.weight, method="inverted_cdf")
    chosen = [int(np.argmax(mean == value)) for value in np.unique(typical)]
    positions = np.flatnonzero(training.rows)[chosen]
    rows = _safe_indexing(indexable(X)[0], positions)
    names = [f"Row {p} (mean {mean[k]:.3g})" for p, k in zip(positions, chosen, strict=True)]
    return rows, _describe(rows) or names


def _describe(X: Any) -> list[str] | None:
    """Name the rows of a data frame by the few columns in which they differ."""
    if not isinstance(X, pd.DataFrame):
        return None
    varying = X.loc[:, (X.astype(str).nunique(dropna=False) > 1).to_numpy()]
    if not 0 < varying.shape[1] <= _MOST_NAMED_COLUMNS:
        return None
    rows = varying.itertuples(index=False)
    return [", ".join(map(name_value, varying.columns, row)) for row in rows]


def name_value(feature: Any, value: Any) -> str:
    """Write one value of a column for a legend."""
    return f"{feature} = {value:.4g}" if isinstance(value, float) else f"{feature} = {value}"
