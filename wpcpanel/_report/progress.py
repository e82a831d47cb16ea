"""A progress line that appears only once the work has turned out to be slow."""

from __future__ import annotations

import os
import sys
from functools import cache
from threading import RLock
from typing import Any

DELAY = 3.0
# The packages whose streams show in a notebook's cell, which is no terminal.
_NOTEBOOKS = ("ipykernel", "marimo")


@cache
def _bar_class() -> Any:
    """A tqdm that starts no thread, and whose lock doesn't fix multiprocessing's start method."""
    from tqdm import tqdm

    return type("Bar", (tqdm,), {"monitor_interval": 0, "_lock": RLock()})


def _is_watched() -> bool:
    """Whether stderr is a terminal or a notebook, and the user hasn't switched tqdm off."""
    if os.environ.get("TQDM_DISABLE", "").lower() not in ("", "0", "false"):
        return False
    in_notebook = type(sys.stderr).__module__.startswith(_NOTEBOOKS)
    return in_notebook or (hasattr(sys.stderr, "isatty") and sys.stderr.isatty())


class Progress:
    """Shows on stderr at once if `show` is True, and never if False.

    With None it shows after a delay, but only where someone watches: never in a log file.
    """

    def __init__(self, label: str, show: bool | None = None, total: int | None = None) -> None:
        drawn = _is_watched() if show is None else show
        self._label = label
        self._bar = _bar_class()(
            desc=label,
            total=total,
            bar_format=None if total else "{desc} [{n} steps, {elapsed}]",
            delay=0 if show else DELAY,
            disable=not drawn,
            leave=False,
            miniters=1,
            file=sys.stderr,
        )

    def advance(self, count: int = 1) -> None:
        """Count finished work."""
        self._bar.update(count)

    def tick(self, stage: str) -> None:
        """Count a step of a named stage."""
        self._bar.set_description_str(f"{self._label}: {stage}", refresh=False)
        self.advance()

    def __enter__(self) -> Progress:
        return self

    def __exit__(self, *_: object) -> None:
        self._bar.close()
