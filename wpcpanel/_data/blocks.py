"""T x N blocks, whether arrays or wide frames: their values and their labels."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from wpcpanel._data.columns import Floats, encode, to_floats
from wpcpanel._data.text import show
from wpcpanel._data.times import Ticks, order_times
from wpcpanel._errors import PanelDataError, listing


def require_shape(block: Any, shape: tuple[int, ...], what: str, remedy: str) -> None:
    """Refuse a block that doesn't have the outcome's shape."""
    if np.shape(block) != shape:
        raise PanelDataError(
            f"{what} has shape {np.shape(block)}, but the outcome is {shape[0]} periods by "
            f"{shape[1]} entities. {remedy}"
        )


def copy_block(block: Any, out: Floats, name: str | None = None, remedy: str = "") -> None:
    """Copy numbers into `out`, with NaN where they are missing or masked."""
    if isinstance(block, pd.DataFrame):
        if all(isinstance(t, np.dtype) and t.kind in "fiub" for t in block.dtypes.unique()):
            out[...] = block.to_numpy(dtype=np.float64)
            return
        for j, (label, column) in enumerate(block.items()):
            out[:, j] = to_floats(column, label, remedy)
        return
    array = np.asanyarray(block)
    if array.dtype.kind in "fiub":
        out[...] = np.ma.getdata(array)
    elif name is None:
        copy_block(pd.DataFrame(array), out, None, remedy)
    else:
        out[...] = to_floats(pd.Series(array.ravel()), name, remedy).reshape(array.shape)
    if np.ma.is_masked(array):
        out[np.ma.getmaskarray(array)] = np.nan


def check_unique(labels: pd.Index, what: str) -> None:
    """Refuse repeated labels; `what` says whose they are."""
    if labels.has_duplicates:
        raise PanelDataError(
            f"{what} repeat {listing(labels[labels.duplicated()].unique())}. Rename or drop all "
            "but one of each."
        )


def locate(wanted: pd.Index, labels: pd.Index, what: str, remedy: str) -> Any:
    """Where each of `wanted` is among `labels`, which must hold each once."""
    if labels.equals(wanted):
        return np.arange(len(wanted))
    check_unique(labels, what)
    found = labels.get_indexer(wanted) if labels.nlevels == wanted.nlevels else None
    if found is None or (found < 0).any():
        absent = wanted if found is None else wanted[found < 0]
        raise PanelDataError(f"{what} lack {listing(absent)}; they are {listing(labels)}. {remedy}")
    return found


def labelled_like(block: Any, model: Any, name: str) -> Any:
    """`block` in the order of `model`, if both are frames."""
    if not (isinstance(block, pd.DataFrame) and isinstance(model, pd.DataFrame)):
        return block
    remedy = "Give it the outcome's labels, or pass .to_numpy() if it is in the same order."
    rows = locate(model.index, block.index, f"The rows of {name!r}", remedy)
    columns = locate(model.columns, block.columns, f"The columns of {name!r}", remedy)
    return block if block is model else block.iloc[rows, columns]


def read_axes(block: Any) -> tuple[pd.Index, pd.Index, Ticks, Any]:
    """A block's periods, entities and positions, and the order of its rows if it must change."""
    counted = np.arange(block.shape[0], dtype=np.int64)
    if not isinstance(block, pd.DataFrame):
        return pd.RangeIndex(block.shape[0]), pd.RangeIndex(block.shape[1]), counted, None
    check_unique(block.columns, "The column names")
    index, entities = block.index.copy(), block.columns.copy()
    if index.nlevels > 1 or len(index) < 2:
        return index, entities, counted, None
    codes, labels = encode(index)
    if len(labels) < len(index):
        if isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex):
            odd = index[index.duplicated() | (codes < 0)][0]
            raise PanelDataError(
                "Each row must have a period of its own, but the index has the repeated or "
                f"missing label {show(odd)}. Drop or aggregate those rows."
            )
        return index, entities, counted, None
    try:
        order, positions = order_times(labels.take(codes), index.name, index.dtype)
    except PanelDataError:
        return index, entities, counted, None
    if (order == counted).all():
        return index, entities, positions, None
    return index.take(order), entities, positions, order


def align_weight_matrix(matrix: Any, entities: pd.Index) -> Floats:
    """A user's N x N weight matrix, in the order of `entities`.

    Parameters
    ----------
    matrix : DataFrame or array
        A DataFrame is matched by its labels. An array is taken to be in the order of `entities`.
    entities : Index

    Returns
    -------
    ndarray
        A finite, exactly symmetric copy.
    """
    n = len(entities)
    if hasattr(matrix, "toarray"):
        matrix = matrix.toarray()
    if isinstance(matrix, pd.DataFrame):
        remedy = "Label both with the entities, or pass .to_numpy() if it is in their order."
        rows = locate(entities, matrix.index, "The rows of weight_matrix", remedy)
        columns = locate(entities, matrix.columns, "The columns of weight_matrix", remedy)
        if matrix.shape == (n, n):
            matrix = matrix.iloc[rows, columns]
    if np.shape(matrix) != (n, n):
        raise PanelDataError(
            f"weight_matrix must be {n} x {n}, a row and a column for each entity in use "
            f"({listing(entities, 3)}), but has shape {np.shape(matrix)}. Select those entities."
        )
    out = np.empty((n, n))
    copy_block(matrix, out, "weight_matrix")

    def entry(i: Any, j: Any) -> str:
        return f"{out[i, j]:.6g} at ({show(entities[i])}, {show(entities[j])})"

    if not np.isfinite(out).all():
        i, j = np.argwhere(~np.isfinite(out))[0]
        raise PanelDataError(f"weight_matrix must be finite, but is {entry(i, j)}. Correct it.")
    # Relative to the diagonal, so that entities in different units are judged alike.
    scale = np.sqrt(np.abs(np.diag(out)))
    skew = np.abs(out - out.T) > np.outer(1e-6 * scale, scale)
    if skew.any():
        i, j = np.argwhere(skew)[0]
        raise PanelDataError(
            f"weight_matrix must be symmetric, but is {entry(i, j)} and {entry(j, i)}. If that "
            "is only rounding, pass (W + W.T) / 2."
        )
    return (out + out.T) / 2
