"""Growing trees on any loss, for as long as they help on held-out subjects."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, TypeVar

import numpy as np

from sklbias._resampling import make_rng
from sklbias._typing import Array, Seed
from sklbias.cohort._cohort import Cohort
from sklbias.fits._fit import Fit
from sklbias.fits._settings import Settings
from sklbias.solvers._boosting.holdout import hold_out, standard_order
from sklbias.solvers._boosting.missing import fill, stand_ins
from sklbias.solvers._boosting.trees import Trees

# A smaller cohort cannot spare the rows that were held out, and is quick to fit again.
_REGROWN = 5000


@dataclass(frozen=True, eq=False, kw_only=True)
class BoostingSettings(Settings):
    """``options`` are the parameters of the trees, under LightGBM's names."""

    options: dict[str, Any]
    validation_fraction: float
    n_iter_no_change: int
    random_state: Seed


@dataclass(frozen=True, eq=False, kw_only=True)
class TreeFit(Fit):
    """``trees`` is LightGBM's model text; ``stand_ins`` replace missing values, unless NaN."""

    keeps_sparse = True
    takes_strata = False
    published: ClassVar[tuple[str, ...]] = (
        "feature_importances",
        "train_score",
        "validation_score",
        "log_likelihood",
    )

    trees: str
    feature_importances: Array
    train_score: Array
    validation_score: Array
    stand_ins: Array | None = None

    def filled(self, X: Any) -> Any:
        """The rows as the trees take them."""
        return X if self.stand_ins is None else fill(X, self.stand_ins)

    @abstractmethod
    def contributions(self, X: Array, time: Array | None) -> Array:
        """SHAP values, at one time for each row if they change with time."""


class TreeLoss(ABC):
    """The ``trees`` of a cohort, of which some rows are held out, and the loss at their scores."""

    trees: Trees

    @abstractmethod
    def __init__(
        self, X: Any, cohort: Cohort, held_out: Array, settings: Settings, options: dict[str, Any]
    ) -> None: ...

    @abstractmethod
    def __call__(self, n_trees: int) -> tuple[float, Array, Array]:
        """Minus the mean log-likelihood; the gradient and Hessian of the total in each score."""

    @abstractmethod
    def validate(self) -> float:
        """The mean log-likelihood of the rows that are held out."""

    @abstractmethod
    def keep(self) -> None:
        """Note that the trees so far are the best."""


Loss = TypeVar("Loss", bound=TreeLoss)


def boost(
    kind: type[Loss], X: Any, cohort: Cohort, settings: Settings
) -> tuple[Loss, dict[str, Any]]:
    """The loss as it was left, and the fields of a :class:`TreeFit`."""
    assert isinstance(settings, BoostingSettings)
    order, repeats = standard_order(X, cohort)
    X, cohort, rng = X[order], cohort.take(order), make_rng(settings.random_state)
    medians = stand_ins(X, cohort.weight, settings.options["min_data_in_leaf"])
    X, options = fill(X, medians), settings.options | {"seed": int(rng.integers(2**31 - 1))}
    held_out = hold_out(cohort.event, repeats, settings.validation_fraction, rng)

    loss = kind(X, cohort, held_out, settings, options)
    n_trees, history = _grow(loss, settings.max_iter, bool(held_out.any()), settings)
    if held_out.any() and len(cohort) < _REGROWN:
        loss = kind(X, cohort, np.zeros_like(held_out), settings, options)
        n_trees = _grow(loss, n_trees, False, settings)[0]
    trees, gains = loss.trees.save(n_trees)
    importances = gains[: X.shape[1]] / (gains[: X.shape[1]].sum() or 1)
    fields = {"trees": trees, "feature_importances": importances, "n_iter": max(n_trees, 1)}
    return loss, fields | history | {"stand_ins": medians}


def _grow(
    loss: TreeLoss, max_iter: int, validates: bool, settings: BoostingSettings
) -> tuple[int, dict[str, Array]]:
    """The best number of trees, and the mean log-likelihoods from no trees on."""
    from tqdm import tqdm

    best, training, validation = 0, [], []
    with tqdm(total=max_iter, disable=not settings.verbose, unit="tree") as progress:
        for n_trees in range(max_iter + 1):
            value, gradient, hessian = loss(n_trees)
            if not np.isfinite(value):
                break
            training.append(-value)
            if validates:
                validation.append(loss.validate())
                progress.set_postfix(held_out=validation[-1], refresh=False)
            if not validates or validation[-1] > validation[best] + settings.tol:
                best = n_trees
                loss.keep()
            is_done = n_trees == max_iter or n_trees - best >= settings.n_iter_no_change
            if is_done or not loss.trees.add(gradient, hessian):
                break
            progress.update()
        progress.total = progress.n
    return best, {"train_score": np.array(training), "validation_score": np.array(validation)}
