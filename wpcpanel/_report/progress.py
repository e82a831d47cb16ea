"""A progress line that appears only once the work has turned out to be slow."""

from __future__ import annotations

import sys
from functools import cache
from threading import RLock
from typing import Any

DELAY = 3.0


@cache
def _bar_class() -> Any:
    """A tqdm that starts no thread, and whose lock doesn't fix multiprocessing's start method."""
    from tqdm import tqdm

    return type("Bar", (tqdm,), {"monitor_interval": 0, "_lock": RLock()})


class Progress:
    """Shows on stderr at once if `show` is True, never if False, and after a delay if None."""

    def __init__(self, label: str, show: bool | None = None, total: int | None = None) -> None:
        self._label = label
        self._bar = _bar_class()(
            desc=label,
            total=total,
            bar_format=None if total else "{desc} [{n} steps, {elapsed}]",
            delay=0 if show else DELAY,
            disable=show is False,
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
