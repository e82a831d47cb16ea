"""Of what a slope measures, and of effects that come with a delay."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Mapping

import numpy as np
import pandas as pd

from wpcpanel._data import PanelData
from wpcpanel._data.event_terms import as_event_term
from wpcpanel._errors import Note, listing
from wpcpanel._inference.pasts import LAGS
from wpcpanel._results.fitted import Fitted
from wpcpanel._results.lags import families
from wpcpanel._solvers.records import Array

# The chance of a false alarm, over all the regressors together.
_LEVEL = 0.01
# A term with more columns, such as a slope for each entity, isn't checked.
_MOST_COLUMNS = 10


def _in_event_bins(data: PanelData) -> set[str]:
    bins = [term.name for term in data.categoricals if as_event_term(term)]
    terms = [columns for name, columns in data.terms.items() if {*name.split(":"), name} & {*bins}]
    return {data.exog_names[k] for columns in terms for k in columns}


def last_lags(fitted: Fitted) -> dict[str, tuple[str, int]]:
    """For each variable that the check covers, its furthest regressor, and that lag.

    Beside a lagged outcome the test for serial correlation looks for missing lags instead.
    """
    data = fitted.data
    wide = {
        data.exog_names[k]
        for term in data.terms.values()
        if len(term) > _MOST_COLUMNS
        for k in term
    }
    covered = {*fitted.slopes} - wide - _in_event_bins(data)
    # In a model of changes, the change is the variable.
    found = {} if data.lagged_outcome else families(data, changes=False)
    reach = {x: {name: max(shift) for name, shift in shifts.items()} for x, shifts in found.items()}
    return {
        x: max(lags.items(), key=lambda item: item[1])
        for x, lags in reach.items()
        if {*lags} <= covered
    }


def is_dummy(cells: Array) -> bool:
    """Whether a T x N regressor is 0/1. Its last period settles most cases at once."""
    return bool(np.isin(cells[-1], (0, 1)).all() and np.isin(cells, (0, 1)).all())


def _lasts(cells: Array, observed: Array) -> bool:
    """Whether a T x N regressor is 0/1, and is on for one spell of several periods, or nearly."""
    if not is_dummy(cells):
        return False
    on = cells.T[observed.T] == 1
    owner = np.nonzero(observed.T)[0]
    same = owner[1:] == owner[:-1]
    stays = np.sum(on[1:] & on[:-1] & same)
    spells = on.sum() - stays
    return bool(0 < spells <= min(1.5 * len(np.unique(owner[on])), 2 * stays))


def step_dummies(fitted: Fitted, names: list[str]) -> list[str]:
    """Those of these regressors that are 0/1, and stay on for several periods."""
    if fitted.data.endogenous:  # PanelATT, which these notes name, has no endogenous regressors
        return []
    panel = fitted.estimate.panel
    columns = dict(zip(fitted.data.exog_names, panel.values[1:], strict=True))
    return [name for name in names if _lasts(columns[name], panel.observed)]


def _static(fitted: Fitted) -> list[str]:
    """The slopes of the variables that enter without lags or leads."""
    data = fitted.data
    shifted = {name for shifts in families(data).values() if len(shifts) > 1 for name in shifts}
    return [name for name in fitted.slopes if name not in {*shifted, *data.lagged_outcome}]


def checkable(fitted: Fitted) -> list[str]:
    """The slopes that get cross-checks. A fit with lags or leads has none."""
    if _static(fitted) != fitted.slopes or fitted.data.tie_across_periods:
        return []
    return [name for name, _ in last_lags(fitted).values()]


def within_period(fitted: Fitted) -> bool:
    """Whether a filter would make some slope measure only the effect within the period."""
    return bool({*_static(fitted)} - _in_event_bins(fitted.data))


def on_step_dummies(fitted: Fitted, checked: Collection[str] = ()) -> Iterator[Note]:
    """Factors and the filter remove slow movements, so such a dummy mostly measures its jump.

    For those that are `checked`, the summary shows the effect by imputation instead.
    """
    steps = [x for x in step_dummies(fitted, _static(fitted)) if x not in checked]
    if {*steps} & _in_event_bins(fitted.data):
        text = "Pooled bins miss effects that grow. Use PanelATT, or bins of width=1."
        yield Note("step_dummy", text)
    elif steps:
        text = (
            f"The coefficient of {listing(steps, 3)} misses an effect that grows after the switch. "
            "For a lasting policy's average effect, use PanelATT."
        )
        yield Note("step_dummy", text)


def _with_lags(formula: str | None, x: str, last: int) -> str | None:
    """The formula with three more lags of x, whose `last` it has; None if that can't be written."""
    variable = re.sub(r"\[[^][]*\]$", "", x)  # a dummy's lags are those of its variable
    if formula is None or (":" in variable and "[" in x):
        return None
    if ":" in variable:
        variable = f"I({variable.replace(':', ' * ')})"
    in_place = with_terms(formula, {variable: f"lag({variable}, range({LAGS + 1}))"})
    if in_place and not last:
        return in_place
    return f"{formula} + lag({variable}, range({last + 1}, {last + LAGS + 1}))"


def with_terms(formula: str | None, changes: Mapping[str, str]) -> str | None:
    """The formula with other terms in place of these; None unless each stands in it by itself."""
    if formula is None:
        return None
    outcome, _, right = formula.partition("~")
    terms = [""]
    depth = 0
    for char in right:
        depth += (char in "([") - (char in ")]")
        if char == "+" and not depth:
            terms.append("")
        else:
            terms[-1] += char
    bare = [term.replace(" ", "") for term in terms]
    for old, new in changes.items():
        if bare.count(old.replace(" ", "")) != 1:
            return None
        terms[bare.index(old.replace(" ", ""))] = new
    return f"{outcome.strip()} ~ {' + '.join(term.strip() for term in terms)}"


def rejected(table: pd.DataFrame) -> list[str]:
    """The rows of a check whose p-values are too small for chance, the smallest first."""
    pvalues = table["pvalue"].dropna()
    return list(pvalues[pvalues < _LEVEL / max(len(pvalues), 1)].sort_values().index)


def on_delayed_effects(
    fitted: Fitted,
    formula: str | None,
    table: pd.DataFrame,
    remedies: Mapping[str, str] | None = None,
) -> Iterator[Note]:
    """Of the variables whose past has an effect, by the `table` of the check.

    `remedies` are for the regressors whose lags can't simply be added to the formula.
    """
    late = rejected(table)
    if not late:
        return
    remedy = lag_remedy(fitted, formula, late, remedies)
    yield Note("delayed_effect", f"Part of the effect of {listing(late, 3)} comes later. {remedy}")


def lag_remedy(
    fitted: Fitted, formula: str | None, late: list[str], remedies: Mapping[str, str] | None = None
) -> str:
    """What to fit if these variables' or regressors' effects come with a delay."""
    lags = last_lags(fitted)
    variables = {regressor: x for x, (regressor, _) in lags.items()}
    late = [x if x in lags else variables[x] for x in late]
    longer = formula
    if fitted.data.noisy:  # lags can't go with noisy()
        longer = with_terms(formula, {f"noisy({x})": x for x in fitted.data.endogenous})
    for x in late:
        longer = _with_lags(longer, x, lags[x][1])
    remedy = f"Add {LAGS} more lags of {'each' if len(late) > 1 else 'it'}"
    remedy = f"Fit {longer!r}" if longer else remedy
    for x in late:
        regressor, _ = lags[x]
        if remedies and regressor in remedies:
            remedy = remedies[regressor]
    remedy += f", and read response({late[0]!r})."
    if step_dummies(fitted, [lags[x][0] for x in late]):
        remedy += " For its average, use PanelATT."
    return remedy
