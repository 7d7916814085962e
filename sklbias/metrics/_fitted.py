"""All that inference, scoring and plotting may ask of a fitted estimator."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.distributions._base import Distributions
from sklbias.sampling._base import Sampling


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
        Of shape (``coef_.size``, P): the derivative of ``coef_.ravel()`` in them.
    distributions, sampling
        With the numbers moved by a small step from the estimate: the distributions of any clean
        rows, ``distributions(step, X)``, and the sampling, ``sampling(step)``.
    """

    influence: Array
    covariance: Array
    coef: Array
    distributions: Callable[[Array, Array], Distributions]
    sampling: Callable[[Array], Sampling]


class Uncertainty(Protocol):
    """What a method knows of its own precision.

    ``X`` and ``cohort`` are the clean, informative training rows. None means that the method has
    no such thing: inference then resamples, or says what to call instead.
    """

    def covariance(self, X: Array, cohort: Cohort) -> Array | None:
        """The covariance of ``coef_.ravel()``."""

    def influence(self, X: Array, cohort: Cohort) -> Array | None:
        """How one subject of each row moves ``coef_.ravel()``."""

    def linearise(self, X: Array, cohort: Cohort, times: Array) -> Linearisation | None:
        """The whole fit to first order. A step curve need be exact only at ``times``."""

    def profile(self, X: Array, cohort: Cohort) -> Callable[[Array, Array], float] | None:
        """The log-likelihood, maximised with positions in ``coef_.ravel()`` held at values."""

    def ratio_is_chi_squared(self, cohort: Cohort) -> bool:
        """Whether twice the drop in :meth:`profile` needs no calibration by the bootstrap."""

    def survival_std_error(
        self, X: Array, cohort: Cohort, X_new: Array, times: Array, given: Array | None = None
    ) -> Array | None:
        """Standard errors of ``S(t | x)``, or of ``S(t | x) / S(given | x)``, one given a row."""

    def overlooked_hazard(
        self, X: Array, cohort: Cohort, X_new: Array, given: Array | None
    ) -> Array | None:
        """For each row, the hazard of one more early event, if those weigh more than the rest."""


class FittedModel(Protocol):
    """The view of a fitted estimator that its ``__sklbias_fit__`` returns.

    *Clean* rows are what :meth:`clean` returns: floats, sparse if the method keeps them so, with
    any strata as one last column of codes.
    """

    @property
    def estimator(self) -> Any:
        """The estimator itself, for its public attributes."""

    @property
    def sampling(self) -> Sampling:
        """With any rate of onsets as fitted."""

    @property
    def method(self) -> str:
        """The name of the method that was used."""

    @property
    def penalised(self) -> bool: ...

    @property
    def uncertainty(self) -> Uncertainty: ...

    @property
    def feature_columns(self) -> Array:
        """The positions of the columns of the user's ``X`` that are not strata."""

    def clean(self, X: Any, cohort: Cohort | None = None) -> Array:
        """Validate the user's ``X``, as the covariates of ``cohort`` if that is given."""

    def split(self, X: Array) -> tuple[Array, Array | None]:
        """The features of clean rows, and their strata as codes from 0."""

    def distributions(self, X: Array) -> Distributions:
        """The fitted distribution of each clean row."""

    def training_cohort(self, y: Any, sample_weight: Any) -> Cohort:
        """Validate a target, refusing any but the one that was fitted with today's parameters."""

    def was_fitted_to(self, X: Array, cohort: Cohort) -> bool:
        """Whether these clean rows are the training covariates of that cohort."""

    def entry_pvalues(self, X: Array, cohort: Cohort) -> tuple[float, float, float]:
        """Against steady onsets, a trend, and entry that is the same for all these clean rows."""

    def takes(self, cohort: Cohort) -> bool:
        """Whether the estimator's method could fit a cohort with that sampling."""

    def refit(self, X: Array, cohort: Cohort) -> "FittedModel":
        """Fit a copy to clean rows with the same columns, under the cohort's sampling."""

    def refit_as(self, estimator: Any, X: Any, cohort: Cohort) -> None:
        """Fit an unfitted clone to a user's ``X``, starting from this fit."""
