"""Reading the text of a formula, and naming its features."""

import re
from typing import Any

_NAME = r"(?:`[^`]*`|[\w.]+)"
_CODED = re.compile(rf"(C|bs|cr|cs|cc|poly)\(({_NAME})(?:,.*)?\)")
_STRATA = re.compile(rf"strata\(({_NAME}(?:, {_NAME})*)\)")
QUOTED = re.compile(r"""`[^`]*`|'[^']*'|"[^"]*["]""")
# Python would take the first for an exclusive or, in silence.
_FROM_R = {
    r"\^": "a power is I(a**2)",
    r"\b(ns|rcs|pspline)\(": "a natural spline is cr(a, df=4), with df the number of knots",
    r"\b(factor|relevel)\(": "a factor is C(a)",
    r"\bcluster\(": "pass clusters= to the functions of sklbias.inference",
}
_AVAILABLE = "__formulaic_variables_available__"


def parse(formula: Any, columns: list[str]) -> tuple[Any, list[str]]:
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
        parsed = formulaic.Formula(_unquoted(formula), _context={_AVAILABLE: columns})
    except (formulaic.errors.FormulaicError, SyntaxError) as error:
        raise ValueError(f"The formula {formula!r} cannot be read: {error}") from error
    if not isinstance(parsed, formulaic.SimpleFormula):
        raise ValueError(f"Give the right-hand side alone, as the outcome is y; got {formula!r}.")
    for factor in (factor for term in parsed for factor in term.factors):
        code = QUOTED.sub("", factor.expr) if factor.eval_method.value == "python" else ""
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


def _unquoted(formula: str) -> str:
    """Without needless backquotes, which formulaic misplaces: log(`g`) becomes lo`g`(`g`)."""
    return QUOTED.sub(
        lambda m: m[0][1:-1] if m[0][0] == "`" and m[0][1:-1].isidentifier() else m[0], formula
    )


def refuse_bare_powers(formula: str, columns: list[str]) -> None:
    """Refuse ``a**2`` and ``a:a``: a term crossed with itself is that term, not its square."""
    from formulaic.parser import DefaultFormulaParser

    context = {_AVAILABLE: columns, "__formulaic_variables_used_lhs__": []}
    nodes: list[Any] = [DefaultFormulaParser().get_ast(_unquoted(formula), context=context)]
    for node in nodes:
        nodes += getattr(node, "args", ())
        symbol = node.operator.symbol if hasattr(node, "operator") else None
        if symbol not in ("**", "^", "*", ":"):
            continue
        left, right = (list(side.to_terms(context=context)) for side in node.args)
        if len(left) == 1 and (symbol in ("**", "^") or left == right):
            base = " * ".join(map(str, left[0].factors))
            base = f"({base})" if len(left[0].factors) > 1 else base
            raise ValueError(
                f"{left[0]}{symbol}{right[0]} crosses a term with itself, which gives {left[0]} "
                f"alone. For a power, write I({base}**{2 if left == right else right[0]})."
            )


def short_name(factor: str) -> str:
    """Write ``C(a, ...)`` as ``a`` and ``cr(a, df=4)`` as ``cr(a)``, with no backquotes."""
    if call := _CODED.fullmatch(factor):
        factor = call[2] if call[1] == "C" else f"{call[1]}({call[2]})"
    return factor.replace("`", "")


def readable(outputs: list[str], factors: list[str]) -> list[str]:
    """Shorter names for formulaic's, unless those would not tell the features apart."""
    choices = "|".join(map(re.escape, sorted(factors, key=len, reverse=True)))
    pattern = re.compile(rf"(?:^|(?<=:))({choices})(\[T\.)?")
    names = [pattern.sub(lambda m: short_name(m[1]) + "[" * bool(m[2]), name) for name in outputs]
    return names if len(set(names)) == len(names) else outputs
