"""How to read a regression's table."""

from __future__ import annotations

from collections.abc import Iterator

from wpcpanel._data import PanelData
from wpcpanel._errors import Note


def on_data(data: PanelData) -> Iterator[Note]:
    """The rows that were dropped."""
    if data.n_missing:
        rows = "1 row was" if data.n_missing == 1 else f"{data.n_missing:,} rows were"
        zero = " or a weight of zero" if data.weights_name else ""
        yield Note("missing_rows", f"{rows} dropped for a missing value{zero}.")
