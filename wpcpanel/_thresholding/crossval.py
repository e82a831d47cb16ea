"""Cross-validation of the threshold constant C, for a whole grid in one pass over the pairs."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from wpcpanel._solvers.records import Array, Tick, no_tick
from wpcpanel._thresholding.pairs import Sample, omega, pairs_above, pick
from wpcpanel._thresholding.rules import RULES

STEP = 0.05
# Every knot of every rule, at every C of the grid, is a whole number of these bins.
_BIN = STEP / 10


def grid(n: int, t: int) -> Array:
    """C from zero, in steps of 0.05, until C·ω reaches one."""
    return np.round(STEP * np.arange(int(np.ceil(1 / omega(n, t) / STEP)) + 1), 2)


def _folds(sample: Sample) -> Iterator[tuple[Sample, Sample]]:
    periods = np.arange(len(sample.cells))
    for held in np.array_split(periods, min(5, max(2, len(periods) // 2))):
        yield sample.take(np.delete(periods, held)), sample.take(held)


def loss_changes(sample: Sample, constants: Array, rule: str, tick: Tick = no_tick) -> Array:
    """The loss at each C of a rising grid, less the loss of a diagonal matrix.

    On each piece of a rule the loss is quadratic in C, so five sums over the pairs in each bin of
    |z| give it for every C. With missing cells a pair counts by the share of the held-out block
    in which it is observed.
    """
    unit = sample.standardized()
    n_bins = round(constants[-1] / _BIN) + 2
    sums = np.zeros((5, n_bins))
    for train, test in _folds(unit):
        scale = np.sqrt(train.variances())
        for rows, pairs in pairs_above(train, constants[0], unit):
            tick("cross-validating")
            hits = (pairs.rows - rows.start) * np.int64(rows.stop) + pairs.columns
            size = np.abs(pairs.z)
            units = scale[pairs.rows] * scale[pairs.columns] * pairs.rate
            square = units**2 * (pick(test.shared(rows), hits) / len(test.cells))
            cross = units * np.sign(pairs.z) * pick(test.products(rows), hits) / len(test.cells)
            bins = (size / _BIN).astype(np.intp)
            terms = (square * size**2, square * size, square, cross * size, cross)
            for total, term in zip(sums, terms, strict=True):
                total += np.bincount(bins, term, n_bins)

    tails = np.cumsum(sums[:, ::-1], axis=1)[:, ::-1]
    change, above = np.zeros(len(constants)), np.zeros((5, len(constants)))
    for start, slope, shift in reversed(RULES[rule]):
        tail = tails[:, np.minimum(np.round(start * constants / _BIN).astype(int), n_bins - 1)]
        square_zz, square_z, square, cross_z, cross = tail - above
        cut, above = shift * constants, tail
        change += slope**2 * square_zz - 2 * slope * cut * square_z + cut**2 * square
        change -= 2 * (slope * cross_z - cut * cross)
    return 2 * change


def diagonal_loss(sample: Sample) -> float:
    """The loss when every correlation is set to zero."""
    loss = 0.0
    for train, test in _folds(sample.standardized()):
        seen = 1.0 if test.observed is None else test.observed.mean(axis=0)
        loss += np.sum(seen * (train.variances() - test.variances()) ** 2)
        for rows in test.row_blocks():
            squares = test.products(rows) ** 2 / np.maximum(test.shared(rows), 1)
            loss += 2 * np.tril(squares, rows.start - 1).sum() / len(test.cells)
    return float(loss)
