"""A variable's value on each row, and why it has none where it doesn't."""

from __future__ import annotations

import ast
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from wpcpanel._data.checks import check_finite, count_rows
from wpcpanel._data.columns import Mask, describe, encode, is_text, plain, to_floats
from wpcpanel._data.text import check_not_numbers, looks_like_dates, show
from wpcpanel._errors import Note, PanelDataError
from wpcpanel._formula.inputs import gaps_in
from wpcpanel._formula.scope import Scope
from wpcpanel._formula.syntax import SHIFTS, Expression, called, expression
from wpcpanel._formula.transforms import is_boxed


@dataclass
class Variable:
    """One evaluated variable: `numbers` (a row per column), or `codes` into `labels`.

    Attributes
    ----------
    numbers, codes, labels
        None for the kind that it isn't.
    subject
        The column, if the variable is just that or C() of it.
    dtype, contrast, levels
        What a categorical's values and its C() say about its coding.
    invalid : ndarray or None
        Rows whose value is missing or infinite; None if there are none.
    missing : dict
        For each column that it reads, the rows that have no value because it is missing.
    edge : ndarray or None
        Rows that have no value because a lag reaches outside the data.
    """

    code: str
    numbers: Any = None
    codes: Any = None
    labels: Any = None
    subject: Any = None
    dtype: Any = None
    contrast: Any = None
    levels: Any = None
    invalid: Mask | None = None
    missing: dict[Any, Mask] = field(default_factory=dict)
    edge: Mask | None = None
    warnings: list[Note] = field(default_factory=list)

    @property
    def lacks_input(self) -> Any:
        """The rows that are `missing` or at an `edge`; a single False if there are none."""
        rows: Any = np.False_
        for missing in self.missing.values():
            rows = rows | missing
        return rows if self.edge is None else rows | self.edge


def evaluate(scope: Scope, code: str, *, kind: str | None = None) -> Variable:
    """Evaluate a variable, and account for its missing values.

    `kind` is "outcome", or what the variable was in the fit, "numbers" or "levels". By default its
    values decide.
    """
    expr = expression(code)
    variable = _read(scope, expr, scope.evaluate(expr), kind)
    if variable.numbers is None:
        invalid = absent = variable.codes < 0
    else:
        invalid = ~np.isfinite(variable.numbers).all(axis=0)
        absent = np.isnan(variable.numbers).any(axis=0)
    variable.invalid = invalid if invalid.any() else None
    tree = expr.tree
    inner = tree
    if isinstance(tree, ast.Call) and called(tree) == "C" and tree.args:
        inner = tree.args[0]
    variable.subject = scope.column_name(inner)
    if variable.subject is not None:
        if variable.invalid is not None:
            variable.missing = {variable.subject: absent}
        return variable
    gaps = gaps_in(scope, tree)
    if gaps:
        _account(scope, expr, variable, gaps, absent)
    return variable


def _read(scope: Scope, expr: Expression, value: Any, kind: str | None) -> Variable:
    variable = Variable(expr.code)
    boxed = is_boxed(value)
    if boxed:
        variable.contrast = value.contrast
        variable.levels = value.levels
        value = value.data
    index = scope.frame.index
    shape = np.shape(value)
    if shape[:1] != (len(index),) or len(shape) > 2:
        raise scope.not_a_variable(expr, value)
    if isinstance(value, pd.Series | pd.DataFrame) and not value.index.equals(index):
        raise PanelDataError(
            f"The formula's term {show(expr.code)} has another index than the data, so its rows "
            "can't be matched. Make it a column of the data."
        )
    if len(shape) == 2:
        if boxed or (kind == "outcome" and shape[1] != 1):
            raise PanelDataError(f"{show(expr.code)} must be one column, but has {shape[1]}.")
        table = pd.DataFrame(value)
        variable.numbers = np.array([to_floats(column, expr.code) for _, column in table.items()])
        return variable
    column = plain(value if isinstance(value, pd.Series) else pd.Series(value))
    is_number = not boxed and column.dtype.kind in "fiu"
    if kind in ("outcome", "numbers") or (kind is None and is_number):
        if column.dtype.kind not in "fiub":
            scope.check_text(expr)
        variable.numbers = to_floats(column, expr.code)[None]
    else:
        variable.dtype = column.dtype
        variable.codes, variable.labels = encode(column)
        if not (kind or boxed or column.dtype.kind == "b"):
            _check_meant_as_levels(scope, expr, variable)
    return variable


def _check_meant_as_levels(scope: Scope, expr: Expression, variable: Variable) -> None:
    """Without C(), numbers and dates that were read as text must not become dummies."""
    labels = variable.labels
    otherwise = f" If the values are categories, write C({expr.code})."
    if isinstance(variable.dtype, pd.CategoricalDtype):
        texts = labels.tolist() if is_text(labels) and not variable.dtype.ordered else []
        if not all(str(text).isdigit() for text in texts):
            check_not_numbers(expr.code, texts, otherwise)
        return
    if is_text(labels):
        scope.check_text(expr, otherwise)
        check_not_numbers(expr.code, labels.tolist(), otherwise)
    if len(labels) and (not is_text(labels) or looks_like_dates(labels.tolist())):
        kind = "dates" if is_text(labels) else describe(labels)
        raise PanelDataError(
            f"{show(expr.code)} holds {kind}, such as {show(labels[0])}. Convert it to a real "
            f"number, such as a count of days.{otherwise}"
        )


def _account(
    scope: Scope, expr: Expression, variable: Variable, gaps: dict[Any, Mask], absent: Mask
) -> None:
    """Decide which rows with a missing input are dropped.

    NaN > 0 is False, so a term can have a value that its input doesn't support.
    """
    own_function = scope.calls_own_function(expr)
    needed = gaps_in(scope, expr.tree, needed=True)
    for name, rows in gaps.items():
        covered = needed.get(name, False) & ~absent
        if covered.any() and not expr.handles_missing and (own_function or name is not None):
            variable.warnings.append(_on_covered(expr.code, name, covered.sum(), own_function))
        rows = rows & absent
        if not (expr.handles_missing or own_function):
            rows |= covered
        if name is None:
            variable.edge = rows
        else:
            variable.missing[name] = rows


def _on_covered(code: str, name: Any, count: int, own_function: bool) -> Note:
    """The note on rows that have a value though the input `name`, or a lag, is missing."""
    cause = "a lag reaches outside the data" if name is None else f"{show(name)} is missing"
    where = f"{count_rows(count)} where {cause}"
    if own_function:
        return Note(
            "suspect_data",
            f"{show(code)} gives a value on {where}, and it is used. If it shouldn't be, make the "
            "function return NaN there.",
        )
    return Note(
        "rows_dropped",
        f"{show(code)} is taken as missing on {where}. If a missing value has a meaning, such as "
        "never treated, fill it in with .fillna().",
    )


def check_values(scope: Scope, variable: Variable, keep: Mask) -> None:
    """Refuse a value that isn't finite on a row whose inputs are all there."""
    if variable.invalid is None:
        return
    bad = variable.invalid & keep
    if not bad.any():
        return
    row = bad.argmax()
    where = scope.keys.describe(row)
    expr = expression(variable.code)
    if variable.subject is None and expr.calls.isdisjoint(SHIFTS):
        inputs = [f"{n} = {show(scope.column(n).iloc[row])}" for n in scope.columns_in(expr.tree)]
        if inputs:
            where += f" ({', '.join(inputs)})"
    if variable.numbers is not None:
        for column in variable.numbers:
            if np.isinf(column[row]):
                check_finite(variable.code, column, lambda _: where, bad)
    raise PanelDataError(
        f"{show(variable.code)} is NaN or infinite on {count_rows(bad.sum())} with no missing "
        f"input, first at {where}. The logarithm of a negative number and 0 / 0 give this. Correct "
        "those inputs or, if they are codes for missing, set them to NaN in the data to leave the "
        "rows out."
    )
