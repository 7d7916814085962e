"""What an estimator asks of the method that fits it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar

from sklearn.exceptions import ConvergenceWarning

from sklbias._typing import Array
from sklbias._warnings import warn
from sklbias.cohort._cohort import Cohort
from sklbias.distributions._base import Distributions
from sklbias.metrics._fitted import Linearisation
from sklbias.sampling._base import Sampling
from sklbias.sampling._choice import LIKELIHOOD, Need


class Method(ABC):
    """A method has no state of its own: it reads and writes the attributes of ``model``.

    Every ``X`` is clean, as :class:`~sklbias.metrics._fitted.FittedModel` defines that, and the
    hooks for inference are those of :class:`~sklbias.metrics._fitted.Uncertainty`.
    """

    need: ClassVar[Need] = LIKELIHOOD
    #: Whether a sparse ``X`` arrives as it is, in CSR form.
    keeps_sparse: ClassVar[bool] = False
    takes_strata: ClassVar[bool] = False
    #: Whether ``fit`` itself warns of a curve that hangs on a few early subjects.
    checks_early_times: ClassVar[bool] = False

    def __init__(self, model: Any) -> None:
        self.model = model

    @abstractmethod
    def fit(self, X: Array, cohort: Cohort, start: Any) -> Sampling | None:
        """Set the fitted attributes from informative rows; return the sampling if it was fitted.

        ``start`` is None, or the same estimator fitted to similar rows, from which to iterate.
        """

    @abstractmethod
    def distributions(self, X: Array) -> Distributions: ...

    def upgrade(self) -> None:  # noqa: B027
        """Add to a model that was pickled in format 1 whatever state it lacks."""

    def estimates_censoring(self, cohort: Cohort) -> bool:
        """Whether the fit uses the distribution of censoring, and so ``cohort.groups``."""
        return False

    def steps_at_observed_times(self, X: Array) -> bool:
        """Whether the curves rest on the cohort's own risk sets, so that a thin one spoils them."""
        return not self.distributions(X[:1]).smooth

    def split(self, X: Array) -> tuple[Array, Array | None]:
        """The features, and the strata as codes from 0."""
        return self.model._split(X)

    def report(self, cause: str, converged: bool) -> None:
        """Warn of the ``cause``, if there is one, or else of a search that did not converge."""
        model = self.model
        if not cause and not converged:
            cause = (
                f"{type(model).__name__} did not converge to tol={model.tol:g} within max_iter="
                f"{model.max_iter} steps. Raise either, unless there are few events for each "
                "column or the covariates separate them: then the estimate may not exist."
            )
        model._trouble = cause
        if cause:
            warn(cause, ConvergenceWarning)

    def require_estimate(self) -> None:
        """Refuse inference from a fit that warned that it found no estimate."""
        if self.model._trouble:
            raise ValueError(
                f"This fit has no standard errors or likelihood ratios. {self.model._trouble}"
            )

    def covariance(self, X: Array, cohort: Cohort) -> Array | None:
        influence = self.influence(X, cohort)
        return None if influence is None else (influence.T * cohort.weight) @ influence

    def influence(self, X: Array, cohort: Cohort) -> Array | None:
        linear = self.linearise(X, cohort, cohort.unique_times[:0])
        return None if linear is None else linear.influence @ linear.coef.T

    def linearise(self, X: Array, cohort: Cohort, times: Array) -> Linearisation | None:
        return None

    def profile(self, X: Array, cohort: Cohort) -> Callable[[Array, Array], float] | None:
        return None

    def overlooked_hazard(
        self, X: Array, cohort: Cohort, X_new: Array, given: Array | None
    ) -> Array | None:
        return None

    def ratio_is_chi_squared(self, cohort: Cohort) -> bool:
        return True

    def survival_std_error(
        self, X: Array, cohort: Cohort, X_new: Array, times: Array, given: Array | None = None
    ) -> Array | None:
        return None
