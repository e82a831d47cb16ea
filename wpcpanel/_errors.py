"""The package's errors and warnings."""

from __future__ import annotations

import contextlib
import functools
import os
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from importlib import import_module
from types import ModuleType

from wpcpanel._notes import registry
from wpcpanel._store import Stored

_PACKAGE = os.path.dirname(__file__) + os.sep
# Python's own files, which stand between our frames.
_NOT_THE_USER_S = (_PACKAGE, contextlib.__file__, functools.__file__)


class PanelDataError(Stored, ValueError):
    """The data can't be used as they stand."""


class IdentificationError(Stored, ValueError):
    """The model can't be estimated from these data."""


class WPCWarning(Stored, UserWarning):
    """Base class of the package's warnings.

    Attributes
    ----------
    code : str
        A short name for the finding, which stays the same when its words change.
    """

    code = ""


class DataWarning(WPCWarning):
    """Part of the data was left out, or is used in a way that may surprise."""


class ConvergenceWarning(WPCWarning):
    """The solver stopped short of a finite minimum."""


class InferenceWarning(WPCWarning):
    """A choice makes the estimates or their intervals unreliable."""


class Note(Stored, str):
    """A line under a summary. Its `code` stays the same when its words change."""

    code: str

    def __new__(cls, code: str, text: str) -> Note:
        """The text, with its code."""
        note = super().__new__(cls, text)
        note.code = code
        return note


_collector: ContextVar[list[WPCWarning] | None] = ContextVar("collector", default=None)


@contextlib.contextmanager
def collect_warnings() -> Iterator[list[WPCWarning]]:
    """Gather our warnings in a list instead of showing them, in this thread alone."""
    caught: list[WPCWarning] = []
    token = _collector.set(caught)
    try:
        yield caught
    finally:
        _collector.reset(token)


_CATEGORIES = {
    "data": DataWarning,
    "convergence": ConvergenceWarning,
    "inference": InferenceWarning,
}


def warn(code: str, text: str, category: type[WPCWarning] | None = None) -> Note:
    """Warn at the user's own line, and return the note that says the same.

    The warning's class follows the kind that the code is registered with.
    """
    if category is None:
        category = _CATEGORIES[registry()[code].kind]
    warning = category(text)
    warning.code = code
    caught = _collector.get()
    if caught is not None:
        caught.append(warning)
    else:
        frame = sys._getframe()
        level = 1
        while frame.f_back and frame.f_code.co_filename.startswith(_NOT_THE_USER_S):
            frame = frame.f_back
            level += 1
        warnings.warn(warning, stacklevel=level)
    return Note(code, text)


def gravest_first(notes: Iterable[Note]) -> list[Note]:
    """Each note once: failures to converge, then doubts, then the data, then plain facts."""
    kinds = ["convergence", "inference", "data", "fact"]

    def rank(note: Note) -> int:
        # A note in a saved file keeps its code, which need not be one of today's.
        entry = registry().get(note.code)
        return kinds.index(entry.kind if entry else "data")

    return sorted(dict.fromkeys(notes), key=rank)


def listing(values: Iterable[object], most: int = 5) -> str:
    """Show a few labels in a message, text in quotes."""
    shown = [repr(str(v)) if isinstance(v, str) else str(v) for v in values]
    rest = f" and {len(shown) - most:,} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + rest


def import_extra(feature: str, package: str, extra: str) -> ModuleType:
    """An optional dependency, or an error that says how to install it."""
    try:
        return import_module(package)
    except ImportError as error:
        raise ImportError(
            f"{feature} needs {package}, which is in wpcpanel's '{extra}' extra. "
            f'In the wpcpanel folder, run: python -m pip install ".[{extra}]"'
        ) from error
