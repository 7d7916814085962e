"""A fitted model together with its training data, checked against each other."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from sklbias._resampling import resample_counts
from sklbias._typing import Array
from sklbias._warnings import warn
from sklbias.cohort._causes import pooled_causes
from sklbias.cohort._cohort import Cohort
from sklbias.cohort._validate import check_aligned
from sklbias.fits._fit import Linearisation
from sklbias.fits._model import FittedModel
from sklbias.inference._clusters import cluster_counts, in_clusters, sandwich
from sklbias.metrics._models import final_step, unwrap
from sklbias.numerics._design import Whitening, find_whitening


@dataclass(frozen=True)
class Training:
    """The estimator at the end of a model, and the clean rows that it was fitted to.

    ``X`` and ``cohort`` hold the informative rows alone; ``rows`` marks those among the user's.
    They are ``cross_fitted`` if a step gave them other values during the fit than it does now.
    """

    fit: FittedModel
    X: Array
    cohort: Cohort
    rows: Array
    cross_fitted: bool = False

    @property
    def estimator(self) -> Any:
        return self.fit.estimator

    @property
    def clusters(self) -> Array | None:
        return self.cohort.clusters

    @property
    def pools_causes(self) -> bool:
        """Whether the target names causes that the fit does not tell apart."""
        axis, _ = self.fit.fit.blocks() or ("", [])
        return self.cohort.causes is not None and axis != "cause"

    def refuse_pooled_causes(self) -> None:
        """Refuse to answer for one cause of the target, if the fit is of any cause."""
        if self.pools_causes:
            raise pooled_causes(self.fit.fit.settings.estimator)

    def covariance(self) -> Array | None:
        """The analytic covariance of the coefficients, if the fit has one."""
        if self.clusters is None:
            return self.fit.fit.covariance(self.X, self.cohort)
        influence = self.fit.fit.influence(self.X, self.cohort)
        return None if influence is None else sandwich(influence, self.cohort.weight, self.clusters)

    def linearise(self, times: Array) -> Linearisation | None:
        """The fit to first order, exact at ``times``, if it has that and no penalty."""
        return None if self.fit.penalised else self.fit.fit.linearise(self.X, self.cohort, times)

    def design(self, weight: Array) -> Whitening:
        """Whiten the features, less what the baselines of any strata absorb."""
        features, strata = self.fit.split(self.X)
        return find_whitening(features, weight, strata)

    def resample(
        self, rng: np.random.Generator, strata: Array | None = None
    ) -> tuple[Array, Array]:
        """Draw how many copies of each row a bootstrap sample holds, and the weight of a copy."""
        weight = self.cohort.weight
        if self.clusters is None:
            return resample_counts(rng, weight, strata), np.ones(len(weight))
        return cluster_counts(rng, self.clusters, strata), weight


def training_data(
    model: Any,
    X: Any,
    y: Any,
    sample_weight: Any,
    clusters: Any = None,
    *,
    refits_preprocessing: bool = False,
) -> Training:
    """Validate the arguments of an inference function, refusing rows that were not fitted."""
    fit, transformed = final_step(model, X)
    check_aligned(X=X, y=y, sample_weight=sample_weight, clusters=clusters)
    cohort = fit.training_cohort(y, sample_weight)
    clean = fit.clean(transformed, cohort)
    cross_fitted = not fit.was_fitted_to(clean, cohort)
    if cross_fitted:
        message = "X must be what the model was fitted to, with its rows in the order of y's."
        if transformed is X:
            raise ValueError(message)
        message += (
            " If it is, a step such as TargetEncoder transforms the training rows differently "
            "during the fit, and only bootstrap, which refits that step, is valid."
        )
        if not refits_preprocessing:
            raise ValueError(message)
        warn(message)
    rows = cohort.informative
    cohort = in_clusters(cohort.take(rows), clusters, rows)
    return Training(fit, clean if rows.all() else clean[rows], cohort, rows, cross_fitted)


def feature_names(model: Any) -> list[str]:
    """The names of the columns that reach the estimator at the end of a fitted model."""
    preprocessing, estimator = unwrap(model)
    if (fit := estimator.__sklbias_fit__()).column_names is not None:
        return list(fit.column_names)
    if preprocessing is not None:
        with suppress(AttributeError):  # a step may not know what its outputs are called
            first = getattr(preprocessing[0], "feature_names_in_", None)
            return list(preprocessing.get_feature_names_out(first))
    return [f"x{column}" for column in range(fit.n_columns)]
