"""The full likelihood as a function of each row's own effects, with all else profiled out."""

from dataclasses import replace
from typing import Any

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.numerics._design import Design
from sklbias.solvers._density_ratio.full import DiscreteSolution, maximise_full
from sklbias.solvers._density_ratio.likelihood import FullLikelihood
from sklbias.solvers._density_ratio.problem import make_problem, require_information


class OffsetProfile:
    """For solvers that keep the coefficients themselves. Each call starts where the last ended.

    ``effects`` has shape (n_rows, n_links), and is ``X @ coef.T * spread`` plus any constant.
    """

    def __init__(
        self, cohort: Cohort, link: Any, codes: Array | None, *, tol: float, max_iter: int
    ) -> None:
        self.problem = make_problem(np.empty((len(cohort), 0)), cohort, link, 0.0, codes)
        require_information(self.problem)
        self.spread = self.problem.link_spread
        #: From effects on the links at unit variance to effects on ``problem.link``.
        self.to_whitened = (self.problem.link_loadings / self.spread).T
        #: The baseline, for effects of 0, at the last call that gave a finite loss.
        self.fit: DiscreteSolution | None = None
        self._tol, self._max_iter = tol, max_iter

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
        options: Any = {
            "tol": self._tol,
            "max_iter": self._max_iter,
            "free": np.zeros((unit.size, 0)),
        }
        for start in [None] if self.fit is None else [self.fit.log_masses, None]:
            fit, point = maximise_full(likelihood, unit.ravel(), sampling, start, **options)
            if fit.converged:
                break
        if not np.isfinite(fit.log_likelihood) or not np.isfinite(point.gradient).all():
            return failure
        self.fit, weight = fit, cohort.weight[:, None]
        gradient, information = point.by_effect()
        curvature = np.einsum("al,lkn,ak->na", self.to_whitened, information, self.to_whitened)
        gradient = (self.to_whitened @ gradient).T
        return -fit.log_likelihood, -weight * gradient, weight * np.maximum(curvature, 0)
