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

HTML_TABLE = '<table class="simpletable" style="border-collapse: collapse; margin-bottom: 1em">'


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


def beside(error: float) -> Callable[[float], str]:
    """The format of an estimate and its bounds, given their standard error."""
    # A bound that happens to lie near zero needs no more digits than its standard error.
    return fixed(4) if 1e-3 <= error < 1e6 else number


def bound_labels(alpha: float) -> tuple[str, str]:
    """The headings of an interval's two columns, such as '[0.025' and '0.975]'."""
    return f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"


def percent(value: float) -> str:
    """A share, with enough digits to tell a small one from zero."""
    return f"{value:.1%}" if value == 0 or value >= 0.001 else f"{100 * value:.1g}%"


@dataclass(frozen=True)
class Table:
    """Rows of unescaped text. The first column holds labels, and the others align right.

    `rules` lists the rows that get a line above them. `centred` centres the other columns, as
    suits estimates with stars over errors in parentheses.
    """

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    title: str = ""
    rules: Sequence[int] = ()
    centred: bool = False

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
            default = number if column.dtype.kind == "f" else str
            show = (formats or {}).get(name, default)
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
        widths = self._widths()
        width = max(width, self.width)
        rule = "-" * width
        gap = 2 + (width - self.width) // len(widths)

        def line(cells: Sequence[str]) -> str:
            rest = "".join(
                (c.center(w) if self.centred else c).rjust(w + gap)
                for c, w in zip(cells[1:], widths[1:], strict=True)
            )
            return (cells[0].ljust(width - len(rest)) + rest).rstrip()

        lines = [self.title] if self.title else []
        lines += [line(self.header), rule]
        for k, row in enumerate(self.rows):
            if k in self.rules:
                lines.append(rule)
            lines.append(line(row))
        return "\n".join(lines)

    def as_html(self) -> str:
        """An HTML table."""
        align = "center" if self.centred else "right"

        def line(cells: Sequence[str], tag: str, ruled: bool = False) -> str:
            style = ' style="border-top: 1px solid"' if ruled else ""
            others = "".join(html_cell(tag, cell, align) for cell in cells[1:])
            return f"<tr{style}>{html_cell('th', cells[0], 'left')}{others}</tr>"

        caption = f"<caption>{escape.html(self.title)}</caption>" if self.title else ""
        body = "\n".join(line(row, "td", k in (0, *self.rules)) for k, row in enumerate(self.rows))
        return (
            f"{HTML_TABLE}{caption}\n<thead>{line(self.header, 'th')}</thead>\n"
            f"<tbody>\n{body}\n</tbody></table>"
        )

    def as_latex(self) -> str:
        """A tabular that needs no package."""

        def line(cells: Sequence[str]) -> str:
            indent = r"\quad" if cells[0].startswith(" ") else ""
            return indent + " & ".join(map(escape.latex, cells)) + r" \\"

        align = "c" if self.centred else "r"
        lines = [rf"\begin{{tabular}}{{l{align * (len(self.header) - 1)}}}"]
        if self.title:
            lines.append(
                rf"\multicolumn{{{len(self.header)}}}{{c}}{{{escape.latex(self.title)}}} \\"
            )
        lines += [r"\hline", line(self.header), r"\hline"]
        for k, row in enumerate(self.rows):
            if k in self.rules:
                lines.append(r"\hline")
            lines.append(line(row))
        return "\n".join([*lines, r"\hline", r"\end{tabular}"])

    def as_csv(self) -> str:
        """Comma-separated values."""
        title = [[self.title]] if self.title else []
        return csv_lines([*title, self.header, *self.rows])


def html_cell(tag: str, text: str, align: str) -> str:
    """A cell that reads well without a style sheet. Leading spaces become an indent."""
    left = "1.6em" if text.startswith("  ") and align == "left" else "0.6em"
    style = f"text-align: {align}; padding: 0.2em 0.6em 0.2em {left}; white-space: nowrap"
    return f'<{tag} style="{style}">{escape.html(text)}</{tag}>'


def csv_lines(rows: Sequence[Sequence[str]]) -> str:
    """Rows as CSV in which no label can run as a formula."""
    out = io.StringIO()
    csv.writer(out, lineterminator="\n").writerows([map(escape.csv, row) for row in rows])
    return out.getvalue()
