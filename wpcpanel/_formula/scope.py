"""What the names in a formula stand for, and the value of each of its expressions."""

from __future__ import annotations

import ast
import builtins
import copy
import sys
from collections import ChainMap
from collections.abc import Iterator, Mapping
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from wpcpanel._data.columns import encode, is_text, plain
from wpcpanel._data.events import event_bins
from wpcpanel._data.keys import Keys
from wpcpanel._data.tables import get_column, has_column, no_such_column
from wpcpanel._data.text import check_not_numbers, show
from wpcpanel._errors import PanelDataError
from wpcpanel._formula.booleans import HELPERS
from wpcpanel._formula.syntax import CALLED, SHIFTS, Expression, called
from wpcpanel._formula.transforms import Shifts, stateful

_DEFAULTS = {"np": np, "pd": pd, "event_bins": event_bins}
_DTYPES = int, float, str, bool, object
_ABSENT = object()


def capture_environment(depth: int = 0) -> Mapping[str, Any]:
    """The names that a calling frame sees: 0 is the one that calls this, 1 its caller."""
    frame = sys._getframe(depth + 1)
    return ChainMap(frame.f_locals, frame.f_globals)


class Scope:
    """Evaluates expressions on the labelled rows of a frame.

    A name is a column first, then one of the caller's objects, then one of patsy's or Python's.
    """

    def __init__(self, frame: pd.DataFrame, keys: Keys, outer: Any, states: dict[str, Any]) -> None:
        self.whole = frame
        self.frame = keys.select(frame)
        self.keys = keys
        self.outer = outer
        self.states = states
        self.shifts = Shifts(keys, self.frame.index)
        self.borrowed: dict[str, Any] = {}
        self._columns: dict[Any, pd.Series] = {}

    def column(self, name: Any) -> pd.Series:
        """A column, in a plain dtype."""
        if name not in self._columns:
            self._columns[name] = plain(get_column(self.frame, name, "The formula"))
        return self._columns[name]

    def column_name(self, node: ast.AST) -> Any:
        """The column that `node` refers to, bare or through Q(); None if it is anything else."""
        name = None
        if isinstance(node, ast.Name) and not node.id.startswith(CALLED):
            name = node.id
        elif isinstance(node, ast.Call) and called(node) == "Q" and node.args:
            name = self.constant(node.args[0])
        return name if has_column(self.frame, name) else None

    def columns_in(self, tree: ast.AST) -> list[Any]:
        """The columns that an expression reads."""
        names = (self.column_name(node) for node in ast.walk(tree))
        return list(dict.fromkeys(name for name in names if name is not None))

    def column_called(self, tree: ast.AST) -> str | None:
        """The first name that an expression calls, though it is a column and no function."""
        for name in map(called, ast.walk(tree)):
            if name in (None, "Q") or not has_column(self.frame, name):
                continue
            if not callable(self._function(str(name))):
                return name
        return None

    def constant(self, node: ast.expr) -> Any:
        """The value of an argument that doesn't depend on the rows, such as a lag's length."""
        if isinstance(node, ast.Constant):
            return node.value
        code = compile(ast.Expression(node), "<formula>", "eval")
        return eval(code, self._namespace(node, iter(()), _as_given))

    def calls_own_function(self, expression: Expression) -> bool:
        """Whether the expression runs the user's code, whose ways with NaN we can't know."""
        for node in ast.walk(expression.tree):
            if isinstance(node, ast.Name):
                value = self.borrowed.get(node.id.removeprefix(CALLED))
                if isinstance(value, ModuleType):
                    home = value.__name__
                elif callable(value) and not isinstance(value, np.ufunc):
                    home = getattr(value, "__module__", None) or ""
                else:
                    continue
                if home.partition(".")[0] not in ("numpy", "pandas", "scipy", "patsy", "math"):
                    return True
        return False

    def evaluate(self, expression: Expression) -> Any:
        """The value of one variable."""
        name = self.column_name(expression.tree)
        if name is not None:
            return self.column(name)
        # Integers overflow in silence, and np.where can't take a missing boolean: floats serve
        # both. But & and indexing can't take floats, and levels must keep their type.
        floats_first = expression.multiplies and called(expression.tree) != "C"
        first = _as_floats if floats_first else _as_given
        second = _as_given if floats_first else _as_floats
        try:
            try:
                return self._run(expression, first)
            except (TypeError, IndexError):
                return self._run(expression, second)
        except PanelDataError:
            raise
        except Exception as error:
            self.check_text(expression)
            raise PanelDataError(
                f"The formula's term {expression.code!r} can't be evaluated: "
                f"{type(error).__name__}: {error}. Check its arguments and their types."
            ) from error

    def check_text(self, expression: Expression, otherwise: str = "") -> None:
        """Refuse an expression that reads numbers stored as text."""
        for name in self.columns_in(expression.tree):
            labels = encode(self.column(name))[1]
            if is_text(labels):
                check_not_numbers(name, labels.tolist(), otherwise)

    def _run(self, expression: Expression, prepare: Any) -> Any:
        learned = self.states.get(expression.code)
        fresh: list[dict[str, Any]] = []

        def states() -> Iterator[dict[str, Any]]:
            yield from learned or ()
            while True:
                fresh.append({})
                yield fresh[-1]

        with np.errstate(all="ignore"):  # values that aren't finite get an error of their own
            value = eval(expression.compiled, self._namespace(expression.tree, states(), prepare))
        if fresh and learned is None:
            self.states[expression.code] = fresh
        return value

    def _namespace(self, tree: ast.AST, states: Iterator[Any], prepare: Any) -> dict[str, Any]:
        def look_up(name: Any) -> Any:
            # `prepare` copies, so that a function can't change the column for other terms.
            return prepare(self.column(name)) if has_column(self.frame, name) else self._outer(name)

        names = [node for node in ast.walk(tree) if isinstance(node, ast.Name)]
        local = {node.id for node in names if isinstance(node.ctx, ast.Store)}
        local |= {node.arg for node in ast.walk(tree) if isinstance(node, ast.arg)}
        namespace: dict[str, Any] = dict(HELPERS)
        for key in dict.fromkeys(node.id for node in names if node.id not in local):
            if not key.startswith(CALLED):
                namespace[key] = look_up(key)
            elif key == CALLED + "Q":
                namespace[key] = look_up
            else:
                name = key.removeprefix(CALLED)
                function = self._function(name)
                if not callable(function):
                    raise _no_such_function(name)
                if hasattr(function, "__patsy_stateful_transform__"):
                    function = stateful(function, self.frame.index, states.__next__)
                elif name in SHIFTS:
                    function = _then(function, prepare)
                namespace[key] = function
        return namespace

    def _function(self, name: str) -> Any:
        """What a called name stands for, which may be nothing that can be called."""
        if name in SHIFTS:
            return getattr(self.shifts, name)
        function = None if name in ("C", "I") else self.outer.get(name)
        if callable(function):
            self.borrowed[name] = function
            return function
        return _built_in(name)

    def _outer(self, name: Any) -> Any:
        value = self.outer.get(name, _ABSENT)
        if value is _ABSENT:
            value = _built_in(name)
            # Python's own `id` or `min` is far likelier to be a misspelt column.
            if value is _ABSENT or (value is vars(builtins).get(name) and value not in _DTYPES):
                raise no_such_column(self.frame, name, "The formula")
            return value
        if isinstance(value, np.ndarray | pd.Series | pd.DataFrame | list | dict):
            value = copy.copy(value)
        self.borrowed[name] = value
        if self.keys.rows is not None and is_per_row(value, len(self.whole)):
            by_row = value if hasattr(value, "iloc") else np.asarray(value)
            return by_row.take(self.keys.rows, 0)
        return value

    def not_a_variable(self, expression: Expression, value: Any) -> PanelDataError:
        """The error for a variable that doesn't have a value per row."""
        if isinstance(expression.tree, ast.Name) and not np.shape(value):
            return no_such_column(self.frame, expression.code, "The formula")
        return PanelDataError(
            f"The formula's term {show(expression.code)} must have a value for each of the "
            f"{len(self.frame):,} rows, but has shape {np.shape(value)}. Make it a column."
        )


def is_per_row(value: Any, n_rows: int) -> bool:
    """Whether one of the caller's objects has an entry for each row."""
    if isinstance(value, np.ndarray | pd.Series | pd.DataFrame):
        return value.shape[:1] == (n_rows,)
    return isinstance(value, list) and len(value) == n_rows


def _no_such_function(name: str) -> PanelDataError:
    advice = f"Write np.{name}." if hasattr(np, name) else "Define or import it first."
    return PanelDataError(f"The formula calls {name}(), which isn't defined. {advice}")


def _built_in(name: Any) -> Any:
    import patsy.builtins

    if name in patsy.builtins.__all__:
        return getattr(patsy.builtins, name)
    return _DEFAULTS.get(name, vars(builtins).get(name, _ABSENT))


def _as_floats(column: pd.Series) -> pd.Series:
    if column.dtype.kind in "iu" or isinstance(column.dtype, pd.BooleanDtype):
        return pd.Series(column.to_numpy(dtype=np.float64, na_value=np.nan), index=column.index)
    return column.copy()


def _as_given(column: pd.Series) -> pd.Series:
    return column.copy()


def _then(function: Any, prepare: Any) -> Any:
    def call(*args: Any, **options: Any) -> Any:
        value = function(*args, **options)
        return prepare(value) if isinstance(value, pd.Series) else value

    return call
