"""Proportional hazards with a smooth baseline, and a sum of trees as the score."""

from typing import Any

import numpy as np

from sklbias._resampling import make_rng
from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.distributions._base import Distributions
from sklbias.estimators._methods._base import Method
from sklbias.estimators._methods._spline import SplineHazards
from sklbias.estimators._methods._spline_base import UNDETERMINED
from sklbias.sampling._base import Sampling
from sklbias.solvers._boosting.holdout import hold_out, standard_order
from sklbias.solvers._boosting.rounds import Boost, Stopping, boost, final_baseline
from sklbias.solvers._boosting.trees import Trees, predict_score

# A smaller cohort cannot spare the rows that were held out, and is quick to fit again.
_REGROWN = 5000


class Boosted(Method):
    """The model keeps ``_trees``, LightGBM's model text, and the baseline of a spline fit."""

    keeps_sparse = True

    def fit(self, X: Array, cohort: Cohort, start: Any) -> Sampling:
        model, spline = self.model, SplineHazards(self.model)
        spline.require_information(cohort)
        order, repeats = standard_order(X, cohort)
        X, cohort = X[order], cohort.take(order)
        rng = make_rng(model.random_state)
        seed, held = int(rng.integers(2**31 - 1)), np.zeros(len(cohort), dtype=bool)
        if model.early_stopping:
            held = hold_out(cohort.event, repeats, model.validation_fraction, rng)

        first = grown = self._boost(X, cohort, held, model.max_iter, seed)
        if held.any() and len(cohort) < _REGROWN:
            held = np.zeros_like(held)
            grown = self._boost(X, cohort, held, first.n_trees, seed)
        model.train_score_, model.validation_score_ = first.on_training, first.on_held_out
        model._trees, gains = grown.trees.save(grown.n_trees)
        model.feature_importances_ = gains / (gains.sum() or 1)
        model.n_iter_ = max(grown.n_trees, 1)

        score = np.empty(len(cohort))
        score[~held], score[held] = grown.score, grown.held_score
        fit = final_baseline(cohort, score, grown.baseline)
        self.report("" if fit.search.converged else UNDETERMINED, fit.search.converged)
        return spline.store(fit, cohort)

    def _boost(self, X: Array, cohort: Cohort, held: Array, max_iter: int, seed: int) -> Boost:
        model, has_held = self.model, held.any()
        trees = Trees(
            X[~held] if has_held else X,
            X[held] if has_held else None,
            self._options(len(cohort)) | {"seed": seed},
            np.flatnonzero(model.is_categorical_),
        )
        rows = cohort.take(~held), cohort.take(held) if has_held else None
        stopping = Stopping(max_iter, model.n_iter_no_change, model.tol)
        return boost(trees, *rows, model.df, stopping, bool(model.verbose))

    def _options(self, n_rows: int) -> dict[str, Any]:
        """The parameters under LightGBM's names."""
        model = self.model
        leaves = min(model.max_leaf_nodes or n_rows, 2 ** min(model.max_depth or 17, 17))
        options = {
            "learning_rate": model.learning_rate,
            "num_leaves": max(min(leaves, n_rows), 2),
            "max_depth": model.max_depth or -1,
            "min_data_in_leaf": model.min_samples_leaf,
            "min_data_per_group": model.min_samples_leaf,
            "lambda_l2": model.l2_regularization,
            "feature_fraction_bynode": model.max_features,
            "max_bin": model.max_bins,
            "extra_trees": model.splitter == "random",
        }
        if model._time_signs.any():
            options["monotone_constraints"] = (-model._time_signs).tolist()
        if len(model._interactions):
            which, columns = model._interactions.T
            sets = np.split(columns, 1 + np.flatnonzero(np.diff(which)))
            options["interaction_constraints"] = [members.tolist() for members in sets]
        return options

    def distributions(self, X: Array) -> Distributions:
        return SplineHazards(self.model).curves.distributions(predict_score(self.model._trees, X))
