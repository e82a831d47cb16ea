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
    periods = np.ones(t, bool)
    entities = np.ones(n, bool)
    if panel.cell_weights is None and panel.groups is None:
        return np.arange(t), np.arange(n)
    observed = panel.observed
    dummies = panel.group_terms
    # Dropping a period can leave an entity too few cells, and the other way round.
    while True:
        before = periods.sum() + entities.sum()
        if panel.groups is None:
            shared = observed
            effects = int(panel.time_effects)
        else:
            # A cell that is alone in its group and period is used up by their effect.
            counts = observed[:, entities] @ dummies[entities]
            shared = observed & (counts[:, panel.groups] > 1)
            effects = (counts > 0).sum(axis=1)
        entities &= shared[periods].sum(axis=0) > r + panel.n_entity_terms
        periods &= observed[:, entities].sum(axis=1) > r + effects
        if periods.sum() + entities.sum() == before:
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
    while size != reached.sum():
        size = reached.sum()
        periods = observed[:, reached].any(axis=1)
        reached = observed[periods].any(axis=0)
    if not reached.all():
        smaller_part = reached if 2 * size <= len(reached) else ~reached
        raise Disconnected(np.flatnonzero(smaller_part))


def anchored(panel: Panel) -> Panel:
    """The panel with one cell, of value zero, wherever a group has none in a period.

    That group's time effect fits the cell exactly, so it changes no estimate. It only fixes an
    effect that nothing else would.
    """
    if panel.groups is None or panel.cell_weights is None:
        return panel
    periods, groups = np.nonzero(panel.observed @ panel.group_terms == 0)
    # The cell goes to the group's first entity, with that entity's mean weight.
    first = np.unique(panel.groups, return_index=True)[1]
    entities = first[groups]
    weights = panel.cell_weights.copy()
    mean_weights = weights.sum(axis=0) / panel.observed.sum(axis=0)
    weights[periods, entities] = mean_weights[entities]
    return replace(panel, cell_weights=weights)
