"""The functions that formulas get from us: shifts in time, and transforms that skip NaN."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from wpcpanel._data.columns import Codes, is_numeric, plain
from wpcpanel._data.keys import Keys
from wpcpanel._errors import PanelDataError


def is_boxed(value: object) -> bool:
    """Whether `value` is what patsy's C() returns."""
    return type(value).__name__ == "_CategoricalBox"


class Shifts:
    """`lag`, `lead` and `diff` over the rows of one frame."""

    def __init__(self, keys: Keys, index: pd.Index) -> None:
        self.keys = keys
        self.index = index
        self._origins: dict[int, Codes] = {}

    @cached_property
    def _slots(self) -> Codes:
        return self.keys.slots()

    def origin(self, k: int) -> Codes:
        """For each row, the same entity's row `k` steps earlier, or -1."""
        if self.keys.doubt:
            raise PanelDataError(
                f"Lags and leads need the real distances in time. {self.keys.doubt}"
            )
        if k not in self._origins:
            positions = self.keys.positions
            earlier = pd.Index(positions).get_indexer(positions - k)[self.keys.period]
            self._origins[k] = np.where(earlier < 0, -1, self._slots[earlier, self.keys.entity])
        return self._origins[k]

    def lag(self, x: Any, k: Any = 1) -> Any:
        """The value of `x` for the same entity, `k` periods earlier."""
        if is_boxed(x):
            return type(x)(self.lag(x.data, k), x.contrast, x.levels)
        origin = self.origin(whole(k))
        if np.shape(x)[:1] != origin.shape:
            raise PanelDataError(
                f"lag, lead and diff take a variable, as in lag(x), not {x!r:.40}. Leave its "
                "name unquoted."
            )
        if np.ndim(x) == 2:
            return np.where(origin[:, None] < 0, np.nan, np.asarray(x, dtype=float)[origin])
        column = plain(pd.Series(x))
        if column.dtype.kind == "b":
            column = column.astype("boolean")
        shifted = column.array.take(origin, allow_fill=True)
        return pd.Series(shifted, index=self.index)

    def lead(self, x: Any, k: Any = 1) -> Any:
        """The value of `x` for the same entity, `k` periods later."""
        return self.lag(x, -whole(k))

    def diff(self, x: Any, k: Any = 1) -> Any:
        """The change in `x` over `k` periods."""
        if np.ndim(x) == 1:
            column = plain(pd.Series(x))
            if is_numeric(column):
                x = pd.Series(column.to_numpy(dtype=float, na_value=np.nan), index=self.index)
        return x - self.lag(x, k)


def whole(k: Any) -> int:
    """A number of periods."""
    if isinstance(k, int | float | np.integer) and not isinstance(k, bool) and k % 1 == 0:
        return int(k)
    raise PanelDataError(
        f"lag, lead and diff take a whole number of periods, not {k!r:.40}. For several lags, "
        "write lag(x, [1, 2]) on the right of the formula."
    )


class Standardize:
    """patsy's standardize, without its Python loop over the rows."""

    def memorize_chunk(
        self, x: Any, center: bool = True, rescale: bool = True, ddof: int = 0
    ) -> None:
        """Learn from the one chunk there is."""
        self.mean = np.mean(x, axis=0)
        self.std = np.std(x, axis=0, ddof=ddof)

    def memorize_finish(self) -> None:
        """Nothing is left to do."""

    def transform(self, x: Any, center: bool = True, rescale: bool = True, ddof: int = 0) -> Any:
        """Apply what was learned."""
        location = self.mean if center else 0.0
        scale = self.std if rescale else 1.0
        return (x - location) / scale


def stateful(
    function: Any, index: pd.Index, next_state: Callable[[], dict[str, Any]]
) -> Callable[..., Any]:
    """A stateful transform that learns from the finite rows and leaves the others as they are.

    `next_state` hands out each call's state: empty when fitting, and then filled here.
    """
    import patsy

    kind = Standardize if function is patsy.standardize else function.__patsy_stateful_transform__

    def per_row(value: Any) -> bool:
        is_array = isinstance(value, pd.Series | pd.DataFrame | np.ndarray)
        return is_array and np.shape(value)[:1] == (len(index),)

    def call(*args: Any, **options: Any) -> Any:
        transform = kind()
        state = next_state()
        good = np.ones(len(index), dtype=bool)
        arrays = {i: _array(arg) for i, arg in enumerate(args) if per_row(arg)}
        for array in arrays.values():
            usable = np.isfinite(array) if array.dtype.kind == "f" else ~pd.isna(array)
            good &= usable.reshape(len(index), -1).all(axis=1)
        args = tuple(arrays[i][good] if i in arrays else arg for i, arg in enumerate(args))
        if not good.any():
            return np.full((len(index), *state.get("shape", ())), np.nan)
        if state:
            vars(transform).update(state["attributes"])
        else:
            transform.memorize_chunk(*args, **options)
            transform.memorize_finish()
        result = np.asarray(transform.transform(*args, **options))
        if not state:
            state.update(attributes=dict(vars(transform)), shape=result.shape[1:])
        if not good.all():
            dtype = float if result.dtype.kind in "fiub" else object
            full = np.full((len(index), *result.shape[1:]), np.nan, dtype=dtype)
            full[good] = result
            result = full
        return pd.Series(result, index=index) if result.ndim == 1 else result

    return call


def _array(value: Any) -> Any:
    if isinstance(value, pd.Series) and is_numeric(value):
        return value.to_numpy(dtype=float, na_value=np.nan)
    return np.asarray(value)
