"""The profiled objective of a complete panel, with its exact derivatives.

The objective is the sum of all but the r largest eigenvalues of E(θ)E(θ)'. Stacks here are
(1 + d) x m x n, with m the panel's shorter side, in the coordinates of `basis.Basis`.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from wpcpanel._solvers.linalg import flat, inner, spectrum
from wpcpanel._solvers.records import Array, net_of_regressors
from wpcpanel._solvers.threads import threads_if_large


def compress(stack: Array) -> Array:
    """A narrower stack with the same Gram blocks, and so the same objective.

    Its width is at most (1 + d)m, whatever the longer side. If that saves little, the data stay.
    """
    p, m, n = stack.shape
    if n < 2 * p * m:
        return stack
    rows = stack.reshape(p * m, n)
    with threads_if_large(rows.size * len(rows)):
        gram = rows @ rows.T
    # Cholesky with pivots, as the Gram matrix may be singular: gram = narrow · narrow'.
    root, pivots, rank, _ = lapack.dpstrf(gram.T, lower=True, overwrite_a=True)
    narrow = np.zeros((p * m, max(rank, m)))
    narrow[pivots - 1, :rank] = np.tril(root[:, :rank])
    return narrow.reshape(p, m, -1)


@dataclass(frozen=True)
class Derivatives:
    """Half the negative gradient, half the Hessian, and its Gauss-Newton part tr(Z_k'Z_l)."""

    descent: Array
    hessian: Array
    gauss_newton: Array


class Point:
    """The objective at θ. Derivatives are computed when first asked for."""

    def __init__(self, stack: Array, r: int, theta: Array) -> None:
        self.stack = stack
        self.r = r
        self.theta = theta
        # E = Y - Σ_k θ_k X_k.
        cells = (np.concatenate([[1.0], -theta]) @ flat(stack)).reshape(stack.shape[1:])
        self.values, self.vectors = spectrum(cells, r)
        # Û = E - VV'E, where V holds the r leading eigenvectors of EE'.
        top = self.vectors[:, :r]
        self._loadings = top.T @ cells
        cells -= top @ self._loadings
        self._resid = cells
        # Summing the residuals keeps digits that the small eigenvalues have lost.
        self.objective = float(np.vdot(cells, cells))

    def well_conditioned(self) -> bool:
        """Whether errors in the last digit of the Gram blocks leave twelve digits of a minimum."""
        left = min(self.objective, np.linalg.eigvalsh(self.derivatives.hessian)[0])
        return bool(left > 1e-3 * (1 + self.theta @ self.theta))

    @cached_property
    def derivatives(self) -> Derivatives:
        """By perturbation of the eigenvalues μ and eigenvectors v of EE', with j ≤ r < s.

        descent_k = tr(X_k'Û)
        hessian_kl = tr(X_k'M_F X_l) - Σ_js c_kjs c_ljs / (μ_j - μ_s)
        c_kjs = v_s'(X_k E' + E X_k')v_j, whose two terms are `first` and `second`
        """
        exog = self.stack[1:]
        r = self.r
        d, m, n = exog.shape
        top = self.vectors[:, :r]
        rest = self.vectors[:, r:]
        descent = flat(exog) @ self._resid.ravel()

        # tr(X_k'M_F X_l) = I - tr(X_k'VV'X_l), since the regressors are orthonormal.
        along = top.T @ exog
        off_factors = np.eye(d) - inner(along)

        # v_s'X_k E'v_j and v_j'X_k E'v_s.
        first = rest.T @ (exog.reshape(d * m, n) @ self._loadings.T).reshape(d, m, r)
        second = (along.reshape(d * r, n) @ self._resid.T @ rest).reshape(d, r, m - r)
        del self._resid  # a search keeps many points, and needs only their derivatives
        c = first + second.transpose(0, 2, 1)
        hessian = off_factors - inner(c / np.sqrt(_gaps(self.values, r)))

        # Gauss and Newton leave out what comes from the residuals: `second`, and μ_s.
        leading = np.maximum(self.values[:r], _tiny(self.values))
        gauss_newton = off_factors - inner(first / np.sqrt(leading))
        return Derivatives(descent, hessian, gauss_newton)


def responses(stack: Array, r: int, theta: Array) -> Array:
    """J_k = -∂Û/∂θ_k, d x m x n, where Û = E - VV'E and V holds the r leading eigenvectors.

    J_k = M_V X_k - dV V'E - V dV'E, with dv_j = Σ_s v_s c_kjs / (μ_j - μ_s) as in `derivatives`.
    """
    cells = net_of_regressors(stack, theta)
    exog = stack[1:]
    values, vectors = spectrum(cells, r)
    top = vectors[:, :r]
    rest = vectors[:, r:]
    loadings = top.T @ cells  # V'E
    along = top.T @ exog  # V'X_k
    c = rest.T @ (exog @ loadings.T + cells @ along.transpose(0, 2, 1))
    turns = rest @ (c / _gaps(values, r))  # dV
    return exog - turns @ loadings - top @ (along + turns.transpose(0, 2, 1) @ cells)


def _gaps(values: Array, r: int) -> Array:
    """μ_j - μ_s, (m - r) x r, kept above rounding."""
    return np.maximum(values[:r] - values[r:, None], _tiny(values))


def _tiny(values: Array) -> float:
    return 1e-30 + 1e-28 * values[0]
