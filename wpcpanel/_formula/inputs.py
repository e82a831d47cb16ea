"""Which rows of which columns an expression reads, found from its syntax."""

from __future__ import annotations

import ast
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from wpcpanel._data.columns import Mask, is_missing
from wpcpanel._formula.scope import Scope, is_per_row
from wpcpanel._formula.syntax import called, shift_arguments
from wpcpanel._formula.transforms import whole

_OVER_ROWS = ("mean", "median", "std", "var", "sum", "min", "max", "quantile", "transform")


def shift_of(scope: Scope, node: ast.AST) -> tuple[ast.expr, int] | None:
    """If `node` calls lag, lead or diff: its argument, and how many steps back it looks."""
    if (given := shift_arguments(node)) is None:
        return None
    k = whole(scope.constant(given[1]))
    return given[0], -k if called(node) == "lead" else k


def gaps_in(scope: Scope, node: ast.AST, *, needed: bool = False) -> dict[Any, Mask]:
    """For each input of an expression, the rows where it is missing; under None, the edges.

    With `needed`, skip the inputs that a row can do without: those of an average over rows, and
    the branches of np.where.
    """
    parts: list[dict[Any, Mask]]
    if (name := scope.column_name(node)) is not None:
        parts = [{name: is_missing(scope.column(name))}]
    elif (found := _outside(scope, node)) is not None:
        parts = [found]
    elif (shift := shift_of(scope, node)) is not None:
        inner, origin = gaps_in(scope, shift[0], needed=needed), scope.shifts.origin(shift[1])
        parts = [{key: rows[origin] & (origin >= 0) for key, rows in inner.items()}]
        parts += [{None: origin < 0}, inner if called(node) == "diff" else {}]
    else:
        children = _needed(node) if needed else ast.iter_child_nodes(node)
        parts = [gaps_in(scope, child, needed=needed) for child in children]
    gaps: dict[Any, Mask] = {}
    for part in parts:
        for key, rows in part.items():
            if rows.any():
                gaps[key] = gaps[key] | rows if key in gaps else rows
    return gaps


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
    while called(node) != "diff" and (shift := shift_of(scope, node)) is not None:
        node, steps = shift[0], steps + shift[1]
    return node, steps


def reads(scope: Scope, node: ast.AST, steps: int = 0) -> Iterator[tuple[Any, int]]:
    """Each column or outside variable that an expression reads, and how many steps back."""
    if (name := scope.column_name(node)) is not None:
        yield name, steps
    elif (found := _outside(scope, node)) is not None:
        yield from ((name, steps) for name in found)
    elif (shift := shift_of(scope, node)) is not None:
        if called(node) == "diff":
            yield from reads(scope, shift[0], steps)
        yield from reads(scope, shift[0], steps + shift[1])
    else:
        for child in ast.iter_child_nodes(node):
            yield from reads(scope, child, steps)
