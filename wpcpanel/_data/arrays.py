"""An outcome and regressors, as arrays or pandas objects, to a checked panel."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from wpcpanel._data.blocks import copy_block, labelled_like, read_axes, require_shape
from wpcpanel._data.columns import Floats, to_floats
from wpcpanel._data.data import PanelData, Source
from wpcpanel._data.grid import (
    check_weights,
    copies_of_lag,
    infinite_error,
    missing_error,
    scale_weights,
    trim,
)
from wpcpanel._data.keys import describe_cell, read_keys
from wpcpanel._data.limits import check_counts, check_size
from wpcpanel._data.sample import Sample
from wpcpanel._data.tables import as_frame, is_table, same_level_order, snapshot
from wpcpanel._data.times import steps
from wpcpanel._errors import PanelDataError, listing

USE_FORMULA = "For categoricals, use from_formula with C(), or make the dummies first."
_SHAPES = (
    "Pass pandas objects with an (entity, time) MultiIndex, or arrays: T x N for the outcome and "
    "the weights, and d x T x N for the regressors."
)


def from_arrays(
    endog: Any,
    exog: Any = None,
    *,
    weights: Any = None,
    missing: str = "drop",
    max_cells: float | None = None,
) -> PanelData:
    """Check an outcome and its regressors. No intercept is added.

    Parameters
    ----------
    endog : Series or array
        With an (entity, time) MultiIndex, or T x N. NaN and masked cells are missing.
    exog : DataFrame, Series or array, optional
        With the same MultiIndex in any order, or d x T x N, or T x N for one regressor.
    weights : Series or array, optional
        Shaped like `endog`.
    missing : {"drop", "raise"}
    max_cells : int, optional
        The limit on T x N x (1 + d). Giving it also lifts the limit on empty cells.

    Returns
    -------
    PanelData
    """
    read = _from_series if is_long(endog) else _from_grids
    data = read(endog, exog, weights, missing, max_cells)
    names = data.exog_names
    observed = None if data.weights is None else data.weights > 0
    return replace(
        data,
        terms={name: (j,) for j, name in enumerate(names)},
        lagged_outcome=tuple(
            names[j] for j in copies_of_lag(data.values, observed, data.positions)
        ),
    )


def is_long(data: object) -> bool:
    """Whether `data` is a pandas object with a two-level index."""
    return isinstance(data, pd.Series | pd.DataFrame) and data.index.nlevels == 2


def regressor_names(exog: pd.DataFrame) -> list[str]:
    """The columns' names as text, which must differ."""
    names = pd.Index([str(name) for name in exog.columns])
    if names.has_duplicates:
        raise PanelDataError(
            f"Several regressors are called {listing(names[names.duplicated()].unique())}. "
            "Rename or drop all but one."
        )
    return names.tolist()


def as_regressors(exog: pd.Series | pd.DataFrame) -> pd.DataFrame:
    """A frame, from a frame or one Series."""
    if isinstance(exog, pd.Series):
        return exog.to_frame("x1" if exog.name is None else exog.name)
    return exog


def _from_series(
    endog: Any, exog: Any, weights: Any, missing: str, max_cells: float | None
) -> PanelData:
    if isinstance(endog, pd.DataFrame):
        if endog.shape[1] != 1:
            raise PanelDataError(
                f"endog must have one column, but has {listing(endog.columns)}. Select the outcome."
            )
        endog = endog.iloc[:, 0]
    name = "y" if endog.name is None else str(endog.name)
    keys = read_keys(endog.to_frame(), None, None, max_cells)
    keys.slots()  # a repeated pair gets its own error, before the labels are matched
    table = _match_regressors(exog, endog.index)
    names = regressor_names(table)
    if name in names:
        raise PanelDataError(f"{name!r} is both the outcome and a regressor. Drop or rename one.")
    frame = snapshot(table.set_axis(names, axis=1))
    frame.insert(0, name, endog.array.copy())
    sample = Sample(frame, keys, missing)
    check_size(len(keys.periods), len(keys.entities), 1 + len(names), max_cells)
    sample.drop_unlabelled(None, None, frame.columns)
    columns = {key: to_floats(c, key, USE_FORMULA) for key, c in keys.select(frame).items()}
    for key, column in columns.items():
        sample.drop_missing(key, np.isnan(column))
    sample.weigh(weights)
    for key, column in columns.items():
        sample.check_finite(key, column)
    sample.settle()
    values = np.empty((len(columns), *sample.slots.shape))
    for out, column in zip(values, columns.values(), strict=True):
        sample.spread(column, out=out)
    return sample.panel(values, endog_name=name, exog_names=tuple(names))


def _match_regressors(exog: Any, index: pd.MultiIndex) -> pd.DataFrame:
    """The regressors on the outcome's rows; a row that they lack is missing."""
    if exog is None:
        return pd.DataFrame(index=index)
    if not is_long(exog):
        raise PanelDataError(f"endog has an (entity, time) MultiIndex, but exog doesn't. {_SHAPES}")
    table = as_regressors(exog)
    if not table.index.equals(index):
        table = table.set_axis(same_level_order(table.index, index))
        table = table[table.index.to_frame().notna().all(axis=1).to_numpy()]
        if table.index.has_duplicates:
            pair = table.index[table.index.duplicated()].tolist()[0]
            raise PanelDataError(
                f"exog has the pair {pair} twice. Drop or aggregate the duplicates."
            )
        if not table.index.isin(index).any():
            raise PanelDataError(
                f"endog and exog share no (entity, time) pair: endog starts with "
                f"{index[:1].tolist()}, and exog with {table.index[:1].tolist()}. Give them "
                "labels of the same types, in the same order of levels."
            )
        table = table.reindex(index)
    return table.set_axis(index)


def split_regressors(exog: Any) -> dict[str, Any]:
    """Each regressor's name and its T x N block."""
    if exog is None:
        return {}
    if is_long(exog):
        raise PanelDataError(f"exog has an (entity, time) MultiIndex, but endog doesn't. {_SHAPES}")
    if isinstance(exog, Mapping):
        return {str(name): block for name, block in exog.items()}
    if isinstance(exog, list | tuple) and all(np.ndim(block) == 2 for block in exog):
        blocks = list(exog)
    elif is_table(exog):
        blocks = [as_frame(exog)]
    elif (array := np.asanyarray(exog)).ndim in (2, 3):
        blocks = list(array) if array.ndim == 3 else [array]
    else:
        raise PanelDataError(f"exog has shape {array.shape}. {_SHAPES}")
    return {f"x{j + 1}": block for j, block in enumerate(blocks)}


def _from_grids(
    endog: Any, exog: Any, weights: Any, missing: str, max_cells: float | None
) -> PanelData:
    endog = as_frame(endog) if is_table(endog) else np.asanyarray(endog)
    if endog.ndim == 3 and len(endog) == 1:
        endog = endog[0]
    if endog.ndim != 2:
        raise PanelDataError(f"endog has shape {endog.shape}. {_SHAPES}")
    regressors = split_regressors(exog)
    blocks = [("y", endog), *regressors.items()]
    check_size(endog.shape[0], endog.shape[1], len(blocks), max_cells)
    for name, block in blocks[1:]:
        require_shape(block, endog.shape, f"The regressor {name!r}", _SHAPES)
    periods, entities, positions, order = read_axes(endog)
    check_counts(periods, entities)

    def describe(cell: Any) -> str:
        return describe_cell(periods, entities, *divmod(cell, len(entities)))

    def read(name: str, block: Any, out: Floats) -> bool:
        """Copy a block, and say whether it is all finite."""
        copy_block(labelled_like(block, endog, name), out, name)
        if order is not None:
            out[...] = out[order]
        with np.errstate(all="ignore"):
            return bool(np.isfinite(out.sum()))

    values = np.empty((len(blocks), *endog.shape))
    suspect = [(n, out) for (n, b), out in zip(blocks, values, strict=True) if not read(n, b, out)]
    grid = None
    if weights is not None:
        require_shape(weights, endog.shape, "weights", _SHAPES)
        grid = np.empty(endog.shape)
        read("weights", weights, grid)
        check_weights(grid, "weights", describe)
        suspect.append(("weights", grid))
    source = Source(periods, entities, positions, labelled=is_table(endog), order=order)
    data = PanelData(
        values, None, periods, entities, positions, "y", tuple(regressors), source=source
    )
    if not suspect:
        return data
    observed = np.ones(endog.shape, dtype=bool) if grid is None else grid != 0
    for name, block in suspect:
        absent = np.isnan(block)
        if missing == "raise" and absent.any():
            raise missing_error(name, int(absent.sum()), describe(absent.argmax()))
        observed &= ~absent
    for name, block in suspect:
        if (bad := np.isinf(block) & observed).any():
            cell = bad.argmax()
            raise infinite_error(name, block.flat[cell], int(bad.sum()), describe(cell))
    return restrict(replace(data, weights_name=None if grid is None else "weights"), observed, grid)


def restrict(
    data: PanelData, observed: Any, weights: Floats | None = None, unit: str = "entities"
) -> PanelData:
    """Finish a panel whose values are still raw: zero its missing cells and drop empty lines."""
    rows, columns, notes = trim(observed, data.periods, data.entities, unit=unit)
    values = data.values
    np.copyto(values, 0.0, where=~observed)
    weights = np.where(observed, 1.0 if weights is None else weights, 0.0)
    if not (rows.all() and columns.all()):
        cells = np.flatnonzero(rows[:, None] & columns)
        shape = int(rows.sum()), int(columns.sum())
        values = values.reshape(len(values), -1).take(cells, axis=1).reshape(-1, *shape)
        weights = weights.take(cells).reshape(shape)
    return replace(
        data,
        values=values,
        weights=scale_weights(weights),
        periods=data.periods[rows],
        entities=data.entities[columns],
        positions=steps(data.positions[rows]),
        n_missing=int(observed.size - np.count_nonzero(observed)),
        notes=(*data.notes, *notes),
    )
