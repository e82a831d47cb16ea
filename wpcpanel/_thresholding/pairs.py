"""Residual correlations, a block of pairs at a time, so that no N x N matrix is needed."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from wpcpanel._solvers.linalg import blocks
from wpcpanel._solvers.records import Array


def omega(n: int, t: Array | int) -> Array:
    """The threshold's rate, √(log N / T) + 1/√N."""
    return np.sqrt(np.log(n) / np.maximum(t, 1)) + 1 / np.sqrt(n)


@dataclass(frozen=True)
class Pairs:
    """Pairs of entities with `rows` > `columns`; each correlation is `z` times `rate`, its ω."""

    rows: Array
    columns: Array
    z: Array
    rate: Array


@dataclass(frozen=True)
class Sample:
    """T x N residuals, zero where missing. `observed` is 0/1, or None if nothing is missing."""

    cells: Array
    observed: Array | None

    def take(self, periods: Array | slice, entities: slice = slice(None)) -> Sample:
        """A part of the sample."""
        observed = None if self.observed is None else self.observed[periods, entities]
        return Sample(self.cells[periods, entities], observed)

    def variances(self) -> Array:
        """Each entity's mean square."""
        counts = len(self.cells) if self.observed is None else self.observed.sum(axis=0)
        return np.einsum("ti,ti->i", self.cells, self.cells) / np.maximum(counts, 1)

    def standardized(self) -> Sample:
        """Scaled to a mean square of one."""
        scale = np.sqrt(self.variances())
        return Sample(self.cells / np.where(scale > 0, scale, 1), self.observed)

    def shared(self, rows: slice) -> Array:
        """How many periods these entities share with each entity up to the last of them."""
        if self.observed is None:
            return np.array(float(len(self.cells)))
        return self.observed[:, rows].T @ self.observed[:, : rows.stop]

    def products(self, rows: slice) -> Array:
        """The sums of products that go with `shared`."""
        return self.cells[:, rows].T @ self.cells[:, : rows.stop]

    def row_blocks(self) -> Iterator[slice]:
        """Slices of entities whose pairs make a block of work."""
        n = self.cells.shape[1]
        return blocks(n, n, max(1 << 17, 48 * n))


def pairs_above(
    sample: Sample, constant: float, whole: Sample | None = None
) -> Iterator[tuple[slice, Pairs]]:
    """The pairs whose correlation in `sample` exceeds `constant` · ω, with ω that of `whole`."""
    unit, whole = sample.standardized(), whole or sample
    n = whole.cells.shape[1]
    for rows in unit.row_blocks():
        sums, counts = unit.products(rows), np.maximum(unit.shared(rows), 1)
        rates = omega(n, whole.shared(rows))
        hits = np.flatnonzero(np.abs(sums) > constant * rates * counts)
        i, j = np.divmod(hits, rows.stop)
        lower = j < i + rows.start
        hits, i, j = hits[lower], i[lower] + rows.start, j[lower]
        rate = pick(rates, hits)
        # Over a few shared periods the ratio to the full variances can pass one.
        correlations = np.clip(pick(sums, hits) / pick(counts, hits), -1, 1)
        yield rows, Pairs(i.astype(np.int32), j.astype(np.int32), correlations / rate, rate)


def pick(block: Array, hits: Array) -> Array:
    """Entries of a block by flat position; a scalar stands for a block of equal entries."""
    return block.ravel()[hits] if block.ndim else np.full(len(hits), block)
