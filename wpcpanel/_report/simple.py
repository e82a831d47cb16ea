"""A table in statsmodels' own class. Importing this module imports statsmodels."""

from __future__ import annotations

import copy
from typing import Any

from statsmodels.iolib.table import SimpleTable

from wpcpanel._report.table import Table
from wpcpanel._store import Stored


class EscapedTable(Stored, SimpleTable):
    """A ``SimpleTable`` whose HTML, LaTeX and CSV keep labels as text, which its own don't."""

    def __init__(self, table: Table) -> None:
        rows = [list(row) for row in table.rows]
        if not rows:  # a SimpleTable needs one
            rows = [["" for _ in table.header]]
        super().__init__(rows, headers=list(table.header), title=table.title)
        self._source = table

    def __deepcopy__(self, memo: dict[int, Any]) -> EscapedTable:
        """A copy with any later edits, which a pickle leaves out."""
        new: Any = list.__new__(type(self))
        memo[id(self)] = new
        vars(new).update(copy.deepcopy(vars(self), memo))
        list.extend(new, copy.deepcopy(list(self), memo))
        return new

    def as_html(self, **_: Any) -> str:
        """An HTML table."""
        return self._source.as_html()

    def as_latex_tabular(self, *_: Any, **__: Any) -> str:
        """A LaTeX tabular."""
        return self._source.as_latex()

    def as_csv(self, **_: Any) -> str:
        """Comma-separated values."""
        return self._source.as_csv()
