"""The paper's numbers, which stand in data/ as they were printed."""

from __future__ import annotations

from importlib.resources import files

import pandas as pd

_KEYS = {
    2: ["T", "N", "method"],
    3: ["T", "N", "method", "coefficient"],
    4: ["trend", "method", "years"],
    5: ["T", "method", "years"],
}


def published(table: int) -> pd.DataFrame:
    """One of the paper's tables, as printed.

    Parameters
    ----------
    table : {2, 3, 4, 5}
        Its number in the paper.

    Returns
    -------
    DataFrame
        A column for each statistic. ``efficiency``, var(WPC) / var(PC), is in the rows of WPC.

    Examples
    --------
    >>> float(published(2).loc[(50, 75, "PC"), "rmse"])
    0.621
    """
    if table not in tuple(_KEYS):
        raise ValueError(f"table={table!r} is unknown. Choose from 2, 3, 4 and 5.")
    path = files(__package__) / "data" / f"table{int(table)}.csv"
    with path.open(encoding="utf-8") as file:
        return pd.read_csv(file, index_col=_KEYS[table])


def sizes(table: int) -> list[tuple[int, int]]:
    """The (T, N) of each row of Table 2 or 3."""
    pairs = [(int(t), int(n)) for t, n, *_ in published(table).index]
    return list(dict.fromkeys(pairs))


def years() -> pd.Index:
    """The rows of Tables 4 and 5: years since the reform."""
    return published(4).index.unique("years")
