"""All that touches LightGBM, which is imported only when it is needed."""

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
    """A growing sum of trees, with its ``scores`` on the training rows and on any held out."""

    def __init__(self, parts: list[Any], n_rows: int, options: dict[str, Any]) -> None:
        lightgbm, depth = require_lightgbm(), options["max_depth"]
        leaves = min(options["num_leaves"] or n_rows, 2 ** min(depth or 17, 17), n_rows)
        options = _FIXED | options | {"num_leaves": max(leaves, 2), "max_depth": depth or -1}
        named = {"categorical_feature": options.pop("categorical_feature"), "params": options}
        self.scores = [np.zeros(part.shape[0]) for part in parts]
        rows = lightgbm.Dataset(_as_input(parts[0]), self.scores[0], **named).construct()
        self._n_columns, self._booster = parts[0].shape[1], None
        is_random = options["extra_trees"] or options["feature_fraction_bynode"] < 1
        self._draws = _DRAWS if is_random else 1
        if any(rows.feature_num_bin(column) > 1 for column in range(self._n_columns)):
            self._booster = lightgbm.Booster(options, rows)
            for part, label in zip(parts[1:], self.scores[1:], strict=True):
                held_out = rows.create_valid(_as_input(part), label, params=options)
                self._booster.add_valid(held_out, "held out")

    def add(self, gradient: Array, hessian: Array) -> bool:
        """Add a tree that takes a Newton step in each leaf; False if no split was found."""
        booster, terms = self._booster, lambda *_: (gradient, hessian)
        if booster is None or all(booster.update(fobj=terms) for _ in range(self._draws)):
            return False
        # A metric is the one public way to the scores that LightGBM keeps up to date.
        self.scores = []
        booster.eval_train(self._note_score)
        booster.eval_valid(self._note_score)
        return True

    def _note_score(self, score: Array, rows: Any) -> list[Any]:
        self.scores.append(score.copy())
        return []

    def save(self, n_trees: int) -> tuple[str, Array]:
        """The first trees as LightGBM's model text, and what each column gained in them."""
        if self._booster is None or not n_trees:
            return "", np.zeros(self._n_columns)
        gains = self._booster.feature_importance("gain", n_trees)
        return self._booster.model_to_string(n_trees), gains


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
