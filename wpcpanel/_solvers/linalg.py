"""Small pieces of linear algebra that several kernels use."""

from __future__ import annotations

from collections.abc import Iterator
from math import prod

import numpy as np
from scipy.linalg import lapack

from wpcpanel._solvers.records import Array
from wpcpanel._solvers.threads import threads_if_large

# Entries in a block of work that should stay in the processor's cache.
BLOCK = 1 << 17
# An eigenvalue of a Gram matrix under this share of the largest has lost half its digits.
SQUARING_LIMIT = 1e-7


def blocks(length: int, width: int, size: int = BLOCK) -> Iterator[slice]:
    """Cut `length` rows of `width` entries into slices of about `size` entries."""
    step = max(1, size // max(width, 1))
    for start in range(0, length, step):
        yield slice(start, min(start + step, length))


def flat(stack: Array) -> Array:
    """One row for each member of a stack, which may be empty."""
    return stack.reshape(len(stack), prod(stack.shape[1:]))


def inner(left: Array, right: Array | None = None) -> Array:
    """The matrix of inner products tr(left_k' right_l) of two stacks."""
    rows = flat(left)
    return rows @ (rows if right is None else flat(right)).T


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
    values, vectors = np.maximum(values[::-1], 0.0), vectors[:, ::-1]
    if r and values[r - 1] < SQUARING_LIMIT * values[0]:
        vectors, singular, _ = np.linalg.svd(narrow(cells))
        values = singular**2
    return values, np.ascontiguousarray(vectors)


def inverse_roots(grams: Array) -> Array:
    """R_j with R_j' R_j the inverse of each small matrix: a Cholesky sweep across the units."""
    n, k, _ = grams.shape
    work = np.concatenate([grams, np.broadcast_to(np.eye(k), (n, k, k))], axis=2)
    work = np.ascontiguousarray(work.transpose(1, 2, 0))
    for j in range(k):
        # The floor carries a unit through a point where its columns are dependent.
        work[j] /= np.sqrt(np.maximum(work[j, j], 1e-15))
        work[j + 1 :] -= work[j, j + 1 : k, None] * work[j]
    return np.ascontiguousarray(work[:, k:].transpose(2, 0, 1))
