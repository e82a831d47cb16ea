"""``lag(x, range(3))`` as the terms x + lag(x, 1) + lag(x, 2), and likewise leads and changes."""

from __future__ import annotations

import ast
import copy

import numpy as np

from wpcpanel._errors import PanelDataError
from wpcpanel._formula.inputs import shift_of
from wpcpanel._formula.scope import Scope
from wpcpanel._formula.syntax import called, expression, is_atom, shift_arguments, spelling
from wpcpanel._formula.transforms import whole


def each_lag(scope: Scope, code: str) -> list[str]:
    """A variable's code for each of the lags that it lists; the code itself if it lists none."""
    for node in ast.walk(expression(code).tree):
        given = shift_arguments(node)
        if given is None or not isinstance(node, ast.Call):
            continue
        x, k = given
        lags = scope.constant(k)
        if not isinstance(lags, range | list | tuple | np.ndarray):
            continue
        if not len(lags):
            raise PanelDataError(
                f"{code!r} lists no periods. For x and three lags, write range(4)."
            )
        # Pieces of the user's own text keep the spelling. The tree counts in bytes.
        text = code.encode()
        before = text[: node.col_offset].decode()
        after = text[node.end_col_offset :].decode()
        inner = ast.get_source_segment(code, x)
        if (before or after) and not is_atom(x):
            inner = f"({inner})"
        shift = called(node)
        calls = [
            f"{shift}({inner}, {k})" if k or shift == "diff" else inner for k in map(whole, lags)
        ]
        return [one for call in calls for one in each_lag(scope, f"{before}{call}{after}")]
    return [code]


def meaning(scope: Scope, code: str) -> str:
    """One spelling for lag(x), lag(x, k=1) and lead(x, -1), and one for lag(x, 0) and x."""

    class Standard(ast.NodeTransformer):
        def visit_Call(self, node: ast.Call) -> ast.AST:
            shift = shift_of(scope, node)
            if shift is None:
                return self.generic_visit(node)
            x, steps = shift
            inner = self.visit(x)
            name = "diff" if called(node) == "diff" else "lag"
            if name == "lag" and not steps:
                return inner  # type: ignore[no-any-return]
            return ast.Call(ast.Name(name), [inner, ast.Constant(steps)], [])

    return spelling(Standard().visit(copy.deepcopy(expression(code).tree)))
