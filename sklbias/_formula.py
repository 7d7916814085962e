"""A model formula as a scikit-learn transformer."""

import re
from copy import deepcopy
from functools import cache, partial
from typing import Any, Self

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from sklbias._typing import Array

_NAME = r"(?:`[^`]*`|\w+)"
_CODED = re.compile(rf"(C|bs|cr|cs|cc|poly)\(({_NAME})(?:,.*)?\)")
_STRATA = re.compile(rf"strata\(({_NAME}(?:, {_NAME})*)\)")
_QUOTED = re.compile(r"""`[^`]*`|'[^']*'|"[^"]*["]""")
# Python would take the first for an exclusive or, in silence.
_FROM_R = {
    r"\^": "a power is a**2",
    r"\b(ns|rcs|pspline)\(": "a natural spline is cr(a, df=4), with df the number of knots",
    r"\b(factor|relevel)\(": "a factor is C(a)",
    r"\bcluster\(": "pass clusters= to the functions of sklbias.inference",
}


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
          level is the reference, unless ``C(a, contr.treatment("other"))`` names another.
        - ``cr(a, df=4)`` is a natural cubic spline with 4 knots. It has 3 features, as the baseline
          takes up one, so it is R's ``ns(a, df=3)``. ``bs`` is a B-spline.
        - ``log(a)``, ``center(a)``, ``scale(a)``, and ``I(a / 10)`` for any expression.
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
        return self._features(_as_frame(X, self._columns))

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
        frame = _as_frame(X)
        terms, strata = _parse(self.formula, list(frame))
        # A column called "center" or "C" must not hide the function of that name.
        text = " ".join(factor.expr for term in terms for factor in term.factors)
        used = [name for name in frame if re.search(rf"(?<!\w){re.escape(name)}(?![\w(])", text)]
        matrix = _evaluate(terms, frame[used], {}, {})
        spec = matrix.model_spec
        sources: dict[str, list[str]] = {}
        for term, parts, outputs in spec.structure:
            read = {name.root for part in parts for name in part.variables if name.source == "data"}
            _refuse_missing(frame[sorted(read)])
            if term != "1":
                sources |= {output: [name for name in used if name in read] for output in outputs}
        names = _readable(list(sources), [factor.expr for factor in spec.factors])
        self.sources_ = dict(zip(names, sources.values(), strict=True)) | {c: [c] for c in strata}
        if len(self.sources_) < len(names) + len(strata) or not self.sources_:
            raise ValueError(f"{self.formula!r} must have a term, and none that is also strata.")
        # Only plain numbers and text are kept, so a saved model outlives formulaic's classes.
        states = {name: state for name, (_, state) in spec.encoder_state.items()}
        self.levels_ = {name: s["categories"] for name, s in states.items() if "categories" in s}
        self._state, self._outputs = spec.transform_state, list(sources)
        self._read = [name for name in used if any(name in each for each in sources.values())]
        self._formula, self._columns = self.formula, list(frame)
        validate_data(self, X, skip_check_array=True)
        features = self._features(frame)
        self._refuse_shared_rows(frame, features)
        return features

    def _features(self, frame: pd.DataFrame) -> pd.DataFrame:
        terms, strata = _parse(self._formula, self._columns)
        used = list(dict.fromkeys(name for names in self.sources_.values() for name in names))
        if absent := [name for name in used if name not in frame]:
            raise ValueError(f"X lacks the columns {absent}, which the formula uses.")
        _refuse_missing(frame[used])
        for factor, levels in self.levels_.items():
            if (name := short_name(factor)) in used and not (
                known := frame[name].isin(levels)
            ).all():
                raise ValueError(
                    f"The column {name!r} holds {frame[name][~known].unique().tolist()[:5]}, not "
                    f"among its levels {levels[:20]}. Check the spelling, or merge rare levels."
                )
        matrix = _evaluate(terms, frame[self._read], deepcopy(self._state), self.levels_)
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

    def _refuse_shared_rows(self, frame: pd.DataFrame, features: pd.DataFrame) -> None:
        """Refuse a term that would mean something else for each set of new rows."""
        numbers = slice(len(self._outputs))
        for row in (0, len(frame) - 1):
            try:
                alone = self._features(frame.iloc[[row]]).iloc[:, numbers]
                same = np.allclose(alone, features.iloc[[row], numbers], rtol=1e-9, atol=1e-9)
            except ValueError:
                same = False
            if not same:
                raise ValueError(
                    f"A term of {self.formula!r} depends on the other rows, as a.mean() does, so "
                    "it would change with every prediction. Use center(a), scale(a) or a number."
                )


def short_name(factor: str) -> str:
    """Write ``C(a, ...)`` as ``a`` and ``cr(a, df=4)`` as ``cr(a)``, with no backquotes."""
    if call := _CODED.fullmatch(factor):
        factor = call[2] if call[1] == "C" else f"{call[1]}({call[2]})"
    return factor.replace("`", "")


def _readable(outputs: list[str], factors: list[str]) -> list[str]:
    """Shorter names for formulaic's, unless those would not tell the features apart."""
    choices = "|".join(map(re.escape, sorted(factors, key=len, reverse=True)))
    pattern = re.compile(rf"(?:^|(?<=:))({choices})(\[T\.)?")
    names = [pattern.sub(lambda m: short_name(m[1]) + "[" * bool(m[2]), name) for name in outputs]
    return names if len(set(names)) == len(names) else outputs


@cache
def _functions() -> dict[str, Any]:
    """The splines, as a model with a baseline and with held-out rows needs them."""
    from formulaic.materializers.types import FactorValues
    from formulaic.transforms import TRANSFORMS, stateful_transform

    def cubic(name: str, x: Any, *args: Any, _state: Any = None, **options: Any) -> Any:
        basis = TRANSFORMS[name](x, *args, _state=_state, **options)
        # Without a constraint the columns add up to 1, as the levels of a factor do.
        return FactorValues(basis, spans_intercept=_state["constraints"] is None, drop_field=1)

    def b_spline(x: Any, *args: Any, _state: Any = None, **options: Any) -> Any:
        return TRANSFORMS["bs"](x, *args, _state=_state, **{"extrapolation": "extend"} | options)

    splines: dict[str, Any] = {name: partial(cubic, name) for name in ("cr", "cs", "cc")}
    return {name: stateful_transform(f) for name, f in (splines | {"bs": b_spline}).items()}


def _parse(formula: Any, columns: list[str]) -> tuple[Any, list[str]]:
    """The terms that make features, and the columns that are strata."""
    try:
        import formulaic
    except ImportError as error:
        raise ImportError(
            'sklbias.Formula needs formulaic. Install it with: pip install "sklbias[formula]"'
        ) from error
    if not isinstance(formula, str):
        raise ValueError(f'formula must be text, such as "sex + age"; got {formula!r}.')
    try:
        parsed = formulaic.Formula(formula, _context={"__formulaic_variables_available__": columns})
    except (formulaic.errors.FormulaicError, SyntaxError) as error:
        raise ValueError(f"The formula {formula!r} cannot be read: {error}") from error
    if not isinstance(parsed, formulaic.SimpleFormula):
        raise ValueError(f"Give the right-hand side alone, as the outcome is y; got {formula!r}.")
    for factor in (factor for term in parsed for factor in term.factors):
        code = _QUOTED.sub("", factor.expr) if factor.eval_method.value == "python" else ""
        for pattern, advice in _FROM_R.items():
            if re.search(pattern, code):
                raise ValueError(f"{factor.expr} is written as in R. Here, {advice}.")
    terms, strata = [], []
    for term in parsed:
        if not any(factor.expr.startswith("strata(") for factor in term.factors):
            terms.append(term)
            continue
        call = _STRATA.fullmatch(term.factors[0].expr) if len(term.factors) == 1 else None
        names = [name.strip("`") for name in re.findall(_NAME, call[1])] if call else []
        if not names or not set(names) <= set(columns):
            raise ValueError(
                f"strata() must name columns of X, in a term of its own; got {term}. For an effect "
                'in each stratum, write "a:C(site) + strata(site)".'
            )
        strata += names
    return formulaic.SimpleFormula(terms), strata


def _evaluate(
    terms: Any, frame: pd.DataFrame, state: dict[str, Any], levels: dict[str, Any]
) -> Any:
    """Formulaic's matrix, by the knots in ``state`` and these levels, or else by the rows' own."""
    import formulaic

    factor = formulaic.parser.types.Factor.Kind.CATEGORICAL
    encoders = {name: (factor, {"categories": known}) for name, known in levels.items()}
    spec = formulaic.ModelSpec(
        terms, na_action="ignore", output="numpy", transform_state=state, encoder_state=encoders
    )
    plain = pd.DataFrame({name: _plain(frame[name]) for name in frame}, pd.RangeIndex(len(frame)))
    try:
        with np.errstate(all="ignore"):
            return spec.get_model_matrix(plain, context=_functions())
    except (formulaic.errors.FormulaicError, TypeError, ValueError) as error:
        _refuse_missing(frame)
        raise ValueError(f"The formula cannot be applied to X. {error}") from error


def _refuse_missing(frame: pd.DataFrame) -> None:
    for name in frame.columns[frame.isna().any()]:
        raise ValueError(
            f"The column {name!r} is missing in rows {np.flatnonzero(frame[name].isna())[:5]}, and "
            "Formula drops no rows. Put an imputer such as SimpleImputer before it, or drop those "
            "rows from X and y together."
        )


def _plain(column: pd.Series) -> Any:
    """The values as wide numbers, text, or the categories that occur."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.array.remove_unused_categories()
    if pd.api.types.infer_dtype(column).startswith("date"):
        raise ValueError(f"The column {column.name!r} holds dates. Make them years since some day.")
    values = column.infer_objects().to_numpy()
    if values.dtype.kind == "m":
        return values / np.timedelta64(1, "D")
    wide = {"i": np.int64, "u": np.int64, "f": float}
    return values.astype(wide.get(values.dtype.kind, values.dtype))


def _as_frame(X: Any, names: list[str] | None = None) -> pd.DataFrame:
    """Any table as a pandas one. Columns with no names get these, or ``x0``, ``x1``, ..."""
    table = X if isinstance(X, pd.DataFrame) else nw.from_native(X, pass_through=True)
    if isinstance(table, nw.LazyFrame):
        raise ValueError("X is a lazy frame. Call .collect() on it first.")
    if isinstance(table, nw.DataFrame):
        table = pd.DataFrame({name: _from_narwhals(table[name]) for name in table.columns})
    elif not isinstance(table, pd.DataFrame):
        rows = X.toarray() if sparse.issparse(X) else X
        rows = np.asarray(rows, dtype=None if hasattr(rows, "shape") else object)
        if rows.ndim != 2:
            raise ValueError(f"X must have rows and columns; its shape is {rows.shape}.")
        table = pd.DataFrame(rows).infer_objects()
    if not table.columns.is_unique or not len(table):
        raise ValueError("X must have a row, and no two columns of the same name.")
    if all(isinstance(name, str) for name in table):
        return table
    names = names or [f"x{k}" for k in range(table.shape[1])]
    if len(names) != table.shape[1]:
        raise ValueError(f"X has {table.shape[1]} columns, and Formula was fitted to {len(names)}.")
    return table.set_axis(names, axis=1)


def _from_narwhals(column: nw.Series[Any]) -> Any:
    if isinstance(column.dtype, nw.Enum):
        return pd.Categorical(column.to_list(), list(column.dtype.categories))
    return column.to_numpy() if column.dtype.is_numeric() else column.to_list()
