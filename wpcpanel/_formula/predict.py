"""The regressors and the place on the grid of rows to predict."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from wpcpanel._data.arrays import USE_FORMULA, as_regressors, is_long, split_regressors
from wpcpanel._data.blocks import read_block
from wpcpanel._data.checks import check_finite
from wpcpanel._data.columns import Codes, Floats, encode, to_floats
from wpcpanel._data.data import PanelData, Source
from wpcpanel._data.frames import as_frame
from wpcpanel._data.keys import Keys, block_keys, key_columns
from wpcpanel._data.rows import cell_index, places
from wpcpanel._data.tables import get_column, has_column
from wpcpanel._data.text import show
from wpcpanel._errors import PanelDataError, listing, warn
from wpcpanel._formula.coding import regressors
from wpcpanel._formula.record import Coding, load_names
from wpcpanel._formula.scope import Scope, is_per_row
from wpcpanel._formula.variables import check_values, evaluate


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
    was in the original data but only on dropped rows. Lags are taken within `new`. A level,
    an entity or a period that the original data didn't have is an error.
    """
    source: Source = data.source
    exog, keys, index = _regressors(data, new)
    complete = ~np.isnan(exog).any(axis=0)
    for name, column in zip(data.exog_names, exog, strict=True):
        check_finite(name, column, keys.describe, complete)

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
    result.period[rows] = t[good]
    result.entity[rows] = i[good]
    result.valid[rows] = True
    return result


def _regressors(data: PanelData, new: Any) -> tuple[Floats, Keys, pd.Index]:
    """The d x n regressors of the labelled rows, where those lie, and the index of all rows."""
    source: Source = data.source
    if source.coding is not None:
        frame = as_frame(new, "The new data")
        keys = _keys(source, frame)
        return _from_coding(source, source.coding, frame, keys), keys, frame.index.copy()
    if is_long(new):
        frame = as_regressors(new)
        keys = _keys(source, frame)
        exog = np.empty((len(data.exog_names), len(keys.entity)))
        for out, name in zip(exog, data.exog_names, strict=True):
            column = keys.select(get_column(frame, name, "The model"))
            out[:] = to_floats(column, name, USE_FORMULA)
        return exog, keys, frame.index.copy()
    exog = _from_blocks(data, new)
    cells = block_keys(source)
    keys = replace(cells, entity=cells.entity.T.ravel(), period=cells.period.T.ravel())
    return exog, keys, cell_index(source.periods, source.entities, keys.period, keys.entity)


def _keys(source: Source, frame: pd.DataFrame) -> Keys:
    """Place new rows on the grid as it was first given."""
    names = [source.entities.name, source.periods.name]
    if frame.index.nlevels == 2:
        names = [name if has_column(frame, name) else None for name in names]
    entity_column, time_column = key_columns(frame, *names)
    entity_codes, entities = encode(entity_column)
    period_codes, periods = encode(time_column)
    labelled = (entity_codes >= 0) & (period_codes >= 0)
    entity = _among_known(entity_codes[labelled], entities, source.entities, "entity")
    period = _among_known(period_codes[labelled], periods, source.periods, "period")
    rows = None if labelled.all() else np.flatnonzero(labelled)
    return Keys(source.entities, source.periods, source.positions, entity, period, rows)


def _among_known(codes: Codes, labels: pd.Index, known: pd.Index, what: str) -> Codes:
    """Codes into `labels`, as codes into the labels that the model has seen."""
    if not known.is_unique:
        raise PanelDataError("The model's periods repeat labels, so pass a d x T x N array.")
    found: Codes = known.get_indexer(labels)[codes]
    if (found < 0).any():
        unseen = labels[np.unique(codes[found < 0])]
        raise PanelDataError(
            f"The new data have the {what} {listing(unseen)}, "
            f"which the model hasn't seen: {show(known.name or what)} was {listing(known, 3)}. "
            "Factors and loadings are estimated only for those: drop the other rows, or give "
            "the labels the same type and spelling."
        )
    return found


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
    variables = {
        code: evaluate(scope, code, kind="levels" if code in coding.levels else "numbers")
        for code in codes
    }
    keep = np.ones(len(keys.entity), dtype=bool)
    for variable in variables.values():
        keep &= ~variable.lacks_input
    # Rows that the fit dropped were never checked, and predict(the same data) must work.
    fitted = np.zeros((len(source.periods), len(source.entities)), dtype=bool)
    fitted[source.period, source.entity] = True
    strict = keep & fitted[keys.period, keys.entity]
    for variable in variables.values():
        check_values(scope, variable, strict)
        if variable.invalid is not None:
            keep &= ~variable.invalid
        for note in variable.warnings:
            warn(note.code, str(note))
    for code, levels in coding.levels.items():
        known = {*levels, *coding.dropped[code]}
        unseen = [label for label in variables[code].labels.tolist() if label not in known]
        if unseen:
            raise PanelDataError(
                f"{show(code)} has the level {listing(unseen)} in the new data, which the model "
                f"hasn't seen. Its levels are {listing(levels, 10)}: recode or drop the other rows."
            )
    exog[:] = list(regressors(coding.products, variables, coding.levels, len(keep)))
    exog[:, ~keep] = np.nan
    return exog


def _require_same_rows(source: Source, keys: Keys, name: str) -> None:
    """A variable from outside the frame describes the original rows, and no others."""
    old = _keys(source, source.frame)
    if not (np.array_equal(old.period, keys.period) and np.array_equal(old.entity, keys.entity)):
        raise PanelDataError(
            f"The formula took {name!r} from outside the data, and its values belong to the "
            f"original rows. Add a column {name!r} to the new data."
        )


def _from_blocks(data: PanelData, new: Any) -> Floats:
    """The regressors of every cell, entity by entity."""
    blocks = split_regressors(new)
    names = data.exog_names
    if set(blocks) == set(names):
        blocks = {name: blocks[name] for name in names}
    elif len(blocks) != len(names) or isinstance(new, dict):
        raise PanelDataError(
            f"The model has {len(names)} regressors ({listing(names)}), but the new data have "
            f"{len(blocks)} ({listing(blocks)}). Pass a d x T x N array, or a frame of regressors "
            "with an (entity, time) MultiIndex."
        )
    exog = np.empty((len(names), len(data.source.entities) * len(data.source.periods)))
    for out, (name, block) in zip(exog, blocks.items(), strict=True):
        out[:] = read_block(data.source, block, name).T.ravel()
    return exog
