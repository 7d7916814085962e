"""What the penalised methods share."""

from abc import abstractmethod
from typing import Any, Self

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.fits._fit import Fit
from sklbias.fits._settings import Settings
from sklbias.solvers._elastic_net.columns import Columns
from sklbias.solvers._elastic_net.fit import Net, NetFit


class Penalised(Fit):
    """Shrunken coefficients have no ordinary standard errors, so the hooks offer none."""

    keeps_sparse = True

    @classmethod
    @abstractmethod
    def fit_net(
        cls, net: Net, cohort: Cohort, strata: Array | None, start: Array, settings: Settings
    ) -> Self:
        """Iterate from the ``coef`` of a similar fit, or else from zeros."""

    @staticmethod
    def ridge(settings: Settings, n_subjects: float) -> float:
        """What multiplies half the sum of squares, beside the mean negative log-likelihood."""
        return settings.alpha * (1 - settings.l1_ratio)

    @classmethod
    def solve(cls, X: Array, cohort: Cohort, settings: Settings, start: Self | None) -> Self:
        (features, strata), size = settings.split(X), cohort.weight.sum()
        given = settings.penalty_factor
        factor = np.ones(features.shape[1]) if given is None else given
        l1, l2 = factor * settings.alpha * settings.l1_ratio, factor * cls.ridge(settings, size)
        net = Net(Columns(features, cohort.weight), size, l1, l2, settings.tol, settings.max_iter)
        first = np.zeros(features.shape[1]) if start is None else start.coef
        return cls.fit_net(net, cohort, strata, first, settings)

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


def net_fields(net: Net, found: NetFit, settings: Settings, cause: str = "") -> dict[str, Any]:
    """The fields that a search settles. ``cause`` is any trouble that the baseline had."""
    if found.unbounded:
        cause = (
            "A column whose penalty_factor is 0 has no finite coefficient, as when one of its "
            "levels has no event. Give it a small positive factor, or merge rare levels."
        )
    elif not found.converged:
        cause = (
            f"{settings.estimator} did not converge to tol={settings.tol:g} in {found.n_iter} "
            f"steps. Raise alpha, which at {settings.alpha:g} may let the columns fit the times "
            "all but exactly; standardise X, as the penalty is in its units; or raise max_iter."
        )
    fields = {"coef": found.coef, "center": net.columns.center, "n_iter": found.n_iter}
    return fields | {"settings": settings, "trouble": cause}
