"""What the pattern of observed cells can identify."""

from __future__ import annotations

import numpy as np

from wpcpanel._solvers.faults import Disconnected
from wpcpanel._solvers.records import Array, Panel


def informative(panel: Panel, r: int) -> tuple[Array, Array]:
    """Positions of the periods and entities that have more observations than own parameters.

    The others are fitted exactly: they say nothing about β, and add nothing to the objective.
    """
    t, n = panel.shape
    periods, entities = np.ones(t, bool), np.ones(n, bool)
    if panel.cell_weights is not None:
        observed, size = panel.observed, -1
        while size != (size := periods.sum() + entities.sum()):
            entities &= observed[periods].sum(axis=0) > r + panel.n_entity_terms
            periods &= observed[:, entities].sum(axis=1) > r + panel.time_effects
    return np.flatnonzero(periods), np.flatnonzero(entities)


def trim(panel: Panel, r: int) -> tuple[Panel, Array, Array]:
    """The informative part of a panel, and its periods' and entities' positions."""
    periods, entities = informative(panel, r)
    if (len(periods), len(entities)) != panel.shape:
        panel = panel.take(periods, entities)
    return panel, periods, entities


def can_carry(panel: Panel, r: int) -> bool:
    """Whether r factors leave any degrees of freedom."""
    part = trim(panel, r)[0]
    return min(part.shape) > 0 and part.df_resid(r) > 0


def most_factors(panel: Panel, up_to: int) -> int:
    """The largest r up to `up_to` that the panel can carry; -1 if not even zero."""
    r = min(up_to, *panel.shape)
    while r >= 0 and not can_carry(panel, r):
        r -= 1
    return r


def check_connected(observed: Array) -> None:
    """Raise if some entities share no period, directly or through others, with the rest."""
    reached = np.arange(observed.shape[1]) == 0
    size = 0
    while size != (size := reached.sum()):
        reached = observed[observed[:, reached].any(axis=1)].any(axis=0)
    if not reached.all():
        raise Disconnected(np.flatnonzero(reached if 2 * size <= len(reached) else ~reached))
