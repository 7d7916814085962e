"""The elastic net for the density ratio model, with each link at unit variance."""

from typing import Any, Self

from scipy import sparse

from sklbias._checks import check_size
from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.fits._settings import Settings
from sklbias.solvers._density_ratio.full_method import Tilted
from sklbias.solvers._density_ratio.offsets import OffsetProfile
from sklbias.solvers._elastic_net.fit import Net
from sklbias.solvers._elastic_net.method import Penalised, net_fields

# Up to this many dense columns, Newton steps in the masses and the beta together are faster.
_NARROW = 500


class PenalisedRatio(Penalised):
    """The ridge part is taken from the total log-likelihood, and the l1 part from the mean."""

    @staticmethod
    def ridge(settings: Settings, n_subjects: float) -> float:
        return Penalised.ridge(settings, n_subjects) / n_subjects


class PenalisedTilted(PenalisedRatio, Tilted):
    """Masses on the observed times. A pure ridge, if not wide, has analytic standard errors."""

    @property
    def harmed_by_rounding(self) -> tuple[str, ...]:  # type: ignore[override]
        """Only a ridge that took Newton steps has errors by which to judge the harm."""
        return Tilted.harmed_by_rounding if self.effect_size else ()

    @classmethod
    def solve(cls, X: Array, cohort: Cohort, settings: Settings, start: Self | None) -> Self:
        if settings.l1_ratio or sparse.issparse(X) or X.shape[1] > min(len(X), _NARROW):
            return super().solve(X, cohort, settings, start)
        return super(Penalised, cls).solve(X, cohort, settings, start)

    @classmethod
    def fit_net(
        cls, net: Net, cohort: Cohort, strata: Array | None, start: Array, settings: Settings
    ) -> Self:
        if len(cohort) == 1:
            raise ValueError("The coefficients cannot be estimated from 1 sample.")
        total = OffsetProfile(cohort, settings.link, strata, tol=1e-9, max_iter=100)
        spread = total.spread[:, None]
        found = net.fit(total, spread * start)
        assert total.fit is not None
        fields: dict[str, Any] = net_fields(net, found, settings) | {"coef": found.coef / spread}
        return cls.of(total.problem, total.fit, cohort, **fields)

    def ask(self, hook: str, X: Array, cohort: Cohort, *more: Any) -> Any:
        if self.settings.l1_ratio or X.shape[1] > max(X.shape[0], _NARROW):
            return None
        return getattr(Tilted, hook)(self, _dense(X), cohort, *map(_dense, more))


def _dense(X: Any) -> Array:
    if not sparse.issparse(X):
        return X
    check_size(
        X.shape[0], X.shape[1], "The dense copy of X for standard errors", "Use the bootstrap."
    )
    return X.toarray()
