"""What a panel remembers of the user's rows and formula.

These classes are pickled with every model, so their names and fields are a stored format.
"""

from __future__ import annotations

import importlib
import pickle
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any

import pandas as pd

from wpcpanel._data.columns import Codes
from wpcpanel._data.times import Ticks
from wpcpanel._errors import PanelDataError

Recipe = tuple[tuple[str, Any], ...]
"""A column as a product over factors: each one's code, with the number of one of its columns,
or, if it is categorical, with the value that each of its levels takes."""


@dataclass
class Design:
    """All that is needed to build the regressors again on new rows.

    Attributes
    ----------
    recipes : list of Recipe
        One per regressor.
    levels, dropped : dict
        For each categorical factor, the levels in use, and those seen only on dropped rows.
    states : dict
        For each factor, what its stateful transforms learned, in the order of their calls.
    names : dict
        The caller's variables that the regressors use.
    stored : dict
        Those of `names` that came from a pickle and are not loaded yet: a module's name, pickled
        bytes, or None for an object that couldn't be pickled.
    """

    recipes: list[Recipe] = field(default_factory=list)
    levels: dict[str, list[Any]] = field(default_factory=dict)
    dropped: dict[str, list[Any]] = field(default_factory=dict)
    states: dict[str, list[dict[str, Any]]] = field(default_factory=dict)
    names: dict[str, Any] = field(default_factory=dict)
    stored: dict[str, str | bytes | None] = field(default_factory=dict)

    def __getstate__(self) -> dict[str, Any]:
        # Nested pickles, so that a function that another process lacks stops only predict().
        stored = {
            name: value.__name__ if isinstance(value, ModuleType) else _dumps(value)
            for name, value in self.names.items()
        }
        state = {**vars(self), "names": {}, "stored": {**self.stored, **stored}}
        if _dumps(self.states) is None:
            state["stored"].update(dict.fromkeys(self.states))
            state["states"] = {}
        return state

    def namespace(self) -> dict[str, Any]:
        """The caller's variables, loaded if they were pickled."""
        loaded = dict(self.names)
        for name, stored in self.stored.items():
            remedy = (
                "To predict on new data, define it in a module that can be imported, or compute "
                "the term as a column, and fit again."
            )
            if stored is None:
                raise PanelDataError(
                    f"The formula uses {name!r}, which couldn't be pickled. {remedy}"
                )
            try:
                if isinstance(stored, str):
                    loaded[name] = importlib.import_module(stored)
                else:
                    loaded[name] = pickle.loads(stored)
            except Exception as error:
                raise PanelDataError(
                    f"The formula uses {name!r}, which can't be loaded here ({error}). {remedy}"
                ) from error
        return loaded


@dataclass(frozen=True)
class Source:
    """The input behind a `PanelData`.

    Attributes
    ----------
    periods, entities, positions
        The grid as it was given, with the periods and entities that then left it.
    frame : DataFrame or None
        Our copy of a long frame. None for arrays and wide frames, as are the next three.
    rows : ndarray
        The rows of `frame` that are used.
    period, entity : ndarray
        For each of `rows`, its place in `periods` and `entities`.
    design : Design or None
        None without a formula.
    labelled : bool
        Whether `periods` and `entities` are the user's labels, not an array's positions.
    order : ndarray or None
        The rows of a wide outcome in time's order, if it wasn't given in that order.
    """

    periods: pd.Index
    entities: pd.Index
    positions: Ticks
    frame: Any = None
    rows: Codes | None = None
    period: Codes | None = None
    entity: Codes | None = None
    design: Design | None = None
    labelled: bool = True
    order: Codes | None = None

    def __getstate__(self) -> dict[str, Any]:
        state = dict(vars(self))
        if self.frame is not None:
            # A column that the model never touched must not stop it from being saved.
            keep = [
                dtype != object or _dumps(self.frame.iloc[:, j].to_numpy()) is not None  # noqa: E721
                for j, dtype in enumerate(self.frame.dtypes)
            ]
            if not all(keep):
                state["frame"] = self.frame.loc[:, keep]
        return state


def _dumps(value: object) -> bytes | None:
    try:
        return pickle.dumps(value)
    except Exception:  # pickling runs the object's own code, which may raise anything
        return None
