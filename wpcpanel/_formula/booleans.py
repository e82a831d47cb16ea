"""Python's operators on true and false, where numpy's differ from what a formula says."""

from __future__ import annotations

import ast
import copy
from typing import Any

import numpy as np
import pandas as pd

from wpcpanel._errors import PanelDataError


def _kind(value: Any) -> str:
    return str(getattr(getattr(value, "dtype", None), "kind", ""))


def _counted(value: Any) -> Any:
    """True and false as 1 and 0. numpy adds them by a logical or, and can't subtract them."""
    if _kind(value) != "b":
        return value
    return value.astype(np.float64 if isinstance(value.dtype, pd.BooleanDtype) else np.int64)


def _negated(value: Any) -> Any:
    """~value, but not of whole numbers, where it turns 0 and 1 into -1 and -2."""
    if _kind(value) in ("i", "u"):
        raise PanelDataError(
            "In a formula, ~ negates true and false, but here it is given numbers. For the "
            "opposite of a dummy d, write I(1 - d)."
        )
    return ~value


HELPERS = {"_counted": _counted, "_negated": _negated}


def _through(helper: str, node: ast.expr) -> ast.Call:
    return ast.Call(ast.Name(helper, ast.Load()), [node], [])


class _Rewriter(ast.NodeTransformer):
    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        if isinstance(node.op, ast.Add | ast.Sub):
            node.left = _through("_counted", node.left)
        return node

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        self.generic_visit(node)
        if isinstance(node.op, ast.Invert):
            return _through("_negated", node.operand)
        if isinstance(node.op, ast.USub):  # pandas takes -flag for ~flag
            node.operand = _through("_counted", node.operand)
        return node


def with_helpers(tree: ast.Expression) -> ast.Expression:
    """A copy of the tree whose +, - and ~ go through `HELPERS`."""
    rewritten: ast.Expression = _Rewriter().visit(copy.deepcopy(tree))
    return ast.fix_missing_locations(rewritten)
