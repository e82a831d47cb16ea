"""Which rows of which columns an expression reads, found from its syntax."""

from __future__ import annotations

import ast
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from wpcpanel._data.columns import Mask, is_missing
from wpcpanel._formula.scope import Scope, is_per_row
from wpcpanel._formula.syntax import called, expression, shift_arguments
from wpcpanel._formula.transforms import whole

Read = tuple[Any, int]
"""The name of a column or an outside variable, and how many steps back it is read."""

_OVER_ROWS = ("mean", "median", "std", "var", "sum", "min", "max", "quantile", "transform")


def shift_of(scope: Scope, node: ast.AST) -> tuple[ast.expr, int] | None:
    """If `node` calls lag, lead or diff: its argument, and how many steps back it looks."""
    given = shift_arguments(node)
    if given is None:
        return None
    x, k = given
    periods = whole(scope.constant(k))
    steps_back = -periods if called(node) == "lead" else periods
    return x, steps_back


def gaps_in(scope: Scope, node: ast.AST, *, needed: bool = False) -> dict[Any, Mask]:
    """For each input of an expression, the rows where it is missing; under None, the edges.

    With `needed`, skip the inputs that a row can do without: those of an average over rows, and
    the branches of np.where.
    """
    gaps: dict[Any, Mask] = {}
    for part in _gaps_by_part(scope, node, needed):
        for key, rows in part.items():
            if rows.any():
                gaps[key] = gaps[key] | rows if key in gaps else rows
    return gaps


def _gaps_by_part(scope: Scope, node: ast.AST, needed: bool) -> list[dict[Any, Mask]]:
    name = scope.column_name(node)
    if name is not None:
        return [{name: is_missing(scope.column(name))}]
    outside = _outside(scope, node)
    if outside is not None:
        return [outside]
    shift = shift_of(scope, node)
    if shift is None:
        children = _needed(node) if needed else ast.iter_child_nodes(node)
        return [gaps_in(scope, child, needed=needed) for child in children]
    x, steps_back = shift
    now = gaps_in(scope, x, needed=needed)
    origin = scope.shifts.origin(steps_back)
    then = {key: rows[origin] & (origin >= 0) for key, rows in now.items()}
    edges = {None: origin < 0}
    return [then, edges, now] if called(node) == "diff" else [then, edges]


def _needed(node: ast.AST) -> Iterable[ast.AST]:
    if isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute):
        if node.func.attr.removeprefix("nan") in _OVER_ROWS:
            return []
        if node.func.attr == "where":
            return node.args[:1]
    return ast.iter_child_nodes(node)


def _outside(scope: Scope, node: ast.AST) -> dict[Any, Mask] | None:
    """The gaps of one of the caller's objects, such as `z` or `other["z"]`, if `node` is one."""
    base = node.value if isinstance(node, ast.Attribute | ast.Subscript) else node
    if not isinstance(base, ast.Name) or not isinstance(node, ast.expr):
        return None
    if not is_per_row(scope.borrowed.get(base.id), len(scope.whole)):
        return None
    value = scope.constant(node)
    if not is_per_row(value, len(scope.frame)):
        return None
    absent = np.reshape(np.asarray(pd.isna(value)), (len(value), -1)).any(axis=1)
    return {ast.unparse(node): np.asarray(absent)}


def lag_of(scope: Scope, node: ast.expr) -> tuple[ast.expr, int]:
    """What is inside an expression's outer lags and leads, and how many steps back they look."""
    steps = 0
    while called(node) != "diff":
        shift = shift_of(scope, node)
        if shift is None:
            break
        node, steps_back = shift
        steps += steps_back
    return node, steps


def reads(scope: Scope, node: ast.AST, steps: int = 0) -> list[Read]:
    """Each column or outside variable that an expression reads, and how many steps back."""
    name = scope.column_name(node)
    if name is not None:
        return [(name, steps)]
    outside = _outside(scope, node)
    if outside is not None:
        return [(name, steps) for name in outside]
    shift = shift_of(scope, node)
    if shift is None:
        return [read for child in ast.iter_child_nodes(node) for read in reads(scope, child, steps)]
    x, steps_back = shift
    then = reads(scope, x, steps + steps_back)
    return reads(scope, x, steps) + then if called(node) == "diff" else then


def reads_of(scope: Scope, codes: Iterable[str]) -> list[Read]:
    """What some variables read, each once."""
    found = (read for code in codes for read in reads(scope, expression(code).tree))
    return list(dict.fromkeys(found))
