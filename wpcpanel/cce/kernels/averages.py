"""Period averages that don't move as entities come and go. Missing cells hold zeros.

They are the period effects a_t of a fit that also has each entity's intercept and trend. With K_i
projecting off those on entity i's rows, a solves (Σ_i K_i) a = Σ_i K_i v_i. In a balanced panel
that is the plain mean less its own intercept and trend.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from wpcpanel._solvers.records import Array, Panel
from wpcpanel.cce.kernels.by_entity import dot, on_cells, orthonormal, partial_out


class Averages:
    """The two-way fit on the T x N `observed` cells, where each entity has the T x a `trends`."""

    def __init__(self, observed: Array, trends: Array) -> None:
        self.observed = observed
        self.trends = trends
        self.balanced = bool(np.all(observed == observed[:, :1]))
        rows = observed[:, :1] if self.balanced else observed
        self.basis = orthonormal(trends.T[:, :, None] * rows)

    @cached_property
    def _inverse(self) -> Array:
        """Of Σ_i K_i, but for the paths that every entity's own terms reproduce."""
        explained = np.tensordot(self.basis, self.basis, ([0, 2], [0, 2]))
        sum_K = np.diag(self.observed.sum(axis=1)) - explained
        values, vectors = np.linalg.eigh(sum_K)
        identified = values > 1e-11 * self.observed.shape[1]
        return (vectors[:, identified] / values[identified]) @ vectors[:, identified].T

    def within(self, stack: Array) -> Array:
        """K_i of each member of a stack."""
        stack = stack * self.observed
        for column in self.basis:
            stack -= dot(stack, column)[:, None] * column
        return stack

    def effects(self, stack: Array) -> Array:
        """T x q: the a_t of each member."""
        sums = self.within(stack).sum(axis=2).T
        if self.balanced:
            return sums / self.observed.shape[1]
        return self._inverse @ sums

    def scaled(self, stack: Array) -> Array:
        """The `effects` over each member's root mean square.

        In those units, an average that is only rounding error stays too small to count as a series.
        """
        sizes = np.sqrt(dot(stack, stack).sum(axis=1) / max(self.observed.sum(), 1))
        return self.effects(stack) / np.where(sizes > 0, sizes, 1)

    def residuals(self, stack: Array) -> Array:
        """What the two-way fit leaves of each member."""
        return self.within(stack - self.effects(stack).T[:, :, None])

    def one_path(self, panel: Panel, x: Array) -> bool:
        """Whether x_it = s_i g_t beside the entities' own terms, which makes x a common factor.

        The longest entity in which x varies gives g_t. It must share most of the panel's cells.
        """
        net = self.within(x[None])[0]
        variation = dot(net, net)
        varies = variation > 1e-24 * dot(x, x)
        longest = np.lexsort([variation, self.observed.sum(axis=0), varies])[-1]
        shared = self.observed & self.observed[:, [longest]]
        if not varies.any() or shared.sum() < self.observed.sum() / 2:
            return False

        path = net[:, [longest]] / np.sqrt(variation[longest])
        on_shared = on_cells(panel, net[None], shared)
        (left,), _ = partial_out(on_shared, np.hstack([self.trends, path]))
        explained = dot(left, left) < 1e-12 * variation
        return bool(explained[varies].all())
