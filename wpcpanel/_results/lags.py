"""A model's dynamics: which regressors are lags of the outcome, or shifts of one variable."""

from __future__ import annotations

import ast
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from wpcpanel._data import PanelData, require_spacing
from wpcpanel._errors import IdentificationError, PanelDataError, listing
from wpcpanel._formula.record import load_names
from wpcpanel._formula.syntax import SHIFTS
from wpcpanel._inference.windows import lag_pairs
from wpcpanel._results.spelling import interaction_parts
from wpcpanel._solvers.records import Array

# What a regressor holds of its variable at each lag. A lead is a negative lag.
Shift = dict[int, int]
# A column is nearly a lag if it equals one in this share of at least so many telling cells.
_NEARLY = 0.75
_LEAST_CELLS = 30
_LONGEST = 24
# It then shares at least this part of its distinct values with that variable.
_SHARED = 0.3
# With more steps than this to a period, an autoregression in those steps says little.
_MOST_STEPS = 5


def other_than_lags(data: PanelData) -> str:
    """Which regressors hold the outcome's past other than in plain lags, and how to mend that."""
    other = [name for name in data.lagged_outcome if name not in data.outcome_lags]
    if not other:
        return ""
    return (
        f"{listing(other)} is built from the past of {data.endog_name!r} without being a plain lag "
        "of it. Write y ~ lag(y) + x for diff(y) ~ lag(y) + x, which adds one to the lag's "
        "coefficient, and lag(y) + lag(y, 2) for lag(y) + lag(diff(y)). In place of an interaction "
        "with a lag, fit each group of entities apart."
    )


def outcome_lags(data: PanelData, option: str) -> tuple[int, ...]:
    """Each regressor's lag of the outcome, or zero. `option` is what needs them, for the error."""
    other = other_than_lags(data)
    if other:
        raise IdentificationError(f"{option} needs plain lags of the outcome. {other}")
    if not data.outcome_lags:
        raise IdentificationError(
            f"{option} needs a lagged outcome, and no regressor equals {data.endog_name!r} in an "
            f"earlier period. Add lag({data.endog_name}) to the formula. If the outcome is a "
            "change, write the model in levels: y ~ lag(y) + x."
        )
    return tuple(data.outcome_lags.get(name, 0) for name in data.exog_names)


def settles(lags: Array, params: Array) -> bool:
    """Whether the roots of z^p - Σ_ℓ ρ_ℓ z^(p-ℓ) lie inside the unit circle."""
    rho = np.bincount(lags, params)[1:]
    return bool(np.all(np.abs(np.roots([1, *-rho])) < 1))


def _then(shift: Shift, other: Shift) -> Shift:
    """One shift applied to another: the product of two polynomials in the lag."""
    both: Counter[int] = Counter()
    for k, a in shift.items():
        both.update({k + j: a * b for j, b in other.items()})
    return dict(both)


def _written(data: PanelData, name: str, changes: bool) -> tuple[str, Shift]:
    """A regressor's variable and shift as written. Both lag(x):s and lag(x):lag(s) shift x:s."""
    parts = [_unwrapped(data, part, changes) for part in interaction_parts(name)]
    shifts = [shift for _, shift in parts if shift != {0: 1}] or [{0: 1}]
    if len(shifts) > 1 and any(len(shift) > 1 or shift != shifts[0] for shift in shifts):
        return name, {0: 1}
    return ":".join(base for base, _ in parts), shifts[0]


def _unwrapped(data: PanelData, name: str, changes: bool) -> tuple[str, Shift]:
    """The variable inside a name's calls of lag, lead and (if `changes`) diff, and their shift."""
    coding = data.source.coding
    if coding is None or not (found := re.fullmatch(r"(\w+\(.*\))(\[.*\])?", name)):
        return name, {0: 1}
    try:
        node = ast.parse(found[1], mode="eval").body
        shift = {0: 1}
    except SyntaxError:
        return name, {0: 1}
    while isinstance(node, ast.Call) and (call := ast.unparse(node.func)) in SHIFTS[: 2 + changes]:
        given = dict(zip(("x", "k"), node.args, strict=False))
        given |= {str(keyword.arg): keyword.value for keyword in node.keywords}
        steps = ast.unparse(given["k"]) if "k" in given else "1"
        k = int(
            steps if steps.lstrip("-").isdigit() else eval(steps, {"np": np, **load_names(coding)})
        )
        shift = _then(shift, {"lag": {k: 1}, "lead": {-k: 1}, "diff": {0: 1, k: -1}}[call])
        node = given["x"]
    return f"{ast.get_source_segment(found[1], node)}{found[2] or ''}", shift


def _shift(data: PanelData, name: str, changes: bool) -> tuple[str, Shift]:
    """A regressor's variable and shift: as it is written, and then as its values show."""
    base, shift = _written(data, name, changes)
    for copy, further in ((name, {0: 1}), (base, shift)):
        if copy in data.lags_of:
            source, k = data.lags_of[copy]
            source, its_own = _written(data, source, changes)
            if source.replace("'", '"') != base.replace("'", '"'):  # x is a lag of lead(x) too
                return source, _then(_then(further, {k: 1}), its_own)
    return base, shift


def families(data: PanelData, changes: bool = True) -> dict[str, dict[str, Shift]]:
    """For each variable, the regressors that are shifts of it. The outcome's past is left out.

    With `changes`, diff(x) counts as x less its lag, and otherwise as a variable of its own.
    """
    found: dict[str, dict[str, Shift]] = {}
    for name in data.exog_names:
        if name not in data.lagged_outcome:
            base, shift = _shift(data, name, changes)
            found.setdefault(base, {})[name] = shift
    for base in [base for base in found if "lead(" in base]:
        # The values make np.log(x) a lag of np.log(lead(x)), but the present is the former.
        now = next((n for n in found[base] if not re.search(r"\b(lag|lead|diff)\(", n)), None)
        if now:
            back = {-min(found[base][now]): 1}
            found[now] = {name: _then(shift, back) for name, shift in found.pop(base).items()}
    return found


def dropped_shifts(
    data: PanelData, given: Sequence[str], x: str, shifts: Mapping[str, Shift]
) -> list[str]:
    """The `given` regressors that were dropped, and are shifts of x that the rest don't span."""
    written = {name: _written(data, name, True) for name in given if name not in data.exog_names}
    gone = {name: shift for name, (base, shift) in written.items() if base == x}
    lags = {k for shift in (*shifts.values(), *gone.values()) for k in shift}

    def rank(*more: Shift) -> int:
        rows = [[shift.get(k, 0) for k in lags] for shift in (*shifts.values(), *more)]
        return int(np.linalg.matrix_rank(rows))

    return [name for name, shift in gone.items() if rank(shift) > rank()]


def _near_lag(copy: Array, base: Array, positions: Array) -> tuple[int, float] | None:
    """The lag of `base` that `copy` mostly equals, if there is one, and in what share of cells."""
    # A cell can tell only if it differs from its neighbours in time.
    telling = np.isfinite(base)
    moves = base[1:] != base[:-1]
    telling[1:] &= moves
    telling[:-1] &= moves
    for k, earlier, later in lag_pairs(positions, _LONGEST):
        same = (copy[later] == base[earlier])[telling[earlier] & np.isfinite(copy[later])]
        if len(same) >= _LEAST_CELLS and same.mean() >= _NEARLY:
            return k, float(same.mean())
    return None


def near_lags(data: PanelData) -> Iterator[tuple[str, str, int, float]]:
    """Each regressor that is nearly a lag: its name, of what, which lag, and in what share."""
    names = [data.endog_name, *data.exog_names]
    step = len(data.entities) // 100 + 1
    single = [0, *(columns[0] + 1 for columns in data.terms.values() if len(columns) == 1)]
    seen = True if data.weights is None else data.weights[:, ::step] > 0
    with np.errstate(over="ignore"):  # a copy may have been stored in single precision
        cells = np.where(seen, data.values[single, :, ::step], np.nan).astype(np.float32)
    grids = {names[j]: grid for j, grid in zip(single, cells, strict=True)}
    values = {name: np.unique(grid[np.isfinite(grid)]) for name, grid in grids.items()}
    # Most variables share no values with any other, which is quick to see.
    pooled, counts = np.unique(np.concatenate(list(values.values())), return_counts=True)
    shares = {
        name: np.mean(counts[pooled.searchsorted(own)] > 1)
        for name, own in values.items()
        if len(own) > 2
    }
    known = (data.endog_name, *data.lagged_outcome, *data.lags_of)
    for name in [name for name in shares if shares[name] > _SHARED and name not in known]:
        for base in shares:
            alike = base != name and np.isin(values[name], values[base]).mean() > _SHARED
            if alike and (found := _near_lag(grids[name], grids[base], data.positions)):
                yield name, base, *found
                break


def require_steps(data: PanelData, option: str = "ar_order") -> None:
    """Refuse an `option` if the periods aren't mostly one known step apart."""
    require_spacing(data, option)
    span = data.positions[-1] + 1
    if span > _MOST_STEPS * len(data.positions):
        raise PanelDataError(
            f"{option} counts in steps of time, and the {len(data.positions)} periods span "
            f"{span:,} of them. If the periods should count as consecutive, number them: "
            f"data[{data.periods.name or 'time'!r}].rank(method='dense')."
        )
