"""Cross-validation of C ("Choosing C" in the manual), for a whole grid in one pass over the pairs.

The loss is Σ_folds ‖s_C(R_train) - R_test‖², with R (N x N) from the standardised residuals.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from wpcpanel._solvers.records import Array, Tick, no_tick
from wpcpanel._thresholding.pairs import Residuals, omega, pairs_above, pick
from wpcpanel._thresholding.rules import PIECES

STEP, N_FOLDS = 0.05, 5
_BIN = STEP / 10  # every knot of every rule, at every C of the grid, is a whole number of bins


def grid(n: int, t: int) -> Array:
    """C from zero, in steps of `STEP`, until C·ω reaches one."""
    return np.round(STEP * np.arange(int(np.ceil(1 / omega(n, t) / STEP)) + 1), 2)


def folds(resid: Residuals) -> Iterator[tuple[Residuals, Residuals]]:
    """Each block of consecutive periods, as the test, after the rest, to train on."""
    periods = np.arange(len(resid.cells))
    for held in np.array_split(periods, min(N_FOLDS, max(2, len(periods) // 2))):
        yield resid.take(np.delete(periods, held)), resid.take(held)


def loss_changes(resid: Residuals, constants: Array, rule: str, tick: Tick = no_tick) -> Array:
    """The loss at each C of a rising grid, less `diagonal_loss`.

    A pair whose entry is a·s(z), with a = ω√(R_ii R_jj), adds 2·(a²s² - 2·a·s·R_test,ij), times the
    share of the test periods in which it is observed. As s is piecewise linear in z and C, five
    sums over the pairs in each bin of |z| give that for every C.
    """
    unit, n_bins = resid.standardized(), round(constants[-1] / _BIN) + 2
    sums = np.zeros((5, n_bins))
    for train, test in folds(unit):
        scale = np.sqrt(train.variances())
        for rows, pairs in pairs_above(train, constants[0], unit):
            tick("cross-validating")
            hits, size = (pairs.rows - rows.start) * rows.stop + pairs.columns, np.abs(pairs.z)
            a = scale[pairs.rows] * scale[pairs.columns] * pairs.rate
            square = a**2 * pick(test.shared(rows) / len(test.cells), hits)
            cross = np.copysign(a, pairs.z) * pick(test.products(rows), hits) / len(test.cells)
            bins = (size / _BIN).astype(np.intp)
            terms = (square * size**2, square * size, square, cross * size, cross)
            sums += [np.bincount(bins, term, n_bins) for term in terms]

    tails = np.cumsum(sums[:, ::-1], axis=1)[:, ::-1]
    change, above = np.zeros(len(constants)), np.zeros((5, len(constants)))
    for start, slope, shift in reversed(PIECES[rule]):
        tail = tails[:, np.minimum(np.round(start * constants / _BIN).astype(int), n_bins - 1)]
        square_zz, square_z, square, cross_z, cross = tail - above
        cut, above = shift * constants, tail
        change += slope**2 * square_zz - 2 * slope * cut * square_z + cut**2 * square
        change -= 2 * (slope * cross_z - cut * cross)
    return 2 * change


def diagonal_loss(resid: Residuals) -> float:
    """Σ_folds ‖diag(R_train) - R_test‖², the loss when every correlation is set to zero."""
    loss = 0.0
    for train, test in folds(resid.standardized()):
        seen = 1.0 if test.observed is None else test.observed.mean(axis=0)
        loss += np.sum(seen * (train.variances() - test.variances()) ** 2)
        for rows in test.row_blocks():
            squares = test.products(rows) ** 2 / np.maximum(test.shared(rows), 1)
            loss += 2 * np.tril(squares, rows.start - 1).sum() / len(test.cells)
    return float(loss)
