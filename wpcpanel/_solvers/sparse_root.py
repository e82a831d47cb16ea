"""The symmetric root of W = Σ⁻¹ for a sparse Σ, applied without an N x N matrix.

    Σ^(-1/2) = (2/π) ∫ (Σ + s²I)⁻¹ ds,   over s > 0

A dozen or so values of s give the integral to ten digits, if they are placed by Jacobi's elliptic
functions (Hale, Higham and Trefethen 2008). Each is a sparse system, for conjugate gradients.
"""

from __future__ import annotations

import numpy as np

from wpcpanel._solvers.faults import IllConditioned
from wpcpanel._solvers.records import Array
from wpcpanel._solvers.weights import FullWeight

_MOST_PRODUCTS = 20_000
# So many steps of the power method come within this factor of the largest eigenvalue.
_POWER_STEPS = 10
_MARGIN = 4


def _quadrature(low: float, high: float, accuracy: float) -> tuple[Array, Array]:
    """s² and c, such that Σ_j c_j / (x + s_j²) is x^(-1/2) from `low` to `high`."""
    from scipy.special import ellipj, ellipkm1

    # Each node multiplies the error by exp(-2π² / (log(high / low) + 3)).
    count = int(np.ceil(-np.log(accuracy) * (np.log(high / low) + 3) / (2 * np.pi**2)))
    # The midpoint rule in u, where s = √low · sn(u) / cn(u).
    step = ellipkm1(low / high) / count
    u = step * (np.arange(count) + 0.5)
    # The upper half mirrors the lower, where the elliptic functions keep their digits.
    sn, cn, dn, _ = ellipj(np.minimum(u, u[::-1]), 1 - low / high)
    s = np.where(u <= u[::-1], np.sqrt(low) * sn / cn, np.sqrt(high) * cn / sn)
    # c = (2/π) · step · ds/du.
    c = 2 / np.pi * step * s * dn / (sn * cn)
    return s**2, c


class SparseRoot:
    """W_t^(1/2), where W_t is the inverse of Σ's observed block, times the observation weights."""

    def __init__(
        self, weight: FullWeight, cell_weights: Array | None = None, accuracy: float = 1e-10
    ) -> None:
        self._accuracy = accuracy
        self._sigma = weight.sparse_inverse
        self._variances = weight.variances()[:, None]
        self._weights = np.ones((1, weight.n)) if cell_weights is None else cell_weights
        # The start is dealt by variance, so that the nodes ignore the entities' order.
        x = np.empty(weight.n)
        x[np.argsort(weight.variances())] = np.random.default_rng(0).standard_normal(weight.n)
        for _ in range(_POWER_STEPS):
            x = weight.apply(x / np.linalg.norm(x))
        # No block of Σ has an eigenvalue outside the range of Σ's own.
        low = 1 / (_MARGIN * np.linalg.norm(x) * self._weights.max())
        high = abs(self._sigma).sum(axis=1).max() / self._weights[self._weights > 0].min()
        self._nodes = _quadrature(float(low), float(high), accuracy)

    def apply(self, cells: Array) -> Array:
        """W_t^(1/2) v_t for each row of a T x N array, or of a stack of them."""
        if cells.ndim > 2:
            return np.array([self.apply(member) for member in cells]).reshape(cells.shape)
        w = np.ascontiguousarray(self._weights.T)
        right = np.ascontiguousarray(cells.T) * np.sqrt(w)
        # Σ_j c_j √w (Σ + s_j² diag(w))⁻¹ √w v, with w the observation weights.
        total = sum(c * self._solve(s2 * w, right) for s2, c in zip(*self._nodes, strict=True))
        return (total * np.sqrt(w)).T

    def times(self, columns: Array) -> Array:
        """(W_t^(1/2) A)' for the same N x k columns A in every period: T x k x N."""
        every_period = np.repeat(columns.T[:, None], len(self._weights), axis=1)
        return self.apply(every_period).transpose(1, 0, 2)

    def _solve(self, shifts: Array, right: Array) -> Array:
        """(Σ + diag(shifts))⁻¹ on each column's observed cells, which are those with a shift."""
        scale = (shifts > 0) / (self._variances + shifts)
        solution = np.zeros_like(right)
        left = right.copy()
        direction = scale * left
        size = np.vdot(left, direction)
        first = size
        for _ in range(_MOST_PRODUCTS):
            if size <= self._accuracy**2 * first:
                return solution
            product = self._sigma @ direction + shifts * direction
            length = size / np.vdot(direction, product)
            solution += length * direction
            left -= length * product
            scaled = scale * left
            before = size
            size = np.vdot(left, scaled)
            direction = scaled + size / before * direction
        raise IllConditioned()
