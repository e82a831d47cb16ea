"""The timing of treatment, and the part of a study that the untreated cells can predict."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wpcpanel._solvers.records import Array


@dataclass(frozen=True)
class Spells:
    """Where each cell lies between the switches of its entity's treatment. All are T x N.

    Attributes
    ----------
    began : ndarray
        The period of the latest switch, on or off; NaN if there has been none.
    since : ndarray
        Event time from that switch, in steps of the calendar: 1 in its own period.
    until : ndarray
        Event time of the next switch: 0 in the period before it; NaN if there is none.
    undated : ndarray
        True at a switch whose step before is unknown, so that it may have come earlier.
    """

    began: Array
    since: Array
    until: Array
    undated: Array


def spells(status: Array, positions: Array) -> Spells:
    """The spells of a T x N status: 1 treated, 0 untreated, and -1 unknown, taken as unchanged."""
    periods, steps = np.arange(len(status))[:, None], positions[:, None]
    last_known = np.maximum.accumulate(np.where(status >= 0, periods, 0))
    carried = np.take_along_axis(status, last_known, axis=0)
    switch, undated = np.zeros((2, *status.shape), bool)
    switch[1:] = (carried[1:] != carried[:-1]) & (carried[:-1] >= 0)
    undated[1:] = switch[1:] & ((status[:-1] < 0) | (np.diff(steps, axis=0) > 1))
    dates = np.where(switch, steps, np.nan)
    following = np.full(status.shape, np.nan)
    following[:-1] = np.fmin.accumulate(dates[:0:-1])[::-1]
    began = np.fmax.accumulate(np.where(switch, periods, np.nan))
    return Spells(began, steps + 1 - np.fmax.accumulate(dates), steps + 1 - following, undated)


def predictable(
    known: Array, fitted: Array, least_cells: int, least_controls: int
) -> tuple[Array, Array]:
    """Positions of the periods and entities that have enough known cells among one another.

    An entity needs `least_cells`, and a period `least_controls` from the `fitted` entities.
    """
    periods, entities = np.ones(known.shape[0], bool), np.ones(known.shape[1], bool)
    size = -1
    while size != (size := periods.sum() + entities.sum()):
        entities &= known[periods].sum(axis=0) >= least_cells
        periods &= (known & (entities & fitted)).sum(axis=1) >= least_controls
    return np.flatnonzero(periods), np.flatnonzero(entities)
