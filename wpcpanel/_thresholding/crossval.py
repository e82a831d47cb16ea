"""Cross-validation of C ("Choosing C" in the manual), for a whole grid in one pass over the pairs.

The loss is Σ_folds ‖s_C(R_train) - R_test‖², with R (N x N) from the standardised residuals.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from wpcpanel._solvers.records import Array, Tick, no_tick
from wpcpanel._thresholding.pairs import Residuals, omega, pairs_above, pick
from wpcpanel._thresholding.rules import PIECES

STEP = 0.05
N_FOLDS = 5
_BIN = STEP / 10  # every knot of every rule, at every C of the grid, is a whole number of bins


def grid(n: int, t: int) -> Array:
    """C from zero, in steps of `STEP`, until C·ω reaches one."""
    last = int(np.ceil(1 / omega(n, t) / STEP))
    return np.round(STEP * np.arange(last + 1), 2)


def folds(resid: Residuals) -> Iterator[tuple[Residuals, Residuals]]:
    """Each block of consecutive periods, as the test, after the rest, to train on."""
    periods = np.arange(len(resid.cells))
    n_folds = min(N_FOLDS, max(2, len(periods) // 2))
    for held in np.array_split(periods, n_folds):
        yield resid.take(np.delete(periods, held)), resid.take(held)


def loss_changes(resid: Residuals, constants: Array, rule: str, tick: Tick = no_tick) -> Array:
    """The loss at each C of a rising grid, less `diagonal_loss`.

    A pair whose entry is a·s(z), with a = ω√(R_ii R_jj), adds 2·(a²s² - 2·a·s·R_test,ij), times the
    share of the test periods in which it is observed. As s is piecewise linear in z and C, five
    sums over the pairs in each bin of |z| give that for every C.
    """
    sums = _binned_sums(resid.standardized(), constants, tick)
    last_bin = sums.shape[1] - 1
    tails = np.cumsum(sums[:, ::-1], axis=1)[:, ::-1]  # over each bin and all above it
    change = np.zeros(len(constants))
    above = np.zeros((5, len(constants)))
    for start, slope, shift in reversed(PIECES[rule]):
        first_bin = np.round(start * constants / _BIN).astype(int)
        tail = tails[:, np.minimum(first_bin, last_bin)]
        square_zz, square_z, square, cross_z, cross = tail - above
        # In this piece |s| = slope · |z| - cut. First Σ a²s², and then -2 Σ a·s·R_test.
        cut = shift * constants
        change += slope**2 * square_zz - 2 * slope * cut * square_z + cut**2 * square
        change -= 2 * (slope * cross_z - cut * cross)
        above = tail
    return 2 * change


def _binned_sums(unit: Residuals, constants: Array, tick: Tick) -> Array:
    """Σ a²z², Σ a²|z|, Σ a², Σ a·z·R_test and Σ a·sign(z)·R_test, in each bin of |z|."""
    n_bins = round(constants[-1] / _BIN) + 2
    sums = np.zeros((5, n_bins))
    for train, test in folds(unit):
        scale = np.sqrt(train.variances())
        for rows, pairs in pairs_above(train, constants[0], unit):
            tick("cross-validating")
            hits = (pairs.rows - rows.start) * rows.stop + pairs.columns
            size = np.abs(pairs.z)
            a = scale[pairs.rows] * scale[pairs.columns] * pairs.rate
            square = a**2 * pick(test.shared(rows) / len(test.cells), hits)
            cross = np.copysign(a, pairs.z) * pick(test.products(rows), hits) / len(test.cells)
            bins = (size / _BIN).astype(np.intp)
            terms = (square * size**2, square * size, square, cross * size, cross)
            sums += [np.bincount(bins, term, n_bins) for term in terms]
    return sums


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
