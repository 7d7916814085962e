"""The coefficients of a fitted regression: their names, and which the data determine."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from sklbias._typing import Array
from sklbias.inference._training import Training, feature_names
from sklbias.numerics._design import Design, whiten
from sklbias.solvers._density_ratio.links import link_parts


@dataclass(frozen=True)
class Coefficients:
    """``values`` is ``coef_.ravel()``: all the features on the first link, then on the next."""

    values: Array
    names: list[str]
    index: pd.Index
    design: Design
    spread: Array
    penalised: bool

    @classmethod
    def of(cls, model: Any, training: Training) -> "Coefficients":
        estimator = training.estimator
        if not hasattr(estimator, "coef_"):
            raise ValueError(
                f"{type(estimator).__name__} has no coefficients. For one population, use "
                "mean_interval, quantile_interval or survival_interval."
            )
        names = feature_names(model)
        index = pd.Index(names, name="feature")
        if estimator.coef_.ndim == 2:
            links = [getattr(part, "__name__", str(part)) for part in link_parts(estimator.link)]
            index = pd.MultiIndex.from_product([links, names], names=["link", "feature"])
        design = whiten(training.X, training.cohort.weight)
        spread = np.sqrt(np.average((training.X - design.center) ** 2, 0, training.cohort.weight))
        penalised = training.fit.penalised
        return cls(estimator.coef_.ravel(), names, index, design, spread, penalised)

    @property
    def n_links(self) -> int:
        return len(self.values) // len(self.names)

    @property
    def identified(self) -> Array:
        return np.tile(self.design.identified, self.n_links)

    def refuse_penalty(self, what: str) -> None:
        """Refuse a method whose theory does not cover shrunken coefficients."""
        if self.penalised:
            raise ValueError(
                f"{what} is not valid for a penalised fit, which is biased towards 0. "
                "Refit with alpha=0, or use bootstrap for the spread of the penalised estimate."
            )

    def hypothesis(self, features: Any) -> tuple[Array, Array]:
        """For "these features can be dropped": their positions, and the contrasts that it zeroes.

        There is one contrast for each degree of freedom, so a full one-hot coding of k levels has
        k - 1.
        """
        columns = self._columns(features)
        left, singular, _ = np.linalg.svd(self.design.null_space[columns])
        testable = left[:, np.sum(singular > 1e-5) :]
        if testable.shape[1] == 0:
            raise ValueError(
                f"There is nothing to test: {[self.names[column] for column in columns]} are "
                "constant or determined by the other features. Test all the levels of a category "
                "together, or drop one level from its coding."
            )
        contrasts = np.zeros((testable.shape[1], len(self.names)))
        contrasts[:, columns] = testable.T * self.spread[columns]
        positions = (np.arange(self.n_links)[:, None] * len(self.names) + columns).ravel()
        return positions, np.kron(np.eye(self.n_links), contrasts)

    def _columns(self, features: Any) -> Array:
        if features is None:
            return np.arange(len(self.names))
        chosen = [features] if isinstance(features, str | Integral) else list(features)
        if not chosen:
            raise ValueError("features is empty. Name the features to test, or pass None for all.")
        return np.unique([self._column(feature) for feature in chosen])

    def _column(self, feature: Any) -> int:
        if isinstance(feature, str) and feature in self.names:
            return self.names.index(feature)
        count = len(self.names)
        if isinstance(feature, int | np.integer) and not isinstance(feature, bool):  # noqa: SIM102
            if -count <= feature < count:
                return int(feature) % count
        shown = ", ".join(map(repr, self.names[:20])) + (", ..." if count > 20 else "")
        raise ValueError(
            f"features holds {feature!r}, which is neither the name nor the position of one of the "
            f"model's {count} features: {shown}."
        )
