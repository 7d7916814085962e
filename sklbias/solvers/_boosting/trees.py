"""All that touches LightGBM, which is imported only when it is needed."""

from functools import lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from sklbias._checks import check_size
from sklbias._typing import Array
from sklbias.solvers._evidence.rows import spread_rows

# The bins of the columns come from this many rows: some 200 to a bin.
BINNED_ROWS = 50_000
_FIXED: dict[str, Any] = {
    "objective": "none",
    "metric": "none",
    "verbosity": -1,
    # These two make the trees the same on any number of threads.
    "deterministic": True,
    "force_col_wise": True,
    "feature_pre_filter": False,
    "bin_construct_sample_cnt": BINNED_ROWS,
    # A leaf that expects next to no events would otherwise take a Newton step without bound.
    "max_delta_step": 3.0,
}
# A draw of columns or thresholds may allow no split where another would.
_DRAWS = 50
# Above any value of a column.
_TOP = 1e300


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
    """A growing sum of trees, with its ``scores`` on the training rows and on any held out.

    Each of those two ``parts`` is a matrix, or slices into matrices. The columns are binned by
    the rows of ``sample``, which the first part stands for by default.
    """

    def __init__(
        self, parts: list[Any], n_rows: int, options: dict[str, Any], sample: Any = None
    ) -> None:
        lightgbm, depth = require_lightgbm(), options["max_depth"]
        leaves = min(options["num_leaves"] or n_rows, 2 ** min(depth or 17, 17), n_rows)
        options = _FIXED | options | {"num_leaves": max(leaves, 2), "max_depth": depth or -1}
        categorical = options.pop("categorical_feature")

        def dataset(rows: Any, bins: Any = None) -> Any:
            if not hasattr(rows, "shape"):
                lightgbm.Sequence.register(type(rows))
            label = np.zeros(rows.shape[0] if sparse.issparse(rows) else len(rows), np.float32)
            named = {"categorical_feature": categorical, "params": options}
            return lightgbm.Dataset(_as_input(rows), label, bins, **named).construct()

        if options["extra_trees"]:
            sample = _with_top_bin(parts[0] if sample is None else sample, categorical)
            options["bin_construct_sample_cnt"] = sample.shape[0]
        rows = dataset(parts[0], None if sample is None else dataset(sample))
        held_out = [dataset(part, rows) for part in parts[1:]]
        self.scores = [np.zeros(part.num_data()) for part in (rows, *held_out)]
        self._n_columns, self._booster, self._n_stored = rows.num_feature(), None, [0]
        is_random = options["extra_trees"] or options["feature_fraction_bynode"] < 1
        self._draws = _DRAWS if is_random else 1
        if any(rows.feature_num_bin(column) > 1 for column in range(self._n_columns)):
            self._booster = lightgbm.Booster(options, rows)
            for part in held_out:
                self._booster.add_valid(part, "held out")

    def add(self, gradient: Array, hessian: Array) -> bool:
        """Add a tree that takes a Newton step in each leaf; False if no split was found."""
        booster, terms = self._booster, lambda *_: (gradient, hessian)
        if booster is None or all(booster.update(fobj=terms) for _ in range(self._draws)):
            return False
        # If the very first draw fails, LightGBM stores an empty tree for it.
        self._n_stored.append(booster.current_iteration())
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
        gains = self._booster.feature_importance("gain", self._n_stored[n_trees])
        return self._booster.model_to_string(self._n_stored[n_trees]), gains


def _with_top_bin(X: Any, categorical: list[int]) -> Any:
    """Rows to bin by, which give each ordered column an empty bin above all its values.

    LightGBM never draws a column's last threshold, and would not split off its highest level.
    """
    X, top = X[spread_rows(X.shape[0], BINNED_ROWS)], np.full(X.shape[1], _TOP)
    top[categorical] = 0
    if sparse.issparse(X):
        return sparse.vstack([X, sparse.csr_array(top[None])], format="csr")
    return np.vstack([X, top])


def predict_score(text: str, X: Any) -> Array:
    """The sum of the saved trees."""
    if not text:
        return np.zeros(X.shape[0])
    return _load(text).predict(_as_input(X), raw_score=True)


def contributions(text: str, X: Any) -> Array:
    """The SHAP values of that sum, one for each column, and then the base value."""
    check_size(X.shape[0], X.shape[1] + 1, "The contributions", "Pass fewer rows at a time.")
    if not text:
        return np.zeros((X.shape[0], X.shape[1] + 1))
    found = _load(text).predict(_as_input(X), pred_contrib=True)
    return found.toarray() if sparse.issparse(found) else found


@lru_cache(maxsize=4)
def _load(text: str) -> Any:
    return require_lightgbm().Booster(model_str=text)


def _as_input(X: Any) -> Any:
    return sparse.csr_matrix(X) if sparse.issparse(X) else X
