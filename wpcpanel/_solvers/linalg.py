"""Small pieces of linear algebra that several kernels use."""

from __future__ import annotations

from collections.abc import Iterator
from math import prod
from typing import Any

import numpy as np
from scipy.linalg import lapack

from wpcpanel._solvers.records import Array
from wpcpanel._solvers.threads import threads_if_large

# Entries in a block of work that should stay in the processor's cache.
BLOCK = 1 << 17
# An eigenvalue of a Gram matrix under this share of the largest has lost half its digits.
SQUARING_LIMIT = 1e-7
# These choose between two ways to the same product.
_FEW_ROWS = 6
_LONG_ROWS = 2000
_LARGE = 500
_SPARSE = 0.12


def blocks(length: int, width: int, size: int = BLOCK) -> Iterator[slice]:
    """Cut `length` rows of `width` entries into slices of about `size` entries."""
    step = max(1, size // max(width, 1))
    for start in range(0, length, step):
        yield slice(start, min(start + step, length))


def alike(rows: Array) -> list[Array]:
    """For each distinct row, in the order of their first appearance, the positions that have it."""
    found: dict[bytes, list[int]] = {}
    for position, row in enumerate(rows):
        found.setdefault(row.tobytes(), []).append(position)
    return [np.array(positions) for positions in found.values()]


def flat(stack: Array) -> Array:
    """One row for each member of a stack, which may be empty."""
    return stack.reshape(len(stack), prod(stack.shape[1:]))


def inner(left: Array, right: Array | None = None) -> Array:
    """The matrix of inner products tr(left_k' right_l) of two stacks."""
    rows = flat(left)
    others = rows if right is None else flat(right)
    if 0 < len(others) <= _FEW_ROWS and rows.shape[1] >= _LONG_ROWS:
        # BLAS is slow on a product of a few long rows, and quick on one row at a time.
        return np.array([rows @ row for row in others]).T
    return rows @ others.T


def product(cells: Array, matrix: Array) -> Array:
    """`cells` @ `matrix`, as one product for a whole stack, and a sparse one if few cells count."""
    rows: Any = cells.reshape(prod(cells.shape[:-1]), len(matrix))
    if len(matrix) >= _LARGE:
        nonzero = rows != 0
        if np.count_nonzero(nonzero) <= _SPARSE * rows.size:
            from scipy.sparse import csc_array

            at = np.divmod(np.flatnonzero(nonzero), len(matrix))
            rows = csc_array((rows[at], at), shape=rows.shape)
    return (rows @ matrix).reshape(*cells.shape[:-1], matrix.shape[1])


def cholesky(matrix: Array) -> Array | None:
    """The lower Cholesky factor, or None if there is none. Overwrites the symmetric `matrix`."""
    columns = matrix.T if matrix.flags.c_contiguous else matrix
    with threads_if_large(len(matrix) ** 3 / 3):
        root, info = lapack.dpotrf(columns, lower=True, overwrite_a=True)
    return None if info else root


def solve_positive(matrix: Array, right: Array) -> Array | None:
    """Solve a symmetric system, or return None if it isn't positive definite."""
    if not len(matrix):
        return right
    _, solution, info = lapack.dposv(matrix, right)
    return None if info else solution


def narrow(cells: Array) -> Array:
    """A matrix no wider than it is tall, with the same `cells @ cells.T`."""
    return np.asarray(np.linalg.qr(cells.T, mode="r")).T


def spectrum(cells: Array, r: int) -> tuple[Array, Array]:
    """Eigenvalues, falling, and eigenvectors of `cells @ cells.T`, accurate through the r-th."""
    values, vectors = np.linalg.eigh(cells @ cells.T)
    values = np.maximum(values[::-1], 0.0)
    vectors = vectors[:, ::-1]
    if r and values[r - 1] < SQUARING_LIMIT * values[0]:
        vectors, singular, _ = np.linalg.svd(narrow(cells))
        values = singular**2
    return values, np.ascontiguousarray(vectors)


def inverse_roots(grams: Array) -> Array:
    """R_j with R_j' R_j the inverse of each small matrix: a Cholesky sweep across the units."""
    n, k, _ = grams.shape
    # The row operations that make the left half of [gram, I] triangular turn the right into R.
    work = np.zeros((k, 2 * k, n))
    work[:, :k] = grams.transpose(1, 2, 0)
    work[range(k), range(k, 2 * k)] = 1
    for j in range(k):
        row = work[j, j + 1 : k + j + 1]
        # The floor carries a unit through a point where its columns are dependent.
        row /= np.sqrt(np.maximum(work[j, j], 1e-15))
        work[j + 1 :, j + 1 : k + j + 1] -= work[j, j + 1 : k, None] * row
    return work[:, k:].transpose(2, 0, 1)
