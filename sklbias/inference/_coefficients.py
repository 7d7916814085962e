"""The coefficients of a fitted regression: their names, and which the data determine."""

from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.linalg import block_diag
from scipy.special import chdtri

from sklbias._typing import Array
from sklbias._warnings import warn
from sklbias.fits._fit import Fit
from sklbias.inference._curves import cause_position
from sklbias.inference._terms import ColumnTerms
from sklbias.inference._training import Training, feature_names
from sklbias.numerics._design import Whitening

_TIME = ":time"


def term_owners(labels: pd.Index) -> pd.Index:
    """For each label of a summary, the feature whose term in time it is, or else NaN."""
    owners = labels.str.extract(rf"^(.*){_TIME}\[\d+\]$", expand=False)
    return owners.where(owners.isin(labels))


@dataclass(frozen=True)
class Coefficients:
    """``values`` holds all the features of the first link or cause, then those of the next.

    Last come any terms in time. ``owners`` is the feature that each value belongs to. Strata are
    not features.
    """

    values: Array
    owners: Array
    names: list[str]
    index: pd.Index
    model: Any
    training: Training

    @classmethod
    def of(cls, model: Any, training: Training) -> "Coefficients":
        fit = training.fit.fit
        if not fit.coef.size:
            raise ValueError(
                f"This {fit.settings.estimator} has no coefficients. For the effect of a column, "
                "use standardized_survival, or bootstrap with a statistic. For one population, "
                "use mean_interval, quantile_interval or survival_interval."
            )
        every = feature_names(model)
        names = [every[column] for column in training.fit.feature_columns]
        varying, in_time = fit.time_terms()
        counts = pd.Series(varying).groupby(varying).cumcount() + 1 if len(varying) else ()
        labels = [f"{names[j]}{_TIME}[{k}]" for j, k in zip(varying, counts, strict=True)]
        index = pd.Index([*names, *labels], name="feature")
        if blocks := fit.blocks():
            index = pd.MultiIndex.from_product([blocks[1], names], names=[blocks[0], "feature"])
        owners = np.r_[np.arange(fit.coef.size) % len(names), varying]
        return cls(np.r_[fit.coef.ravel(), in_time], owners, names, index, model, training)

    @property
    def fit(self) -> Fit:
        return self.training.fit.fit

    @cached_property
    def terms(self) -> ColumnTerms:
        """Which features each of the user's columns became."""
        return ColumnTerms.of(self.model, self.names, self.training.fit.feature_columns)

    @cached_property
    def design(self) -> Whitening:
        """Of the features within strata. It is p by p, so not for a penalised fit."""
        return self.training.design(self.training.cohort.weight)

    def _spread(self, columns: Array) -> Array:
        """The standard deviation of some features within strata."""
        features, strata = self.training.fit.split(self.training.X)
        chosen, center = features[:, columns], self.design.center[..., columns]
        chosen = sparse.csr_array(chosen).toarray() if sparse.issparse(chosen) else chosen
        centered = chosen - (center if strata is None else center[strata])
        return np.sqrt(np.average(centered**2, 0, self.training.cohort.weight))

    @property
    def identified(self) -> Array:
        if self.fit.penalised:
            return np.ones(len(self.values), dtype=bool)
        return self.design.identified[self.owners]

    def determine(self, differences: Array) -> Array:
        """Whether the data determine the effect of each of these differences in the features."""
        if self.fit.penalised or self.design.identified.all():
            return np.ones(len(differences), dtype=bool)
        spread = self._spread(np.arange(len(self.names)))
        standard = differences / np.where(spread > 0, spread, 1)
        lost = np.linalg.norm(standard @ self.design.null_space, axis=1)
        return lost <= 1e-5 * np.linalg.norm(standard, axis=1)

    def blocks_of(self, cause: Any) -> Array:
        """The positions of all the links or causes, or of this one cause."""
        if cause is None:
            return np.arange(self.fit.coef.size // len(self.names))
        self.training.refuse_pooled_causes()
        return np.array([cause_position(self.fit, cause)])

    def calibrated(self, pvalue: float, positions: Array, df: float) -> float:
        """The p-value of a test that these are 0, corrected if the fit says that it must be."""
        X, cohort, statistic = self.training.X, self.training.cohort, float(chdtri(df, pvalue))
        if not 0 < pvalue < 1:
            return pvalue
        corrected = self.fit.calibrated_pvalue(X, cohort, positions, statistic, df)
        return pvalue if corrected is None else corrected

    def refuse_penalty(self, what: str) -> None:
        """Refuse a method whose theory does not cover shrunken coefficients."""
        if self.fit.penalised:
            raise ValueError(
                f"{what} is not valid for a penalised fit, which is biased towards 0. "
                "Refit with alpha=0, or use bootstrap for the spread of the penalised estimate."
            )

    def hypothesis(self, features: Any, cause: Any = None) -> tuple[Array, Array]:
        """For "these features can be dropped": their positions, and the contrasts that it zeroes.

        There is one contrast for each degree of freedom, so a full one-hot coding of k levels has
        k - 1.
        """
        (columns, in_time), count = self._chosen(features), len(self.names)
        left, singular, _ = np.linalg.svd(self.design.null_space[columns])
        testable = left[:, np.sum(singular > 1e-5) :].T * self._spread(columns)
        if len(testable) + len(in_time) == 0:
            raise ValueError(
                f"There is nothing to test: {[self.names[column] for column in columns]} are "
                "constant or determined by the other features. Test all the levels of a category "
                "together, or drop one level from its coding."
            )
        blocks = self.blocks_of(cause)
        positions = np.r_[(blocks[:, None] * count + columns).ravel(), in_time]
        pieces = block_diag(*[testable] * len(blocks), np.eye(len(in_time)))
        contrasts = np.zeros((len(pieces), len(self.values)))
        contrasts[:, positions] = pieces
        return positions, contrasts

    def _chosen(self, features: Any) -> tuple[Array, Array]:
        """The features that are named, and the positions of the terms in time that are."""
        in_time = np.arange(self.fit.coef.size, len(self.values))
        if features is None:
            return np.arange(len(self.names)), in_time
        chosen = [features] if isinstance(features, str | Integral) else list(features)
        if not chosen:
            raise ValueError("features is empty. Name the features to test, or pass None for all.")
        whole, varying = [], []
        for feature in chosen:
            if len(in_time) and str(feature).endswith(_TIME) and feature not in self.names:
                varying += (named := self._named(str(feature).removesuffix(_TIME)))
                if not np.isin(named, self.owners[in_time]).any():
                    raise ValueError(f"There is no {feature!r}: name that column in time_varying.")
            else:
                whole += self._named(feature)
        return np.unique(whole).astype(int), in_time[np.isin(self.owners[in_time], whole + varying)]

    def _named(self, feature: Any) -> list[int]:
        count = len(self.names)
        is_position = isinstance(feature, Integral) and not isinstance(feature, bool)
        if is_position and -count <= feature < count:
            return [int(feature) % count]
        if isinstance(feature, str):
            if feature in self.names:
                self._warn_if_part_of_term(feature)
                return [self.names.index(feature)]
            if feature in self.terms.columns:
                return self.terms.features_of(feature)
            if term := self.terms.features_in(feature):
                return term
            if feature in feature_names(self.model):
                raise ValueError(f"{feature!r} names strata, which have no coefficient to test.")
        columns = [name for name in self.terms.columns if name not in self.names[:20]]
        raise ValueError(
            f"features holds {feature!r}, which is neither the name nor the position of one of the "
            f"model's {count} features: {_listed(self.names)}."
            + (f" Nor is it a column of X: {_listed(columns)}." if columns else "")
        )

    def _warn_if_part_of_term(self, feature: str) -> None:
        whole = [self.names[k] for k in self.terms.by_term().get(feature, ())]
        if len(whole) > 1:
            warn(
                f"{feature!r} names one fitted feature, which is what is tested, and also the "
                f"column that became {_listed(whole)}. Give positions to test one or all of those "
                "without this warning."
            )


def _listed(names: list[str]) -> str:
    return ", ".join(map(repr, names[:20])) + (", ..." if len(names) > 20 else "")
