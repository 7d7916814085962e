"""The elastic net for the density ratio model, with each link at unit variance."""

from typing import Any

from scipy import sparse

from sklbias._checks import check_size
from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.estimators._methods._penalised.base import Penalised
from sklbias.estimators._methods._tilted import Tilted
from sklbias.sampling._base import Sampling
from sklbias.solvers._density_ratio.offsets import OffsetProfile
from sklbias.solvers._elastic_net.fit import Net

# Up to this many dense columns, Newton steps in the masses and the slopes together are faster.
_NARROW = 500


class PenalisedRatio(Penalised):
    """The ridge part is taken from the total log-likelihood, and the l1 part from the mean."""

    def ridge(self, n_subjects: float) -> float:
        return super().ridge(n_subjects) / n_subjects


class PenalisedTilted(PenalisedRatio, Tilted):
    """Masses on the observed times. A pure ridge, if not wide, has analytic standard errors."""

    def fit(self, X: Array, cohort: Cohort, start: Any) -> Sampling:
        if self.model.l1_ratio or sparse.issparse(X) or X.shape[1] > min(len(X), _NARROW):
            return super().fit(X, cohort, start)
        return Tilted(self.model).fit(X, cohort, start)

    def fit_net(self, net: Net, cohort: Cohort, strata: Array | None, start: Array) -> Sampling:
        model = self.model
        if len(cohort) == 1:
            raise ValueError("The coefficients cannot be estimated from 1 sample.")
        total = OffsetProfile(cohort, model.link, strata, tol=1e-9, max_iter=100)
        spread = total.spread[:, None]
        coef, n_iter = self.solve(net, total, spread * start) / spread, model.n_iter_
        assert total.fit is not None
        sampling = self.store(total.problem, total.fit, coef, model._center)
        model.n_iter_ = n_iter
        return sampling

    def ask(self, hook: str, X: Array, cohort: Cohort, *more: Any) -> Any:
        if self.model.l1_ratio or X.shape[1] > max(X.shape[0], _NARROW):
            return None
        return getattr(Tilted(self.model), hook)(_dense(X), cohort, *map(_dense, more))


def _dense(X: Any) -> Array:
    if not sparse.issparse(X):
        return X
    check_size(
        X.shape[0], X.shape[1], "The dense copy of X for standard errors", "Use the bootstrap."
    )
    return X.toarray()
