"""All that touches LightGBM, which is imported only when it is needed."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from sklbias._typing import Array

_FIXED: dict[str, Any] = {
    "objective": "none",
    "metric": "none",
    "verbosity": -1,
    # These two make the trees the same on any number of threads.
    "deterministic": True,
    "force_col_wise": True,
    "feature_pre_filter": False,
    "bin_construct_sample_cnt": 50_000,
    # A leaf that expects next to no events would otherwise take a Newton step without bound.
    "max_delta_step": 3.0,
}
# A draw of columns or thresholds may allow no split where another would.
_DRAWS = 50


def require_lightgbm() -> Any:
    """Import LightGBM, or say how to install it."""
    try:
        import lightgbm
    except ImportError as error:
        raise ImportError(
            "LBGradientBoosting needs LightGBM, which the extra 'boost' installs: "
            'pip install "sklbias[boost]"'
        ) from error
    return lightgbm


class Trees:
    """A growing sum of trees, with its ``score`` on the rows of ``X`` and of ``X_held``."""

    def __init__(self, X: Any, X_held: Any, options: dict[str, Any], categorical: Array) -> None:
        lightgbm, options = require_lightgbm(), {**_FIXED, **options}
        rows = lightgbm.Dataset(
            _as_input(X),
            np.zeros(X.shape[0]),
            categorical_feature=categorical.tolist(),
            params=options,
        ).construct()
        self._n_columns = X.shape[1]
        is_random = options["extra_trees"] or options["feature_fraction_bynode"] < 1
        self._draws = _DRAWS if is_random else 1
        self.score = np.zeros(X.shape[0])
        self.held_score = np.zeros(0 if X_held is None else X_held.shape[0])
        self._booster = None
        if any(rows.feature_num_bin(column) > 1 for column in range(X.shape[1])):
            self._booster = lightgbm.Booster(options, rows)
            if X_held is not None:
                held = rows.create_valid(_as_input(X_held), self.held_score, params=options)
                self._booster.add_valid(held, "held out")

    def add(self, gradient: Array, curvature: Array) -> bool:
        """Add a tree that takes a Newton step in each leaf; False if no split was found."""
        booster, terms = self._booster, lambda *_: (gradient, curvature)
        if booster is None or all(booster.update(fobj=terms) for _ in range(self._draws)):
            return False
        self.score = _read_scores(booster.eval_train)
        self.held_score = _read_scores(booster.eval_valid)
        return True

    def save(self, n_trees: int) -> tuple[str, Array]:
        """The first trees as LightGBM's model text, and what each column gained in them."""
        if self._booster is None or not n_trees:
            return "", np.zeros(self._n_columns)
        gains = self._booster.feature_importance("gain", n_trees)
        return self._booster.model_to_string(n_trees), gains


def _read_scores(evaluate: Callable[..., Any]) -> Array:
    """A metric is the one public way to the scores that LightGBM keeps up to date."""
    seen = [np.zeros(0)]

    def metric(score: Array, _: Any) -> list[Any]:
        seen.append(score.copy())
        return []

    evaluate(metric)
    return seen[-1]


def predict_score(text: str, X: Any) -> Array:
    """The sum of the saved trees."""
    if not text:
        return np.zeros(X.shape[0])
    return _load(text).predict(_as_input(X), raw_score=True)


@lru_cache(maxsize=4)
def _load(text: str) -> Any:
    return require_lightgbm().Booster(model_str=text)


def _as_input(X: Any) -> Any:
    return sparse.csr_matrix(X) if sparse.issparse(X) else X
