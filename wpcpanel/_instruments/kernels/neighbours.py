"""The instrument of a noisy regressor ("Noise in a regressor" in the manual).

S (T x T) adds a path's previous and next values. Where one is missing, the value itself stands in.
K is the filter, P projects on the filtered constant, trends and factors, and A = K'(I - P)K.

    c = tr(S'A) / tr(A)          z_i = (S - cI) x_i

Noise e that is independent over time has E[e'(S - cI)'A e] = 0, so z is a valid instrument.
With missing cells or weights, each entity has its own S, A and c.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from wpcpanel._solvers.effects import orthonormal, trend_terms
from wpcpanel._solvers.linalg import alike, blocks
from wpcpanel._solvers.over_time import TimeWeight
from wpcpanel._solvers.problem import set_up
from wpcpanel._solvers.records import Array, Panel, SolverOptions
from wpcpanel._solvers.weights import Weight


def neighbour_sums(cells: Array, panel: Panel) -> Array:
    """S x_i, for a T x N grid that is zero where missing, or a stack of them."""
    observed = panel.observed
    linked = observed[1:] & observed[:-1] & (np.diff(panel.positions) == 1)[:, None]
    change = np.diff(cells, axis=-2) * linked
    sums = 2 * cells
    sums[..., :-1, :] += change  # the next value, in place of the value itself
    sums[..., 1:, :] -= change  # and the previous one
    return sums


class Centres:
    """Each entity's c under one filter, as a function of the factors.

    With Q an orthonormal basis of the filtered constant, trends and factors,
    tr(S'A) = ⟨KS, K⟩ - ⟨Q'KS, Q'K⟩, and tr(A) is the same with I for S.
    """

    def __init__(self, panel: Panel, over_time: TimeWeight) -> None:
        T, N = panel.shape
        # Entities with the same cells and weights share a c, so one stands for them all.
        weights = panel.cell_weights
        groups = [np.arange(N)] if weights is None else list(alike(weights.T))
        self.group = np.empty(N, int)
        for g, entities in enumerate(groups):
            self.group[entities] = g
        first = np.array([entities[0] for entities in groups])
        self.panel = replace(panel, values=panel.values[:1], instruments=None)
        self.panel = self.panel.take(np.arange(T), first)
        self.over_time = over_time

        self.KS_K = np.zeros(len(groups))
        self.K_K = np.zeros(len(groups))
        for periods in blocks(T, T * len(groups), 1 << 21):
            identity = np.eye(T)[periods, :, None] * self.panel.observed
            K = self._filter(identity)
            KS = self._filter(neighbour_sums(identity, self.panel))
            self.KS_K += np.einsum("sti,sti->i", KS, K)
            self.K_K += np.einsum("sti,sti->i", K, K)

    def _filter(self, cells: Array) -> Array:
        return self.over_time.whiten(self.panel.weighted(cells), self.panel)

    def __call__(self, factors: Array) -> Array:
        """The N values of c."""
        panel = self.panel
        H = orthonormal(trend_terms(panel), factors).T[:, :, None] * panel.observed
        Q = np.linalg.qr(self._filter(H).T)[0].T
        K_Q = panel.weighted(self.over_time.whiten_adjoint(Q, panel))  # K'Q
        SA = self.KS_K - np.einsum("kti,kti->i", neighbour_sums(K_Q, panel), K_Q)
        A = self.K_K - np.einsum("kti,kti->i", K_Q, K_Q)
        return (SA / A)[self.group]


def net_of_time_effects(x: Array, panel: Panel) -> Array:
    """A stack of regressors without the path that the entities share.

    Where the entities differ in S and c, the time effects wouldn't absorb that path's part of z.
    """
    if panel.cell_weights is None or not panel.time_effects:
        return x
    additive = replace(panel.for_least_squares(), n_entity_terms=min(panel.n_entity_terms, 1))
    net = []
    for cells in x:
        problem = set_up(replace(additive, values=cells[None]), Weight(panel.shape[1]))
        net.append(problem.parts(problem.solve(0, SolverOptions()), 0).resid)
    return np.array(net)


def own_instruments(x: Array, panel: Panel, c: Array) -> Array:
    """Z = (S - cI) x, for a stack of regressors."""
    return neighbour_sums(x, panel) - c * x
