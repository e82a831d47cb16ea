"""Objects to a kind and plain fields, and back."""

from __future__ import annotations

import copy
import dataclasses
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from types import FunctionType, ModuleType
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

import numpy as np

from wpcpanel._store import kinds
from wpcpanel._store.base import FORMAT, Public

Fields = dict[str, Any]
_PLAIN = {type(None), bool, int, float, str, bytes}


class Packed:
    """Stands in for a value in a pickle, and is loaded as that value."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __reduce__(self) -> tuple[Any, ...]:
        kind, fields = _describe(self.value)
        if kind in _STORABLE:
            fields = _STORABLE[kind](fields)
        return kinds.locate("wpcpanel._restore"), (FORMAT, kind, _walk(fields, _pack))

    def __deepcopy__(self, memo: dict[int, Any]) -> Any:
        """A copy stays in this process, so it keeps what a pickle must leave out."""
        if not _is_ours(type(self.value)):
            return copy.deepcopy(self.value, memo)
        kind, fields = _describe(self.value)
        if kind == "coding":
            for given in (*fields["names"].values(), fields["states"]):
                memo[id(given)] = _copy_or_same(given)
            return copy.deepcopy(self.value, memo)
        return build(kind, copy.deepcopy(_walk(fields, _pack), memo))


def _copy_or_same(value: Any) -> Any:
    try:
        return copy.deepcopy(value)
    except Exception:  # a module, or an object of the user's that refuses
        return value


class _Described(NamedTuple):
    """A value that is to be stored as this kind and these fields."""

    kind: str
    fields: Fields


# A pickler holds on to each stand-in until it is done. Meanwhile a value gets the same one each
# time, so the pickler writes it once and what was shared stays shared.
_packed: WeakValueDictionary[int, Packed] = WeakValueDictionary()


def _walk(value: Any, change: Callable[[Any], Any]) -> Any:
    """Apply `change` to all that isn't a plain value, through the built-in containers."""
    cls = type(value)
    if cls is dict:
        return {_walk(key, change): _walk(item, change) for key, item in value.items()}
    if cls in (list, tuple, set, frozenset):
        return value if {*map(type, value)} <= _PLAIN else cls(_walk(v, change) for v in value)
    return value if cls in _PLAIN else change(value)


def _is_ours(defined: Any) -> bool:
    return str(defined.__module__).startswith("wpcpanel.")


def _pack(value: Any) -> Any:
    """A stand-in, unless the value pickles itself: a public object, or one of the user's own."""
    if type(value) in (np.ndarray, np.memmap) or isinstance(value, np.generic):
        packs = value.dtype.kind in "biufcmMSUO"
    elif isinstance(value, type | FunctionType):
        packs = _is_ours(value)
    elif _is_ours(type(value)):
        packs = not isinstance(value, Public)
    else:
        packs = "pandas" in sys.modules and _labels().describes(value)
    return _packed.setdefault(id(value), Packed(value)) if packs else value


def unpack(value: Any) -> Any:
    """Take off the stand-ins, which `copy.copy` hands back without loading them."""
    return _walk(value, lambda item: item.value if isinstance(item, Packed) else item)


def _labels() -> Any:
    from wpcpanel._store import labels

    return labels


def _kind(defined: Any) -> str:
    kind = kinds.kind_of(defined)
    if kind is None:
        raise pickle.PicklingError(f"{defined!r} needs a line in wpcpanel._store.kinds.KINDS.")
    return kind


def _describe(value: Any) -> tuple[Any, Fields]:
    cls = type(value)
    if cls is _Described:
        return value
    if isinstance(value, np.generic):
        return "scalar", {"array": np.asarray(value)}
    if isinstance(value, np.ndarray):
        if value.dtype.kind == "O":
            return "objects", {"items": value.ravel().tolist(), "shape": value.shape}
        if value.dtype.char == "g":  # patsy's sums, whose bytes differ between processors
            high = value.astype(float)
            return "long floats", {"high": high, "low": _rest(value, high)}
        order: Any = "F" if value.flags.f_contiguous else "C"
        layout = {"dtype": value.dtype.str, "shape": value.shape, "order": order}
        return "array", {"data": value.tobytes(order), **layout}
    if isinstance(value, type | FunctionType):
        return "name", {"kind": _kind(value)}
    if not _is_ours(cls) and not isinstance(value, Public):
        return _labels().describe(value)
    # A user's subclass stands for its own kind.
    kind: Any = _kind(cls) if _is_ours(cls) else cls
    return kind, _ARGUMENTS.get(kind, _fields)(value)


def _rest(value: Any, high: Any) -> Any:
    return np.subtract(value, high, where=np.isfinite(high), out=np.zeros_like(value)).astype(float)


def _fields(value: Any) -> Fields:
    """An object's attributes, without what it has cached."""
    cls = type(value)
    if dataclasses.is_dataclass(value):
        fields = ((f, getattr(value, f.name)) for f in dataclasses.fields(value))
        # A callback that was left at its default comes back as that default.
        return {f.name: item for f, item in fields if not (callable(item) and item is f.default)}
    state = (value.__getstate__() if hasattr(value, "__getstate__") else vars(value)) or {}
    if isinstance(value, BaseException):
        state = {"args": value.args, **state}
    if "_cache" in state:
        state = {**state, "_cache": {}}
    return {k: v for k, v in state.items() if not isinstance(getattr(cls, k, 0), cached_property)}


def _dumps(value: Any) -> bytes | None:
    try:
        return pickle.dumps(_walk(value, _pack), protocol=4)
    except Exception:  # pickling runs the object's own code, which may raise anything
        return None


def _coding(fields: Fields) -> Fields:
    """Nest the pickles of the user's objects, so that one that is lost stops only predict()."""
    stored = dict(fields["stored"])
    states = fields["states"]
    for name, value in fields["names"].items():
        stored[name] = value.__name__ if isinstance(value, ModuleType) else _dumps(value)
    if _dumps(states) is None:
        stored = stored | dict.fromkeys(states)
        states = {}
    return {**fields, "names": {}, "stored": stored, "states": states}


def _source(fields: Fields) -> Fields:
    """Nest the pickles of columns that may hold anything, so that one that is lost is left out.

    The model has no more need of them.
    """
    frame = fields["frame"]
    labels = _labels()
    risky = [] if frame is None else [labels.is_risky(column) for _, column in frame.items()]
    if not any(risky):
        return fields
    columns = (labels.values_of(column) for _, column in frame.items())
    values = [_dumps(own) if nest else own for own, nest in zip(columns, risky, strict=True)]
    parts = {"values": values, "index": frame.index, "columns": frame.columns}
    return {**fields, "frame": _Described("guarded frame", parts)}


def _guarded_frame(values: list[Any], index: Any, columns: Any) -> Any:
    loaded = {}
    for k, own in enumerate(values):
        with suppress(Exception):  # unpickling runs the object's own code
            loaded[k] = pickle.loads(own) if isinstance(own, bytes) else own
    kept = {k: own for k, own in loaded.items() if own is not None}
    return build("frame", {"values": [*kept.values()], "index": index, "columns": columns[[*kept]]})


_STORABLE = {"coding": _coding, "source": _source}
# The kinds that are more than their attributes, with the arguments that make them again.
_ARGUMENTS: dict[str, Callable[[Any], Fields]] = {
    "note": lambda note: {"code": note.code, "text": str(note)},
    "simple table": lambda table: {"table": table._source},
    "wpcpanel.Interval": lambda interval: interval._asdict(),
}
_BUILDERS: dict[str, Callable[..., Any]] = {
    "array": lambda data, dtype, shape, order: (
        np.frombuffer(data, dtype).reshape(shape, order=order).copy(order)
    ),
    "objects": lambda items, shape: np.fromiter(items, object, len(items)).reshape(shape),
    "long floats": lambda high, low: np.asarray(high.astype(np.longdouble) + low),
    "scalar": lambda array: array[()],
    "name": kinds.locate,
    "guarded frame": _guarded_frame,
}


def too_new(problem: str) -> ValueError:
    """The error for a pickle that this release can't read."""
    return ValueError(
        f"This pickle {problem}: it was saved by a later wpcpanel than this one, "
        f"{sys.modules['wpcpanel'].__version__}. Upgrade wpcpanel to open it."
    )


def build(kind: Any, fields: Fields) -> Any:
    """The object of this kind with these fields."""
    if kind in _BUILDERS:
        return _BUILDERS[kind](**fields)
    if isinstance(kind, type):
        target = kind.__new__(kind)  # type: ignore[call-overload]
        if _is_ours(type(target).__setstate__):  # the user's subclass has none of its own
            return fill(target, fields)
        target.__setstate__(fields)
        return target
    try:
        known = kind in kinds.KINDS or "." in kind
        cls = kinds.locate(kind) if known else _labels().BUILDERS[kind]
    except (AttributeError, KeyError) as error:
        raise too_new(f"holds an unknown kind of object, {kind!r}") from error
    return fill(cls.__new__(cls), fields) if known and kind not in _ARGUMENTS else cls(**fields)


def fill(target: Any, fields: Fields) -> Any:
    """Give an empty object its fields. Those that a dataclass gained since take their defaults."""
    cls = type(target)
    if not dataclasses.is_dataclass(cls):
        for name, value in fields.items():
            setattr(target, name, value)
    elif unknown := fields.keys() - {field.name for field in dataclasses.fields(cls)}:
        raise too_new(f"gives {cls.__name__} the unknown field {min(unknown)!r}")
    else:
        cls.__init__(target, **fields)
    return target
