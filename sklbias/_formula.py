"""A model formula as a scikit-learn transformer."""

from copy import deepcopy
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from sklbias._formula_columns import as_frame, read_columns, warn_of_letter_case
from sklbias._formula_factors import FormulaFactor, model_matrix
from sklbias._formula_syntax import parse, readable, refuse_bare_powers, short_name
from sklbias._typing import Array

__all__ = ["Formula", "short_name"]


class Formula(TransformerMixin, BaseEstimator):
    """Turn the columns of a table into factors, interactions and splines, by a model formula.

    Knots, levels, means and scales are those of the rows passed to ``fit``. There is no column for
    an intercept, as every model here has a baseline, and no row is ever dropped: a missing value
    or a new level is an error. It needs formulaic: ``pip install "sklbias[formula]"``.

    A formula is Python code and is run as such, so never take one, or a saved model that holds
    one, from a source that you do not trust. The names and contents of columns are never run.

    Parameters
    ----------
    formula : str
        The right-hand side of a formula, in formulaic's language, which is close to R's:

        - ``a + b``; ``a:b`` for an interaction; ``a * b`` for all three; ``.`` for every column.
        - Text and categorical columns are factors, and ``C(a)`` makes one of numbers. The first
          level is the reference, unless ``C(a, contr.treatment("other"))`` names another. Spaces
          around a label are ignored, and a blank cell is missing. Text that is mostly numbers is
          refused, unless it is in ``C(a)``.
        - ``cr(a, df=4)`` is a natural cubic spline with 4 knots. It has 3 features, as the baseline
          takes up one, so it is R's ``ns(a, df=3)``. ``bs`` is a B-spline.
        - ``log(a)``, ``center(a)``, ``scale(a)``, and ``I(a**2)`` for any expression of one row.
          Conditions add up as 0 and 1, as in ``I((a > 1) + (b > 1))``.
        - ``strata(a)`` hands the column on as it is, for the estimator's ``strata="a"``.

        Put a name with spaces or signs in backquotes. An array's columns are ``x0``, ``x1``, ...

    Attributes
    ----------
    levels_ : dict
        The levels of each factor.
    sources_ : dict
        For each output, the list of the columns that it is made from.
    n_features_in_ : int
        The number of columns seen by ``fit``.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if they had any.

    See Also
    --------
    sklbias.inference.contrast : The effect of one column, whatever terms it is in.
    sklbias.inference.wald_test : Test a whole term.

    Examples
    --------
    >>> import pandas as pd
    >>> from sklbias import Formula
    >>> X = pd.DataFrame({"sex": list("FMFMF"), "age": [50, 61, 64, 70, 82]})
    >>> Formula("sex * age").fit_transform(X).columns.tolist()
    ['sex[M]', 'age', 'sex[M]:age']
    >>> Formula("cr(age, df=3) + strata(sex)").fit_transform(X).columns.tolist()
    ['cr(age)[2]', 'cr(age)[3]', 'sex']
    """

    def __init__(self, formula: str) -> None:
        self.formula = formula

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn the knots and levels.

        Parameters
        ----------
        X : data frame or array-like of shape (n_samples, n_features)
            The raw columns.
        y : ignored
            For pipelines.

        Returns
        -------
        self
            The fitted transformer.
        """
        self.fit_transform(X)
        return self

    def fit_transform(self, X: Any, y: Any = None) -> pd.DataFrame:
        """Learn the knots and levels, and return the features.

        Parameters
        ----------
        X : data frame or array-like of shape (n_samples, n_features)
            The raw columns.
        y : ignored
            For pipelines.

        Returns
        -------
        DataFrame
            As from :meth:`transform`.
        """
        # Working on a copy leaves an earlier fit whole if this one fails.
        fitted = type(self)(self.formula)
        features = Formula._learn(fitted, X)
        self.__dict__.pop("feature_names_in_", None)
        self.__dict__.update(vars(fitted))
        return features

    def transform(self, X: Any) -> pd.DataFrame:
        """Return the features of any rows.

        Parameters
        ----------
        X : data frame or array-like of shape (n_samples, n_features)
            A data frame need have only the columns that the formula uses.

        Returns
        -------
        DataFrame
            A pandas data frame of floats, with any strata last and as they were.
        """
        check_is_fitted(self)
        return self._features(as_frame(X, self._columns))

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return the names of the features.

        Parameters
        ----------
        input_features : ignored
            The formula names its own columns.

        Returns
        -------
        ndarray of str
            Such as ``"age"``, ``"sex[M]"`` and ``"sex[M]:cr(age)[2]"``.
        """
        check_is_fitted(self)
        return np.array(list(self.sources_), dtype=object)

    def _learn(self, X: Any) -> pd.DataFrame:
        frame = as_frame(X)
        self._formula, self._columns = self.formula, list(frame)
        terms, factors, strata = self._parse()
        refuse_bare_powers(self.formula, self._columns)
        reads = {factor.text: set(factor.variables.values()) for factor in factors}
        read = set().union(*reads.values())
        used = [name for name in frame if name in read]
        columns = read_columns(frame, used)
        # Only plain numbers and text are kept, so a saved model outlives formulaic's classes.
        self._state: dict[str, Any] = {}
        values = {factor.text: factor.learn(columns, self._state) for factor in factors}
        spec = model_matrix(terms, values, len(frame)).model_spec
        sources: dict[str, list[str]] = {}
        for term, _, outputs in spec.structure:
            read = set().union(*(reads.get(factor.expr, ()) for factor in term.factors))
            if term != "1":
                sources |= {output: [name for name in used if name in read] for output in outputs}
        names = readable(list(sources), list(reads))
        self.sources_ = dict(zip(names, sources.values(), strict=True)) | {c: [c] for c in strata}
        if len(self.sources_) < len(names) + len(strata) or not self.sources_:
            raise ValueError(f"{self.formula!r} must have a term, and none that is also strata.")
        states = {name: state for name, (_, state) in spec.encoder_state.items()}
        self.levels_ = {name: s["categories"] for name, s in states.items() if "categories" in s}
        self._outputs = list(sources)
        validate_data(self, X, skip_check_array=True)
        features = self._features(frame)
        for name, levels in self.levels_.items():
            warn_of_letter_case(levels, short_name(name))
        return features

    def _parse(self) -> tuple[Any, list[FormulaFactor], list[str]]:
        """The terms, their distinct factors other than numbers, and the strata."""
        terms, strata = parse(self._formula, self._columns)
        factors = dict.fromkeys(factor for term in terms for factor in term.factors)
        varying = [factor for factor in factors if factor.eval_method.value != "literal"]
        return terms, [FormulaFactor(factor, self._columns) for factor in varying], strata

    def _features(self, frame: pd.DataFrame) -> pd.DataFrame:
        terms, factors, strata = self._parse()
        used = list(dict.fromkeys(name for each in factors for name in each.variables.values()))
        columns, state = read_columns(frame, used + strata), deepcopy(self._state)
        computed = {f.text: f.apply(columns, state, self.levels_.get(f.text)) for f in factors}
        if state.keys() != self._state.keys():
            raise ValueError("This saved Formula lacks some of its knots or means. Fit it again.")
        matrix = model_matrix(terms, computed, len(frame))
        outputs = list(matrix.model_spec.column_names)
        if [name for name in outputs if name != "Intercept"] != self._outputs:
            raise ValueError(f"One of the columns {used} held numbers in fit, and now holds text.")
        values = np.asarray(matrix)[:, [outputs.index(name) for name in self._outputs]]
        names = list(self.sources_)[: len(self._outputs)]
        features = pd.DataFrame(values.astype(float), frame.index, names)
        if not (finite := np.isfinite(features)).all(axis=None):
            name = finite.all().idxmin()
            raise ValueError(
                f"The term {name!r} is not finite in rows {np.flatnonzero(~finite[name])[:5]}, as "
                "the logarithm of 0 would be. Change the term, or mend those rows."
            )
        features = features.assign(**{name: frame[name].array for name in strata})
        if strata:
            features.attrs["strata"] = strata  # An estimator that lacks strata= then refuses them.
        return features
