"""The regressors and the place on the grid of rows to predict."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from wpcpanel._data.arrays import (
    USE_FORMULA,
    as_regressors,
    is_long,
    regressor_names,
    split_regressors,
)
from wpcpanel._data.blocks import copy_block, require_shape
from wpcpanel._data.columns import Codes, Floats, encode, to_floats
from wpcpanel._data.data import PanelData, Source
from wpcpanel._data.grid import infinite_error
from wpcpanel._data.keys import Keys, key_columns
from wpcpanel._data.rows import cell_index, in_source_order, places
from wpcpanel._data.tables import as_frame, get_column, has_column
from wpcpanel._data.text import show
from wpcpanel._errors import DataWarning, PanelDataError, listing, warn
from wpcpanel._formula.coding import fill, level_codes
from wpcpanel._formula.record import Coding, load_names
from wpcpanel._formula.scope import Scope, is_per_row
from wpcpanel._formula.variables import Variable, check_values, evaluate


@dataclass(frozen=True)
class NewRows:
    """Rows to predict.

    Attributes
    ----------
    exog : ndarray
        n x d. All NaN on a row that can't be predicted.
    period, entity : ndarray
        Positions in the panel's periods and entities; zero on a row that can't be predicted.
    index : Index
        The rows' labels.
    valid : ndarray
        Whether each row can be predicted, which `exog` can't show when d is zero.
    """

    exog: Floats
    period: Codes
    entity: Codes
    index: pd.Index
    valid: Any


def new_rows(data: PanelData, new: Any) -> NewRows:
    """Build the panel's regressors on other rows.

    A row can't be predicted if it lacks a label or a regressor, or if its entity, period or level
    was in the original data but only on dropped rows. Lags are taken within `new`.

    Parameters
    ----------
    data : PanelData
    new : DataFrame or array
        Like the original data, with or without the outcome. For a panel built from arrays, a
        frame of regressors with an (entity, time) MultiIndex, or a d x T x N array.

    Returns
    -------
    NewRows

    Raises
    ------
    PanelDataError
        For a level, an entity or a period that the original data didn't have.
    """
    source: Source = data.source
    if source.coding is not None:
        frame = as_frame(new, "The new data")
        keys, index = _keys(source, frame), frame.index.copy()
        exog = _from_coding(source, source.coding, frame, keys)
    elif is_long(new):
        frame = as_regressors(new)
        frame = frame.set_axis(regressor_names(frame), axis=1)
        keys, index = _keys(source, frame), frame.index.copy()
        exog = np.empty((len(data.exog_names), len(keys.entity)))
        for out, name in zip(exog, data.exog_names, strict=True):
            out[:] = to_floats(keys.select(get_column(frame, name, "The model")), name, USE_FORMULA)
    else:
        keys, exog = _from_grids(data, new)
        index = cell_index(source.periods, source.entities, keys.period, keys.entity)
    complete = ~np.isnan(exog).any(axis=0)
    for name, column in zip(data.exog_names, exog, strict=True):
        if (bad := np.isinf(column) & complete).any():
            row = bad.argmax()
            raise infinite_error(name, column[row], int(bad.sum()), keys.describe(row))

    t = places(source.periods, data.periods)[keys.period]
    i = places(source.entities, data.entities)[keys.entity]
    good = (t >= 0) & (i >= 0) & complete
    rows = np.flatnonzero(good) if keys.rows is None else keys.rows[good]
    n = len(index)
    result = NewRows(
        np.full((n, len(exog)), np.nan),
        np.zeros(n, dtype=np.intp),
        np.zeros(n, dtype=np.intp),
        index,
        np.zeros(n, dtype=bool),
    )
    result.exog[rows] = exog.T[good]
    result.period[rows], result.entity[rows], result.valid[rows] = t[good], i[good], True
    return result


def _keys(source: Source, frame: pd.DataFrame) -> Keys:
    """Place new rows on the grid as it was first given."""
    names = [source.entities.name, source.periods.name]
    if frame.index.nlevels == 2:
        names = [name if has_column(frame, name) else None for name in names]
    encoded = [encode(column) for column in key_columns(frame, *names)]
    labelled = (encoded[0][0] >= 0) & (encoded[1][0] >= 0)
    placed = []
    for (codes, labels), known, what in zip(
        encoded, (source.entities, source.periods), ("entity", "period"), strict=True
    ):
        codes = codes[labelled]
        if not known.is_unique:
            raise PanelDataError("The model's periods repeat labels, so pass a d x T x N array.")
        found = known.get_indexer(labels)[codes]
        if (found < 0).any():
            raise PanelDataError(
                f"The new data have the {what} {listing(labels[np.unique(codes[found < 0])])}, "
                f"which the model hasn't seen: {show(known.name or what)} was {listing(known, 3)}. "
                "Factors and loadings are estimated only for those: drop the other rows, or give "
                "the labels the same type and spelling."
            )
        placed.append(found)
    rows = None if labelled.all() else np.flatnonzero(labelled)
    return Keys(source.entities, source.periods, source.positions, placed[0], placed[1], rows)


def _from_coding(source: Source, coding: Coding, frame: pd.DataFrame, keys: Keys) -> Floats:
    exog = np.empty((len(coding.products), len(keys.entity)))
    if not exog.size:
        return exog
    namespace = load_names(coding)
    for name, value in namespace.items():
        if is_per_row(value, len(source.frame)) and not has_column(frame, name):
            _require_same_rows(source, keys, name)
    scope = Scope(frame, keys, namespace, dict(coding.states))
    codes = dict.fromkeys(code for product in coding.products for code, _ in product)
    variables = [evaluate(scope, code, kind=_kind(coding, code)) for code in codes]
    keep = np.ones(len(keys.entity), dtype=bool)
    for variable in variables:
        for rows in (*variable.missing.values(), variable.edge):
            if rows is not None:
                keep &= ~rows
    # Rows that the fit dropped were never checked, and predict(the same data) must work.
    strict = keep & _in_sample(source, keys)
    for variable in variables:
        check_values(scope, variable, strict)
        if variable.invalid is not None:
            keep &= ~variable.invalid
        for message in variable.warnings:
            warn("formula", message, DataWarning)
    placed = {f.code: _levels(coding, f) for f in variables if f.numbers is None}
    for level in placed.values():
        keep &= level >= 0
    numbers = {f.code: f.numbers for f in variables if f.numbers is not None}
    fill(exog, coding.products, numbers, placed, _in_place)
    exog[:, ~keep] = np.nan
    return exog


def _kind(coding: Coding, code: str) -> str:
    return "levels" if code in coding.levels else "numbers"


def _in_place(values: Any, out: Any = None) -> Any:
    if out is None:
        return values
    out[...] = values
    return out


def _in_sample(source: Source, keys: Keys) -> Any:
    used = np.zeros((len(source.periods), len(source.entities)), dtype=bool)
    used[source.period, source.entity] = True
    return used[keys.period, keys.entity]


def _levels(coding: Coding, variable: Variable) -> Codes:
    levels = coding.levels[variable.code]
    known = {*levels, *coding.dropped[variable.code]}
    if unseen := [label for label in variable.labels.tolist() if label not in known]:
        raise PanelDataError(
            f"{show(variable.code)} has the level {listing(unseen)} in the new data, which the "
            f"model hasn't seen. Its levels are {listing(levels, 10)}: recode or drop those rows."
        )
    return level_codes(variable, levels)


def _require_same_rows(source: Source, keys: Keys, name: str) -> None:
    """A variable from outside the frame describes the original rows, and no others."""
    old = _keys(source, source.frame)
    if not all(np.array_equal(getattr(old, a), getattr(keys, a)) for a in ("period", "entity")):
        raise PanelDataError(
            f"The formula took {name!r} from outside the data, and its values belong to the "
            f"original rows. Add a column {name!r} to the new data."
        )


def _from_grids(data: PanelData, new: Any) -> tuple[Keys, Floats]:
    source: Source = data.source
    shape = len(source.periods), len(source.entities)
    remedy = "Pass a d x T x N array, or a frame of regressors with an (entity, time) MultiIndex."
    blocks = split_regressors(new)
    if len(blocks) != len(data.exog_names):
        raise PanelDataError(
            f"The model has {len(data.exog_names)} regressors, but the new data have "
            f"{len(blocks)}. {remedy}"
        )
    if set(blocks) == set(data.exog_names):
        blocks = {name: blocks[name] for name in data.exog_names}
    elif isinstance(new, dict):
        raise PanelDataError(
            f"The regressors are {listing(data.exog_names)}, not {listing(blocks)}."
        )
    exog = np.empty((len(blocks), shape[1], shape[0]))
    for out, (name, block) in zip(exog, blocks.items(), strict=True):
        require_shape(block, shape, f"The regressor {name!r}", remedy)
        copy_block(in_source_order(source, block, name), out.T, name)
    i, t = np.divmod(np.arange(shape[0] * shape[1]), shape[0])
    keys = Keys(source.entities, source.periods, source.positions, i, t, None)
    return keys, exog.reshape(len(blocks), len(t))
