"""What the penalised methods share."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.estimators._methods._base import Method
from sklbias.sampling._base import Sampling
from sklbias.solvers._elastic_net.columns import Columns
from sklbias.solvers._elastic_net.fit import Net


class Penalised(Method):
    """Shrunken coefficients have no ordinary standard errors, so the hooks offer none."""

    keeps_sparse = True

    @abstractmethod
    def fit_net(self, net: Net, cohort: Cohort, strata: Array | None, start: Array) -> Sampling:
        """Set the fitted attributes, from the ``coef_`` of a similar fit, or else zeros."""

    def ridge(self, n_subjects: float) -> float:
        """What multiplies half the sum of squares, beside the mean negative log-likelihood."""
        return self.model.alpha * (1 - self.model.l1_ratio)

    def fit(self, X: Array, cohort: Cohort, start: Any) -> Sampling:
        net, strata, first = self.set_up(X, cohort, start)
        return self.fit_net(net, cohort, strata, first)

    def set_up(self, X: Array, cohort: Cohort, start: Any) -> tuple[Net, Array | None, Array]:
        """The problem, the strata, and the coefficients from which to start."""
        model, (features, strata), size = self.model, self.split(X), cohort.weight.sum()
        columns, l1 = Columns(features, cohort.weight), model.alpha * model.l1_ratio
        net = Net(columns, size, l1, self.ridge(size), model.tol, model.max_iter)
        model._center = columns.center
        first = np.zeros(features.shape[1]) if start is None else start.coef_
        return net, strata, first

    def solve(self, net: Net, total: Callable[[Array], tuple[Any, ...]], start: Array) -> Array:
        """The coefficients, after a warning if they are not the optimum."""
        model, fit = self.model, net.fit(total, start)
        model.n_iter_ = fit.n_iter
        cause = (
            f"{type(model).__name__} did not converge to tol={model.tol:g} in {fit.n_iter} steps. "
            f"Raise alpha, which at {model.alpha:g} may let the columns fit the times all but "
            "exactly; standardise X, as the penalty is in its units; or raise max_iter."
        )
        self.report("" if fit.converged else cause, fit.converged)
        return fit.coef

    def ask(self, hook: str, X: Array, cohort: Cohort, *more: Any) -> Any:
        """The answer to any of the hooks for inference."""
        return None

    def covariance(self, X: Array, cohort: Cohort) -> Any:
        return self.ask("covariance", X, cohort)

    def influence(self, X: Array, cohort: Cohort) -> Any:
        return self.ask("influence", X, cohort)

    def linearise(self, X: Array, cohort: Cohort, times: Array) -> Any:
        return self.ask("linearise", X, cohort, times)

    def profile(self, X: Array, cohort: Cohort) -> Any:
        return self.ask("profile", X, cohort)

    def survival_std_error(
        self, X: Array, cohort: Cohort, X_new: Array, times: Array, given: Array | None = None
    ) -> Any:
        return self.ask("survival_std_error", X, cohort, X_new, times, given)
