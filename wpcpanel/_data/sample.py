"""The rows of a long frame that a model uses, and their way onto the grid."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from wpcpanel._data.columns import Codes, Floats, Mask, encode, is_missing, plain, to_floats
from wpcpanel._data.data import PanelData, Source
from wpcpanel._data.grid import (
    check_spacing,
    check_weights,
    count_rows,
    infinite_error,
    missing_error,
    scale_weights,
    trim,
)
from wpcpanel._data.keys import Keys, key_columns
from wpcpanel._data.tables import along_rows, get_column
from wpcpanel._data.text import show
from wpcpanel._data.times import steps
from wpcpanel._errors import DataWarning, PanelDataError, listing, warn


@dataclass
class Sample:
    """The rows of a long frame, narrowed down step by step to those that the model uses."""

    frame: pd.DataFrame
    keys: Keys
    missing: str

    def __post_init__(self) -> None:
        self.slots = self.keys.slots()
        self.keep = np.ones(len(self.keys.entity), dtype=bool)
        self.notes: list[str] = []
        self.weights: Floats | None = None
        self.weights_name: str | None = None
        self.n_unlabelled = 0
        self.causes: list[str] = []

    def drop_unlabelled(self, entity: Any, time: Any, variables: Sequence[Any]) -> None:
        """Report the rows that have data but no entity or period. Blank rows go unmentioned."""
        if self.keys.rows is None:
            return
        others = np.delete(np.arange(len(self.frame)), self.keys.rows)
        rest = self.frame.iloc[others]
        labelled = [encode(c.iloc[others])[0] >= 0 for c in key_columns(self.frame, entity, time)]
        filled = [~is_missing(plain(get_column(rest, name, "The model"))) for name in variables]
        has_data = np.any(labelled + filled, axis=0)
        self.n_unlabelled = int(has_data.sum())
        if not self.n_unlabelled:
            return
        pairs = zip((self.keys.entities, self.keys.periods), labelled, strict=True)
        names = " or ".join(show(key.name) for key, ok in pairs if not ok[has_data].all())
        problem = (
            f"{names} is missing on {count_rows(self.n_unlabelled)} with data "
            f"(index {listing(rest.index[has_data], 3)})"
        )
        if self.missing == "raise":
            raise PanelDataError(f"{problem}. Fill in the labels, or pass missing='drop'.")
        self.note(
            "missing_keys",
            f"{problem}, left out of the model. If a label is written only once for a block of "
            "rows, fill it down with .ffill(); if it is 'NA', read the file with "
            "keep_default_na=False, na_values=''.",
        )

    def drop_missing(self, name: object, absent: Mask) -> None:
        """Drop the rows where a variable is missing, if the user allows it."""
        if not absent.any():
            return
        if self.missing == "raise":
            raise missing_error(name, int(absent.sum()), self.keys.describe(absent.argmax()))
        self.drop(f"{show(name)} is missing", absent)

    def drop(self, cause: str, rows: Mask) -> None:
        """Drop rows, remembering why in case none is left."""
        self.keep &= ~rows
        self.causes.append(f"{cause} on {count_rows(int(rows.sum()))}")

    def weigh(self, weights: Any) -> None:
        """Take the weights from a column's name, a Series or an array."""
        if weights is None:
            return
        if pd.api.types.is_scalar(weights):
            column = get_column(self.frame, weights, "weights=")
        else:
            column = along_rows(weights, self.frame.index, "weights")
        name = self.weights_name = "weights" if column.name is None else str(column.name)
        self.weights = to_floats(self.keys.select(column), name)
        check_weights(self.weights, name, self.keys.describe)
        self.drop_missing(name, np.isnan(self.weights))
        if not self.weights.all():
            self.drop(f"{show(name)} is zero", self.weights == 0)

    def check_finite(self, name: object, values: Floats) -> None:
        """Refuse an infinite value on a row that is kept."""
        bad = np.isinf(values) & self.keep
        if bad.any():
            row = bad.argmax()
            raise infinite_error(name, values[row], int(bad.sum()), self.keys.describe(row))

    def note(self, code: str, message: str) -> None:
        """Warn, and keep the message for the summary."""
        self.notes.append(warn(code, message, DataWarning))

    def settle(self, expected: Mask | None = None, unit: str = "entities") -> None:
        """Take empty periods and entities off the grid; `expected` periods go without a warning."""
        keys = self.keys
        self.periods, self.entities, self.positions = keys.periods, keys.entities, keys.positions
        if not self.keep.any():
            raise PanelDataError(
                f"No row is left: {'; '.join(self.causes)}, of {len(self.keep):,}. Check these "
                "variables, or leave them out."
            )
        if not self.keep.all():
            self.slots = np.where(np.append(self.keep, False)[self.slots], self.slots, -1)
            rows, columns, notes = trim(
                self.slots >= 0, keys.periods, keys.entities, expected, unit
            )
            self.notes += notes
            self.slots = self.slots[np.ix_(rows, columns)]
            self.periods, self.entities = keys.periods[rows], keys.entities[columns]
            self.positions = steps(keys.positions[rows])
        self.notes += check_spacing(self.periods, self.positions)
        self.holes = np.flatnonzero(self.slots.ravel() < 0)

    def spread(self, values: Any, out: Any = None) -> Any:
        """Lay a value per row out on the grid, with zero in the empty cells."""
        grid = np.take(values, self.slots, out=out, mode="clip")
        grid.reshape(-1)[self.holes] = 0
        return grid

    def observed(self) -> Mask | None:
        """The cells that have a row; None if all do."""
        return self.slots >= 0 if self.holes.size else None

    def panel(self, values: Floats, coding: Any = None, **fields: Any) -> PanelData:
        """The finished panel; `fields` are those that describe its variables."""
        keys = self.keys
        if self.weights is not None:
            weights = scale_weights(self.spread(self.weights))
        else:
            weights = (self.slots >= 0).astype(np.float64) if self.holes.size else None
        kept: Codes = np.flatnonzero(self.keep)
        period, entity = keys.period, keys.entity
        if len(kept) < len(self.keep):
            period, entity = period[kept], entity[kept]
        rows = kept if keys.rows is None else keys.rows[kept]
        source = Source(
            keys.periods, keys.entities, keys.positions, self.frame, rows, period, entity, coding
        )
        return PanelData(
            values,
            weights,
            self.periods,
            self.entities,
            self.positions,
            weights_name=self.weights_name,
            n_missing=len(self.keep) - len(kept) + self.n_unlabelled,
            notes=tuple(self.notes),
            source=source,
            **fields,
        )
