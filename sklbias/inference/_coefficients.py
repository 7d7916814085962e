"""The coefficients of a fitted regression: their names, which the data determine, and how well."""

from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import ndtr, ndtri

from sklbias._resampling import Resamples, Resampling
from sklbias._typing import Array
from sklbias._warnings import warn
from sklbias.inference._bootstrap import Refits, not_analytic
from sklbias.inference._terms import Terms
from sklbias.inference._training import Training, feature_names
from sklbias.numerics._design import Whitening


@dataclass(frozen=True)
class Coefficients:
    """``values`` holds all the features of the first link or cause, then those of the next.

    Strata are not features.
    """

    values: Array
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
        index = pd.Index(names, name="feature")
        if blocks := fit.blocks():
            index = pd.MultiIndex.from_product([blocks[1], names], names=[blocks[0], "feature"])
        return cls(fit.coef.ravel(), names, index, model, training)

    @cached_property
    def terms(self) -> Terms:
        """Which features each of the user's columns became."""
        return Terms.of(self.model, self.names, self.training.fit.feature_columns)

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
    def n_blocks(self) -> int:
        return len(self.values) // len(self.names)

    @property
    def identified(self) -> Array:
        if self.training.fit.penalised:
            return np.ones(len(self.values), dtype=bool)
        return np.tile(self.design.identified, self.n_blocks)

    def refuse_penalty(self, what: str) -> None:
        """Refuse a method whose theory does not cover shrunken coefficients."""
        if self.training.fit.penalised:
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
        contrasts[:, columns] = testable.T * self._spread(columns)
        positions = (np.arange(self.n_blocks)[:, None] * len(self.names) + columns).ravel()
        return positions, np.kron(np.eye(self.n_blocks), contrasts)

    def _columns(self, features: Any) -> Array:
        if features is None:
            return np.arange(len(self.names))
        chosen = [features] if isinstance(features, str | Integral) else list(features)
        if not chosen:
            raise ValueError("features is empty. Name the features to test, or pass None for all.")
        return np.unique(np.concatenate([self._named(feature) for feature in chosen]))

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


@dataclass(frozen=True)
class AnalyticErrors:
    """From the fit's information, or from a sandwich."""

    covariance: Array
    method = "wald"
    n_failed = 0

    def columns(self, estimate: Array, confidence_level: float) -> list[Array]:
        """The standard errors, the two limits and the p-values."""
        error = np.sqrt(np.maximum(np.diag(self.covariance), 0))
        sure, reach = np.where(estimate == 0, 0, np.inf), error * ndtri((1 + confidence_level) / 2)
        ratio = np.divide(np.abs(estimate), error, out=sure, where=error > 0)
        return [error, estimate - reach, estimate + reach, 2 * ndtr(-ratio)]


@dataclass(frozen=True)
class BootstrapErrors(Resamples):
    """From draws of the coefficients, with the features taken as they are."""

    method = "bootstrap"

    @property
    def covariance(self) -> Array:
        return np.atleast_2d(np.cov(self.values.T))

    def columns(self, estimate: Array, confidence_level: float) -> list[Array]:
        """The p-value is the level at which the percentile interval would reach 0."""
        beyond_zero = np.minimum((self.values <= 0).sum(axis=0), (self.values >= 0).sum(axis=0))
        pvalues = np.minimum(2 * (beyond_zero + 1) / (len(self.values) + 1), 1)
        return [*self.spread(confidence_level), pvalues]


def find_errors(
    coefficients: Coefficients, method: str, resampling: Resampling
) -> AnalyticErrors | BootstrapErrors:
    """``"auto"`` resamples only if it must, and no other method but ``"bootstrap"`` does."""
    training, analytic = coefficients.training, method not in ("auto", "bootstrap")
    if analytic:
        coefficients.refuse_penalty(f'method="{method}"')
    resamples = method == "bootstrap" or training.fit.penalised
    if not resamples and (covariance := training.covariance()) is not None:
        return AnalyticErrors(covariance)
    if analytic:
        raise not_analytic(method)
    refits = Refits(training)
    draws = refits.draw(refits.coef, resampling, len(coefficients.values))
    return BootstrapErrors(draws.values.reshape(len(draws.values), -1), draws.n_failed)
