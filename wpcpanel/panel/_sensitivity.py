"""Estimates across the number of factors."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from numbers import Integral
from typing import Any

import pandas as pd

from wpcpanel._errors import IdentificationError, Note, collect_warnings, listing, warn
from wpcpanel._report.plots import estimates
from wpcpanel._report.progress import Progress
from wpcpanel._report.summary import Displayed, Summary
from wpcpanel._report.table import Table, bound_labels, number
from wpcpanel._results import options
from wpcpanel._results.coefficient_plots import plotted_names
from wpcpanel._wpc import fitting
from wpcpanel._wpc.kernels.selection import default_max_factors
from wpcpanel.panel._results import PanelIFEResults


class Sensitivity(Displayed):
    """One model's estimates and intervals at several numbers of factors.

    Attributes
    ----------
    results : dict
        The fit at each number of factors that has one.
    alpha : float
        One minus the intervals' level.
    """

    _notes: Sequence[Note] = ()

    def __init__(
        self, results: dict[int, PanelIFEResults], alpha: float, notes: Sequence[Note] = ()
    ) -> None:
        self.results = results
        self.alpha = alpha
        self._notes = notes

    @property
    def table(self) -> pd.DataFrame:
        """A row for each (n_factors, term): estimate, std_error, lower, upper and converged."""
        frames = {r: fit._estimates(self.alpha) for r, fit in self.results.items()}
        return pd.concat(frames, names=["n_factors", "term"])

    def plot(self, terms: str | Sequence[str] | None = None, *, ax: Any = None) -> Any:
        """Draw each coefficient's interval against r. A fit that didn't converge is greyed out.

        Parameters
        ----------
        terms : str or list of str, optional
            Terms of the formula, or coefficients. By default, all but an intercept.
        ax : Axes or array of Axes, optional
            One for each coefficient.

        Returns
        -------
        array of Axes
            Or `ax`, if it was given.
        """
        names = plotted_names(list(self.results.values()), terms)
        table = self.table
        frames = {name: table.xs(name, level="term") for name in names}
        return estimates.across_factors(frames, self.alpha, ax)

    def summary(self) -> Summary:
        """The estimates and intervals, term by term."""
        first, *_ = fits = list(self.results.values())
        # The defaults are chosen from the data, so they can differ from one r to the next.
        header = ["r", "coef", "std err", *bound_labels(self.alpha), "method", "covariance"]
        used = {r: (fit._fit.recipe.label, fit._cov.label) for r, fit in self.results.items()}
        tables = []
        for term, frame in self.table.groupby("term", sort=False):
            rows = [
                [f"{r}{'' if converged else ' (not converged)'}", *map(number, values), *used[r]]
                for (r, _), *values, converged in frame.itertuples()
            ]
            tables.append(Table(header, rows, str(term)))
        advice = (
            "Beside a lagged outcome too many factors bias the estimates, as too few do, so they "
            "need not settle as r grows: rely on the r that fit() chooses."
            if first._data.lagged_outcome
            else "Too few factors bias the estimates, while too many cost little: look for the r "
            "from which they settle."
        )
        # A note that every fit has needs no r in front.
        notes = [Note("key", advice)]
        own = [(*fit._fitted.notes, *fit._cov.notes) for fit in fits]
        for fit, warned in zip(fits, own, strict=True):
            for note in warned:
                shared = all(note in other for other in own)
                notes.append(note if shared else Note(note.code, f"r = {fit.n_factors}: {note}"))
        for fit in fits[::-1]:
            checks = fit.diagnostics()
            found = checks._on_persistence() or checks._on_covariance()
            if found:
                notes.append(Note(found[0].code, f"r = {fit.n_factors}: {found[0]}"))
                break
        notes = list(dict.fromkeys([*notes, *self._notes]))
        return Summary("Sensitivity to the Number of Factors", tables, notes)


def across_factors(
    model: Any, n_factors: Iterable[int] | None, alpha: float, fit_options: dict[str, Any]
) -> Sensitivity:
    """Fit `model` at each r."""
    if n_factors is None:
        largest = fit_options.pop("max_factors", None)
        largest = default_max_factors(model._panel) if largest is None else largest
        n_factors = range(options.integer("max_factors", largest) + 1)
    counts = [] if isinstance(n_factors, Integral | str) else list(n_factors)
    if not counts:
        raise ValueError(f"n_factors={n_factors!r} must list numbers of factors, as range(6) does.")
    counts = sorted({options.integer("n_factors", r) for r in counts})
    fitting.carried(model._panel, "n_factors", counts[-1])
    alpha = options.level(alpha)
    results = {}
    failures = {}
    bar = Progress("Sensitivity", fit_options.pop("progress", None), len(counts))
    with bar, collect_warnings() as caught:
        for r in counts:
            try:
                results[r] = model.fit(r, progress=False, **fit_options)
            except IdentificationError as error:
                failures[r] = error
            bar.advance()
    if not results:
        raise failures[counts[0]]
    # One warning of each kind will do: the summary has every r's notes.
    for warning in {warning.code: warning for warning in caught}.values():
        warn(warning.code, str(warning))
    notes = []
    if failures:
        text = f"These data give no fit at r = {listing(failures, 10)}, so it has no row."
        notes.append(warn("unsettled_factors", text))
    return Sensitivity(results, alpha, notes)
