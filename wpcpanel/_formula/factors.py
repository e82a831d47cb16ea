"""A factor's value on each row, and why it has none where it doesn't."""

from __future__ import annotations

import ast
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from wpcpanel._data.columns import (
    Codes,
    Floats,
    Mask,
    describe,
    encode,
    is_text,
    plain,
    to_floats,
)
from wpcpanel._data.grid import count_rows, infinite_error
from wpcpanel._data.text import check_not_numbers, looks_like_dates, show
from wpcpanel._errors import PanelDataError
from wpcpanel._formula.inputs import gaps_in
from wpcpanel._formula.scope import Scope
from wpcpanel._formula.syntax import SHIFTS, Expression, called, expression
from wpcpanel._formula.transforms import is_boxed


@dataclass
class Factor:
    """One evaluated factor: `numbers` (a row per column), or `codes` into `labels`.

    Attributes
    ----------
    subject
        The column, if the factor is just that or C() of it.
    dtype, contrast, levels
        What a categorical's values and its C() say about its coding.
    invalid : ndarray or None
        Rows whose value is missing or infinite; None if there are none.
    missing : dict
        For each variable, the rows that have no value because it is missing.
    edge : ndarray or None
        Rows that have no value because a lag reaches outside the data.
    """

    code: str
    numbers: Floats | None = None
    codes: Codes = field(default_factory=lambda: np.empty(0, dtype=np.intp))
    labels: Any = None
    subject: Any = None
    dtype: Any = None
    contrast: Any = None
    levels: Any = None
    invalid: Mask | None = None
    missing: dict[Any, Mask] = field(default_factory=dict)
    edge: Mask | None = None
    warnings: list[str] = field(default_factory=list)


def evaluate(scope: Scope, code: str, *, kind: str | None = None) -> Factor:
    """Evaluate a factor, and account for its missing values.

    `kind` is "outcome", or what the factor was in the fit, "numbers" or "levels". By default its
    values decide.
    """
    expr = expression(code)
    factor = _read(scope, expr, scope.evaluate(expr), kind)
    invalid: Any
    absent: Any
    if factor.numbers is None:
        invalid = absent = factor.codes < 0
    else:
        invalid = absent = ~np.isfinite(factor.numbers).all(axis=0)
    if invalid.any():
        factor.invalid = invalid
        if factor.numbers is not None:
            absent = np.isnan(factor.numbers).any(axis=0)
    tree = expr.tree
    inner = (
        tree.args[0] if isinstance(tree, ast.Call) and called(tree) == "C" and tree.args else tree
    )
    factor.subject = scope.column_name(inner)
    if factor.subject is not None:
        if factor.invalid is not None:
            factor.missing = {factor.subject: absent}
        return factor
    if expr.by_row:
        factor.warnings.append(f"{show(code)}: {_by_row(expr)}")
    gaps = gaps_in(scope, tree)
    if gaps:
        _account(scope, expr, factor, gaps, absent)
    return factor


def _read(scope: Scope, expr: Expression, value: Any, kind: str | None) -> Factor:
    factor = Factor(expr.code)
    boxed = is_boxed(value)
    if boxed:
        factor.contrast, factor.levels, value = value.contrast, value.levels, value.data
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
        factor.numbers = np.array([to_floats(column, expr.code) for _, column in table.items()])
        return factor
    column = plain(value if isinstance(value, pd.Series) else pd.Series(value))
    is_number = not boxed and column.dtype.kind in "fiu"
    if kind in ("outcome", "numbers") or (kind is None and is_number):
        if column.dtype.kind not in "fiub":
            scope.check_text(expr)
        factor.numbers = to_floats(column, expr.code)[None]
    else:
        factor.dtype = column.dtype
        factor.codes, factor.labels = encode(column)
        if not (kind or boxed or column.dtype.kind == "b"):
            _check_meant_as_levels(scope, expr, factor)
    return factor


def _check_meant_as_levels(scope: Scope, expr: Expression, factor: Factor) -> None:
    """Without C(), numbers and dates that were read as text must not become dummies."""
    labels = factor.labels
    otherwise = f" If the values are categories, write C({expr.code})."
    if isinstance(factor.dtype, pd.CategoricalDtype):
        texts = labels.tolist() if is_text(labels) and not factor.dtype.ordered else []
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
    scope: Scope, expr: Expression, factor: Factor, gaps: dict[Any, Mask], absent: Mask
) -> None:
    """Decide which rows with a missing input are dropped.

    NaN > 0 is False, so a term can have a value that its input doesn't support.
    """
    own_function = scope.calls_own_function(expr)
    needed = gaps_in(scope, expr.tree, needed=True)
    for name, rows in gaps.items():
        covered = needed.get(name, False) & ~absent
        if covered.any() and not expr.handles_missing and (own_function or name is not None):
            cause = "a lag reaches outside the data" if name is None else f"{show(name)} is missing"
            where = f"{count_rows(int(covered.sum()))} where {cause}"
            factor.warnings.append(
                f"{show(expr.code)} gives a value on {where}, and it is used. If it shouldn't "
                "be, make the function return NaN there."
                if own_function
                else f"{show(expr.code)} is taken as missing on {where}. If a missing value has "
                "a meaning, such as never treated, fill it in with .fillna()."
            )
        rows = rows & absent
        if not (expr.handles_missing or own_function):
            rows |= covered
        if name is None:
            factor.edge = rows
        else:
            factor.missing[name] = rows


def _by_row(expr: Expression) -> str:
    return (
        f"{expr.by_row}() goes by the order of the rows. To go by period within an entity, use "
        "lag(), lead() or diff(), or sort the data and compute it as a column."
    )


def check_values(scope: Scope, factor: Factor, keep: Mask) -> None:
    """Refuse a value that isn't finite on a row whose inputs are all there."""
    if factor.invalid is None or not (bad := factor.invalid & keep).any():
        return
    row, count = bad.argmax(), int(bad.sum())
    where = scope.keys.describe(row)
    expr = expression(factor.code)
    if factor.subject is None and expr.calls.isdisjoint(SHIFTS):
        inputs = [f"{n} = {show(scope.column(n).iloc[row])}" for n in scope.columns_in(expr.tree)]
        where += f" ({', '.join(inputs)})" if inputs else ""
    if factor.numbers is not None and np.isinf(values := factor.numbers[:, row]).any():
        raise infinite_error(factor.code, values[np.isinf(values)][0], count, where)
    cause = (
        _by_row(expr)
        if expr.by_row
        else "The logarithm of a negative number and 0 / 0 give this. Correct those inputs, or "
        "set them to NaN in the data to leave the rows out."
    )
    raise PanelDataError(
        f"{show(factor.code)} is NaN or infinite on {count_rows(count)} with no missing input, "
        f"first at {where}. {cause}"
    )
