"""From a frame of cells to the columns of a printed table."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import pandas as pd

from wpcpanel._report.table import Table, fixed

Column = tuple[str, Iterable[str]]


def pick(frame: pd.DataFrame, **labels: Any) -> pd.DataFrame:
    """The cells with these labels, indexed by their other labels."""
    return frame.xs(tuple(labels.values()), level=list(labels))


def plain(values: pd.Series, digits: int = 3) -> list[str]:
    """Numbers alone."""
    return list(map(fixed(digits), values))


def by_method(cells: pd.DataFrame, digits: int = 3) -> Iterator[Column]:
    """Each method's values with their Monte Carlo standard errors, and then any published ones."""
    for method, part in cells.groupby("method", sort=False):
        values = plain(part["computed"], digits)
        errors = plain(part["mc_se"], digits)
        pairs = zip(values, errors, strict=True)
        yield method, [f"{value} ({error})" if error else value for value, error in pairs]
        if part["published"].notna().any():
            yield "paper", plain(part["published"])


def which_constant(constant: float | None) -> str:
    """The threshold's constant, as a note names it."""
    return "a cross-validated C" if constant is None else f"C = {constant:g}"


def tabulate(title: str, rows: pd.Index, columns: Sequence[Column]) -> Table:
    """Put columns of text beside the labels of their rows."""
    labels = [", ".join(map(str, row)) for row in rows.to_frame().itertuples(index=False)]
    header = [", ".join(rows.names), *(name for name, _ in columns)]
    texts = [text for _, text in columns]
    body = list(zip(labels, *texts, strict=True))
    return Table(header, body, title)


def side_by_side(title: str, cells: pd.DataFrame, digits: int = 3) -> Table:
    """A computed and a published column for each method."""
    rows = cells.index.droplevel("method").unique()
    return tabulate(title, rows, list(by_method(cells, digits)))
