"""A checked panel: the arrays that the kernels take, their labels, and where they came from."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from wpcpanel._errors import Note


@dataclass(frozen=True)
class Categorical:
    """A categorical regressor, as the summary and the plots describe it.

    Attributes
    ----------
    name : str
        As the formula spells it, such as ``C(reform_bin)``.
    levels : tuple of str
        The levels in use, baseline included, in natural order.
    baseline : str or None
        The omitted level; None if the coding has none.
    columns : dict
        Level to the name of its main-effect column, where it has one.
    ordered : bool
        Whether the levels are ordered bins.
    reference : int or None
        The lead that `event_bins` pooled with the never treated, if any.
    """

    name: str
    levels: tuple[str, ...]
    baseline: str | None
    columns: dict[str, str]
    ordered: bool
    reference: int | None = None


@dataclass(frozen=True)
class Source:
    """The input behind a `PanelData`.

    Attributes
    ----------
    periods, entities, positions
        The grid as it was given, with the periods and entities that then left it.
    frame : DataFrame or None
        Our copy of a long frame. None for arrays and wide frames, as are the next three.
    rows : ndarray
        The rows of `frame` that are used.
    period, entity : ndarray
        For each of `rows`, its place in `periods` and `entities`.
    coding : Coding or None
        How a formula builds the regressors, which only `_formula` reads.
    labelled : bool
        Whether `periods` and `entities` are the user's labels, not an array's positions.
    order : ndarray or None
        The rows of a wide outcome in time's order, if it wasn't given in that order.
    """

    periods: pd.Index
    entities: pd.Index
    positions: NDArray[np.int64]
    frame: Any = None
    rows: NDArray[np.intp] | None = None
    period: NDArray[np.intp] | None = None
    entity: NDArray[np.intp] | None = None
    coding: Any = None
    labelled: bool = True
    order: NDArray[np.intp] | None = None


@dataclass(frozen=True)
class PanelData:
    """The user's data on a T x N grid. Every period and entity has an observed cell.

    Attributes
    ----------
    values : ndarray
        (1 + d) x T x N, the outcome first: finite, C-ordered, our own copy, zero where missing.
    weights : ndarray or None
        T x N observation weights with mean one over the observed cells, and zero where missing.
        None if every cell is observed and all weigh the same.
    weights_name : str or None
        What to call the user's weights; None if there are none.
    periods, entities : Index
        The user's labels, periods in time's order.
    positions : ndarray
        Each period's distance from the first, in whole steps.
    endog_name, exog_names
        Names of the variables.
    terms : dict
        Each formula term's positions in `exog_names`.
    categoricals : tuple of Categorical
    lagged_outcome : tuple of str
        The regressors that are built from the outcome's past.
    outcome_lags : dict
        Those of them that are the outcome itself, and how many steps earlier.
    lags_of : dict
        Each other regressor that is a lag: of what, and by how many steps. That is another
        regressor, or what a formula's lag() was given.
    n_missing : int
        Rows dropped for a missing value, or for a weight of zero. Those that lags and leads cost
        at an entity's ends don't count.
    notes : tuple of Note
        What was warned about while reading.
    source : Source
        The way back to the user's rows and formula.
    instruments, instrument_names, endogenous
        m x T x N instruments, if there are any, their names, and those of what they stand in for.
    tie_across_periods : str
        How the formula ties one period's error to another's regressors or instruments, and the
        remedy. An estimator that mixes the periods must then refuse it, with `refuse_mixing`.
    noisy : bool
        Whether the endogenous regressors are those of noisy(), and so stand for themselves.
    """

    values: NDArray[np.float64]
    weights: NDArray[np.float64] | None
    periods: pd.Index
    entities: pd.Index
    positions: NDArray[np.int64]
    endog_name: str = "y"
    exog_names: tuple[str, ...] = ()
    weights_name: str | None = None
    terms: dict[str, tuple[int, ...]] = field(default_factory=dict)
    categoricals: tuple[Categorical, ...] = ()
    lagged_outcome: tuple[str, ...] = ()
    n_missing: int = 0
    notes: tuple[Note, ...] = ()
    source: Any = None
    outcome_lags: dict[str, int] = field(default_factory=dict)
    lags_of: dict[str, tuple[str, int]] = field(default_factory=dict)
    instruments: NDArray[np.float64] | None = None
    instrument_names: tuple[str, ...] = ()
    endogenous: tuple[str, ...] = ()
    tie_across_periods: str = ""
    noisy: bool = False
