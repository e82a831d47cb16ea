"""A formula and a long frame to a checked panel."""

from __future__ import annotations

import ast
from typing import Any

import numpy as np

from wpcpanel._data.columns import Mask
from wpcpanel._data.data import PanelData
from wpcpanel._data.grid import copies_of_lag, infinite_error
from wpcpanel._data.keys import describe_cell, read_keys
from wpcpanel._data.limits import check_size
from wpcpanel._data.sample import Sample
from wpcpanel._data.tables import snapshot
from wpcpanel._data.text import show
from wpcpanel._errors import PanelDataError, listing
from wpcpanel._formula.coding import choose_levels, code_terms, fill, level_codes
from wpcpanel._formula.inputs import looks_back
from wpcpanel._formula.record import Coding
from wpcpanel._formula.scope import Scope
from wpcpanel._formula.syntax import CALLED, EFFECTS, SHIFTS, expression, parse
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
) -> PanelData:
    """Evaluate a formula on a long table.

    Parameters
    ----------
    formula : str
        In patsy's language, with ``lag``, ``lead`` and ``diff``.
    data : DataFrame, or a polars or Arrow table
        A row per entity and period. It is never modified.
    entity, time : label, optional
        Columns or index levels. By default, the two levels of the index.
    effects : {"twoway", "entity", "time", "none"}
        Any but "none" absorbs the intercept.
    weights : label, Series or array, optional
    missing : {"drop", "raise"}
    eval_env : patsy.EvalEnvironment, optional
        The caller's variables. Only those that the regressors use are kept.
    max_cells : int, optional
        The limit on T x N x (1 + d). Giving it also lifts the limit on empty cells.

    Returns
    -------
    PanelData
    """
    outcome_code, terms = parse(formula, effects != "none")
    frame = snapshot(data)
    keys = read_keys(frame, entity, time, max_cells)
    sample = Sample(frame, keys, missing)
    scope = Scope(frame, keys, {} if eval_env is None else eval_env.namespace, {})
    outcome = evaluate(scope, outcome_code, kind="outcome")
    codes = dict.fromkeys(code for term in terms for code in term)
    variables = {code: evaluate(scope, code) for code in codes}
    _check_effects(sample, terms, variables, effects)
    if keys.rows is not None:
        trees = [expression(code).tree for code in (outcome_code, *codes)]
        sample.drop_unlabelled(entity, time, [c for tree in trees for c in scope.columns_in(tree)])
    _narrow(sample, scope, [outcome, *variables.values()], weights)

    levels = {c: choose_levels(f, sample.keep) for c, f in variables.items() if f.numbers is None}
    shape = sample.slots.shape
    columns = code_terms(
        terms,
        variables,
        levels,
        keep_intercept=effects == "none",
        check_width=lambda width: check_size(shape[0], shape[1], 1 + width, max_cells),
    )
    values = np.empty((1 + len(columns.names), *shape))
    assert outcome.numbers is not None
    sample.spread(outcome.numbers[0], out=values[0])
    fill(
        values[1:],
        columns.products,
        {code: f.numbers for code, f in variables.items() if f.numbers is not None},
        {code: level_codes(variables[code], levels[code]) for code in levels},
        sample.spread,
    )
    values.reshape(len(values), -1)[:, sample.holes] = 0.0
    for name, product, column in zip(columns.names, columns.products, values[1:], strict=True):
        if len(product) > 1 and (bad := ~np.isfinite(column)).any():
            t, i = np.argwhere(bad)[0]
            where = describe_cell(sample.periods, sample.entities, t, i)
            raise infinite_error(name, column[t, i], int(bad.sum()), where)

    past = _use_past(scope, outcome_code, list(codes))
    lagged = {j for j, product in enumerate(columns.products) if any(c in past for c, _ in product)}
    lagged.update(copies_of_lag(values, sample.observed(), sample.positions))
    coding = Coding(
        products=columns.products,
        levels=levels,
        dropped={c: list(set(variables[c].labels.tolist()) - set(levels[c])) for c in levels},
        states={code: scope.states[code] for code in codes if code in scope.states},
        names=_borrowed(scope, list(codes)),
    )
    return sample.panel(
        values,
        coding,
        endog_name=outcome_code,
        exog_names=tuple(columns.names),
        terms=columns.terms,
        categoricals=columns.categoricals,
        lagged_outcome=tuple(columns.names[j] for j in sorted(lagged)),
    )


def _check_effects(
    sample: Sample, terms: Any, variables: dict[str, Variable], effects: str
) -> None:
    for kind, labels in (("entity", sample.keys.entities), ("time", sample.keys.periods)):
        for code, variable in variables.items():
            is_dummies = variable.numbers is None and variable.subject == labels.name
            if is_dummies and (code,) in terms and effects in (kind, "twoway"):
                raise PanelDataError(
                    f"{show(code)} repeats the {kind} effects that effects={effects!r} already "
                    f"includes. Take it out of the formula. {EFFECTS}"
                )


def _narrow(sample: Sample, scope: Scope, variables: list[Variable], weights: Any) -> None:
    """Drop the rows that lack a value, and refuse bad values on the others."""
    edge = np.zeros(len(sample.keep), dtype=bool)
    for variable in variables:
        for name, rows in variable.missing.items():
            sample.drop_missing(name, rows)
        if variable.edge is not None:
            sample.drop(f"{show(variable.code)} reaches a period that has no row", variable.edge)
            edge |= variable.edge
    if edge.all():
        raise PanelDataError(
            f"No row has all its lags and leads: {'; '.join(sample.causes)}. They count in the "
            "longest step that divides every gap between the periods, which are "
            f"{listing(sample.keys.periods)}. Use shorter lags, or number the periods with "
            ".rank(method='dense')."
        )
    sample.weigh(weights)
    for variable in variables:
        check_values(scope, variable, sample.keep)
    for variable in variables:
        for message in variable.warnings:
            sample.note("formula", message)
    sample.settle(_lost_to_lags(sample, edge) if edge.any() else None)


def _lost_to_lags(sample: Sample, edge: Mask) -> Mask:
    """The periods that lags and leads empty. At the ends that is no news; at a gap it may be."""
    keys = sample.keys
    lost = np.bincount(keys.period[~edge], minlength=len(keys.periods)) == 0
    at_ends = np.logical_and.accumulate(lost) | np.logical_and.accumulate(lost[::-1])[::-1]
    if (lost & ~at_ends).any():
        sample.note(
            "formula",
            "Lags and leads go by distance in time, and these periods are left out because theirs "
            f"fall in a gap: {listing(keys.periods[lost & ~at_ends])}. To count periods as "
            "neighbours across gaps, such as weekends, number them with .rank(method='dense').",
        )
    return lost


def _use_past(scope: Scope, outcome: str, codes: list[str]) -> set[str]:
    """The variables that read an earlier value of one of the outcome's variables."""
    shifted = [e for e in map(expression, codes) if not e.calls.isdisjoint(SHIFTS)]
    if not shifted:
        return set()
    target = expression(outcome)
    variables = scope.columns_in(target.tree)
    return {e.code for e in shifted if looks_back(scope, e.tree, variables)}


def _borrowed(scope: Scope, codes: list[str]) -> dict[str, Any]:
    """The caller's variables that these variables use, and no others."""
    if not scope.borrowed:
        return {}
    nodes = [node for code in codes for node in ast.walk(expression(code).tree)]
    used: set[Any] = {n.id.removeprefix(CALLED) for n in nodes if isinstance(n, ast.Name)}
    used |= {n.value for n in nodes if isinstance(n, ast.Constant)}  # for Q("name")
    return {name: value for name, value in scope.borrowed.items() if name in used}
