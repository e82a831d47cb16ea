"""Σ̃_ij = √(R_ii R_jj) · s(ρ_ij), with R = Û'Û/T (N x N) and threshold C·ω: the paper's 4.1."""

from __future__ import annotations

from dataclasses import dataclass
from math import ceil, comb

import numpy as np

from wpcpanel._solvers import sparse
from wpcpanel._solvers.faults import NotPositiveDefinite, TooLarge
from wpcpanel._solvers.linalg import cholesky
from wpcpanel._solvers.records import Array, Tick, no_tick
from wpcpanel._solvers.weights import DenseWeight, DiagonalWeight, SparseWeight, Weight
from wpcpanel._thresholding import crossval, likelihood_path
from wpcpanel._thresholding.pairs import Pairs, Residuals, omega, pairs_above
from wpcpanel._thresholding.rules import LIKELIHOOD, shrink

DENSE_LIMIT = 20_000
# The screen of pairs takes time that grows with N², so N may be at most this multiple of the limit.
_SCREENED = 2.5
_SINGULAR = 1e-9  # an eigenvalue below this can't be told from rounding
# These change the time, and never the result.
_LEAST_CORNER = 100
_POWER_STEPS = 10
_KRYLOV_STEPS = 12
_SPARSE_N = 300
_SPARSE_SHARE = 0.1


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
    ridge: float = 0.0  # κ of the likelihood rule

    @property
    def share_kept(self) -> float:
        """The share of the correlations that aren't zero."""
        return len(self.rows) / max(comb(len(self.variances), 2), 1)

    def matrix(self) -> Array:
        """Σ̃ as an N x N array."""
        return _symmetric(self.variances, self.rows, self.columns, self._covariances())

    def _covariances(self) -> Array:
        scale = np.sqrt(self.variances)
        return self.correlations * scale[self.rows] * scale[self.columns]

    def times(self, cells: Array) -> Array:
        """Σ̃ v, along an array's last axis."""
        n = len(self.variances)
        if _is_sparse(n, len(self.rows)):
            return self.weight().solve(cells)
        return (cells.reshape(-1, n) @ self.matrix()).reshape(cells.shape)

    def weight(self, limit: float = np.inf) -> Weight:
        """W = Σ̃⁻¹. A dense block of over `limit` entities is refused."""
        n = len(self.variances)
        if not len(self.rows):
            return DiagonalWeight(n, np.sqrt(self.variances))
        if _is_sparse(n, len(self.rows)):
            entries = _nonzeros(self.variances, self.rows, self.columns, self._covariances())
            weight = SparseWeight(n, entries)
            return weight.factored(limit) if n > limit else weight
        if n > limit:
            raise TooLarge("block", n, int(limit))
        root = cholesky(self.matrix())
        assert root is not None  # `estimate` has tested it with a margin
        return DenseWeight(n, root)


def _nonzeros(diagonal: Array, rows: Array, columns: Array, entries: Array) -> sparse.Nonzeros:
    each = np.arange(len(diagonal))
    return (
        np.concatenate([diagonal, entries, entries]),
        np.concatenate([each, rows, columns]),
        np.concatenate([each, columns, rows]),
    )


def _is_sparse(n: int, n_pairs: int) -> bool:
    return n >= _SPARSE_N and n_pairs <= _SPARSE_SHARE * comb(n, 2)


def _symmetric(diagonal: Array, rows: Array, columns: Array, entries: Array) -> Array:
    matrix = np.diag(diagonal)
    matrix[rows, columns] = matrix[columns, rows] = entries
    return matrix


def _collect(
    resid: Residuals, constant: float, whole: Residuals | None = None, limit: float = np.inf
) -> Pairs:
    """The pairs above C. They are refused once they outnumber those of `limit` entities."""
    found = []
    count = 0
    for _, pairs in pairs_above(resid, constant, whole):
        count += len(pairs.z)
        if count > limit**2 / 2:
            raise TooLarge("block", resid.cells.shape[1], int(limit))
        rows = pairs.rows.astype(np.int32)
        found.append((rows, pairs.columns.astype(np.int32), pairs.z, pairs.rate))
    return Pairs(*map(np.concatenate, zip(*found, strict=True)))


def _kept(pairs: Pairs, constant: float, rule: str) -> tuple[Array, Array, Array]:
    """i, j and s(ρ_ij) of the pairs above C·ω."""
    keep = np.flatnonzero(np.abs(pairs.z) > constant)
    entries = shrink(pairs.z[keep], constant, rule) * pairs.rate[keep]
    return pairs.rows[keep], pairs.columns[keep], entries


def _times(i: Array, j: Array, entries: Array, x: Array) -> Array:
    """Ax, for the symmetric A with these entries below a diagonal of zeros."""
    return np.bincount(i, entries * x[j], len(x)) + np.bincount(j, entries * x[i], len(x))


def _lowest_found(n: int, i: Array, j: Array, entries: Array) -> float:
    """The least x'Ax / x'x over the span of x, Ax, A²x, ...: A has an eigenvalue as low as that."""
    basis = np.zeros((_KRYLOV_STEPS, n))
    products = np.zeros((_KRYLOV_STEPS, n))
    x = np.random.default_rng(0).standard_normal(n)
    for k in range(_KRYLOV_STEPS):
        length = np.linalg.norm(x)
        x = x - basis.T @ (basis @ x)
        if np.linalg.norm(x) <= 1e-3 * length:
            break
        basis[k] = x / np.linalg.norm(x)
        products[k] = _times(i, j, entries, basis[k])
        x = products[k]
    return float(np.linalg.eigvalsh(basis @ products.T)[0]) + 1e-6


def _meets(
    pairs: Pairs, n: int, constant: float, rule: str, floor: float, limit: float = np.inf
) -> bool:
    """Whether the thresholded correlations I + A (N x N) have no eigenvalue below `floor`.

    A dense block of over `limit` entities is refused.
    """
    i, j, entries = _kept(pairs, constant, rule)
    room = 1 - max(floor, _SINGULAR)
    sizes = np.abs(entries)
    x = np.ones(n)
    # For any x > 0, no eigenvalue of A is beyond max_i (|A|x)_i / x_i (Gershgorin's discs). Power
    # steps in x tighten that bound, and spare the factorisation, unless x'|A|x shows that it can't.
    for _ in range(_POWER_STEPS):
        product = _times(i, j, sizes, x)
        if np.all(product <= room * x):
            return True
        if x @ product > room * (x @ x):
            break
        x = product + room * x / 4
    diagonal = np.full(n, room)
    if _is_sparse(n, len(entries)):
        if _lowest_found(n, i, j, entries) < -room:
            return False
        return sparse.factor(n, _nonzeros(diagonal, i, j, entries), limit) is not None
    if n > limit:
        raise TooLarge("block", n, int(limit))
    return cholesky(_symmetric(diagonal, i, j, entries)) is not None


def _candidates(resid: Residuals, rule: str, floor: float, limit: int = DENSE_LIMIT) -> Array:
    """The grid, less the small C at which a corner of the matrix, and so all of it, fails."""
    t, n = resid.cells.shape
    constants = crossval.grid(n, t)
    for size in (n // 27, n // 9, n // 3):
        if not _LEAST_CORNER <= size <= limit:
            continue
        corner = _collect(resid.take(slice(None), slice(size)), constants[0], resid)
        while not _meets(corner, size, constants[0], rule, floor):
            constants = constants[1:]
    return constants


def check_size(n: int, options: Thresholding) -> None:
    """Refuse an N x N matrix past the limit."""
    if n > options.dense_limit:
        raise TooLarge("covariance", n, options.dense_limit)


def estimate(resid: Residuals, options: Thresholding, tick: Tick = no_tick) -> SparseCovariance:
    """Threshold the residuals' covariance at the given C, or at the best admissible one."""
    t, n = resid.cells.shape
    if n > _SCREENED * options.dense_limit:
        raise TooLarge("screen", ceil(n / _SCREENED), int(_SCREENED * options.dense_limit))
    if options.rule == LIKELIHOOD:
        check_size(n, options)
        floor = options.floor or 0.0
        fit, constant, ridge = likelihood_path.estimate(resid, options.constant, floor, tick)
        return SparseCovariance(
            resid.variances(), fit.rows, fit.columns, fit.correlations, constant, floor, ridge
        )
    if options.constant is None:
        default_floor = min(float(omega(n, t)) / 2, 0.5)
        floor = default_floor if options.floor is None else options.floor
        constant, pairs = _best_constant(resid, options, floor, tick)
    else:
        floor = 0.0
        constant = options.constant
        pairs = _checked_pairs(resid, options, constant)
    rows, columns, correlations = _kept(pairs, constant, options.rule)
    return SparseCovariance(resid.variances(), rows, columns, correlations, float(constant), floor)


def _best_constant(
    resid: Residuals, options: Thresholding, floor: float, tick: Tick
) -> tuple[float, Pairs]:
    """The C with the least loss among those that meet the floor, and the pairs that it may keep."""
    n = resid.cells.shape[1]
    rule = options.rule
    constants = _candidates(resid, rule, floor, options.dense_limit)
    losses = crossval.loss_changes(resid, constants, rule, tick)
    lowest = np.inf
    for constant in constants[np.argsort(losses, kind="stable")]:
        tick("testing the eigenvalue floor")
        if constant < lowest:
            # The pairs multiply as C falls, so only those that may be needed soon are held.
            lowest = max(constant - 2 * crossval.STEP, 0)
            pairs = _collect(resid, lowest, limit=options.dense_limit)
        if _meets(pairs, n, constant, rule, floor, options.dense_limit):
            break  # at the latest at the largest C, whose matrix is diagonal
    return constant, pairs


def _checked_pairs(resid: Residuals, options: Thresholding, constant: float) -> Pairs:
    """The pairs above a given C. Raise, with the least C that works, unless Σ̃ is definite."""
    n = resid.cells.shape[1]
    rule = options.rule
    pairs = _collect(resid, constant, limit=options.dense_limit)
    if _meets(pairs, n, constant, rule, 0.0, options.dense_limit):
        return pairs
    constants = _candidates(resid, rule, 0.0, options.dense_limit)
    pairs = _collect(resid, constants[0])
    smallest = next(c for c in constants if _meets(pairs, n, c, rule, floor=0.0))
    raise NotPositiveDefinite(constant, float(smallest))


def path(resid: Residuals, rule: str, floor: float) -> dict[str, Array]:
    """The loss at each C of the grid, the share of correlations kept, and whether C is admitted."""
    if rule == LIKELIHOOD:
        return likelihood_path.path(resid, floor)
    t, n = resid.cells.shape
    constants = crossval.grid(n, t)
    candidates = _candidates(resid, rule, floor)
    pairs = _collect(resid, candidates[0])
    kept = np.zeros(len(constants))
    for _, block in pairs_above(resid, 0.0):
        kept += len(block.z) - np.searchsorted(np.sort(np.abs(block.z)), constants, side="right")
    admitted = [c >= candidates[0] and _meets(pairs, n, c, rule, floor) for c in constants]
    return {
        "threshold": constants,
        "loss": crossval.diagonal_loss(resid) + crossval.loss_changes(resid, constants, rule),
        "share_kept": kept / max(comb(n, 2), 1),
        "admissible": np.array(admitted),
    }
