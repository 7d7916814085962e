"""Boosted hazards."""

from collections.abc import Mapping
from numbers import Real
from typing import Any, ClassVar

import numpy as np
from sklearn.utils import Tags
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from sklbias._checks import check_choice, check_df, check_fraction, check_number
from sklbias._typing import Array, Seed
from sklbias.cohort._cohort import Cohort
from sklbias.cohort._read.frames import refuse_lazy
from sklbias.cohort._validate import as_times, check_aligned
from sklbias.estimators import _categories
from sklbias.estimators._base import SurvivalEstimator
from sklbias.estimators._strata import named_columns
from sklbias.fits._fit import Fit
from sklbias.fits._settings import Settings
from sklbias.solvers._boosting.free import FreeHazards
from sklbias.solvers._boosting.method import Boosted
from sklbias.solvers._boosting.rounds import BoostingSettings, TreeFit
from sklbias.solvers._boosting.trees import require_lightgbm


class LBGradientBoosting(SurvivalEstimator):
    """Gradient-boosted trees for the hazard in the population.

    The hazard is a smooth baseline times ``exp(trees(x))`` or, with ``hazards="free"``, any
    function of ``x`` and time. The trees raise the likelihood of the sampling, so the predicted
    curves are those of the population, not of the cohort. They find curved effects and
    interactions, and take missing values and categories as they come. LightGBM grows them:
    ``pip install "sklbias[boost]"``.

    Parameters
    ----------
    sampling : str or callable, default="length-biased"
        How subjects came into the cohort: ``"length-biased"``, ``"trend"``, ``"prevalent"``,
        ``"left-truncated"``, ``"unbiased"``, or a callable that gives the rate of onsets.
    learning_rate : float, default=0.1
        What multiplies each tree.
    max_iter : int, default=1000
        The most trees.
    max_leaf_nodes : int or None, default=6
        The most leaves of a tree. None is as many as ``max_depth`` and the rows allow.
    max_depth : int, optional
        The most splits on the way to a leaf. 1 gives a model with no interactions.
    min_samples_leaf : int, default=20
        The fewest rows in a leaf, whatever their weights. LightGBM estimates the count from the
        events that the leaf expects, so a leaf of high risk may hold fewer. In a column with fewer
        missing values than this, a missing number is taken for the column's median.
    l2_regularization : float, default=5.0
        Shrinks each leaf, as if it held this many more events that agreed with the fit so far.
    max_features : float, default=1.0
        The share of the columns, drawn at random, that each split may choose from.
    splitter : {"random", "best"}, default="random"
        Whether a split chooses among one random threshold for each column, or among them all. The
        first needs more trees, and gives smoother effects.
    max_bins : int, default=255
        The most intervals into which a column is cut.
    categorical_features : "from_dtype", None or array-like, default="from_dtype"
        The columns whose values have no order, as names, positions or a mask. By default they are
        the categorical and text columns of a data frame. A new label counts as missing, with a
        warning if it looks like a mistake and not a rare level.
    monotonic_cst : array-like of shape (n_features,) or dict, optional
        For each column, 1 if a higher value never shortens the time, -1 if it never lengthens it,
        and 0 for no constraint. The signs are those of :meth:`predict`, as in scikit-learn: **a
        risk factor such as age takes -1**. A dict maps names or positions to signs.
    interaction_cst : "pairwise", "no_interactions" or list of lists, optional
        The sets of columns, by name or position, that may meet in a branch of a tree. Those that
        are not listed make one more set.
    early_stopping : bool or "auto", default=True
        Whether to choose the number of trees by the likelihood of held-out rows. ``"auto"`` is
        True. A cohort of under 5,000 rows is then fitted again, whole, with that many trees.
    validation_fraction : float, default=0.2
        The share of the rows to hold out.
    n_iter_no_change : int, default=30
        Stop after this many trees that do not improve on the best.
    tol : float, default=1e-7
        The least gain in the mean held-out log-likelihood that counts as an improvement.
    df : int or "auto", default="auto"
        The flexibility of the baseline: 1 is Weibull. ``"auto"`` chooses it from the data. For free
        hazards it is about the number of intervals of time: ``"auto"`` is the steps in which the
        times were recorded, if there are at most 260, and else up to 60 quantiles of the events.
    verbose : int, default=0
        Whether to show a progress bar.
    random_state : int, Generator or RandomState, optional
        Draws the held-out rows, thresholds and columns. The same integer gives the same fit, on any
        number of threads (to rounding error, for free hazards) and with the rows in any order.
    hazards : {"proportional", "free"}, default="proportional"
        With ``"free"`` the trees split on time too, so an effect may fade, reverse or come only at
        a contract's renewal. It takes ``sampling="left-truncated"`` or ``"unbiased"``. Times in
        steps give step curves; otherwise the hazard is constant within each interval, and the last
        goes on for ever. Constraints bind the columns at each time, and never the time itself.

    Attributes
    ----------
    feature_importances_ : ndarray of shape (n_features,)
        Each column's share of the gain of all the splits; all 0 if there are none. It favours
        columns with many values, which :func:`~sklearn.inspection.permutation_importance` does not.
    n_iter_ : int
        The number of rounds that were kept.
    train_score_, validation_score_ : ndarray
        The mean log-likelihood before the first tree and after each, on the rows that grew the
        trees and on those held out. The latter is empty without early stopping.
    log_likelihood_ : float
        That of all the training rows, at the final fit.
    is_categorical_ : ndarray of shape (n_features,)
        Which columns were taken as categories.
    df_ : int
        The flexibility of the baseline, or the number of intervals of time.
    onset_growth_ : float
        The growth of onsets in a unit of time, under ``"trend"``.
    findings_ : tuple of Finding
        The doubts about the fit, of each of which ``fit`` warned. Empty when all is well.
    unique_times_ : ndarray of shape (n_times,)
        The distinct times, of events and censoring alike.

    See Also
    --------
    LBProportionalHazards : A linear log hazard ratio, with standard errors or a penalty.
    predict_distribution : Predictions for subjects who have already lived a while.

    References
    ----------
    LightGBM, which grows the trees. https://github.com/microsoft/LightGBM

    Examples
    --------
    >>> from sklbias import LBGradientBoosting
    >>> from sklbias.datasets import make_prevalent_cohort
    >>> X, y = make_prevalent_cohort(500, model="cox", coef=(0, 2, 0), random_state=0)
    >>> model = LBGradientBoosting(random_state=0).fit(X, y)
    >>> int(model.feature_importances_.argmax())
    1
    """

    _methods: ClassVar[dict[str, type[Fit]]] = {"boosting": Boosted, "free boosting": FreeHazards}
    _of_columns = (*SurvivalEstimator._of_columns, "is_categorical_", "_labels", "_label_columns")

    def __init__(
        self,
        sampling: Any = "length-biased",
        *,
        learning_rate: float = 0.1,
        max_iter: int = 1000,
        max_leaf_nodes: int | None = 6,
        max_depth: int | None = None,
        min_samples_leaf: int = 20,
        l2_regularization: float = 5.0,
        max_features: float = 1.0,
        splitter: str = "random",
        max_bins: int = 255,
        categorical_features: Any = "from_dtype",
        monotonic_cst: Any = None,
        interaction_cst: Any = None,
        early_stopping: bool | str = True,
        validation_fraction: float = 0.2,
        n_iter_no_change: int = 30,
        tol: float = 1e-7,
        df: Any = "auto",
        verbose: int = 0,
        random_state: Seed = None,
        hazards: str = "proportional",
    ) -> None:
        self.sampling = sampling
        self.learning_rate = learning_rate
        self.max_iter = max_iter
        self.max_leaf_nodes = max_leaf_nodes
        self.max_depth = max_depth
        self.min_samples_leaf = min_samples_leaf
        self.l2_regularization = l2_regularization
        self.max_features = max_features
        self.splitter = splitter
        self.max_bins = max_bins
        self.categorical_features = categorical_features
        self.monotonic_cst = monotonic_cst
        self.interaction_cst = interaction_cst
        self.early_stopping = early_stopping
        self.validation_fraction = validation_fraction
        self.n_iter_no_change = n_iter_no_change
        self.tol = tol
        self.df = df
        self.verbose = verbose
        self.random_state = random_state
        self.hazards = hazards

    def predict_contributions(self, X: Any, time: Any = None) -> Array:
        """Split each row's log hazard ratio among its columns, by LightGBM's SHAP values.

        A positive value raises the hazard, and so shortens the time.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            Covariates.
        time : float or array-like of shape (n_samples,), optional
            The time from onset at which to explain the hazard. Free hazards need it; proportional
            ones are the same at any time. Between two steps it stands for the later one.

        Returns
        -------
        ndarray of shape (n_samples, n_features + 1), or (n_samples, n_features + 2)
            A column for each feature, and last the base value, which all rows share. A row sums
            to its log hazard ratio against the baseline. Free hazards have one more column before
            the last, for the time, and a row sums to the log of its hazard at that time.

        Examples
        --------
        >>> from sklbias import LBGradientBoosting
        >>> from sklbias.datasets import make_prevalent_cohort
        >>> X, y = make_prevalent_cohort(500, model="cox", coef=(0, 2, 0), random_state=0)
        >>> model = LBGradientBoosting(random_state=0).fit(X, y)
        >>> int(abs(model.predict_contributions(X)[:, :-1]).mean(axis=0).argmax())
        1
        """
        check_is_fitted(self)
        assert isinstance(self._fit, TreeFit)
        rows = self._check_X(X, reset=False)
        if time is None:
            return self._fit.contributions(rows, None)
        times, n_rows = as_times(time, "time"), rows.shape[0]
        if len(times) not in (1, n_rows) or times.min() < 0:
            raise ValueError(
                f"time must be one number of at least 0, or one for each of the {n_rows:,} rows of "
                f"X; got {len(times):,}, of which the least is {times.min():g}."
            )
        if len(times) > 1:
            check_aligned(X=X, time=time)
        return self._fit.contributions(rows, np.resize(times, n_rows))

    def _check_parameters(self) -> None:
        require_lightgbm()
        super()._check_parameters()
        check_df(self.df)
        check_choice("hazards", self.hazards, ["proportional", "free"])
        check_choice("splitter", self.splitter, ["random", "best"])
        check_number("l2_regularization", self.l2_regularization, at_least=0)
        check_fraction("validation_fraction", self.validation_fraction)
        for name in ("learning_rate", "max_features"):
            if not isinstance(value := getattr(self, name), Real) or not 0 < float(value) <= 1:
                raise ValueError(f"{name} must be a number above 0 and at most 1; got {value!r}.")
        counts = {"min_samples_leaf": 1, "max_bins": 2, "n_iter_no_change": 1}
        optional = {"max_leaf_nodes": 2, "max_depth": 1}
        for name, least in (counts | optional).items():
            if name in counts or getattr(self, name) is not None:
                check_number(name, getattr(self, name), at_least=least, integer=True)
        if self.early_stopping not in (True, False, "auto"):
            raise ValueError(f"early_stopping must be True or False; got {self.early_stopping!r}.")

    def _choose_method(self, cohort: Cohort) -> str:
        if self.hazards == "proportional":
            return "boosting"
        if not FreeHazards.need.accepts(cohort.sampling):
            raise ValueError(
                f'hazards="free" does not model entry, as {cohort.sampling!r} asks. Use '
                'sampling="left-truncated" or "unbiased", or hazards="proportional".'
            )
        return "free boosting"

    def _settings(self) -> Settings:
        options: dict[str, Any] = {
            "learning_rate": self.learning_rate,
            "num_leaves": self.max_leaf_nodes,
            "max_depth": self.max_depth,
            "min_data_in_leaf": self.min_samples_leaf,
            "min_data_per_group": self.min_samples_leaf,
            "lambda_l2": self.l2_regularization,
            "feature_fraction_bynode": self.max_features,
            "max_bin": self.max_bins,
            "categorical_feature": np.flatnonzero(self.is_categorical_).tolist(),
            "extra_trees": self.splitter == "random",
        }
        names = getattr(self, "feature_names_in_", None)
        if (signs := _time_signs(self.monotonic_cst, self.is_categorical_, names)).any():
            options["monotone_constraints"] = (-signs).tolist()
        if sets := _interactions(self.interaction_cst, self.n_features_in_, names):
            options["interaction_constraints"] = sets
        return BoostingSettings(
            **vars(super()._settings()),
            options=options,
            validation_fraction=self.validation_fraction if self.early_stopping else 0,
            n_iter_no_change=self.n_iter_no_change,
            random_state=self.random_state,
        )

    def _check_X(self, X: Any, *, reset: bool) -> Array:
        """Return clean rows: floats that may be NaN, with categories as codes."""
        refuse_lazy(X, "X")
        frame = _categories.as_frame(X)
        if X is None or (frame is not None and frame.empty):
            return super()._check_X(X, reset=reset)
        if frame is None:
            # A list keeps its words and its numbers apart only as objects.
            dtype = object if isinstance(X, list | tuple) else None
            X = check_array(X, "csr", dtype=dtype, ensure_all_finite=False, estimator=self)
        validate_data(self, X, reset=reset, skip_check_array=True)
        if reset:
            columns = self.n_features_in_, getattr(self, "feature_names_in_", None)
            mask = _categories.find_categorical(self.categorical_features, frame, *columns)
            self.is_categorical_ = mask
            self._labels, self._label_columns = _categories.learn_labels(X, frame, mask)
        return _categories.encode(X, frame, self.is_categorical_, self._labels, self._label_columns)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags


def _time_signs(given: Any, is_categorical: Array, names: Array | None) -> Array:
    """The ``monotonic_cst`` of each column."""
    signs = np.zeros(len(is_categorical), dtype=object)
    if isinstance(given, Mapping):
        positions = named_columns("monotonic_cst", given, len(signs), names)
        signs[positions] = list(given.values())
    elif given is not None:
        signs = np.array(given, dtype=object)
    if signs.shape != is_categorical.shape or any(sign not in (-1, 0, 1) for sign in signs):
        raise ValueError(
            f"monotonic_cst must hold -1, 0 or 1 for each of the {len(is_categorical)} columns of "
            f"X, or map names to those; got {given!r}."
        )
    if len(unordered := np.flatnonzero(is_categorical & (signs != 0))):
        raise ValueError(
            f"monotonic_cst constrains column {unordered[0]} of X, which is categorical and so has "
            "no order. Code it as numbers, or drop the constraint."
        )
    return signs.astype(int)


def _interactions(given: Any, n_columns: int, names: Array | None) -> list[list[int]]:
    """The sets of columns that may interact; none if all may."""
    if given is None:
        return []
    if isinstance(given, str) and given == "no_interactions":
        return [[column] for column in range(n_columns)]
    if isinstance(given, str) and given == "pairwise":
        return np.column_stack(np.triu_indices(n_columns, 1)).tolist()
    if not np.iterable(given) or any(isinstance(one, str) or not np.iterable(one) for one in given):
        raise ValueError(
            'interaction_cst must be "pairwise", "no_interactions", or a list of lists of columns; '
            f"got {given!r}."
        )
    sets = [named_columns("interaction_cst", one, n_columns, names).tolist() for one in given]
    others = sorted(set(range(n_columns)).difference(*sets))
    return [one for one in [*sets, others] if one]
