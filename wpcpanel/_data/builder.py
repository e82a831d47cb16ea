"""The one way from a table to the grid: drop rows, check the others, and lay them out."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from wpcpanel._data.blocks import read_axes, read_block
from wpcpanel._data.checks import check_counts, check_finite, check_size, check_weights, count_rows
from wpcpanel._data.columns import Floats, Mask, encode, is_missing, plain, to_floats
from wpcpanel._data.data import PanelData, Source
from wpcpanel._data.keys import Keys, block_keys, key_columns, read_keys
from wpcpanel._data.outliers import suspect_values
from wpcpanel._data.tables import along_rows, get_column
from wpcpanel._data.text import show
from wpcpanel._data.times import steps
from wpcpanel._errors import IdentificationError, Note, PanelDataError, listing, warn

# If even the closest periods are this many steps apart, no lag window holds a pair.
FAR_APART = 10
_GUESS_USED = " Until then, whatever looks across periods uses the guess."


class PanelBuilder:
    """A table's rows, narrowed down step by step to those that the model uses.

    The rows of a T x N block are its cells, so "a value per row" is then a T x N array.
    """

    def __init__(self, keys: Keys, source: Source, missing: str, max_cells: float | None) -> None:
        self.keys = keys
        self.source = source
        self.missing = missing
        self.max_cells = max_cells
        self.periods = keys.periods
        self.entities = keys.entities
        self.positions = keys.positions
        # The row in each cell, or -1; None while a whole block lies on the grid as it is.
        self.slots = None if source.frame is None else keys.slots()
        self.keep = np.ones(keys.period.shape, dtype=bool)
        self.weights: Floats | None = None
        self.weights_name: str | None = None
        self.n_unlabelled = 0
        self.real: list[float] = []  # the values that the user declares to be no codes
        self.suspected: set[Any] = set()
        self.counted = np.zeros_like(self.keep)  # the dropped rows that a note counts
        self.causes: list[str] = []
        self.surprises: list[str] = []  # why rows are dropped, where that deserves a warning
        self.empty: defaultdict[str, list[Any]] = defaultdict(list)  # the labels without a value
        self.notes: list[Note] = []

    @classmethod
    def of_rows(
        cls, frame: pd.DataFrame, entity: Any, time: Any, missing: str, max_cells: float | None
    ) -> PanelBuilder:
        """Start from our own copy of a long frame."""
        keys = read_keys(frame, entity, time, max_cells)
        source = Source(keys.periods, keys.entities, keys.positions, frame)
        return cls(keys, source, missing, max_cells)

    @classmethod
    def of_block(
        cls, block: Any, missing: str, max_cells: float | None, unit: str = "entities"
    ) -> PanelBuilder:
        """Start from the labels of a T x N array or frame."""
        check_size(block.shape[0], block.shape[1], 1, max_cells)
        source, doubt = read_axes(block)
        check_counts(source.periods, source.entities, unit)
        return cls(block_keys(source, doubt), source, missing, max_cells)

    def numbers(self, values: Any, name: Any, remedy: str = "") -> Floats:
        """A column or a block as a number per row, NaN where missing. It may share memory."""
        if self.source.frame is None:
            return read_block(self.source, values, name)
        return to_floats(self.keys.select(values), name, remedy)

    def note(self, code: str, message: str) -> None:
        """Warn, and keep the message for the summary."""
        self.notes.append(warn(code, message))

    def drop_unlabelled(self, entity: Any, time: Any, columns: Sequence[Any]) -> None:
        """Report the rows that have data but no entity or period. Blank rows go unmentioned."""
        if self.keys.rows is None:
            return
        frame = self.source.frame
        others = np.delete(np.arange(len(frame)), self.keys.rows)
        rest = frame.iloc[others]
        labelled = [encode(c.iloc[others])[0] >= 0 for c in key_columns(frame, entity, time)]
        filled = [~is_missing(plain(get_column(rest, name, "The model"))) for name in columns]
        has_data = np.any(labelled + filled, axis=0)
        self.n_unlabelled = int(has_data.sum())
        if not self.n_unlabelled:
            return
        pairs = zip((self.entities, self.periods), labelled, strict=True)
        names = " or ".join(show(key.name) for key, ok in pairs if not ok[has_data].all())
        problem = (
            f"{names} is missing on {count_rows(self.n_unlabelled)} with data "
            f"(index {listing(rest.index[has_data], 3)})"
        )
        if self.missing == "raise":
            raise PanelDataError(f"{problem}. Fill in the labels, or pass missing='drop'.")
        self.surprises.append(
            f"{problem}. If a label is written only once for a block of rows, fill it down with "
            ".ffill(); if it is 'NA', read the file with keep_default_na=False, na_values=''."
        )

    def drop_missing(self, name: object, absent: Mask) -> None:
        """Drop the rows where a variable is missing, if the user allows it."""
        if self.missing == "raise" and absent.any():
            raise PanelDataError(
                f"{show(name)} is missing (NaN) on {count_rows(absent.sum())}, first at "
                f"{self.keys.describe(absent.argmax())}. Fill in the values, or pass "
                "missing='drop' to leave those rows out."
            )
        self.drop(f"{show(name)} is missing", absent)

    def drop(self, cause: str, rows: Mask, expected: Any = False) -> None:
        """Drop rows, remembering why in case none is left. The `expected` ones go uncounted."""
        if rows.any():
            self.counted |= rows & np.logical_not(expected)
            self.keep &= ~rows
            self.causes.append(f"{cause} on {count_rows(rows.sum())}")

    def weigh(self, weights: Any) -> None:
        """Take the weights from a block, or from a column's name, a Series or an array."""
        if weights is None:
            return
        name = "weights"
        frame = self.source.frame
        if frame is not None:
            if pd.api.types.is_scalar(weights):
                weights = get_column(frame, weights, "weights=")
            weights = along_rows(weights, frame.index, name)
            if weights.name is not None:
                name = str(weights.name)
        self.weights = self.numbers(weights, name)
        self.weights_name = name
        check_weights(name, self.weights, self.keys.describe)
        self.drop_missing(name, np.isnan(self.weights))
        self.drop(f"{show(name)} is zero", self.weights == 0)

    def settle(self, expected: Any = False, unit: str = "entities") -> None:
        """Take empty periods and entities off the grid; `expected` periods go without a warning."""
        if not self.keep.any():
            raise PanelDataError(
                f"No row is left: {'; '.join(self.causes)}, of {self.keep.size:,}. Check these "
                "variables, or leave them out."
            )
        used = self.keep if self.slots is None else np.append(self.keep, False)[self.slots]
        has_period = used.any(axis=1)
        has_entity = used.any(axis=0)
        if not (has_period.all() and has_entity.all()):
            check_counts(self.periods[has_period], self.entities[has_entity], unit)
            self.empty[unit] += list(self.entities[~has_entity])
            self.empty["periods"] += list(self.periods[~(has_period | expected)])
            slots = self.keys.slots() if self.slots is None else self.slots
            kept = np.ix_(has_period, has_entity)
            self.slots = slots[kept]
            used = used[kept]
            self.periods = self.periods[has_period]
            self.entities = self.entities[has_entity]
            self.positions = steps(self.positions[has_period])
        self.holes = np.flatnonzero(~used)
        self._report_left_out()
        if self.weights is not None:
            self.inspect(self.weights_name, self.weights, skewed=True)
        self._report_timing()

    def _report_timing(self) -> None:
        """Warn if the distances between the periods are a guess, or all very long."""
        shortest = np.diff(self.positions).min()
        if self.keys.doubt:
            self.note("uncertain_timing", self.keys.doubt + _GUESS_USED)
        elif shortest >= FAR_APART:
            self.note(
                "uncertain_timing",
                f"The periods ({listing(self.periods, 3)}) are unevenly spaced: even the closest "
                f"are {shortest:,} of their common steps apart, and lags and trends count in those "
                "steps. If they stand for years, months or waves, convert them, as with "
                ".dt.to_period('Y').",
            )

    @property
    def n_missing(self) -> int:
        """How many rows were dropped, but for those that lags and leads cost at the ends."""
        return int(np.count_nonzero(self.counted)) + self.n_unlabelled

    def _report_left_out(self) -> None:
        """Warn once of surprising rows, and once of whole entities and periods."""
        if self.surprises:
            count = [_dropped(self.n_missing, self.weights_name)] if self.n_missing else []
            self.note("rows_dropped", " ".join(count + self.surprises))
        sentences = [
            f"These {what} have no usable value and are left out: {listing(labels)}."
            for what, labels in self.empty.items()
            if labels
        ]
        if sentences:
            self.note("too_few_observations", " ".join(sentences))

    def inspect(
        self, name: Any, values: Floats, *, skewed: bool = False, among: Any = None, **how: Any
    ) -> None:
        """Look for codes and wild cells, once for a variable. `how` is for `Suspects.report`."""
        among = self.keep if among is None else among
        if name in self.suspected:
            return
        odd = suspect_values(values, among, self.keys.describe, self.real, skewed)
        if odd:
            self.suspected.add(name)
            self.notes.append(odd.report(show(name), **how))

    def check_width(self, n_regressors: int) -> None:
        """Refuse more values than the limit."""
        check_size(len(self.periods), len(self.entities), 1 + n_regressors, self.max_cells)

    def panel(self, names: Sequence[str], columns: Iterable[Any], coding: Any = None) -> PanelData:
        """The settled rows on the grid. The first of `names` and `columns` is the outcome."""
        values = np.empty((len(names), len(self.periods), len(self.entities)))

        def spread(column: Any, out: Floats) -> Floats:
            if self.slots is None:
                out[...] = column
            else:
                np.take(np.asarray(column, dtype=np.float64), self.slots, out=out, mode="clip")
            out.reshape(-1)[self.holes] = 0.0
            return out

        for column, out in zip(columns, values, strict=True):
            spread(column, out)
        weights = None
        if self.weights is not None or self.holes.size:
            given = self.keep if self.weights is None else self.weights
            weights = _with_mean_one(spread(given, np.empty(values.shape[1:])))
        source = self.source
        if source.frame is not None:
            keys = self.keys
            kept = np.flatnonzero(self.keep)
            source = replace(
                source,
                rows=kept if keys.rows is None else keys.rows[kept],
                period=keys.period[kept],
                entity=keys.entity[kept],
                coding=coding,
            )
        return PanelData(
            values,
            weights,
            self.periods,
            self.entities,
            self.positions,
            endog_name=names[0],
            exog_names=tuple(names[1:]),
            weights_name=self.weights_name,
            terms={name: (j,) for j, name in enumerate(names[1:])},
            n_missing=self.n_missing,
            notes=tuple(self.notes),
            source=source,
        )

    def build(
        self, names: Sequence[str], columns: Sequence[Floats], weights: Any, unit: str = "entities"
    ) -> PanelData:
        """Take every step, for variables that are already numbers."""
        pairs = zip(names, columns, strict=True)
        not_finite = [(name, column) for name, column in pairs if not np.isfinite(column).all()]
        for name, column in not_finite:
            self.drop_missing(name, np.isnan(column))
        self.weigh(weights)
        for name, column in not_finite:
            check_finite(name, column, self.keys.describe, self.keep)
        self.settle(unit=unit)
        for name, column in zip(names, columns, strict=True):
            self.inspect(name, column)
        return self.panel(names, columns)


def _dropped(count: int, weights_name: str | None) -> str:
    rows = "1 row was" if count == 1 else f"{count:,} rows were"
    zero = " or a weight of zero" if weights_name else ""
    return f"{rows} dropped for a missing value{zero}."


def on_dropped_rows(data: PanelData) -> list[Note]:
    """The count of the dropped rows, unless a warning among the data's notes already gives it."""
    if not data.n_missing or any(note.code == "rows_dropped" for note in data.notes):
        return []
    return [Note("rows_dropped", _dropped(data.n_missing, data.weights_name))]


def require_spacing(data: PanelData, what: str) -> None:
    """Refuse `what`, such as "A trend", if the distances between the periods are a guess."""
    for note in data.notes:
        if note.endswith(_GUESS_USED):  # under whichever code it was saved
            doubt = note.removesuffix(_GUESS_USED)
            raise PanelDataError(f"{what} needs the real distances in time. {doubt}")


def refuse_mixing(tie: str, what: str) -> None:
    """Refuse to let `what`, such as "factors", mix periods that a formula `tie`s together."""
    if tie:
        raise IdentificationError(
            f"{tie} As it stands the model would be biased, because {what} mix the periods. Only "
            "PanelIFE keeps them apart, with effects='time' or 'none' and then a plain fit(0)."
        )


def _with_mean_one(weights: Floats) -> Floats | None:
    """Scale our own grid of weights to mean one where observed; None if they are all equal."""
    largest = weights.max()
    if weights.min() == largest:
        return None
    weights /= largest  # first, so that the sum can't overflow
    weights *= np.count_nonzero(weights) / weights.sum()
    return weights
