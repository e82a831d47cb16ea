"""Entities in groups, such as clusters or the regions that share time effects."""

from __future__ import annotations

import numpy as np

from wpcpanel._solvers.records import Array


class Partition:
    """N entities in `count` groups. `codes` numbers the groups' sorted `labels` from zero."""

    def __init__(self, labels: Array) -> None:
        self.labels, self.first, self.codes = np.unique(labels, True, True)
        self.count = len(self.labels)
        self._order = np.argsort(self.codes, kind="stable")
        self._starts = np.searchsorted(self.codes[self._order], np.arange(self.count))
        self.singles = np.array_equal(self.codes, np.arange(len(labels)))

    def sums(self, cells: Array) -> Array:
        """Sums over each group's entities, which lie along the last axis."""
        if self.count == 1:
            return cells.sum(axis=-1, keepdims=True)
        if self.singles:
            return cells
        return np.add.reduceat(cells[..., self._order] * 1, self._starts, axis=-1)

    def each(self, values: Array) -> Array:
        """Each entity's value from its group's, ready to broadcast."""
        return values if self.count == 1 or self.singles else values[..., self.codes]
