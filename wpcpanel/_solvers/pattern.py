"""What the pattern of observed cells can identify."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from wpcpanel._solvers.faults import Disconnected
from wpcpanel._solvers.records import Array, Panel


def informative(panel: Panel, r: int) -> tuple[Array, Array]:
    """Positions of the periods and entities that have more observations than own parameters.

    The others are fitted exactly: they say nothing about β, and add nothing to the objective.
    """
    t, n = panel.shape
    periods, entities = np.ones(t, bool), np.ones(n, bool)
    if panel.cell_weights is not None or panel.groups is not None:
        observed, dummies, size = panel.observed, panel.group_terms, -1
        while size != (size := periods.sum() + entities.sum()):
            shared, effects = observed, int(panel.time_effects)
            if panel.groups is not None:
                # A cell that is alone in its group and period is used up by their effect.
                counts = observed[:, entities] @ dummies[entities]
                shared, effects = observed & (counts[:, panel.groups] > 1), (counts > 0).sum(axis=1)
            entities &= shared[periods].sum(axis=0) > r + panel.n_entity_terms
            periods &= observed[:, entities].sum(axis=1) > r + effects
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


def anchored(panel: Panel) -> Panel:
    """The panel with one cell, of value zero, wherever a group has none in a period.

    That group's time effect fits the cell exactly, so it changes no estimate. It only fixes an
    effect that nothing else would.
    """
    if panel.groups is None or panel.cell_weights is None:
        return panel
    periods, groups = np.nonzero(panel.observed @ panel.group_terms == 0)
    weights, first = panel.cell_weights.copy(), np.unique(panel.groups, return_index=True)[1]
    weights[periods, first[groups]] = (weights.sum(axis=0) / panel.observed.sum(axis=0))[
        first[groups]
    ]
    return replace(panel, cell_weights=weights)
