"""A table of text, and its four formats."""

from __future__ import annotations

import csv
import io
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from wpcpanel._report import escape


def number(value: float, digits: int = 4) -> str:
    """Fixed decimals, or an exponent where they would hide the value."""
    if math.isnan(value):
        return ""
    if value == 0 or 10.0 ** (1 - digits) <= abs(value) < 1e7:
        return f"{value:.{digits}f}"
    return f"{value:.{max(digits - 2, 1)}e}"


def fixed(digits: int) -> Callable[[float], str]:
    """A format with this many decimals, for statistics that have a natural scale."""
    return lambda value: "" if math.isnan(value) else f"{value:.{digits}f}"


def percent(value: float) -> str:
    """A share, with enough digits to tell a small one from zero."""
    return f"{value:.1%}" if value == 0 or value >= 0.001 else f"{100 * value:.1g}%"


@dataclass(frozen=True)
class Table:
    """Rows of unescaped text. The first column holds labels, and the others align right.

    `rules` lists the rows that get a line above them.
    """

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    title: str = ""
    rules: Sequence[int] = ()

    @classmethod
    def from_frame(
        cls,
        frame: pd.DataFrame,
        formats: Mapping[str, Callable[[Any], str]] | None = None,
        title: str = "",
    ) -> Table:
        """Format a frame. A column without a format gets `number` if it holds floats."""
        columns = [[str(label) for label in frame.index]]
        for name, column in frame.items():
            show = (formats or {}).get(name, number if column.dtype.kind == "f" else str)
            columns.append([show(value) for value in column])
        header = [str(frame.index.name or ""), *map(str, frame.columns)]
        return cls(header, list(zip(*columns, strict=True)), title)

    def _widths(self) -> list[int]:
        return [max(map(len, column)) for column in zip(self.header, *self.rows, strict=True)]

    @property
    def width(self) -> int:
        """The characters that a line needs."""
        return sum(self._widths()) + 2 * (len(self.header) - 1)

    def as_text(self, width: int = 0) -> str:
        """Plain text, spread to `width` and never cut."""
        widths, width = self._widths(), max(width, self.width)
        gap = 2 + (width - self.width) // len(widths)

        def line(cells: Sequence[str]) -> str:
            rest = "".join(c.rjust(w + gap) for c, w in zip(cells[1:], widths[1:], strict=True))
            return (cells[0].ljust(width - len(rest)) + rest).rstrip()

        lines = [self.title] if self.title else []
        lines += [line(self.header), "-" * width]
        for k, row in enumerate(self.rows):
            lines += ["-" * width, line(row)] if k in self.rules else [line(row)]
        return "\n".join(lines)

    def as_html(self) -> str:
        """An HTML table."""

        def line(cells: Sequence[str], tag: str, ruled: bool = False) -> str:
            first, *rest = map(escape.html, cells)
            style = ' style="border-top: 1px solid"' if ruled else ""
            others = "".join(f'<{tag} style="text-align: right">{cell}</{tag}>' for cell in rest)
            return f'<tr{style}><th style="text-align: left">{first}</th>{others}</tr>'

        caption = f"<caption>{escape.html(self.title)}</caption>" if self.title else ""
        body = "\n".join(line(row, "td", k in self.rules) for k, row in enumerate(self.rows))
        return (
            f'<table class="simpletable">{caption}\n<thead>{line(self.header, "th")}</thead>\n'
            f"<tbody>\n{body}\n</tbody></table>"
        )

    def as_latex(self) -> str:
        """A tabular that needs no package."""

        def line(cells: Sequence[str]) -> str:
            return " & ".join(map(escape.latex, cells)) + r" \\"

        lines = [rf"\begin{{tabular}}{{l{'r' * (len(self.header) - 1)}}}"]
        if self.title:
            lines.append(
                rf"\multicolumn{{{len(self.header)}}}{{c}}{{{escape.latex(self.title)}}} \\"
            )
        lines += [r"\hline", line(self.header), r"\hline"]
        for k, row in enumerate(self.rows):
            lines += [r"\hline", line(row)] if k in self.rules else [line(row)]
        return "\n".join([*lines, r"\hline", r"\end{tabular}"])

    def as_csv(self) -> str:
        """Comma-separated values."""
        return csv_lines([*([[self.title]] if self.title else []), self.header, *self.rows])


def csv_lines(rows: Sequence[Sequence[str]]) -> str:
    """Rows as CSV in which no label can run as a formula."""
    out = io.StringIO()
    csv.writer(out, lineterminator="\n").writerows([map(escape.csv, row) for row in rows])
    return out.getvalue()
