"""The elastic net for the density ratio model, with each link at unit variance."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
from scipy import sparse

from sklbias._checks import check_size
from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.fits._settings import Settings
from sklbias.numerics._design import Design
from sklbias.solvers._density_ratio.full import DiscreteSolution, maximise_full
from sklbias.solvers._density_ratio.full_method import Tilted
from sklbias.solvers._density_ratio.likelihood import FullLikelihood
from sklbias.solvers._density_ratio.problem import make_problem, require_information
from sklbias.solvers._elastic_net.fit import Net
from sklbias.solvers._elastic_net.method import Penalised, net_fields

# The baseline is fitted more closely than any net that it serves.
_TOL, _MOST_STEPS = 1e-9, 100
# Up to this many dense columns, Newton steps in the masses and the beta together are faster.
_NARROW = 500


class OffsetProfile:
    """For solvers that keep the coefficients themselves. Each call starts where the last ended.

    ``effects`` has shape (n_rows, n_links), and is ``X @ coef.T * spread`` plus any constant.
    """

    def __init__(self, cohort: Cohort, link: Any, codes: Array | None) -> None:
        self.problem = make_problem(np.empty((len(cohort), 0)), cohort, link, 0.0, codes)
        require_information(self.problem)
        self.spread = self.problem.link_spread
        #: From effects on the links at unit variance to effects on ``problem.link``.
        self.to_whitened = (self.problem.link_loadings / self.spread).T
        #: The baseline, for effects of 0, at the last call that gave a finite loss.
        self.fit: DiscreteSolution | None = None

    def __call__(self, effects: Array) -> tuple[float, Array, Array]:
        """The total negative log-likelihood, its gradient, and its curvature at a fixed baseline.

        Weights are included. The loss is infinite if the effects are too wild to evaluate.
        """
        whitened, unit = effects @ self.to_whitened, np.eye(len(self.spread))
        failure = np.inf, np.zeros_like(effects), np.ones_like(effects)
        if not np.isfinite(whitened).all():
            return failure
        cohort = self.problem.cohort
        sampling = cohort.sampling if self.fit is None else self.fit.sampling
        design = Design(center=0 * unit[0], basis=unit, null_space=unit[:, :0], matrix=whitened)
        likelihood = FullLikelihood(replace(self.problem, design=design), rough=True)
        for log_masses in [None] if self.fit is None else [self.fit.log_masses, None]:
            start, fixed = (unit.ravel(), sampling, log_masses), np.zeros((unit.size, 0))
            fit, point = maximise_full(likelihood, start, _TOL, _MOST_STEPS, fixed)
            if fit.converged:
                break
        if not np.isfinite(fit.log_likelihood) or not np.isfinite(point.gradient).all():
            return failure
        self.fit, weight = fit, cohort.weight[:, None]
        gradient, information = point.by_effect()
        curvature = np.einsum("al,lkn,ak->na", self.to_whitened, information, self.to_whitened)
        gradient = (self.to_whitened @ gradient).T
        return -fit.log_likelihood, -weight * gradient, weight * np.maximum(curvature, 0)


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
        if _needs_net(settings) or sparse.issparse(X) or X.shape[1] > min(len(X), _NARROW):
            return super().solve(X, cohort, settings, start)
        return super(Penalised, cls).solve(X, cohort, settings, start)

    @classmethod
    def fit_net(
        cls, net: Net, cohort: Cohort, strata: Array | None, start: Array, settings: Settings
    ) -> Self:
        if len(cohort) == 1:
            raise ValueError("The coefficients cannot be estimated from 1 sample.")
        total = OffsetProfile(cohort, settings.link, strata)
        spread = total.spread[:, None]
        found = net.fit(total, spread * start)
        assert total.fit is not None
        fields: dict[str, Any] = net_fields(net, found, settings) | {"coef": found.coef / spread}
        return cls.of(total.problem, total.fit, cohort, **fields)

    def ask(self, hook: str, X: Array, cohort: Cohort, *more: Any) -> Any:
        if _needs_net(self.settings) or X.shape[1] > max(X.shape[0], _NARROW):
            return None
        return getattr(Tilted, hook)(self, _dense(X), cohort, *map(_dense, more))


def _needs_net(settings: Settings) -> bool:
    """Newton's method knows only a ridge that is the same for every column."""
    return bool(settings.l1_ratio) or settings.penalty_factor is not None


def _dense(X: Any) -> Array:
    if not sparse.issparse(X):
        return X
    check_size(
        X.shape[0], X.shape[1], "The dense copy of X for standard errors", "Use the bootstrap."
    )
    return X.toarray()
