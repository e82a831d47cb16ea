"""The function `compare`, and its result."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from wpcpanel._errors import listing
from wpcpanel._report.summary import Displayed, Summary
from wpcpanel._results import coefficient_plots as plots
from wpcpanel._results import options
from wpcpanel._results.comparison.comparison_table import Style, notes_under, table_of
from wpcpanel._results.comparison.extra_rows import extra_rows
from wpcpanel._results.comparison.matching import Fits, InOwnRows, aligned
from wpcpanel._results.comparison.readers import read
from wpcpanel._results.spelling import resolve

_TITLE = "Model Comparison"


class Comparison(Displayed):
    """The result of `compare`. It prints as text, and shows as HTML in a notebook.

    Attributes
    ----------
    results : dict
        The fits, by name. For another library's fit, a copy of its numbers.
    """

    _apart: Mapping[str, list[str]] = {}  # as in a comparison that an earlier release saved

    def __init__(self, results: Fits, terms: plots.Terms, style: Style) -> None:
        self.results, self._apart = aligned(results)
        self._terms = terms
        self._style = style
        self._names = plots.chosen_names(list(self._fits.values()), terms)

    @property
    def _fits(self) -> dict[str, Any]:
        """The results, with their coefficients under the labels of the rows."""
        return self.results | {k: InOwnRows(self.results[k], self._apart[k]) for k in self._apart}

    def _across(self, attribute: str) -> pd.DataFrame:
        columns = {name: getattr(fit, attribute) for name, fit in self._fits.items()}
        return pd.DataFrame(columns, index=self._names)

    @property
    def params(self) -> pd.DataFrame:
        """The estimates, with a column for each fit; NaN where a fit lacks the coefficient."""
        return self._across("params")

    @property
    def bse(self) -> pd.DataFrame:
        """Their standard errors."""
        return self._across("bse")

    @property
    def pvalues(self) -> pd.DataFrame:
        """Their two-sided p-values."""
        return self._across("pvalues")

    @property
    def relative_efficiency(self) -> pd.DataFrame:
        """Each estimated variance over that of the first fit: below one is more precise.

        It is NaN where either fit lacks the coefficient or didn't converge, and where their
        outcomes have different names.
        """
        variances = self.bse**2
        fits = [fit._coefficients for fit in self._fits.values()]
        first = fits[0]
        comparable = [first.converged and f.converged and f.outcome == first.outcome for f in fits]
        return variances.div(variances.iloc[:, 0], axis=0) * np.where(comparable, 1.0, np.nan)

    @property
    def table(self) -> pd.DataFrame:
        """The numbers, unrounded, with a row for each (model, term).

        The columns are ``estimate``, ``std_error``, ``lower``, ``upper``, ``converged``,
        ``pvalue`` and ``relative_efficiency``.
        """
        frames = {}
        ratios = self.relative_efficiency
        for name, fit in self._fits.items():
            frame = fit._estimates(self._style.alpha).assign(pvalue=fit.pvalues)
            frame["relative_efficiency"] = ratios[name].reindex(frame.index)
            frames[name] = frame.loc[[term for term in self._names if term in frame.index]]
        return pd.concat(frames, names=["model", "term"])

    def summary(self) -> Summary:
        """The table and its notes."""
        summary = self._laid_out(paper=False)
        summary._for_paper = self._laid_out(paper=True)
        return summary

    def _laid_out(self, paper: bool) -> Summary:
        parts = (self._fits, self.relative_efficiency, self._style, paper)
        title = self._style.title
        # A paper's table has a caption.
        title = "" if paper and title == _TITLE else title
        return Summary(title, [table_of(*parts)], notes_under(*parts))

    def as_text(self) -> str:
        """The table and its notes as plain text."""
        return self.summary().as_text()

    def as_html(self) -> str:
        """The table and its notes as HTML."""
        return self.summary().as_html()

    def as_latex(self) -> str:
        """The table for a paper, as LaTeX that needs no package.

        Its notes give the baselines and the rows that were dropped. They leave out the warnings
        and the advice, so read the printed table first.
        """
        return self._laid_out(paper=True)._as_paper()

    def as_csv(self) -> str:
        """The table and its notes as comma-separated values. `table` has the plain numbers."""
        return self.summary().as_csv()

    def as_frame(self) -> pd.DataFrame:
        """The printed cells as a frame of text, without the notes."""
        table = table_of(self._fits, self.relative_efficiency, self._style)
        labels = [row[0] for row in table.rows]
        return pd.DataFrame([row[1:] for row in table.rows], labels, list(table.header[1:]))

    def plot(
        self,
        terms: str | Sequence[str] | None = None,
        *,
        simultaneous: bool = False,
        seed: int = 0,
        ax: Any = None,
    ) -> Any:
        """Draw the fits' coefficients over each other, as `PanelIFEResults.plot_coefficients` does.

        Parameters
        ----------
        terms : str or list of str, optional
            By default, those given to `compare`.
        simultaneous, seed, ax
            As in `PanelIFEResults.plot_coefficients`.

        Returns
        -------
        Axes
        """
        terms = self._terms if terms is None else terms
        style = self._style
        return plots.plot_coefficients(
            self._fits, terms, style.alpha, ax, style.labels, simultaneous, seed
        )


def _named(results: Any) -> dict[str, Any]:
    if isinstance(results, Mapping):
        pairs = [(str(name), fit) for name, fit in results.items()]
    else:
        fits = results if isinstance(results, Iterable) else [results]
        pairs = [(f"({k})", fit) for k, fit in enumerate(fits, start=1)]
    if not pairs:
        raise ValueError("compare needs at least one fit, as in compare({'PC': pc, 'EWPC': ewpc}).")
    if len(dict(pairs)) < len(pairs):
        raise ValueError(f"The fits' names must differ as text: {listing(n for n, _ in pairs)}.")
    return dict(pairs)


def _labels(labels: Any, fits: Fits) -> dict[str, str]:
    known: set[str] = set()
    for fit in fits.values():
        own = fit._coefficients
        facts = fit._facts({})
        rows = facts.rows()
        known |= {*own.names, *own.terms, own.outcome, rows.get("Weights", "")}
        known |= {*facts.fixed_effects, *rows}
    if isinstance(labels, Mapping):
        labels = {resolve(name, known): label for name, label in labels.items()}
    given = options.keywords("labels", labels, sorted(known - {""}), "this comparison")
    return {name: str(label) for name, label in given.items()}


def compare(
    results: Mapping[Any, Any] | Iterable[Any],
    *,
    terms: str | Sequence[str] | None = None,
    labels: Mapping[str, str] | None = None,
    rows: Mapping[str, Any] | None = None,
    precision: str = "std_errors",
    stars: bool = True,
    efficiency: bool | None = None,
    alpha: float = 0.05,
    digits: int = 4,
    diagnostics: bool | None = None,
    title: str = _TITLE,
) -> Comparison:
    """Put regressions side by side.

    Parameters
    ----------
    results : dict or list
        Fits of this package, statsmodels, linearmodels or pyfixest. The keys head the columns; a
        list's are numbered. The first fit is the benchmark of the relative efficiency.
    terms : str or list of str, optional
        The terms or coefficients to show, in order. By default, all.
    labels : dict, optional
        Names to show in place of those of coefficients, outcomes, weights, effects and the rows
        under the coefficients. A categorical term's label heads its levels. Coefficients of
        different fits that are given one label share a row.
    rows : dict, optional
        More rows, by label: a list with a value for each fit, a dictionary by the fits' names, or
        a function of a fit. A value is text, a number, a truth value or None; a test, which shows
        its p-value; or a result with one coefficient, such as ``average_effect()``. A row of the
        table's own, such as "R-squared", is replaced by one of that name, or left out by None.
    precision : {"std_errors", "intervals"}
        What goes under each estimate.
    stars : bool
        Mark p-values below 0.1, 0.05 and 0.01.
    efficiency : bool, optional
        Show each variance as a ratio to the first fit's. By default the LaTeX does so only if the
        fits differ in nothing but their weight, and no format does beside another library's fit.
    alpha : float
        One minus the intervals' level.
    digits : int
        Decimals. A coefficient whose standard error they would hide gets more, or an exponent.
    diagnostics : bool, optional
        Add the diagnostics' warnings to the notes, as in `PanelIFEResults.summary`. By default the
        LaTeX has no warnings at all, and the other formats have these too.
    title : str
        Pass "" for none. The LaTeX has one only if you give your own.

    Raises
    ------
    IdentificationError
        If a fit of this package found no solution. One that stopped at your ``maxiter``, or another
        library's that didn't converge, is marked in its column's heading instead.

    Examples
    --------
    >>> from wpcpanel import PanelIFE
    >>> from wpcpanel.datasets import load_cigar
    >>> model = PanelIFE.from_formula("sales ~ price", load_cigar(), entity="state", time="year")
    >>> compare({"PC": model.fit(2, method="pc"), "EWPC": model.fit(2)}).params.shape
    (1, 2)
    """
    given = _named(results)
    alpha = options.level(alpha)
    style = Style(
        options.choice("precision", precision, ("std_errors", "intervals")) == "intervals",
        options.flag("stars", stars),
        None if efficiency is None else options.flag("efficiency", efficiency),
        alpha,
        options.integer("digits", digits),
        {},
        None if diagnostics is None else options.flag("diagnostics", diagnostics),
        str(title or ""),
    )
    fits = {name: read(name, fit, alpha) for name, fit in given.items()}
    table = Comparison(fits, plots.listed(terms), style)
    own_rows = {} if rows is None else extra_rows(rows, given, style)
    table._style = replace(style, labels=_labels(labels, table._fits), rows=own_rows)
    return table
