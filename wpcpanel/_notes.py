"""The registry of the codes of notes and warnings: the file notes.csv of each folder."""

from __future__ import annotations

import csv
from functools import cache
from pathlib import Path
from typing import NamedTuple


class Entry(NamedTuple):
    """What a code stands for. Its `kind` is "fact", "data", "convergence" or "inference"."""

    topic: str
    kind: str
    meaning: str


@cache
def registry() -> dict[str, Entry]:
    """Every code's entry."""
    return {
        row["code"]: Entry(path.parent.name.lstrip("_"), row["kind"], row["meaning"])
        for path in sorted(Path(__file__).parent.rglob("notes.csv"))
        for row in csv.DictReader(path.read_text("utf-8").splitlines())
    }
