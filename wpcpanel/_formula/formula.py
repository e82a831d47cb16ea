"""A formula and a long frame to a checked panel."""

from __future__ import annotations

import ast
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from wpcpanel._data import PanelData, refuse_mixing, with_lags
from wpcpanel._data.builder import PanelBuilder
from wpcpanel._data.checks import check_finite
from wpcpanel._data.columns import Floats, Mask, is_numeric, to_floats
from wpcpanel._data.frames import snapshot
from wpcpanel._data.outliers import real_values
from wpcpanel._data.text import show
from wpcpanel._errors import PanelDataError, listing
from wpcpanel._formula import noisy
from wpcpanel._formula.brackets import read_equation, with_instruments
from wpcpanel._formula.coding import Columns, choose_levels, code_terms, regressors
from wpcpanel._formula.exogeneity import check_brackets, tie_across_periods
from wpcpanel._formula.inputs import lag_of, reads_of
from wpcpanel._formula.record import Coding
from wpcpanel._formula.scope import Scope
from wpcpanel._formula.syntax import CALLED, EFFECTS, SHIFTS, called, expression, spelling
from wpcpanel._formula.terms import Term, codes_in
from wpcpanel._formula.variables import Variable, check_values, evaluate


def from_formula(
    formula: str,
    data: Any,
    *,
    entity: Any = None,
    time: Any = None,
    effects: str = "twoway",
    weights: Any = None,
    missing: str = "drop",
    eval_env: Any = None,
    max_cells: float | None = None,
    takes_instruments: bool = False,
) -> PanelData:
    """Check the arguments of `PanelIFE.from_formula`, which describes them.

    `eval_env` comes from `capture_environment`. Only the names that the regressors use are kept.
    """
    if not isinstance(formula, str):
        raise TypeError(f"formula must be text such as 'y ~ x', not {type(formula).__name__}.")
    builder = PanelBuilder.of_rows(snapshot(data), entity, time, missing, max_cells)
    builder.real = real_values(data, weights)
    scope = Scope(builder.source.frame, builder.keys, eval_env or {}, {})

    # Read the formula, and refuse what is wrong on any rows.
    equation = read_equation(formula, scope, effects != "none", takes_instruments)
    equation = noisy.with_noise(equation, scope, allowed=takes_instruments)
    outcome = evaluate(scope, equation.outcome, kind="outcome")
    variables = {code: evaluate(scope, code) for code in equation.codes}
    _check_effects(builder, equation.terms, variables, effects)
    check_brackets(equation, scope)
    tie = tie_across_periods(equation, scope)
    if effects in ("entity", "twoway"):
        refuse_mixing(tie, "the entity effects")

    # Choose the rows.
    every_variable = [outcome, *variables.values()]
    trees = [expression(variable.code).tree for variable in every_variable]
    builder.drop_unlabelled(entity, time, [c for tree in trees for c in scope.columns_in(tree)])
    _narrow(builder, scope, every_variable, weights)
    _inspect(builder, scope, every_variable)

    # Build the columns, and lay them on the grid.
    levels = {
        code: choose_levels(variable, builder.keep)
        for code, variable in variables.items()
        if variable.numbers is None
    }
    columns = code_terms(equation.terms, variables, levels, effects == "none", builder.check_width)
    coding = _coding(scope, codes_in(equation.terms), variables, columns)
    values = _values(builder, outcome, variables, columns)
    panel = replace(
        builder.panel([outcome.code, *columns.names], values, coding),
        terms=columns.terms,
        categoricals=columns.categoricals,
        lagged_outcome=_from_past_outcome(scope, outcome.code, columns),
        tie_across_periods=tie,
    )
    if equation.endogenous:
        panel = with_instruments(panel, equation, builder, variables, levels)
    panel = with_lags(panel, _written_lags(scope, outcome.code, equation.codes, columns.names))
    return noisy.marked(panel, equation) if equation.noisy else panel


def _values(
    builder: PanelBuilder, outcome: Variable, variables: dict[str, Variable], columns: Columns
) -> Iterator[Floats]:
    """The outcome, then the regressors, one at a time to save memory."""
    yield outcome.numbers[0]
    built = regressors(columns.products, variables, columns.levels, len(builder.keep))
    for name, product, column in zip(columns.names, columns.products, built, strict=True):
        if len(product) > 1:  # finite parts may overflow
            check_finite(name, column, builder.keys.describe, builder.keep)
        yield column


def _coding(
    scope: Scope, codes: list[str], variables: dict[str, Variable], columns: Columns
) -> Coding:
    """What it takes to build the regressors, whose variables are `codes`, on new rows."""
    dropped = {
        code: list(set(variables[code].labels.tolist()) - set(used))
        for code, used in columns.levels.items()
    }
    return Coding(
        products=columns.products,
        levels=columns.levels,
        dropped=dropped,
        states={code: scope.states[code] for code in codes if code in scope.states},
        names=_borrowed(scope, [expression(code).tree for code in codes]),
    )


def _from_past_outcome(scope: Scope, outcome: str, columns: Columns) -> tuple[str, ...]:
    """The regressors that read an earlier value of one of the outcome's columns."""
    own = scope.columns_in(expression(outcome).tree)
    codes = dict.fromkeys(code for product in columns.products for code, _ in product)
    past = {
        code
        for code in codes
        for name, steps in reads_of(scope, [code])
        if name in own and steps > 0
    }
    return tuple(
        name
        for name, product in zip(columns.names, columns.products, strict=True)
        if any(code in past for code, _ in product)
    )


def _check_effects(
    builder: PanelBuilder, terms: tuple[Term, ...], variables: dict[str, Variable], effects: str
) -> None:
    for kind, labels in (("entity", builder.keys.entities), ("time", builder.keys.periods)):
        for code, variable in variables.items():
            is_dummies = variable.numbers is None and variable.subject == labels.name
            if is_dummies and (code,) in terms and effects in (kind, "twoway"):
                raise PanelDataError(
                    f"{show(code)} repeats the {kind} effects that the model already "
                    f"includes. Take it out of the formula. {EFFECTS}"
                )


def _narrow(builder: PanelBuilder, scope: Scope, variables: list[Variable], weights: Any) -> None:
    """Drop the rows that lack a value, and refuse bad values on the others."""
    edge = np.zeros(len(builder.keep), dtype=bool)
    at_ends = _at_ends(scope, variables)
    for variable in variables:
        for name, rows in variable.missing.items():
            builder.drop_missing(name, rows)
        if variable.edge is not None:
            cause = f"{show(variable.code)} reaches a period that has no row"
            builder.drop(cause, variable.edge, expected=at_ends)
            edge |= variable.edge
    if edge.all():
        raise PanelDataError(
            f"No row has all its lags and leads: {'; '.join(builder.causes)}. They count in the "
            "longest step that divides every gap between the periods, which are "
            f"{listing(builder.keys.periods)}. Use shorter lags, or number the periods with "
            ".rank(method='dense')."
        )
    builder.weigh(weights)
    for variable in variables:
        check_values(scope, variable, builder.keep)
    for variable in variables:
        for note in variable.warnings:
            if note.code == "rows_dropped":
                builder.surprises.append(str(note))
            else:
                builder.note(note.code, str(note))
    builder.settle(_lost_to_lags(builder, edge) if edge.any() else False)


def _at_ends(scope: Scope, variables: list[Variable]) -> Any:
    """The rows whose lags reach before their entity's first period, or leads past its last."""
    shifted = [variable.code for variable in variables if variable.edge is not None]
    if not shifted:
        return False
    steps = [0, *(steps for _, steps in reads_of(scope, shifted))]
    keys = scope.keys
    position = pd.Series(keys.positions[keys.period])
    by_entity = position.groupby(keys.entity)
    too_early = position - max(steps) < by_entity.transform("min")
    too_late = position - min(steps) > by_entity.transform("max")
    return (too_early | too_late).to_numpy()


def _lost_to_lags(builder: PanelBuilder, edge: Mask) -> Mask:
    """The periods that lags and leads empty. At the ends that is no news; at a gap it may be."""
    keys = builder.keys
    lost = np.bincount(keys.period[~edge], minlength=len(keys.periods)) == 0
    at_start = np.logical_and.accumulate(lost)
    at_end = np.logical_and.accumulate(lost[::-1])[::-1]
    at_gaps = lost & ~at_start & ~at_end
    if at_gaps.any():
        builder.surprises.append(
            "Lags and leads go by distance in time, and these periods are left out because theirs "
            f"fall in a gap: {listing(keys.periods[at_gaps])}. To count periods as "
            "neighbours across gaps, such as weekends, number them with .rank(method='dense')."
        )
    return lost


def _inspect(builder: PanelBuilder, scope: Scope, variables: list[Variable]) -> None:
    """Look for codes and wild cells, in the columns too, since a logarithm would hide them."""
    for variable in variables:
        for node in ast.walk(expression(variable.code).tree):
            if isinstance(node, ast.Call) and called(node) == "I" and node.args:
                builder.suspected.add(scope.column_name(node.args[0]))  # I(x) takes x as it is
    for variable in sorted(variables, key=lambda variable: variable.subject is None):
        if variable.numbers is None:
            continue
        if variable.subject is not None:
            builder.inspect(variable.subject, variable.numbers[0], remedy=_as_is(variable.subject))
            continue
        expr = expression(variable.code)
        columns = scope.columns_in(expr.tree)
        # A dropped row still gives its value to a lag.
        used = builder.keep if expr.calls.isdisjoint(SHIFTS) else np.ones_like(builder.keep)
        for name in columns:
            column = scope.column(name)
            if is_numeric(column):
                values = to_floats(column, name)
                # A function such as np.where() may have replaced the codes.
                among = used if expr.passes_values else used & (variable.numbers[0] == values)
                builder.inspect(name, values, skewed=True, among=among, remedy=_as_is(name))
        if len(variable.numbers) == 1 and builder.suspected.isdisjoint(columns):
            builder.inspect(variable.code, variable.numbers[0], computed=bool(columns))


def _as_is(name: Any) -> str:
    code = name if str(name).isidentifier() else f"Q({name!r})"
    return f"write I({code}) in place of {code}"


def _written_lags(
    scope: Scope, outcome: str, codes: list[str], names: list[str]
) -> dict[str, tuple[str, int]]:
    """The regressors that are written as lag(...): of what, and by how many steps."""
    known = {spelling(expression(code).tree): code for code in (*codes, outcome)}
    found = {code: lag_of(scope, expression(code).tree) for code in codes if code in names}
    return {
        code: (known.get(spelling(inner), spelling(inner)), steps)
        for code, (inner, steps) in found.items()
        if steps > 0
    }


def _borrowed(scope: Scope, trees: list[ast.expr]) -> dict[str, Any]:
    """The caller's objects that these expressions use, and no others."""
    nodes = [node for tree in trees for node in ast.walk(tree)]
    used: set[Any] = {n.id.removeprefix(CALLED) for n in nodes if isinstance(n, ast.Name)}
    used |= {n.value for n in nodes if isinstance(n, ast.Constant)}  # for Q("name")
    return {name: value for name, value in scope.borrowed.items() if name in used}
