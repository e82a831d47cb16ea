"""The variance from shocks that a cohort shares, as counties under one state's law do.

The periods before the adoption reveal them. δ is the cohort's mean path there, less that of the
entities that adopt later or never, and P is the precision of those k periods. Σ is the errors' part
of Ω. For a mean gap to which the cohort adds a'(its mean path),

    h = a'Σa / tr(PΣ)
    A = h δ'Pδ                        the cohort's observed variance
    B = h tr(P Var δ)                 what that would be with independent entities
    ν(x) = (Σx)² / Σ(x² / (k − 1))    where the sums run over the cohorts

If the ATT's ν(B)·ΣA/ΣB passes the 99% point of χ² on ν(B) degrees of freedom, every mean's variance
gains V = ΣA − ΣB.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wpcpanel._inference import tails
from wpcpanel._solvers.linalg import cholesky
from wpcpanel._solvers.records import Array
from wpcpanel.treatment.kernels.partition import Partition

_LEVEL = 0.01


@dataclass(frozen=True)
class SharedShocks:
    """Each entity's k (zero if it has no treated cell), Σ, and by k, δ'Pδ and B over a'Σa."""

    starts: Array
    errors: Array
    observed: Array
    independent: Array

    def _terms(self, contrasts: Array) -> tuple[Array, Array, Array]:
        """A, B and k − 1 by cohort, from each entity's part in a mean gap (T x N)."""
        cohorts = Partition(self.starts)
        k = cohorts.labels
        a = cohorts.sums(contrasts)
        sizes = np.sum(a * (self.errors @ a), axis=0)
        # An entity by itself has its shocks in its own variance.
        sizes *= cohorts.sums(np.count_nonzero(contrasts, axis=0) > 0) > 1
        return sizes * self.observed[k], sizes * self.independent[k], np.maximum(k - 1, 1)

    def variance(self, contrasts: Array) -> tuple[float, float]:
        """V, and ν(A), its degrees of freedom."""
        A, B, freedom = self._terms(contrasts)
        if A.sum() <= B.sum():
            return 0.0, np.inf
        return float(A.sum() - B.sum()), float(A.sum() ** 2 / np.sum(A**2 / freedom))

    def are_evident(self, contrasts: Array) -> bool:
        """The test, for the ATT's contrasts."""
        A, B, freedom = self._terms(contrasts)
        if B.sum() <= 0:
            return False
        nu = B.sum() ** 2 / np.sum(B**2 / freedom)
        return bool(tails.chi2_tail(nu * A.sum() / B.sum(), nu) < _LEVEL)


def _innovations(precision: Array) -> Array | None:
    """L, whose row t gives the standardised surprise in period t + 1, given those before.

    The precision of the first k periods is then the L'L of its first k − 1 rows.
    """
    root = cholesky(precision[:0:-1, :0:-1].copy())
    if root is None:
        return None
    L = root.T[::-1, ::-1]
    return np.column_stack([-L.sum(axis=1), L])


def _mean_and_variance(surprises: Array, weights: Array) -> tuple[Array, float]:
    """The columns' weighted mean, and the trace of its variance if they are independent."""
    u = weights / weights.sum()
    mean = surprises @ u
    squares = np.sum((surprises - mean[:, None]) ** 2, axis=0)
    return mean, float(squares @ u**2 / (1 - u @ u))


def shared_shocks(
    targets: Array, weights: Array, paths: Array, precision: Array, errors: Array
) -> SharedShocks | None:
    """From the T x N weights of the treated cells, each entity's weight in α, and its path."""
    L = _innovations(precision)
    if L is None:
        return None
    T = len(paths)
    surprises = L @ paths
    traces = np.cumsum(np.sum(L @ errors * L, axis=1))  # tr(PΣ), for k = 2, 3, ...
    totals = targets.sum(axis=0)
    starts = (targets > 0).argmax(axis=0)
    observed, independent = np.zeros((2, T))
    for k in np.unique(starts[starts > 1]).tolist():
        own = starts == k
        rest = (starts > k) | (totals == 0)
        if min(own.sum(), rest.sum()) < 2:
            continue
        mean, variance = _mean_and_variance(surprises[: k - 1, own], totals[own])
        others, their_variance = _mean_and_variance(surprises[: k - 1, rest], weights[rest])
        observed[k] = np.sum((mean - others) ** 2) / traces[k - 2]
        independent[k] = (variance + their_variance) / traces[k - 2]
    return SharedShocks(starts, errors, observed, independent)
