"""The entity and period of each row."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from wpcpanel._data.checks import check_counts, check_fill, check_size
from wpcpanel._data.columns import Codes, compact, encode, reorder, sort_labels, whole_numbers
from wpcpanel._data.data import Source
from wpcpanel._data.tables import get_column, reading_advice
from wpcpanel._data.text import show
from wpcpanel._data.times import TIME_NAME, Ticks, order_times
from wpcpanel._errors import PanelDataError, listing


@dataclass(frozen=True)
class Keys:
    """Where the rows of a frame lie on the grid of `periods` by `entities`.

    `rows` are the frame's rows that have both labels, None if all do. `period` and `entity` hold
    a code for each of them; for the cells of a block, they are T x N. `doubt` says why the
    `positions` are a guess, if they are.
    """

    entities: pd.Index
    periods: pd.Index
    positions: Ticks
    entity: Codes
    period: Codes
    rows: Codes | None
    doubt: str = ""

    def describe(self, row: Any) -> str:
        """Name a row by its entity and period."""
        entity = self.entities[self.entity.flat[row]]
        period = self.periods[self.period.flat[row]]
        entity_name = self.entities.name or "entity"
        time_name = self.periods.name or "time"
        return f"{entity_name} {show(entity)}, {time_name} {show(period)}"

    def select(self, values: Any) -> Any:
        """The labelled rows of a frame or a column."""
        return values if self.rows is None else values.iloc[self.rows]

    def slots(self) -> Codes:
        """T x N: the row in each cell, or -1. No cell may have two."""
        shape = len(self.periods), len(self.entities)
        cells = (self.period * shape[1] + self.entity).ravel()
        slots = np.full(shape[0] * shape[1], -1, dtype=np.intp)
        slots[cells] = np.arange(len(cells))
        extra = len(cells) - np.count_nonzero(slots >= 0)
        if extra:
            row = np.argmax(slots[cells] != np.arange(len(cells)))
            raise PanelDataError(
                f"Each entity may have one row per period, but the pair ({self.describe(row)}) is "
                f"repeated ({extra:,} extra {'row' if extra == 1 else 'rows'} in all). Drop or "
                "aggregate the duplicates, or check that entity and time name the right columns."
            )
        return slots.reshape(shape)


def block_keys(source: Source, doubt: str = "") -> Keys:
    """The keys of a T x N block's cells. They take no memory."""
    t, i = np.broadcast_arrays(*np.ogrid[: len(source.periods), : len(source.entities)])
    return Keys(source.entities, source.periods, source.positions, i, t, None, doubt)


def key_columns(frame: pd.DataFrame, entity: Any, time: Any) -> tuple[pd.Series, pd.Series]:
    """The entity and time columns; one that isn't named comes from the index."""
    first = None if entity is None else get_column(frame, entity, "entity=")
    second = None if time is None else get_column(frame, time, "time=")
    if entity is not None and entity == time:
        raise PanelDataError(
            f"entity and time both name {show(entity)}. Pass the column of units as entity= and "
            "the column of periods as time=."
        )
    if first is not None and second is not None:
        return first, second
    index = frame.index
    if index.nlevels != 2:
        absent = [role for role, name in (("entity=", entity), ("time=", time)) if name is None]
        raise PanelDataError(
            f"Name the {'columns' if len(absent) == 2 else 'column'} with {' and '.join(absent)}, "
            "or give the data an (entity, time) MultiIndex with set_index([entity, time]). "
            f"{reading_advice(frame)}".rstrip()
        )
    if entity is None and time is None:
        _check_level_order(index)
    entity_is_second = entity is not None and entity == index.names[1]
    time_is_first = time is not None and time == index.names[0]
    swapped = entity_is_second or time_is_first
    if first is None:
        first = _level(index, 1 if swapped else 0)
    if second is None:
        second = _level(index, 0 if swapped else 1)
    return first, second


def _level(index: pd.MultiIndex, level: int) -> pd.Series:
    labels = index.levels[level]
    if isinstance(labels, pd.CategoricalIndex) or labels.hasnans:
        return pd.Series(index.get_level_values(level))
    return pd.Series(pd.Categorical.from_codes(index.codes[level], labels), name=labels.name)


def _looks_like_time(level: pd.Index) -> bool:
    holds_dates = isinstance(level, pd.DatetimeIndex | pd.PeriodIndex)
    return holds_dates or bool(TIME_NAME.fullmatch(str(level.name)))


def _check_level_order(index: pd.MultiIndex) -> None:
    first, second = index.levels
    if _looks_like_time(first) and not _looks_like_time(second):
        raise PanelDataError(
            f"The index must be (entity, time), but its first level, {show(index.names[0])}, looks "
            f"like time: it holds {show(index[0][0])}. Swap the levels with .swaplevel(). If the "
            "order is right, rename the levels, or name them with entity= and time=."
        )


def read_keys(frame: pd.DataFrame, entity: Any, time: Any, max_cells: float | None) -> Keys:
    """Code and order the labels, and check that their grid is a sensible size."""
    if not len(frame):
        raise PanelDataError("The data have no rows. Check how they were read and filtered.")
    entity_column, time_column = key_columns(frame, entity, time)
    entity_name = "entity" if entity_column.name is None else entity_column.name
    time_name = "time" if time_column.name is None else time_column.name
    entity_codes, entities = encode(entity_column)
    period_codes, periods = encode(time_column)
    rows = None
    if entity_codes.min() < 0 or period_codes.min() < 0:
        rows = np.flatnonzero((entity_codes >= 0) & (period_codes >= 0))
        if not rows.size:
            empty = [n for n, v in ((entity_name, entities), (time_name, periods)) if not len(v)]
            cause = f": {listing(empty)} is always missing" if empty else ""
            raise PanelDataError(
                f"No row has both {show(entity_name)} and {show(time_name)}{cause}. Check how the "
                "columns were read and converted."
            )
        entity_codes, entities = compact(entity_codes[rows], entities)
        period_codes, periods = compact(period_codes[rows], periods)
    entities = whole_numbers(entities).rename(entity_name)
    periods = whole_numbers(periods).rename(time_name)
    check_counts(periods, entities)
    if max_cells is None:
        check_fill(periods, entities, len(entity_codes))
    check_size(len(periods), len(entities), 1, max_cells)
    entity_codes, entities = sort_labels(entity_codes, entities, entity_name)
    order, positions, doubt = order_times(periods, time_name, time_column.dtype)
    if (np.diff(order) < 0).any():
        period_codes, periods = reorder(period_codes, periods, order)
    return Keys(entities, periods, positions, entity_codes, period_codes, rows, doubt)
