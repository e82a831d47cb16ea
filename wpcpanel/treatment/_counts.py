"""The options `family` and `exposure`, checked against the data."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from wpcpanel._data.columns import to_floats
from wpcpanel._errors import IdentificationError, PanelDataError, listing
from wpcpanel._solvers.records import Array
from wpcpanel.treatment._assignment import Assignment, read_column


def _first(given: Assignment, cells: Array, values: Array) -> str:
    t, i = np.argwhere(cells)[0]
    return f"{values[t, i]:g} for {given.naming(np.array([i]))} in {given.periods[t]}"


def _exposure(given: Assignment, exposure: Any) -> tuple[Array, str]:
    """The T x N exposures, which are one in the cells that aren't used, and their name."""
    source = given.table("exposure=").source
    column = read_column(source.frame, exposure, "exposure")
    name = "exposure" if column.name is None else str(column.name)
    grid = np.ones(given.status.shape)
    grid[source.period, source.entity] = to_floats(column.iloc[source.rows], name)
    bad = given.observed & ~(np.isfinite(grid) & (grid > 0))
    if bad.any():
        raise PanelDataError(
            f"The exposure {name!r} must be positive, and is {_first(given, bad, grid)}. Give the "
            "number at risk itself, not its logarithm, and drop the rows that have none."
        )
    return np.where(given.observed, grid, 1), name


def of_counts(given: Assignment, exposure: Any) -> Assignment:
    """The assignment under ``family="poisson"``."""
    outcome = given.table("family=").endog_name
    y = given.study.values[0]
    if given.covariates:
        raise IdentificationError(
            f"family='poisson' takes no covariates, and the formula has {listing(given.covariates)}"
            f". Write '{outcome} ~ 1'. A size such as the population goes in exposure=, and "
            "time_effects_by= compares the treated with controls of their own kind."
        )
    negative = given.observed & (y < 0)
    if negative.any():
        raise PanelDataError(
            f"Under family='poisson' the outcome {outcome!r} can't be negative, and it is "
            f"{_first(given, negative, y)}. Give the counts themselves, not their logarithms."
        )
    if exposure is None:
        return replace(given, counts=True)
    grid, name = _exposure(given, exposure)
    study = replace(given.study, exposure=grid)
    return replace(given, study=study, counts=True, exposure_name=name)
