"""The one kind of result, which every method returns."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal, Self

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.distributions._base import Distributions
from sklbias.fits._settings import Settings
from sklbias.sampling._base import Sampling
from sklbias.sampling._choice import LIKELIHOOD, Need


@dataclass(frozen=True)
class Linearisation:
    """A fit as a smooth function of ``P`` numbers, from which any statistic gets its variance.

    Attributes
    ----------
    influence
        Of shape (n, P): how one subject of each training row moves those numbers. Its weighted
        sum of squares, by row or by cluster, is their sandwich covariance.
    covariance
        Of shape (P, P): their covariance when the model is right and the rows are independent.
    coef
        Of shape (``coef.size``, P): the derivative of ``coef.ravel()`` in them.
    distributions, sampling
        With the numbers moved by a small step from the estimate: the distributions of any clean
        rows, ``distributions(step, X)``, and the sampling, ``sampling(step)``.
    """

    influence: Array
    covariance: Array
    coef: Array
    distributions: Callable[[Array, Array], Distributions]
    sampling: Callable[[Array], Sampling]


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit(ABC):
    """What a method found. A subclass is that method, and ``solve`` runs it.

    A subclass's fields are plain arrays, numbers and strings, as they are what is pickled. Every
    ``X`` is clean, as :class:`Settings` defines that. The hooks for inference take the informative
    training rows, and return None where the method has no such thing: inference then resamples, or
    says what to call instead.

    Attributes
    ----------
    sampling
        With any rate of onsets as fitted.
    trouble
        Why the search found no estimate; empty if it found one.
    rate_covariance
        That of the parameters of the rate of onsets, if the method gives it.
    """

    #: What the covariates multiply.
    acts_on: ClassVar[Literal["hazard", "time", "density"]] = "hazard"
    need: ClassVar[Need] = LIKELIHOOD
    #: Whether a sparse ``X`` arrives as it is, in CSR form.
    keeps_sparse: ClassVar[bool] = False
    takes_strata: ClassVar[bool] = False
    #: The ways in which times that come in steps can bias the coefficients.
    harmed_by_rounding: ClassVar[tuple[str, ...]] = ()
    #: The fields and properties that the estimator shows, each with a trailing underscore.
    published: ClassVar[tuple[str, ...]] = ("coef",)

    settings: Settings
    sampling: Sampling
    n_iter: int
    coef: Array = field(default_factory=lambda: np.zeros(0))
    trouble: str = ""
    rate_covariance: Array | None = None

    @classmethod
    @abstractmethod
    def solve(cls, X: Array, cohort: Cohort, settings: Settings, start: Self | None) -> Self:
        """Fit informative rows, iterating from ``start``, a fit to similar ones, if given."""

    @abstractmethod
    def distributions(self, X: Array) -> Distributions:
        """The fitted distribution of each row."""

    @classmethod
    def migrate(cls, old: dict[str, Any], settings: Settings) -> dict[str, Any]:
        """The fields, from the attributes of an estimator that was pickled in format 1 or 2.

        Their names come without the underscores at their ends. Any that is no field is dropped.
        """
        return old

    @property
    def method(self) -> str:
        """The name of the method that was used."""
        return self.settings.method

    @property
    def penalised(self) -> bool:
        return bool(self.settings.alpha)

    def blocks(self) -> tuple[str, list[Any]] | None:
        """The name of the first axis of a ``coef`` that has two, and its labels."""
        link = self.settings.link
        return ("link", list(link)) if isinstance(link, tuple | list) else None

    def time_terms(self) -> tuple[Array, Array]:
        """The feature and the coefficient of each term in time.

        The hooks for inference take these coefficients to follow ``coef.ravel()``.
        """
        return np.zeros(0, dtype=np.intp), np.zeros(0)

    def time_basis(self, times: Array) -> Array:
        """What multiplies each of those coefficients, a row for each time."""
        return np.zeros((len(times), 0))

    def attributes(self) -> dict[str, Any]:
        """The estimator's public attributes."""
        shown = {f"{name}_": getattr(self, name) for name in (*self.published, "n_iter")}
        if self.rate_covariance is not None:
            shown |= self.sampling.fitted_errors(self.rate_covariance)
        return shown | self.sampling.fitted_attributes()

    def split(self, X: Array) -> tuple[Array, Array | None]:
        """The features, and the strata as codes from 0."""
        return self.settings.split(X)

    def estimates_censoring(self, cohort: Cohort) -> bool:
        """Whether the fit uses the distribution of censoring, and so ``cohort.groups``."""
        return False

    def require_estimate(self) -> None:
        """Refuse inference from a fit that found no estimate."""
        if self.trouble:
            raise ValueError(
                f"This fit has no standard errors or likelihood ratios. {self.trouble}"
            )

    def covariance(self, X: Array, cohort: Cohort) -> Array | None:
        """The covariance of ``coef.ravel()``."""
        influence = self.influence(X, cohort)
        return None if influence is None else (influence.T * cohort.weight) @ influence

    def influence(self, X: Array, cohort: Cohort) -> Array | None:
        """How one subject of each row moves ``coef.ravel()``."""
        linear = self.linearise(X, cohort, cohort.unique_times[:0])
        return None if linear is None else linear.influence @ linear.coef.T

    def linearise(self, X: Array, cohort: Cohort, times: Array) -> Linearisation | None:
        """The whole fit to first order. A step curve need be exact only at ``times``."""
        return None

    def profile(self, X: Array, cohort: Cohort) -> Callable[[Array, Array], float] | None:
        """The log-likelihood, maximised with positions in ``coef.ravel()`` fixed at values."""
        return None

    def ratio_is_chi_squared(self, cohort: Cohort) -> bool:
        """Whether twice the drop in :meth:`profile` needs no calibration by the bootstrap."""
        return True

    def survival_std_error(
        self, X: Array, cohort: Cohort, X_new: Array, times: Array, given: Array | None = None
    ) -> Array | None:
        """Standard errors of ``S(t | x)``, or of ``S(t | x) / S(given | x)``, one given a row."""
        return None

    def overlooked_hazard(
        self, X: Array, cohort: Cohort, X_new: Array, given: Array | None
    ) -> Array | None:
        """For each row, the hazard of one more early event, if those weigh more than the rest."""
        return None

    def calibrated_pvalue(
        self, X: Array, cohort: Cohort, positions: Array, statistic: float, df: float
    ) -> float | None:
        """The p-value of a test that some coefficients are 0, unless it is chi-squared."""
        return None

    def coef_of(self, refit: "Fit", cohort: Cohort) -> Array:
        """The coefficients of a fit to a resample, in the units of this fit."""
        return refit.coef
