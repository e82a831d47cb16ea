"""A progress line that appears only once the work has turned out to be slow."""

from __future__ import annotations

import sys
from time import monotonic
from typing import Any

DELAY = 3.0


class Progress:
    """Shows on stderr at once if `show` is True, never if False, and after a delay if None."""

    def __init__(self, label: str, show: bool | None = None, total: int | None = None) -> None:
        self._label, self._total, self._done = label, total, 0
        self._due = float("inf") if show is False else monotonic() + (0 if show else DELAY)
        self._bar: Any = None

    def advance(self, count: int = 1) -> None:
        """Count finished work."""
        self._done += count
        if self._bar is not None:
            self._bar.update(count)
        elif monotonic() >= self._due:
            from tqdm import tqdm

            layout = None if self._total else "{desc} [{n} steps, {elapsed}]"
            self._bar = tqdm(
                desc=self._label,
                total=self._total,
                initial=self._done,
                bar_format=layout,
                leave=False,
                miniters=1,
                file=sys.stderr,
            )

    def tick(self, stage: str) -> None:
        """Count a step of a named stage."""
        if self._bar is not None:
            self._bar.set_description_str(f"{self._label}: {stage}", refresh=False)
        self.advance()

    def __enter__(self) -> Progress:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()
