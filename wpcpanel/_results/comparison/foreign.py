"""Fits of statsmodels, linearmodels and pyfixest, read without importing those libraries."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import pandas as pd

from wpcpanel._report.table import fixed
from wpcpanel._results.coefficients import CoefficientResults
from wpcpanel._results.facts import Facts, Line
from wpcpanel._results.hypotheses import Coefficients
from wpcpanel._results.spelling import parts_of, variables_of
from wpcpanel._solvers.records import Array


@dataclass(frozen=True, eq=False)
class ForeignFit(CoefficientResults):
    """A copy of what another library's fit reports. That library may change its fit in place.

    Attributes
    ----------
    numbers : ndarray
        d x 5: the estimate, its standard error, its p-value, and its bounds at `alpha`.
    df : int or None
        The degrees of freedom of its t distribution; None for the normal.
    effects, dummies
        The variables that have fixed effects, if they are known, and the coefficients that are
        part of those effects.
    """

    names: list[str]
    numbers: Array
    cov: Array
    alpha: float
    df: int | None
    outcome: str
    method: str
    covariance: str
    nobs: int
    rsquared: float
    effects: list[str] | None
    weights: str = ""
    converged: bool = True
    dummies: tuple[str, ...] = ()
    _foreign = True
    _hidden = property(lambda self: self.dummies)

    @property
    def _coefficients(self) -> Coefficients:
        terms: dict[str, tuple[int, ...]] = {}
        for k, name in enumerate(self.names):
            term = ":".join(variables_of(name)) or "Intercept"
            terms[term] = (*terms.get(term, ()), k)
        intercept = self.names[terms["Intercept"][0]] if "Intercept" in terms else None
        numbers = tuple(self.names), self.numbers[:, 0], self.cov, bool(self.df), self.df or 0
        return Coefficients(*numbers, self.outcome, self.converged, terms, (), intercept)

    @property
    def bse(self) -> pd.Series:
        """The library's own standard errors."""
        return self._series(self.numbers[:, 1], "bse")

    @property
    def pvalues(self) -> pd.Series:
        """The library's own p-values."""
        return self._series(self.numbers[:, 2], "pvalues")

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """The library's own intervals, which were copied at the comparison's level."""
        if alpha != self.alpha:
            raise ValueError(f"These intervals were copied at alpha={self.alpha}, not {alpha}.")
        return pd.DataFrame(self.numbers[:, 3:], self.names, copy=True)

    def _facts(self, labels: Mapping[str, str]) -> Facts:
        effects = self.effects or []
        lines = [
            Line("Dep. Variable", labels.get(self.outcome, self.outcome)),
            Line("Method", self.method),
            Line("Effects", "none" if self.effects == [] else ", ".join(effects)),
            Line("Weights", labels.get(self.weights, self.weights)),
            Line("Covariance Type", self.covariance),
            Line("No. Observations", f"{self.nobs:,}"),
            Line("R-squared", fixed(4)(self.rsquared)),
        ]
        return Facts(lines, fixed_effects=effects)

    def among(self, effects: list[str]) -> ForeignFit:
        """Itself beside fits that have these effects. Dummies for one of them count as that."""
        spelled = {tuple(sorted(effect.split("^"))): effect for effect in effects}
        dummies = {
            name: spelled[variables_of(name)]
            for name in self.names
            if variables_of(name) in spelled and all(part.level for part in parts_of(name))
        }
        own = [spelled[tuple(sorted(effect.split("^")))] for effect in self.effects or []]
        own = list(dict.fromkeys([*own, *dummies.values()]))
        if not own:
            return self
        # Beside effects, an intercept is only a matter of their normalisation.
        hidden = [name for name in self.names if name in dummies or not parts_of(name)]
        return replace(self, effects=own, dummies=tuple(hidden))
