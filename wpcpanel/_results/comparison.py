"""Several fits side by side."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from wpcpanel._errors import listing
from wpcpanel._fitting import options
from wpcpanel._report.summary import Displayed, Summary
from wpcpanel._results import coefficient_plots as plots
from wpcpanel._results.coefficients import CoefficientResults
from wpcpanel._results.comparison_table import Style, notes_under, table_of


class Comparison(Displayed):
    """The result of `compare`. It prints as text, and shows as HTML in a notebook.

    Attributes
    ----------
    results : dict
        The fits, by name.
    """

    def __init__(
        self, results: dict[str, CoefficientResults], terms: plots.Terms, style: Style
    ) -> None:
        self.results, self._terms, self._style = results, terms, style
        self._names = plots.chosen_names(list(results.values()), terms)

    def _across(self, attribute: str) -> pd.DataFrame:
        columns = {name: getattr(fit, attribute) for name, fit in self.results.items()}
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
        variances, fits = self.bse**2, [fit._coefficients for fit in self.results.values()]
        first = fits[0]
        comparable = [first.converged and f.converged and f.outcome == first.outcome for f in fits]
        return variances.div(variances.iloc[:, 0], axis=0) * np.where(comparable, 1.0, np.nan)

    @property
    def table(self) -> pd.DataFrame:
        """The numbers, unrounded, with a row for each (model, term).

        The columns are ``estimate``, ``std_error``, ``lower``, ``upper``, ``converged``,
        ``pvalue`` and ``relative_efficiency``.
        """
        frames, ratios = {}, self.relative_efficiency
        for name, fit in self.results.items():
            frame = fit._estimates(self._style.alpha).assign(pvalue=fit.pvalues)
            frame["relative_efficiency"] = ratios[name].reindex(frame.index)
            frames[name] = frame.loc[[term for term in self._names if term in frame.index]]
        return pd.concat(frames, names=["model", "term"])

    def summary(self) -> Summary:
        """The table and its notes.

        Returns
        -------
        Summary
        """
        parts = self.results, self.relative_efficiency, self._style
        return Summary(self._style.title, [table_of(*parts)], notes_under(*parts))

    def as_text(self) -> str:
        """The table and its notes as plain text."""
        return self.summary().as_text()

    def as_html(self) -> str:
        """The table and its notes as HTML."""
        return self.summary().as_html()

    def as_latex(self) -> str:
        """The table and its notes as LaTeX that needs no package."""
        return self.summary().as_latex()

    def as_csv(self) -> str:
        """The table and its notes as comma-separated values. `table` has the plain numbers."""
        return self.summary().as_csv()

    def as_frame(self) -> pd.DataFrame:
        """The printed cells as a frame of text, without the notes."""
        table = table_of(self.results, self.relative_efficiency, self._style)
        labels = [row[0] for row in table.rows]
        return pd.DataFrame([row[1:] for row in table.rows], labels, list(table.header[1:]))

    def plot(self, terms: str | Sequence[str] | None = None, *, ax: Any = None) -> Any:
        """Draw the fits' coefficients over each other, as `PanelIFEResults.plot_coefficients` does.

        Parameters
        ----------
        terms : str or list of str, optional
            By default, those given to `compare`.
        ax : Axes, optional

        Returns
        -------
        Axes
        """
        terms, style = self._terms if terms is None else terms, self._style
        return plots.plot_coefficients(self.results, terms, style.alpha, ax, style.labels)


def _named(results: Any) -> dict[str, CoefficientResults]:
    if isinstance(results, Mapping):
        pairs = [(str(name), fit) for name, fit in results.items()]
    else:
        fits = results if isinstance(results, Iterable) else [results]
        pairs = [(f"({k})", fit) for k, fit in enumerate(fits, start=1)]
    if not pairs:
        raise ValueError("compare needs at least one fit, as in compare({'PC': pc, 'EWPC': ewpc}).")
    for name, fit in pairs:
        if not isinstance(fit, CoefficientResults):
            raise TypeError(
                f"compare takes the results of PanelIFE.fit(), but {name} is a "
                f"{type(fit).__name__}. To add other packages' fits, use statsmodels' summary_col."
            )
    if len(dict(pairs)) < len(pairs):
        raise ValueError(f"The fits' names must differ as text: {listing(n for n, _ in pairs)}.")
    return dict(pairs)


def compare(
    results: Mapping[Any, CoefficientResults] | Iterable[CoefficientResults],
    *,
    terms: str | Sequence[str] | None = None,
    labels: Mapping[str, str] | None = None,
    precision: str = "std_errors",
    stars: bool = True,
    efficiency: bool = True,
    alpha: float = 0.05,
    digits: int = 4,
    diagnostics: bool = True,
    title: str = "Model Comparison",
) -> Comparison:
    """Put panel regressions side by side.

    Parameters
    ----------
    results : dict or list of PanelIFEResults
        The keys head the columns; a list's are numbered. The first fit is the benchmark of the
        relative efficiency.
    terms : str or list of str, optional
        The terms or coefficients to show, in order. By default, all.
    labels : dict, optional
        Names to show in place of those of coefficients, outcomes and weights, and of the term
        under an event study.
    precision : {"std_errors", "intervals"}
        What goes under each estimate.
    stars : bool
        Mark p-values below 0.1, 0.05 and 0.01.
    efficiency : bool
        Show each variance as a ratio to the first fit's.
    alpha : float
        One minus the intervals' level.
    digits : int
        Decimals. A coefficient whose standard error they would hide gets more, or an exponent.
    diagnostics : bool
        Add the diagnostics' warnings to the notes, as in `PanelIFEResults.summary`.
    title : str
        Pass "" for none.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> from wpcpanel import PanelIFE
    >>> from wpcpanel.datasets import load_cigar
    >>> model = PanelIFE.from_formula("sales ~ price", load_cigar(), entity="state", time="year")
    >>> compare({"PC": model.fit(2, method="pc"), "EWPC": model.fit(2)}).params.shape
    (1, 2)
    """
    fits = _named(results)
    known = {
        name
        for fit, own in ((fit, fit._coefficients) for fit in fits.values())
        for name in (*own.names, *own.terms, own.outcome, fit._facts({}).get("Weights"))
        if name
    }
    given = options.keywords("labels", labels, sorted(known), "this comparison")
    style = Style(
        options.choice("precision", precision, ("std_errors", "intervals")) == "intervals",
        options.flag("stars", stars),
        options.flag("efficiency", efficiency),
        options.level(alpha),
        options.integer("digits", digits),
        {name: str(label) for name, label in given.items()},
        options.flag("diagnostics", diagnostics),
        str(title or ""),
    )
    return Comparison(fits, plots.listed(terms), style)
