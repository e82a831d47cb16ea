"""What a model remembers of its formula."""

from __future__ import annotations

import importlib
import pickle
from dataclasses import dataclass, field
from typing import Any

from wpcpanel._errors import PanelDataError

Product = tuple[tuple[str, Any], ...]
"""A regressor as a product of variables: each one's code, with the number of one of its columns,
or, if it is categorical, with the value that each of its levels takes."""


@dataclass(frozen=True)
class Coding:
    """All that is needed to build the regressors again on new rows.

    Attributes
    ----------
    products : list of Product
        One per regressor.
    levels, dropped : dict
        For each categorical variable, the levels in use, and those seen only on dropped rows.
    states : dict
        For each variable, what its stateful transforms learned, in the order of their calls.
    names : dict
        The caller's objects that the regressors use.
    stored : dict
        Those of `names` that came from a file and are not loaded yet: a module's name, pickled
        bytes, or None for an object that couldn't be pickled. So a function that another process
        lacks stops only predict().
    """

    products: list[Product] = field(default_factory=list)
    levels: dict[str, list[Any]] = field(default_factory=dict)
    dropped: dict[str, list[Any]] = field(default_factory=dict)
    states: dict[str, list[dict[str, Any]]] = field(default_factory=dict)
    names: dict[str, Any] = field(default_factory=dict)
    stored: dict[str, str | bytes | None] = field(default_factory=dict)


def load_names(coding: Coding) -> dict[str, Any]:
    """The caller's objects, with those that were stored."""
    loaded = dict(coding.names)
    for name, stored in coding.stored.items():
        problem = "couldn't be pickled"
        try:
            if isinstance(stored, str):
                loaded[name] = importlib.import_module(stored)
            elif stored is not None:
                loaded[name] = pickle.loads(stored)
        except Exception as error:  # unpickling runs the object's own code
            problem = f"can't be loaded here ({error})"
        if name not in loaded:
            raise PanelDataError(
                f"The formula uses {name!r}, which {problem}. To predict on new data, define it in "
                "a module that can be imported, or compute the term as a column, and fit again."
            )
    return loaded
