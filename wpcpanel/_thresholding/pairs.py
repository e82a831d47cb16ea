"""Residual correlations, a block of pairs at a time, so that no N x N matrix is needed."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from wpcpanel._solvers.linalg import BLOCK, blocks
from wpcpanel._solvers.records import Array


def omega(n: int, t: Array | int) -> Array:
    """The threshold's rate ω = √(log N / T) + 1/√N (section 4.1 of the paper)."""
    return np.sqrt(np.log(n) / np.maximum(t, 1)) + 1 / np.sqrt(n)


@dataclass(frozen=True)
class Pairs:
    """Pairs i > j of entities, in `rows` and `columns`, with z = ρ_ij / ω_ij and `rate` = ω_ij."""

    rows: Array
    columns: Array
    z: Array
    rate: Array


@dataclass(frozen=True)
class Residuals:
    """û_it (T x N), zero where missing. `observed` is 0/1, or None if nothing is missing."""

    cells: Array
    observed: Array | None

    @property
    def nobs(self) -> int:
        """The number of observed cells."""
        return self.cells.size if self.observed is None else int(self.observed.sum())

    def take(self, periods: Array | slice, entities: Array | slice = slice(None)) -> Residuals:
        """Some periods, or some entities."""
        observed = None if self.observed is None else self.observed[periods, entities]
        return Residuals(self.cells[periods, entities], observed)

    def variances(self) -> Array:
        """R_ii = Σ_t û_it² / T_i (N), over the T_i periods in which i is observed."""
        counts = len(self.cells) if self.observed is None else self.observed.sum(axis=0)
        return np.einsum("ti,ti->i", self.cells, self.cells) / np.maximum(counts, 1)

    def standardized(self) -> Residuals:
        """û_it / √R_ii."""
        scale = np.sqrt(self.variances())
        return Residuals(self.cells / np.where(scale > 0, scale, 1), self.observed)

    def shared(self, rows: slice) -> Array:
        """T_ij, the periods that i in `rows` shares with j < rows.stop; a scalar if all are T."""
        if self.observed is None:
            return np.array(float(len(self.cells)))
        return self.observed[:, rows].T @ self.observed[:, : rows.stop]

    def products(self, rows: slice) -> Array:
        """Σ_t û_it û_jt, for the same pairs."""
        return self.cells[:, rows].T @ self.cells[:, : rows.stop]

    def row_blocks(self) -> Iterator[slice]:
        """Slices of entities whose pairs make a block of work."""
        n = self.cells.shape[1]
        return blocks(n, n, max(BLOCK, 64 * n))


def pairs_above(
    resid: Residuals, constant: float, whole: Residuals | None = None
) -> Iterator[tuple[slice, Pairs]]:
    """The pairs with |ρ_ij| > C·ω_ij, where ρ_ij = R_ij / √(R_ii R_jj) and ω is that of `whole`."""
    unit = resid.standardized()
    if whole is None:
        whole = resid
    for rows in unit.row_blocks():
        sums = unit.products(rows)
        counts = np.maximum(unit.shared(rows), 1)
        rates = omega(whole.cells.shape[1], whole.shared(rows))
        above = np.abs(sums) > constant * rates * counts
        above[:, rows] &= np.tri(len(above), k=-1, dtype=bool)  # only i > j
        hits = np.flatnonzero(above)
        i = hits // rows.stop
        j = hits - i * rows.stop
        rate = pick(rates, hits)
        # Over a few shared periods the ratio to the full variances can pass one.
        correlations = np.clip(pick(sums, hits) / pick(counts, hits), -1, 1)
        yield rows, Pairs(i + rows.start, j, correlations / rate, rate)


def pick(block: Array, hits: Array) -> Array:
    """Entries of a block by flat position; a scalar stands for a block of equal entries."""
    return block.take(hits) if block.ndim else np.full(len(hits), block)
