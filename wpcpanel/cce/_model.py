"""The model whose slopes differ between entities."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from wpcpanel import _data, _formula
from wpcpanel._data import PanelData, require_spacing
from wpcpanel._errors import IdentificationError, PanelDataError, collect_warnings, listing
from wpcpanel._results import covariances, options
from wpcpanel._results.fitted import read_clusters
from wpcpanel._results.lags import families, outcome_lags
from wpcpanel._results.model import Model
from wpcpanel._results.spelling import resolve
from wpcpanel._solvers.records import Array, Panel
from wpcpanel.cce import _guards
from wpcpanel.cce._results import PanelCCEResults
from wpcpanel.cce._variable import read_variable
from wpcpanel.cce.kernels.cce import CCE

_TRENDS = {"linear": 1, "quadratic": 2}


class PanelCCE(Model):
    """A panel regression whose slopes differ between entities, by common correlated effects.

    The model is ``y_it = x_it'β_i + λ_i'f_t + μ_i + u_it``. The period averages of y and x stand in
    for the factors, so their number isn't chosen. They are net of the entities' intercepts and
    trends, so they don't move as entities come and go. `from_formula` is the usual way in.

    Parameters
    ----------
    endog, exog, missing, max_cells
        As in `PanelIFE`.
    trend : {None, "linear", "quadratic"}
        A trend for each entity.
    averages : bool or list of str
        The variables whose period averages enter each entity's regression. True is the outcome and
        the regressors; beside a lagged outcome, only their current values. False is none, which
        leaves no time effects either. With a formula, a list may name other columns too.
    average_lags : int, optional
        How many lags of the averages enter too. By default none, or ⌊T^(1/3)⌋ beside a lagged
        outcome.
    """

    def __init__(
        self,
        endog: Any,
        exog: Any,
        *,
        trend: str | None = None,
        averages: bool | Sequence[str] = True,
        average_lags: int | None = None,
        missing: str = "drop",
        max_cells: int | None = None,
    ) -> None:
        missing = options.choice("missing", missing, ("drop", "raise"))
        self._formula = None
        self._data = _data.from_arrays(endog, exog, missing=missing, max_cells=max_cells)
        self._settle(trend, averages, average_lags, None)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        entity: Any = None,
        time: Any = None,
        trend: str | None = None,
        averages: bool | Sequence[str] = True,
        average_lags: int | None = None,
        missing: str = "drop",
        max_cells: int | None = None,
    ) -> PanelCCE:
        """Build the model from a formula and a long table.

        Parameters
        ----------
        formula, data, entity, time
            As in `PanelIFE.from_formula`. Each entity has an intercept of its own.
        trend, averages, average_lags, missing, max_cells
            As in `PanelCCE`.

        Examples
        --------
        >>> from wpcpanel.datasets import load_cigar
        >>> model = PanelCCE.from_formula(
        ...     "np.log(sales) ~ np.log(price / cpi)", load_cigar(), entity="state", time="year"
        ... )
        >>> model.fit(ar_order=2).slopes.shape
        (46, 1)
        """
        model = cls.__new__(cls)
        missing = options.choice("missing", missing, ("drop", "raise"))
        names = _formula.capture_environment(1)
        how = {"entity": entity, "time": time, "eval_env": names, "max_cells": max_cells}
        model._formula = formula
        model._data = _formula.from_formula(formula, data, effects="entity", missing=missing, **how)
        model._settle(trend, averages, average_lags, how)
        return model

    def _settle(self, trend: Any, averages: Any, lags: Any, how: dict[str, Any] | None) -> None:
        """Check the options. `how` is the way to read a further variable, if there is one."""
        data = self._data
        if not data.exog_names:
            raise IdentificationError("PanelCCE estimates slopes, so it needs a regressor.")
        self._trend = None if trend is None else options.choice("trend", trend, _TRENDS)
        self._averages = _averaged_names(data, averages)
        if lags is None:
            dynamic = bool(data.lagged_outcome and self._averages)
            lags = int(len(data.periods) ** (1 / 3) + 1e-9) if dynamic else 0
        elif options.integer("average_lags", lags) and not self._averages:
            raise ValueError(f"average_lags={lags} needs averages, and there are none.")
        if trend or lags:
            require_spacing(data, "A trend" if trend else "average_lags")

        own = [data.endog_name, *data.exog_names]
        others = [name for name in self._averages if name not in own]
        self._recipe = CCE(
            averaged=tuple([*own, *others].index(name) for name in self._averages),
            average_lags=int(lags),
            others=np.array([_on_grid(name, data, how) for name in others]) if others else None,
        )

    @property
    def _panel(self) -> Panel:
        data = self._data
        return Panel(
            data.values, data.weights, data.positions, 1 + _TRENDS.get(self.trend or "", 0)
        )

    @property
    def trend(self) -> str | None:
        """The entities' trends."""
        return self._trend

    @property
    def averages(self) -> list[str]:
        """The variables that are averaged."""
        return list(self._averages)

    @property
    def average_lags(self) -> int:
        """How many lags of the averages are used."""
        return self._recipe.average_lags

    def fit(
        self,
        method: str = "mg",
        *,
        ar_order: int = 0,
        cov_type: str | None = None,
        cluster: Any = None,
        bias_correction: bool = True,
    ) -> PanelCCEResults:
        """Estimate the model.

        An entity that is too short for a regression of its own, or in which a regressor doesn't
        vary, is left out with a warning. It still counts in the averages.

        Parameters
        ----------
        method : {"mg", "pooled"}
            The mean of the entities' slopes, or a mean that weights each by the variation of its
            regressors. Only the first is the mean slope if slopes go with that variation.
        ar_order : int
            Filter the data by an autoregression of this order that the entities' errors share. On
            real panels 2 gives intervals that hold, and halves the error. It costs each entity
            that many periods, and as many after each gap.
        cov_type : {"panel-robust", "nonparametric"}, optional
            The second is Pesaran's, from the spread of the entities' slopes. The first, which is
            the default, widens it for correlation across entities, and for the bias of pooling.
        cluster : str, optional
            A column that groups the entities, if those of a group may be correlated.
        bias_correction : bool
            Remove the bias that a lagged outcome gives each entity's slopes. That takes ten more
            periods than the entity has coefficients. Without a lagged outcome it does nothing.

        Raises
        ------
        IdentificationError
            If fewer than three entities have slopes of their own, if the averages absorb a
            regressor, or if most entities are too short for the bias correction.
        """
        pooled = options.choice("method", method, ("mg", "pooled")) == "pooled"
        recipe = replace(self._recipe, pooled=pooled, ar_order=self._checked_ar_order(ar_order))
        if options.flag("bias_correction", bias_correction) and self._data.lagged_outcome:
            lags = outcome_lags(self._data, "The correction of a lagged outcome's bias")
            recipe = replace(recipe, outcome_lags=lags)
        if cov_type is None:
            cov_type = "panel-robust"
        chosen = covariances.parse(cov_type, None, True, recipe, types=PanelCCEResults._cov_types)
        fitted = _guards.fit(self._data, self._panel, recipe, read_clusters(self._data, cluster))
        return PanelCCEResults(self, fitted, chosen)

    def __repr__(self) -> str:
        return f"<PanelCCE: {self._description()}>"


def _averaged_names(data: PanelData, averages: Any) -> tuple[str, ...]:
    """The variables that `averages` stands for, spelled as the model spells them."""
    own = [data.endog_name, *data.exog_names]
    if isinstance(averages, bool | np.bool_):
        # Beside a lagged outcome, the averages' own lags stand for those of all the variables.
        lags = [name for name, (base, _) in data.lags_of.items() if base in own]
        past = {*data.lagged_outcome, *lags} if data.lagged_outcome else set()
        for shifts in families(data).values() if past else ():
            now = {name for name, shift in shifts.items() if shift == {0: 1}}
            if now:
                past = (past | {*shifts}) - now
        return tuple(name for name in own if averages and name not in past)
    if not isinstance(averages, str | list | tuple):
        raise ValueError(f"averages={averages!r} must be True, False or a list of variables.")
    names: list[str] = []
    for given in [averages] if isinstance(averages, str) else averages:
        name = resolve(given, [*own, *data.terms])
        names += [data.exog_names[k] for k in data.terms.get(name, ())] or [name]
    return tuple(dict.fromkeys(names))


def _on_grid(name: str, data: PanelData, how: dict[str, Any] | None) -> Array:
    """A variable that is averaged without being in the model, in the model's cells."""
    if how is None:
        known = listing([data.endog_name, *data.exog_names], 10)
        raise PanelDataError(f"averages has {name!r}, but the model's variables are {known}.")
    with collect_warnings():  # the model has spoken of these rows already
        other = read_variable(name, data.source.frame, **how)
    cells = (
        other.values[0]
        if other.weights is None
        else np.where(other.weights, other.values[0], np.nan)
    )
    # The label that isn't found, -1, picks the padding.
    padded = np.pad(cells, (0, 1), constant_values=np.nan)
    grid = padded[
        np.ix_(other.periods.get_indexer(data.periods), other.entities.get_indexer(data.entities))
    ]
    grid = grid if data.weights is None else np.where(data.weights, grid, 0)
    if np.isnan(grid).any():
        t, i = np.argwhere(np.isnan(grid))[0]
        raise PanelDataError(
            f"averages has {name!r}, which is missing on rows that the model uses, as for "
            f"{listing([data.entities[i]])} in {data.periods[t]}. Fill it in, or drop those rows."
        )
    return grid
