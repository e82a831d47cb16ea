"""The stored format, which names no private module and nothing of pandas or numpy.

Each object in a pickle is a call, ``wpcpanel._restore(version, kind, fields)``. This folder finds
the package's classes by name alone, so every layer may import it.
"""

from __future__ import annotations

import sys
from typing import Any

from wpcpanel._store.aliases import Aliases
from wpcpanel._store.base import FORMAT, Public


def _restore(version: int, *description: Any) -> Any:
    """Rebuild a pickled object. Every pickle names this function, so it must stay."""
    from wpcpanel._store import codec, format2

    if version > FORMAT:
        raise codec.too_new(f"is in format {version}")
    kind, fields = codec.unpack(description)
    return codec.build(kind, format2.upgrade(kind, fields) if version < 3 else fields)


_restore.__module__ = "wpcpanel"
sys.meta_path.insert(0, Aliases())


class Stored(Public):
    """The base of every public class, which makes it pickle in the stored format."""

    def __reduce__(self: Any) -> tuple[Any, ...]:
        from wpcpanel._store import codec

        return codec.Packed(self).__reduce__()

    def __setstate__(self, state: Any) -> None:
        # Only the pickles of release 0.1.0 come this way.
        from wpcpanel._store.format1 import upgrade

        upgrade(self, state)
