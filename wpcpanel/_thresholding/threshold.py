"""The thresholded error covariance Σ̃."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wpcpanel._solvers.faults import NotPositiveDefinite, TooLarge
from wpcpanel._solvers.linalg import cholesky
from wpcpanel._solvers.records import Array, Tick, no_tick
from wpcpanel._solvers.weights import DenseWeight, DiagonalWeight, Weight
from wpcpanel._thresholding import crossval
from wpcpanel._thresholding.pairs import Pairs, Sample, omega, pairs_above
from wpcpanel._thresholding.rules import shrink

DENSE_LIMIT = 20_000
# An eigenvalue below this can't be told from rounding.
_SINGULAR = 1e-9
_SCREEN = 400


@dataclass(frozen=True)
class Thresholding:
    """How to threshold. `constant` None means cross-validation, `floor` None its default."""

    constant: float | None = None
    rule: str = "soft"
    floor: float | None = None
    dense_limit: int = DENSE_LIMIT


@dataclass(frozen=True)
class SparseCovariance:
    """Σ̃, as its variances and the correlations kept below its diagonal."""

    variances: Array
    rows: Array
    columns: Array
    correlations: Array
    constant: float
    floor: float

    @property
    def share_kept(self) -> float:
        """The share of the correlations that aren't zero."""
        n = len(self.variances)
        return len(self.rows) / max(n * (n - 1) / 2, 1)

    def matrix(self) -> Array:
        """Σ̃ as an N x N array."""
        scale = np.sqrt(self.variances)
        entries = self.correlations * scale[self.rows] * scale[self.columns]
        return _symmetric(self.variances, self.rows, self.columns, entries)

    def weight(self) -> Weight:
        """W = Σ̃⁻¹."""
        n = len(self.variances)
        if not len(self.rows):
            return DiagonalWeight(n, np.sqrt(self.variances))
        root = cholesky(self.matrix())
        assert root is not None  # `estimate` has tested it with a margin
        return DenseWeight(n, root)


def _symmetric(diagonal: Array, rows: Array, columns: Array, entries: Array) -> Array:
    matrix = np.diag(diagonal)
    matrix[rows, columns] = matrix[columns, rows] = entries
    return matrix


def _collect(sample: Sample, constant: float, whole: Sample | None = None) -> Pairs:
    found = [vars(pairs) for _, pairs in pairs_above(sample, constant, whole)]
    return Pairs(**{name: np.concatenate([part[name] for part in found]) for name in found[0]})


def _kept(pairs: Pairs, constant: float, rule: str) -> tuple[Array, Array, Array]:
    keep = np.abs(pairs.z) > constant
    entries = shrink(pairs.z[keep], constant, rule) * pairs.rate[keep]
    return pairs.rows[keep], pairs.columns[keep], entries


def _meets(pairs: Pairs, n: int, constant: float, rule: str, floor: float) -> bool:
    """Whether the thresholded correlations' smallest eigenvalue reaches `floor`."""
    rows, columns, entries = _kept(pairs, constant, rule)
    room, sizes = 1 - max(floor, _SINGULAR), np.abs(entries)
    if np.max(np.bincount(rows, sizes, n) + np.bincount(columns, sizes, n)) <= room:
        return True  # by Gershgorin's discs
    return cholesky(_symmetric(np.full(n, room), rows, columns, entries)) is not None


def _candidates(sample: Sample, rule: str, floor: float) -> Array:
    """The grid, less the small C at which a corner of the matrix already breaks the floor.

    The whole matrix fails wherever a principal block does, and most pairs matter only at such C.
    """
    t, n = sample.cells.shape
    constants = crossval.grid(n, t)
    if n < 2 * _SCREEN:
        return constants
    corner = _collect(sample.take(slice(None), slice(_SCREEN)), 0.0, sample)
    first = next(k for k, c in enumerate(constants) if _meets(corner, _SCREEN, c, rule, floor))
    return constants[first:]


def check_size(n: int, options: Thresholding) -> None:
    """Refuse an N x N matrix past the limit."""
    if n > options.dense_limit:
        raise TooLarge("covariance", n, options.dense_limit)


def estimate(sample: Sample, options: Thresholding, tick: Tick = no_tick) -> SparseCovariance:
    """Threshold the residuals' covariance at the given C, or at the best admissible one."""
    (t, n), rule, constant = sample.cells.shape, options.rule, options.constant
    check_size(n, options)
    if constant is None:
        floor = min(float(omega(n, t)) / 2, 0.5) if options.floor is None else options.floor
        constants = _candidates(sample, rule, floor)
        losses = crossval.loss_changes(sample, constants, rule, tick)
        pairs = _collect(sample, constants[0])
        for constant in constants[np.argsort(losses, kind="stable")]:
            tick("testing the eigenvalue floor")
            if _meets(pairs, n, constant, rule, floor):
                break  # at the latest at the largest C, whose matrix is diagonal
    else:
        floor, pairs = 0.0, _collect(sample, constant)
        if not _meets(pairs, n, constant, rule, floor):
            constants = _candidates(sample, rule, floor)
            pairs = _collect(sample, constants[0])
            smallest = next(c for c in constants if _meets(pairs, n, c, rule, floor))
            raise NotPositiveDefinite(constant, float(smallest))
    assert constant is not None
    kept = _kept(pairs, constant, rule)
    return SparseCovariance(sample.variances(), *kept, float(constant), floor)


def path(sample: Sample, rule: str, floor: float) -> dict[str, Array]:
    """The loss at each C of the grid, the share of correlations kept, and whether C is admitted."""
    t, n = sample.cells.shape
    constants, candidates = crossval.grid(n, t), _candidates(sample, rule, floor)
    pairs = _collect(sample, candidates[0])
    kept = np.zeros(len(constants))
    for _, block in pairs_above(sample, 0.0):
        kept += len(block.z) - np.searchsorted(np.sort(np.abs(block.z)), constants, side="right")
    admitted = [c >= candidates[0] and _meets(pairs, n, c, rule, floor) for c in constants]
    return {
        "threshold": constants,
        "loss": crossval.diagonal_loss(sample) + crossval.loss_changes(sample, constants, rule),
        "share_kept": kept / max(n * (n - 1) / 2, 1),
        "admissible": np.array(admitted),
    }
