"""A formula's variables as Python expressions. Nothing here sees the data."""

from __future__ import annotations

import ast
import re
from dataclasses import dataclass
from functools import lru_cache
from types import CodeType

from wpcpanel._errors import PanelDataError
from wpcpanel._formula.booleans import with_helpers

CALLED = "_called_"
"""Prefix of the names that are called, so that a column named C doesn't hide C()."""

SHIFTS = ("lag", "lead", "diff")

# An expression with one of these decides for itself what a missing value means.
_MISSING_AWARE = re.compile(
    r"(is|not)(na|nan|nat|null|finite)|fillna|[fb]fill|interpolate|combine_first|nan_to_num"
    r"|fmax|fmin|event_bins"
)
_BY_ROW = re.compile(
    r"shift|diff|ediff1d|gradient|pct_change|(nan)?cum(sum|prod|max|min|count)|accumulate"
    r"|roll(ing)?|expanding|ewm|convolve|[fb]fill|pad|backfill|interpolate"
    r"|first|last|nth|duplicated|iloc|iat"
)
_TAKE_A_METHOD = ("transform", "agg", "apply", "fillna", "rank")
_PRODUCTS = ("square", "power", "multiply", "pow", "mul", "prod")
_SMOOTH = {
    *(*SHIFTS, *_PRODUCTS, "I", "Q", "center", "standardize", "scale", "bs", "cr", "cc", "te"),
    *("log", "log1p", "log2", "log10", "sqrt", "cbrt", "arcsinh", "asinh", "exp", "abs", "astype"),
}
POWER = "Write a power as I(x ** 2)."
EFFECTS = (
    "Fixed effects aren't part of the formula. In PanelIFE, choose them with effects='twoway' (the "
    "default), 'entity', 'time' or 'none'. In PanelCCE, each entity has an intercept, and the "
    "averages take the place of time effects. PanelATT always has entity and time effects; for "
    "time effects by group, such as region^year, pass time_effects_by='region'."
)


@dataclass(frozen=True)
class Expression:
    """One variable of a formula.

    Attributes
    ----------
    code : str
        As patsy spells it.
    tree, compiled
        Its syntax, with `CALLED` before each called name, and its byte code.
    calls : frozenset of str
        The functions and methods that it calls.
    multiplies : bool
        Whether it has a product or a power, in which integers could overflow.
    handles_missing : bool
        Whether it tests for missing values or fills them.
    passes_values : bool
        Whether every value of its columns comes through, as under a logarithm, but not in a
        comparison or a function that may replace some.
    """

    code: str
    tree: ast.expr
    compiled: CodeType
    calls: frozenset[str]
    multiplies: bool
    handles_missing: bool
    passes_values: bool


def called(node: ast.AST) -> str | None:
    """The name of the plain function that `node` calls, if it is such a call."""
    if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
        return node.func.id.removeprefix(CALLED)
    return None


def shift_arguments(node: ast.AST) -> tuple[ast.expr, ast.expr] | None:
    """The x and the k of lag(x, k), lead(x, k) or diff(x, k), if `node` is such a call."""
    if not isinstance(node, ast.Call) or called(node) not in SHIFTS:
        return None
    given = dict(zip(("x", "k"), node.args, strict=False))
    given |= {str(keyword.arg): keyword.value for keyword in node.keywords}
    if len(given) < len(node.args) + len(node.keywords) or given.keys() - {"k"} != {"x"}:
        raise PanelDataError(
            f"{spelling(node)!r} must have a variable and a number of periods, and nothing else, "
            "as in lag(x, 2). For several lags, write lag(x, [1, 2])."
        )
    return given["x"], given.get("k", ast.Constant(1))


def is_atom(node: ast.AST) -> bool:
    """Whether an expression needs no parentheses beside an operator."""
    return isinstance(node, ast.Name | ast.Call | ast.Attribute | ast.Subscript)


def as_variable(code: str) -> str:
    """An expression as a formula must spell it: in I(), if it has operators."""
    return code if is_atom(expression(code).tree) else f"I({code})"


def spelling(node: ast.AST) -> str:
    """An expression's text, spaced in one standard way."""
    return ast.unparse(node).replace(CALLED, "")


@lru_cache(maxsize=1024)
def expression(code: str) -> Expression:
    """Compile one variable."""
    try:
        tree = ast.parse(code, mode="eval")
    except SyntaxError:
        raise PanelDataError(
            f"The formula's term {code!r} isn't a Python expression. Join terms with +, and quote "
            'a name that has spaces or symbols, as in Q("net price").'
        ) from None
    if isinstance(tree.body, ast.BinOp) and isinstance(tree.body.op, ast.BitOr):
        raise bar_error(code)
    calls = set()
    multiplies = False
    for node in ast.walk(tree):
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
            calls.add(node.func.id)
            node.func.id = CALLED + node.func.id
        elif isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute):
            calls.add(node.func.attr)
        elif isinstance(node, ast.BinOp):
            multiplies |= isinstance(node.op, ast.Mult | ast.Pow)
            if isinstance(node.op, ast.BitXor):
                raise PanelDataError(
                    f"In {code!r}, ^ is Python's exclusive or, for which you can write !=. {POWER}"
                )
    compares = any(isinstance(node, ast.Compare) for node in ast.walk(tree))
    return Expression(
        code=code,
        tree=tree.body,
        compiled=compile(with_helpers(tree), "<formula>", "eval"),
        calls=frozenset(calls),
        multiplies=multiplies or not calls.isdisjoint(_PRODUCTS),
        handles_missing=any(_MISSING_AWARE.fullmatch(name) for name in calls),
        passes_values=calls <= _SMOOTH and not compares,
    )


def check_row_order(expr: Expression) -> None:
    """Refuse a method whose result depends on the order of the rows, such as x.shift()."""
    for node in ast.walk(expr.tree):
        names = []
        if isinstance(node, ast.Attribute) and node.attr in ("iloc", "iat"):
            names = [node.attr]
        elif isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute):
            names = [node.func.attr]
            if node.func.attr in _TAKE_A_METHOD:
                given = [*node.args, *(keyword.value for keyword in node.keywords)]
                names += [str(name.value) for name in given if isinstance(name, ast.Constant)]
        by_row = [name for name in names if _BY_ROW.fullmatch(name)]
        if by_row:
            raise PanelDataError(
                f"In {expr.code!r}, {by_row[0]} goes by the order of the rows, so it can run from "
                "one entity into the next. To go by period within an entity, use lag(), lead() or "
                "diff(). Otherwise sort the data, and compute it as a column with groupby()."
            )


def bar_error(text: str) -> PanelDataError:
    """The error for fixed effects after a |."""
    return PanelDataError(
        f"Take the | out of {text!r}. {EFFECTS} For a logical or, write I(a | b)."
    )
