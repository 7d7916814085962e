"""Computing each factor of a formula. Formulaic then codes the values and multiplies them."""

import ast
import keyword
from copy import deepcopy
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from sklbias._formula_columns import as_levels, plain, refuse_numbers_as_text
from sklbias._formula_syntax import QUOTED, short_name

# The guard tries two rows for each; the first few columns of a basis speak for the rest.
_MOST_COLUMNS_TRIED = 4


class FormulaFactor:
    """One column or Python expression in a formula: ``a``, ``log(a)`` or ``cr(a, df=4)``."""

    def __init__(self, factor: Any, columns: list[str]) -> None:
        self.text: str = factor.expr
        self.code: str | None = None
        #: The column that each variable of the code stands for.
        self.variables = {self.text: self.text}
        if factor.eval_method.value == "python":
            translator = _Translator(columns)
            self.code, self.variables = translator.translate(self.text), translator.variables
        elif self.text not in columns:
            raise ValueError(f"The formula cannot be applied to X. `{self.text}` is not present.")

    def evaluate(self, columns: dict[str, pd.Series], state: dict[str, Any]) -> Any:
        """The values, by the knots and means in ``state``. Those it lacks are added to it."""
        from formulaic.utils.stateful_transforms import stateful_eval

        data = {variable: plain(columns[name]) for variable, name in self.variables.items()}
        if self.code is None:
            return data[self.text]
        try:
            with np.errstate(all="ignore"):
                return stateful_eval(self.code, _functions() | data, None, state, None)
        except Exception as error:  # The code is the user's, and may raise anything.
            raise ValueError(
                f"The formula cannot be applied to X. {self.text} gives "
                f"{type(error).__name__}: {error}"
            ) from error

    def learn(self, columns: dict[str, pd.Series], state: dict[str, Any]) -> Any:
        """The values of the training rows."""
        values = self.evaluate(columns, state)
        # C() wraps its values, and a categorical column is a factor by its owner's choice.
        if type(values) is pd.Series and pd.api.types.is_string_dtype(values.dtype):
            refuse_numbers_as_text(values, self.text)
        if self.code is not None:
            self._refuse_shared_rows(_as_table(values), columns, deepcopy(state))
        return values

    def apply(
        self, columns: dict[str, pd.Series], state: dict[str, Any], levels: list[Any] | None
    ) -> Any:
        """The values of any rows, among the ``levels`` if there are any."""
        from formulaic.materializers.types import FactorValues

        values = self.evaluate(columns, state)
        if levels is None or self.text.startswith("hashed("):  # Whose levels are its buckets.
            return values
        coded = as_levels(_unwrapped(values), levels, short_name(self.text))
        if isinstance(values, FactorValues):
            return FactorValues(coded, metadata=values.__formulaic_metadata__)
        return coded

    def _refuse_shared_rows(
        self, whole: Any, columns: dict[str, pd.Series], state: dict[str, Any]
    ) -> None:
        """Refuse values that would be something else for each set of new rows.

        A threshold or a cap taken from the other rows shows in the extreme ones, so these are
        tried: each alone, and in pairs for a cap that ties hide.
        """
        sources = {name: columns[name] for name in self.variables.values()}
        pairs = {
            _extreme_rows(each) for each in (*sources.values(), *whole.T[:_MOST_COLUMNS_TRIED])
        }
        rows = {0, len(whole) - 1}.union(*pairs)
        for chosen in (*([row] for row in rows), *map(list, pairs)):
            try:
                few = {name: column.iloc[chosen] for name, column in sources.items()}
                same = _agree(_as_table(self.evaluate(few, state)), whole[chosen])
            except (ValueError, IndexError):
                same = False
            if not same:
                raise ValueError(
                    f"The term {self.text} depends on the other rows, as a.mean() does, so it "
                    "would change with every prediction. Use center(a), scale(a) or a number."
                )


def model_matrix(terms: Any, values: dict[str, Any], n_rows: int) -> Any:
    """Formulaic's matrix, from the values of each factor."""
    import formulaic
    from formulaic.parser.types import Factor, Term

    def computed(factor: Any) -> Any:
        return Factor(factor.expr, eval_method="lookup") if factor.expr in values else factor

    terms = formulaic.SimpleFormula([Term(map(computed, term.factors)) for term in terms])
    spec = formulaic.ModelSpec(terms, na_action="ignore", output="numpy")
    try:
        with np.errstate(all="ignore"):
            return spec.get_model_matrix(pd.DataFrame(index=range(n_rows)), context=values)
    except (formulaic.errors.FormulaicError, TypeError, ValueError) as error:
        raise ValueError(f"The formula cannot be applied to X. {error}") from error


class _Translator(ast.NodeTransformer):
    """Turns a factor into plain Python, in which each column has a variable of its own.

    Formulaic keeps knots and means under the text of the call, so two columns that shared a
    variable would share those too.
    """

    def __init__(self, columns: list[str]) -> None:
        self.columns = columns
        self.variables: dict[str, str] = {}

    def translate(self, text: str) -> str:
        code = QUOTED.sub(lambda m: f"Q({m[0][1:-1]!r})" if m[0][0] == "`" else m[0], text)
        try:
            return ast.unparse(self.visit(ast.parse(code, mode="eval")))
        except SyntaxError as error:
            raise ValueError(f"The term {text} cannot be read: {error}") from error

    def _column(self, name: Any) -> ast.Name:
        if name not in self.columns:
            raise ValueError(f"The formula cannot be applied to X. `{name}` is not present.")
        is_free = name.isidentifier() and name.isascii() and name not in _functions()
        numbered = f"_sklbias_column_{self.columns.index(name)}"
        variable = name if is_free and not keyword.iskeyword(name) else numbered
        self.variables[variable] = name
        return ast.Name(variable, ast.Load())

    def visit_Name(self, node: ast.Name) -> ast.AST:
        return self._column(node.id) if node.id in self.columns else node

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        name = ast.unparse(node)
        return self._column(name) if name in self.columns else self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        function = node.func
        if ast.unparse(function) == "Q" and node.args and isinstance(node.args[0], ast.Constant):
            return self._column(node.args[0].value)
        # A column called "center" or "age.mean" must not hide the function of that name.
        if isinstance(function, ast.Attribute):
            function.value = self.visit(function.value)
        node.args = [self.visit(argument) for argument in node.args]
        node.keywords = [self.visit(option) for option in node.keywords]
        return node

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        if isinstance(node.op, ast.Add | ast.Sub):
            node.left, node.right = self._counted(node.left), self._counted(node.right)
        return node

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        self.generic_visit(node)
        if isinstance(node.op, ast.USub):
            node.operand = self._counted(node.operand)
        return node

    @staticmethod
    def _counted(node: ast.expr) -> ast.expr:
        if isinstance(node, ast.Constant):
            return node
        return ast.Call(ast.Name("_sklbias_count", ast.Load()), [node], [])


def _count(values: Any) -> Any:
    """True and False as 1 and 0. To pandas, their sum is an "or" and their negative a "not"."""
    return values.astype(np.int64) if getattr(values, "dtype", None) == np.bool_ else values


@cache
def _functions() -> dict[str, Any]:
    """What a formula can call, with the splines as a baseline and held-out rows need them."""
    from formulaic.materializers.types import FactorValues
    from formulaic.transforms import TRANSFORMS, stateful_transform

    def cubic(name: str, x: Any, *args: Any, _state: Any = None, **options: Any) -> Any:
        basis = TRANSFORMS[name](x, *args, _state=_state, **options)
        # Without a constraint the columns add up to 1, as the levels of a factor do.
        return FactorValues(basis, spans_intercept=_state["constraints"] is None, drop_field=1)

    def b_spline(x: Any, *args: Any, _state: Any = None, **options: Any) -> Any:
        return TRANSFORMS["bs"](x, *args, _state=_state, **{"extrapolation": "extend"} | options)

    splines: dict[str, Any] = {name: partial(cubic, name) for name in ("cr", "cs", "cc")}
    splines = {name: stateful_transform(f) for name, f in (splines | {"bs": b_spline}).items()}
    return TRANSFORMS | splines | {"_sklbias_count": _count}


def _unwrapped(values: Any) -> Any:
    return getattr(values, "__wrapped__", values)


def _as_table(values: Any) -> Any:
    """A factor's values as an array with a row for each row, whatever holds them."""
    values = _unwrapped(values)
    if isinstance(values, dict):
        return np.column_stack([v for key, v in values.items() if not str(key).startswith("__")])
    return np.column_stack([np.asarray(values)])


def _extreme_rows(values: Any) -> tuple[int, int]:
    column = np.asarray(values)
    keys = (
        column if column.dtype.kind in "biufm" else pd.factorize(column.astype(str), sort=True)[0]
    )
    return int(keys.argmin()), int(keys.argmax())


def _agree(some: Any, others: Any) -> bool:
    if some.shape != others.shape:
        return False
    if some.dtype.kind in "biuf" and others.dtype.kind in "biuf":
        return bool(np.allclose(some, others, rtol=1e-9, atol=1e-9, equal_nan=True))
    return bool(np.all((some == others) | (pd.isna(some) & pd.isna(others))))
