"""Each unit's regression on the columns C = [D, F], by which `varpro` eliminates its parameters."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from wpcpanel._solvers.incomplete.layout import Layout
from wpcpanel._solvers.linalg import inverse_roots
from wpcpanel._solvers.records import Array

# The complete units from which it pays to leave them out of a sweep.
_WORTH_SKIPPING = 300


class UnitEquations:
    """Each unit's normal equations C'W_jC, for the same m x k orthonormal columns C.

    They are the identity, except in the layout's irregular units.
    """

    def __init__(self, layout: Layout, columns: Array) -> None:
        self.layout = layout
        grams = layout.metric.gram(columns)
        self._skips = len(grams) - len(layout.irregular) >= _WORTH_SKIPPING
        if self._skips:
            grams = grams.take(layout.irregular, axis=0)
        self._roots = inverse_roots(grams)

    @cached_property
    def roots(self) -> Array:
        """R_j, n x k x k, with R_j'R_j the inverse."""
        if not self._skips:
            return np.ascontiguousarray(self._roots)
        roots = np.tile(np.eye(self._roots.shape[1]), (len(self.layout.observed), 1, 1))
        roots[self.layout.irregular] = self._roots
        return roots

    def half_solve(self, units: Array, moments: Array) -> Array:
        """R_j v, for a list of irregular units and a row v for each."""
        at = np.searchsorted(self.layout.irregular, units) if self._skips else units
        roots = self._roots.transpose(1, 2, 0).take(at, axis=2)
        return np.einsum("klj,lj->kj", roots, np.ascontiguousarray(moments.T)).T

    def solve(self, moments: Array) -> Array:
        """The solutions, for n x k right-hand sides or a stack of them."""
        if not self._skips:
            return self._solve_kept(moments)
        solved = moments.copy()
        units = self.layout.irregular
        solved[..., units, :] = self._solve_kept(moments.take(units, axis=-2))
        return solved

    def _solve_kept(self, moments: Array) -> Array:
        # The sums are quickest with the units along the last axis.
        roots = self._roots.transpose(1, 2, 0)
        right = moments.swapaxes(-1, -2).copy()
        half = np.einsum("klj,...lj->...kj", roots, right)
        return np.einsum("klj,...kj->...lj", roots, half).swapaxes(-1, -2)

    def across(self, moments: Array) -> Array:
        """About what the layout's `ties` add to `solve`; exactly that on a complete panel."""
        assert self.layout.ties is not None
        half = np.einsum("jkl,...jl->...kj", self.roots, moments)
        return np.einsum("jkl,...kj->...jl", self.roots, self.layout.ties(half) - half)
