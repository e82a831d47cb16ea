"""From the grid back to the user's rows."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from wpcpanel._data.blocks import in_grid_order
from wpcpanel._data.checks import count_rows
from wpcpanel._data.columns import Codes, Floats, encode, sort_labels
from wpcpanel._data.data import PanelData, Source
from wpcpanel._data.keys import Keys
from wpcpanel._data.tables import along_rows, get_column
from wpcpanel._data.text import show
from wpcpanel._errors import PanelDataError, listing


def places(given: pd.Index, kept: pd.Index) -> Codes:
    """Where each label that was given is among those kept, or -1."""
    if len(given) == len(kept):
        return np.arange(len(given))
    if given.is_unique:
        return kept.get_indexer(given)
    raise PanelDataError("The data's index repeats labels. Use reset_index(drop=True) on it.")


def cell_index(periods: pd.Index, entities: pd.Index, t: Codes, i: Codes) -> pd.MultiIndex:
    """An (entity, time) index for cells of a grid."""
    names = [entities.name or "entity", periods.name or "time"]
    if periods.is_unique and periods.nlevels == entities.nlevels == 1:
        return pd.MultiIndex([entities, periods], [i, t], names=names, verify_integrity=False)
    labels = [entities.to_flat_index()[i], periods.to_flat_index()[t]]
    return pd.MultiIndex.from_arrays(labels, names=names)


def _used(data: PanelData) -> tuple[Codes, Codes, Codes | None]:
    """The period and entity of each observation in the user's order, and its row if it has one."""
    source: Source = data.source
    if source.rows is None:
        shape = len(data.entities), len(data.periods)
        i, t = np.nonzero(np.ones(shape, bool) if data.weights is None else data.weights.T > 0)
        return t, i, None
    t = places(source.periods, data.periods)[source.period]
    i = places(source.entities, data.entities)[source.entity]
    inside = (t >= 0) & (i >= 0)
    if data.weights is not None:
        inside &= data.weights[t, i] > 0
    return t[inside], i[inside], source.rows[inside]


def to_rows(data: PanelData, grid: Floats, name: Any = None) -> pd.Series:
    """A T x N grid's values on the rows that were used, but not where the grid is NaN.

    It has the user's index in the user's order; for arrays, an (entity, time) MultiIndex.
    """
    t, i, rows = _used(data)
    values = grid[t, i]
    has = ~np.isnan(values)
    if rows is None:
        index = cell_index(data.periods, data.entities, t[has], i[has])
    else:
        index = data.source.frame.index
        rows = rows[has]
        index = index.copy() if len(rows) == len(index) else index.take(rows)
    return pd.Series(values[has], index=index, name=name)


def group_codes(data: PanelData, groups: Any) -> Codes:
    """T x N: each cell's cluster, numbered in the order of the sorted labels; zero if missing.

    `groups` is "entity", "time", a column of the user's frame, or a value for each of its rows. For
    a panel given as arrays it is a T x N array, or a Series with an (entity, time) MultiIndex.
    """
    t, i, _ = _used(data)
    out = np.zeros((len(data.periods), len(data.entities)), dtype=np.intp)
    if isinstance(groups, str) and groups in ("entity", "time"):
        out[t, i] = i if groups == "entity" else t
        return out
    out[t, i] = _read_groups(data, groups, "groups")[0]
    return out


def entity_groups(
    data: PanelData, by: Any, option: str = "time_effects_by"
) -> tuple[Codes, pd.Index]:
    """Each entity's group, and the groups' sorted labels. `by` is as in `group_codes`."""
    if data.source.frame is None and np.shape(by) == data.source.entities.shape:
        # For arrays, a label for each entity stands for all its cells.
        by = by.reindex(data.source.entities) if isinstance(by, pd.Series) else by
        by = np.tile(np.asarray(by), (len(data.source.periods), 1))
    codes, labels = _read_groups(data, by, option)
    _, i, _ = _used(data)
    groups = np.zeros(len(data.entities), dtype=np.intp)
    groups[i] = codes
    moves = groups[i] != codes
    if moves.any():
        k = moves.argmax()
        raise PanelDataError(
            f"{option}={show(labels.name)} must be constant within each entity, but "
            f"{show(data.entities[i[k]])} is in {listing(labels[[codes[k], groups[i[k]]]])}. Give "
            "each entity one group, such as its first."
        )
    return groups, labels


def _read_groups(data: PanelData, groups: Any, option: str) -> tuple[Codes, pd.Index]:
    """The group of each cell in use, and the sorted labels. `option` is the argument's name."""
    t, i, rows = _used(data)
    frame = data.source.frame
    if rows is None:
        column = _cell_groups(data, groups, t, i)
    elif pd.api.types.is_scalar(groups):
        column = get_column(frame, groups, option).iloc[rows]
    elif isinstance(groups, pd.Series) and not groups.index.equals(frame.index):
        column = along_rows(groups, frame.index.take(rows), option)  # dropped rows need no group
    else:
        column = along_rows(groups, frame.index, option).iloc[rows]
    name = "groups" if column.name is None else column.name
    codes, labels = encode(column)
    absent = codes < 0
    if absent.any():
        keys = Keys(data.entities, data.periods, data.positions, i, t, None)
        where = keys.describe(absent.argmax())
        raise PanelDataError(
            f"The grouping variable {show(name)} is missing on {count_rows(absent.sum())} in "
            f"use, first at {where}. Fill it in, or drop those rows and fit again."
        )
    if len(labels) < 2:
        raise PanelDataError(
            f"The grouping variable {show(name)} is {show(labels[0])} on every row in use. "
            f"{option} needs at least two groups: choose another variable."
        )
    codes, labels = sort_labels(codes, labels, name)
    return codes, pd.Index(labels, name=name)


def _cell_groups(data: PanelData, groups: Any, t: Codes, i: Codes) -> pd.Series:
    source: Source = data.source
    if isinstance(groups, pd.Series) and groups.index.nlevels == 2:
        return along_rows(groups, cell_index(data.periods, data.entities, t, i), "groups")
    if np.ndim(groups) == 0:
        raise PanelDataError(
            "For a model built from arrays, groups must be 'entity', 'time', a T x N array of "
            f"labels or a Series with an (entity, time) index, not {show(groups)}."
        )
    grid = np.asarray(in_grid_order(source, groups, "groups"))
    rows = np.flatnonzero(places(source.periods, data.periods) >= 0)
    columns = np.flatnonzero(places(source.entities, data.entities) >= 0)
    return pd.Series(grid[rows[t], columns[i]])
