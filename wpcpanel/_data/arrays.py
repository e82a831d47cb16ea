"""An outcome and regressors, as arrays or pandas objects, to a checked panel."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from wpcpanel._data.blocks import SHAPES
from wpcpanel._data.builder import PanelBuilder
from wpcpanel._data.data import PanelData
from wpcpanel._data.frames import as_frame, is_table, snapshot
from wpcpanel._data.keys import read_keys
from wpcpanel._data.lags import with_lags
from wpcpanel._data.outliers import real_values
from wpcpanel._data.tables import same_level_order
from wpcpanel._errors import PanelDataError, listing

USE_FORMULA = "For categoricals, use from_formula with C(), or make the dummies first."


def from_arrays(
    endog: Any,
    exog: Any = None,
    *,
    weights: Any = None,
    missing: str = "drop",
    max_cells: float | None = None,
) -> PanelData:
    """Check the arguments of `PanelIFE`, which describes them. No intercept is added."""
    if is_long(endog):
        frame = _one_frame(endog, exog, max_cells)
        builder = PanelBuilder.of_rows(frame, None, None, missing, max_cells)
        builder.drop_unlabelled(None, None, frame.columns)
        given = list(frame.items())
    else:
        endog = as_frame(endog) if is_table(endog) else np.asanyarray(endog)
        if endog.ndim == 3 and len(endog) == 1:
            endog = endog[0]
        if endog.ndim != 2:
            raise PanelDataError(f"endog has shape {endog.shape}. {SHAPES}")
        builder = PanelBuilder.of_block(endog, missing, max_cells)
        given = [("y", endog), *split_regressors(exog).items()]
    builder.real = real_values(endog, exog, weights, *(values for _, values in given))
    builder.check_width(len(given) - 1)
    columns = [builder.numbers(values, name, USE_FORMULA) for name, values in given]
    return with_lags(builder.build([name for name, _ in given], columns, weights))


def is_long(data: object) -> bool:
    """Whether `data` is a pandas object with a two-level index."""
    return isinstance(data, pd.Series | pd.DataFrame) and data.index.nlevels == 2


def as_regressors(exog: pd.Series | pd.DataFrame) -> pd.DataFrame:
    """A frame or one Series as a frame, whose columns have distinct names of text."""
    if isinstance(exog, pd.Series):
        exog = exog.to_frame("x1" if exog.name is None else exog.name)
    names = pd.Index([str(name) for name in exog.columns])
    if names.has_duplicates:
        raise PanelDataError(
            f"Several regressors are called {listing(names[names.duplicated()].unique())}. "
            "Rename or drop all but one."
        )
    return exog.set_axis(names, axis=1)


def _one_frame(endog: Any, exog: Any, max_cells: float | None) -> pd.DataFrame:
    """Our own frame of the outcome and, matched to its rows, the regressors."""
    if isinstance(endog, pd.DataFrame):
        if endog.shape[1] != 1:
            raise PanelDataError(
                f"endog must have one column, but has {listing(endog.columns)}. Select the outcome."
            )
        endog = endog.iloc[:, 0]
    if exog is not None and not is_long(exog):
        raise PanelDataError(f"endog has an (entity, time) MultiIndex, but exog doesn't. {SHAPES}")
    table = pd.DataFrame(index=endog.index) if exog is None else as_regressors(exog)
    if not table.index.equals(endog.index):
        read_keys(endog.to_frame(), None, None, max_cells).slots()  # its own faults come first
        table = _on_rows(table, endog.index)
    name = "y" if endog.name is None else str(endog.name)
    if name in table.columns:
        raise PanelDataError(f"{name!r} is both the outcome and a regressor. Drop or rename one.")
    frame = snapshot(table.set_axis(endog.index))
    frame.insert(0, name, endog.array.copy())
    return frame


def _on_rows(table: pd.DataFrame, index: pd.MultiIndex) -> pd.DataFrame:
    """The regressors on the outcome's rows; a row that they lack is missing."""
    table = table.set_axis(same_level_order(table.index, index))
    table = table[table.index.to_frame().notna().all(axis=1).to_numpy()]
    if table.index.has_duplicates:
        pair = table.index[table.index.duplicated()].tolist()[0]
        raise PanelDataError(f"exog has the pair {pair} twice. Drop or aggregate the duplicates.")
    if not table.index.isin(index).any():
        raise PanelDataError(
            f"endog and exog share no (entity, time) pair: endog starts with {index[:1].tolist()}, "
            f"and exog with {table.index[:1].tolist()}. Give them labels of the same types, in the "
            "same order of levels."
        )
    return table.reindex(index)


def split_regressors(exog: Any) -> dict[str, Any]:
    """Each regressor's name and its T x N block."""
    if exog is None:
        return {}
    if is_long(exog):
        raise PanelDataError(f"exog has an (entity, time) MultiIndex, but endog doesn't. {SHAPES}")
    if isinstance(exog, Mapping):
        return {str(name): block for name, block in exog.items()}
    if isinstance(exog, list | tuple) and all(np.ndim(block) == 2 for block in exog):
        blocks = list(exog)
    elif is_table(exog):
        blocks = [as_frame(exog)]
    else:
        array = np.asanyarray(exog)
        if array.ndim not in (2, 3):
            raise PanelDataError(f"exog has shape {array.shape}. {SHAPES}")
        blocks = list(array) if array.ndim == 3 else [array]
    return {f"x{j + 1}": block for j, block in enumerate(blocks)}
