"""A report in statsmodels' layout: a title, facts in two columns, tables and notes."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from itertools import zip_longest
from typing import Any

from wpcpanel._report import escape
from wpcpanel._report.table import HTML_TABLE, Table, csv_lines, html_cell
from wpcpanel._store import Stored

Fact = tuple[str, str]
_WIDTH = 78


def _cells(fact: Fact) -> tuple[str, str]:
    label, value = fact
    return f"{label}:" if label else "", value


class Summary(Stored):
    """A report that prints as text, shows as HTML in a notebook, and exports to LaTeX and CSV.

    Attributes
    ----------
    title : str
    notes : list of str
        The lines under the tables.
    """

    # What `as_latex` gives in place of this report: a table for a paper.
    _for_paper: Summary | None = None

    def __init__(
        self,
        title: str,
        tables: Sequence[Table],
        notes: Sequence[str] = (),
        left: Sequence[Fact] = (),
        right: Sequence[Fact] = (),
    ) -> None:
        self.title = title
        self.notes = list(notes)
        self._tables = list(tables)
        pairs = zip_longest(left, right, fillvalue=("", ""))
        self._facts = [(*_cells(on_left), *_cells(on_right)) for on_left, on_right in pairs]

    @property
    def tables(self) -> list[Any]:
        """The facts and the tables, each as a statsmodels ``SimpleTable``."""
        from wpcpanel._report.simple import EscapedTable

        facts = [Table(self._facts[0], self._facts[1:], self.title)] if self._facts else []
        return [EscapedTable(table) for table in [*facts, *self._tables]]

    def _numbered(self) -> list[str]:
        return [f"[{k}] {note}" for k, note in enumerate(self.notes, start=1)]

    def as_text(self) -> str:
        """The report as plain text."""
        left = max((len(a) + len(b) + 1 for a, b, _, _ in self._facts), default=0)
        right = max((len(c) + len(d) + 1 for _, _, c, d in self._facts), default=0)
        width = max(_WIDTH, left + right + 3, *(table.width for table in self._tables))
        left += (width - left - right - 3) // 2
        right = width - left - 3
        facts = "\n".join(
            f"{a}{b.rjust(left - len(a))}   {c}{d.rjust(right - len(c))}".rstrip()
            for a, b, c, d in self._facts
        )
        parts = [
            self.title.center(width).rstrip(),
            facts,
            *(t.as_text(width) for t in self._tables),
        ]
        rule = "=" * width + "\n"
        text = "".join(f"{part}\n{rule}" for part in parts if part)
        wrapper = textwrap.TextWrapper(
            width, subsequent_indent="    ", break_long_words=False, break_on_hyphens=False
        )
        notes = ["", "Notes:", *map(wrapper.fill, self._numbered())] if self.notes else []
        top = "" if self.title else rule
        return (top + text + "\n".join(notes)).rstrip("\n")

    def as_html(self) -> str:
        """The report as HTML."""
        parts = [f"<p><strong>{escape.html(self.title)}</strong></p>"] if self.title else []
        if self._facts:
            tags = ("th", "td", "th", "td")
            aligns = ("left", "right", "left", "right")
            rows = [f"<tr>{''.join(map(html_cell, tags, row, aligns))}</tr>" for row in self._facts]
            parts += [HTML_TABLE, *rows, "</table>"]
        parts += [table.as_html() for table in self._tables]
        if self.notes:
            items = "\n".join(f"<li>{escape.html(note)}</li>" for note in self.notes)
            parts.append(f'<ol style="font-size: 90%; max-width: 60em">\n{items}\n</ol>')
        return "\n".join(['<div style="overflow-x: auto">', *parts, "</div>"])

    def as_latex(self) -> str:
        """The report as LaTeX that needs no package."""
        if self._for_paper is not None:
            return self._for_paper._as_paper()
        parts = [rf"\textbf{{{escape.latex(self.title)}}}"] if self.title else []
        if self._facts:
            rows = [" & ".join(map(escape.latex, row)) + r" \\" for row in self._facts]
            parts.append("\n".join([r"\begin{tabular}{lrlr}", r"\hline", *rows, r"\end{tabular}"]))
        parts += [table.as_latex() for table in self._tables]
        text = "\\begin{center}\\small\n" + "\n\n\\smallskip\n".join(parts) + "\n\\end{center}\n"
        if self.notes:
            notes = "\\\\\n".join(map(escape.latex, self._numbered()))
            text += f"\\begin{{flushleft}}\\footnotesize\n{notes}\n\\end{{flushleft}}\n"
        return text

    def _as_paper(self) -> str:
        """The only table, with the notes as one paragraph of its width."""
        title = rf"\textbf{{{escape.latex(self.title)}}}\par\smallskip" if self.title else ""
        notes = r"\emph{Notes:} " + escape.latex(" ".join(self.notes)) if self.notes else ""
        lines = [
            r"\begin{center}\small",
            r"\setlength{\tabcolsep}{4pt}\renewcommand{\arraystretch}{1.1}",
            title,
            r"\sbox2{%",
            self._tables[0].as_latex() + "}",
            r"\parbox{\wd2}{\usebox2\par\smallskip\footnotesize\raggedright",
            notes + r"\par}",
            r"\end{center}",
        ]
        return "".join(f"{line}\n" for line in lines if line)

    def as_csv(self) -> str:
        """The report as comma-separated values."""
        title = [[self.title]] if self.title else []
        parts = [csv_lines([*title, *self._facts])]
        parts += [table.as_csv() for table in self._tables]
        return "".join([*parts, csv_lines([[note] for note in self._numbered()])])

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()


class Displayed(Stored):
    """Gives a class with a `summary` method its printed and notebook forms."""

    def summary(self) -> Summary:
        """The object as a report."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()
