"""A fitted estimator as inference, scoring and plotting see it: a fit, and the way in to it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.distributions._base import Distributions
from sklbias.fits._findings import Finding
from sklbias.fits._fit import Fit
from sklbias.sampling._base import Sampling


@dataclass(frozen=True, eq=False)
class FittedModel(ABC):
    """What an estimator's ``__sklbias_fit__`` returns.

    Attributes
    ----------
    estimator
        To clone, or to hand back to the user. Its results are read from ``fit``.
    n_columns, column_names
        Of the ``X`` that the estimator took; the names are None if it had none.
    feature_columns
        The positions of those columns that are not strata.
    last_time
        That of the training rows.
    lacked_entries
        Whether those were a prevalent cohort whose target had no entry times.
    """

    estimator: Any
    fit: Fit
    findings: tuple[Finding, ...]
    n_columns: int
    column_names: Array | None
    feature_columns: Array
    last_time: float
    lacked_entries: bool

    @property
    def sampling(self) -> Sampling:
        return self.fit.sampling

    @property
    def method(self) -> str:
        return self.fit.method

    @property
    def penalised(self) -> bool:
        return self.fit.penalised

    def split(self, X: Array) -> tuple[Array, Array | None]:
        return self.fit.split(X)

    def distributions(self, X: Array) -> Distributions:
        return self.fit.distributions(X)

    @abstractmethod
    def clean(self, X: Any, cohort: Cohort | None = None) -> Array:
        """Validate the user's ``X``, as the covariates of ``cohort`` if that is given."""

    @abstractmethod
    def training_cohort(self, y: Any, sample_weight: Any) -> Cohort:
        """Validate a target, refusing any but the one that was fitted with today's parameters."""

    @abstractmethod
    def was_fitted_to(self, X: Array, cohort: Cohort) -> bool:
        """Whether these clean rows are the training covariates of that cohort."""

    @abstractmethod
    def refit(self, X: Array, cohort: Cohort) -> "FittedModel":
        """Fit a copy to a resample of clean rows, under the cohort's sampling, with no checks."""

    @abstractmethod
    def refit_as(self, estimator: Any, X: Any, cohort: Cohort) -> None:
        """Fit an unfitted clone to a user's ``X``, starting from this fit."""

    def takes(self, cohort: Cohort) -> bool:
        """Whether the method could fit a cohort with that sampling."""
        return self.fit.need.is_met(cohort.sampling, cohort)
