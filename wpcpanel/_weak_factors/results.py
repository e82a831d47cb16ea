"""Intervals that hold when factors are weak, as the user sees them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from wpcpanel._data import PanelData
from wpcpanel._errors import Note, PanelDataError, listing, warn
from wpcpanel._inference.tails import critical_value
from wpcpanel._report.plots.estimates import across_factors
from wpcpanel._report.summary import Displayed, Summary
from wpcpanel._report.table import Table, bound_labels, number
from wpcpanel._results import on_clusters, options
from wpcpanel._results.coefficient_plots import listed, look_up
from wpcpanel._results.fitted import Fitted, threads_for
from wpcpanel._solvers.records import Array, Panel, SolverOptions
from wpcpanel._thresholding.threshold import DENSE_LIMIT
from wpcpanel._weak_factors.kernels.weak import Debiased, debias
from wpcpanel._wpc import fitting
from wpcpanel._wpc.defaults import CRITICAL
from wpcpanel._wpc.kernels import serial_test
from wpcpanel._wpc.kernels.methods import METHODS
from wpcpanel._wpc.kernels.wpc import WPC

# An estimate isn't near normal if one cell has more than this share of its squared weights.
_FEW_CELLS = 0.2
# The bounds start from least squares, which fails if the factors leave a regressor less than this.
_ABSORBED = 0.01


class WeakFactorIntervals(Displayed):
    """The result of `PanelIFE.weak_factor_intervals`.

    An interval is the estimate ± (`max_bias` + z · `bse`), so it holds however the bias falls.

    Attributes
    ----------
    max_factors : int
        The upper bound on the number of factors.
    method : str
    cluster : bool
    notes : list of str
    """

    def __init__(self, fitted: Fitted, found: Debiased, cluster: bool, notes: list[Note]) -> None:
        data = fitted.data
        fit = fitted.estimate
        self.max_factors = fit.r
        self.method = fit.recipe.method.name
        self.cluster = cluster
        self.notes = notes
        self._found = found
        self._shape = fit.panel.shape
        self._outcome = data.endog_name
        self._names = data.exog_names
        self._terms = data.terms
        self._intercept = fit.panel.intercept

    def _series(self, values: Array, name: str) -> pd.Series:
        return pd.Series(values, list(self._names), name=name, copy=True)

    @property
    def params(self) -> pd.Series:
        """The debiased estimates."""
        return self._series(self._found.params, "params")

    @property
    def bse(self) -> pd.Series:
        """Their standard errors, which leave the bias out."""
        return self._series(self._found.bse, "bse")

    @property
    def max_bias(self) -> pd.DataFrame:
        """The most bias, with a row for each number of weak factors from 0 to `max_factors`."""
        counts = pd.RangeIndex(self.max_factors + 1, name="n_weak")
        return pd.DataFrame(
            np.outer(counts, self._found.bias_per_factor), counts, list(self._names)
        )

    @property
    def largest_share(self) -> pd.Series:
        """The largest cell's share of each estimate's squared weights. Normality needs it small."""
        return self._series(self._found.largest_share, "largest_share")

    def conf_int(self, alpha: float = 0.05, *, n_weak: int | None = None) -> pd.DataFrame:
        """Confidence intervals.

        Parameters
        ----------
        alpha : float
            One minus the level.
        n_weak : int, optional
            How many of the factors may be weak. By default all `max_factors`. Zero makes no
            allowance for bias, and doesn't hold its level.

        Returns
        -------
        DataFrame
            The lower bounds in column 0, and the upper bounds in column 1.
        """
        count = self.max_factors if n_weak is None else options.integer("n_weak", n_weak)
        if count > self.max_factors:
            raise ValueError(f"n_weak={n_weak} exceeds max_factors={self.max_factors}.")
        margin = self.max_bias.loc[count] + critical_value(options.level(alpha)) * self.bse
        return pd.DataFrame({0: self.params - margin, 1: self.params + margin})

    def _table(self, alpha: float) -> pd.DataFrame:
        frames = {}
        for count, bias in self.max_bias.iterrows():
            bounds = self.conf_int(alpha, n_weak=count).set_axis(["lower", "upper"], axis=1)
            columns = {"estimate": self.params, "std_error": self.bse, "max_bias": bias}
            frames[count] = pd.DataFrame(columns).join(bounds)
        return pd.concat(frames, names=["n_weak", "term"])

    @property
    def table(self) -> pd.DataFrame:
        """A row for each (n_weak, term): estimate, std_error, max_bias, the 95% lower and upper."""
        return self._table(0.05)

    def plot(
        self, terms: str | Sequence[str] | None = None, *, alpha: float = 0.05, ax: Any = None
    ) -> Any:
        """Draw each coefficient's interval against the number of factors that may be weak.

        Parameters
        ----------
        terms, ax
            As in `Sensitivity.plot`.
        alpha : float
            One minus the intervals' level.

        Returns
        -------
        array of Axes
            Or `ax`, if it was given.
        """
        slopes = [name for k, name in enumerate(self._names) if k != self._intercept]
        asked = listed(terms) or slopes or self._names
        table = self._table(alpha)
        names = look_up(asked, [(self._names, self._terms)])
        frames = {name: table.xs(name, level="term").assign(converged=True) for name in names}
        return across_factors(frames, alpha, ax, weak=True)

    def summary(self, alpha: float = 0.05) -> Summary:
        """Each coefficient's interval, for each number of factors that may be weak.

        Parameters
        ----------
        alpha : float
            One minus the intervals' level.
        """
        table = self._table(alpha)
        rows = []
        for name in self._names:
            for count, coef, error, *rest in table.xs(name, level="term").itertuples():
                first = ["", "", ""] if count else [name, number(coef), number(error)]
                rows.append([*first, f"{count}{' ' if count else '*'}", *map(number, rest)])
        header = ["", "coef", "std err", "weak", "max bias", *bound_labels(alpha)]
        method = METHODS[self.method]
        left = [
            ("Dep. Variable", self._outcome),
            ("Method", f"debiased {method.label}"),
            *([("  weight", "estimated, which no theory covers")] if method.estimated else []),
            ("Covariance Type", "cluster (entity)" if self.cluster else "robust"),
        ]
        right = [
            ("Factors, at most", str(self.max_factors)),
            ("Entities (N)", f"{self._shape[1]:,}"),
            ("Periods (T)", f"{self._shape[0]:,}"),
        ]
        key = Note(
            "key",
            "Each row allows for the worst bias from that many weak factors (Armstrong, Weidner "
            "and Zeleneev). Report the last, unless you know that some factors are strong. * makes "
            "no allowance for bias, and is not a valid interval.",
        )
        tables = [Table(header, rows, rules=list(range(0, len(rows), self.max_factors + 1))[1:])]
        return Summary("Intervals Robust to Weak Factors", tables, [key, *self.notes], left, right)


def _check(data: PanelData, panel: Panel) -> None:
    if not panel.n_regressors:
        raise ValueError("weak_factor_intervals() needs a regressor, and the model has none.")
    if data.lagged_outcome:
        raise ValueError(
            "weak_factor_intervals() needs strictly exogenous regressors, and its bounds miss the "
            f"bias from the lagged outcome {listing(data.lagged_outcome)}. Compare the estimates "
            "across r with model.sensitivity()."
        )
    observed = panel.observed
    if not observed.all():
        period, entity = np.argwhere(~observed)[0]
        raise PanelDataError(
            f"weak_factor_intervals() needs a balanced panel, and {np.sum(~observed):,} of "
            f"{observed.size:,} cells are missing, such as {listing([data.entities[entity]])} in "
            f"{listing([data.periods[period]])}. Keep the entities and periods that are complete, "
            "or compare the estimates across r with model.sensitivity()."
        )
    if panel.cell_weights is not None:
        raise PanelDataError(
            "weak_factor_intervals() needs an unweighted panel, and this model has the weights "
            f"{data.weights_name!r}. Build it without weights=."
        )


def _notes(fitted: Fitted, found: Debiased, cluster: bool) -> Iterator[Note]:
    data = fitted.data
    fit = fitted.estimate
    if not cluster and abs(serial_test.serial_correlation(fit).z) > CRITICAL:
        finding = "the errors are correlated over time"
        yield from on_clusters.narrow_warning([finding], "Use cluster=True.")
    few = []
    if cluster:
        few += on_clusters.few_in_all(len(data.entities), "entities")
        few += on_clusters.few_by_entity(fitted, None)
    lone = found.largest_share > _FEW_CELLS
    if lone.any():
        few.append(
            f"one cell has as much as {found.largest_share.max():.0%} of the weight in the "
            f"estimate of {listing(np.array(data.exog_names)[lone])}"
        )
    yield from on_clusters.few_clusters_warning(fitted, few, "Say so when you report them.")
    thin = fit.final.survival < _ABSORBED
    if thin.any():
        text = (
            f"The factors nearly absorb {listing(np.array(data.exog_names)[thin])}, which no bound "
            "on the bias allows for. Don't report that interval, and use additive effects in place "
            "of an intercept."
        )
        yield warn("weak_identification", text)


def weak_factor_intervals(
    data: PanelData, panel: Panel, max_factors: Any, method: Any, cluster: Any
) -> WeakFactorIntervals:
    """Fit `max_factors` factors by least squares, and debias that fit."""
    _check(data, panel)
    cluster = options.flag("cluster", cluster)
    bound = fitting.carried(panel, "max_factors", options.integer("max_factors", max_factors, 1))
    recipe = WPC(
        bound,
        METHODS[options.choice("method", method, METHODS)],
        options.thresholding("cv", "soft", "auto", DENSE_LIMIT),
        SolverOptions(),
    )
    fitted = fitting.fit(data, panel, recipe, None)
    with threads_for(panel, recipe.method.dense):
        found = debias(fitted.estimate, cluster)
        notes = [*data.notes, *fitted.notes, *_notes(fitted, found, cluster)]
    return WeakFactorIntervals(fitted, found, cluster, notes)
