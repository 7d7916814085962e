"""What a method is told of the estimator that calls it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from sklbias._typing import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Settings:
    """An estimator's checked parameters, under their own names. Those it lacks have defaults.

    *Clean* rows are floats, sparse if the method keeps them so, with any strata as one last column
    of positions in ``strata``.

    Attributes
    ----------
    estimator
        The name of the class, for messages.
    method
        With ``"auto"`` resolved.
    strata
        The label of each stratum, or None.
    time_varying, penalty_factor
        Positions among the features, and a number for each feature; or None.
    """

    estimator: str
    method: str
    tol: float
    max_iter: int
    strata: Array | None = None
    df: Any = "auto"
    ties: str = "efron"
    link: Any = None
    alpha: float = 0.0
    l1_ratio: float = 0.0
    verbose: int = 0
    time_varying: Array | None = None
    penalty_factor: Array | None = None

    @property
    def n_strata(self) -> int:
        return 1 if self.strata is None else len(self.strata)

    def stratum(self, code: int) -> str:
        """The label of a stratum."""
        return "" if self.strata is None else str(self.strata[code])

    def split(self, X: Any) -> tuple[Array, Array | None]:
        """The features of clean rows, and their strata as codes from 0."""
        if self.strata is None:
            return X, None
        codes = X[:, -1:].toarray() if sparse.issparse(X) else X[:, -1:]
        return X[:, :-1], codes[:, 0].astype(np.intp)

    def trouble(self, cause: str, converged: bool) -> str:
        """The ``cause``, if there is one, or else a word on a search that did not converge."""
        if cause or converged:
            return cause
        return (
            f"{self.estimator} did not converge to tol={self.tol:g} within max_iter="
            f"{self.max_iter} steps. Raise either, unless there are few events for each "
            "column or the covariates separate them: then the estimate may not exist."
        )

    def require_events(self, event: Array) -> None:
        if not event.any():
            raise ValueError(
                f"{self.estimator} needs at least one event, and every row is censored. "
                "Check the coding of the events: True or 1 must mean that the event was observed."
            )
