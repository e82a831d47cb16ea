"""The search for a β at which ⟨X̂, Û(β)⟩ = 0, where X̂ = ṼΠ is the fit of X̃ on Ṽ.

The plain step, ⟨X̂, X̃⟩⁻¹⟨X̂, Û⟩, is two-stage least squares with the factors held. They move with β,
so Broyden's updates learn by how much to stretch that step.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, count, islice

import numpy as np

from wpcpanel._instruments.kernels.equation import (
    CompleteMoments,
    IncompleteMoments,
    Moments,
    first_stage,
)
from wpcpanel._solvers.descent import FARTHEST, End
from wpcpanel._solvers.records import Array, Solution, SolverOptions, Status

# Steps in a row that may bring a root no nearer.
_PATIENCE = 12
# In standard errors: a gap this small that stops falling is the error of the factors' own solver.
_NOISE = 1e-3
_ROUGH_NOISE = 0.03
# Values of θ this close, relative to their size, lead to one root.
_SAME_ROOT = 1e-2
# The starts to try, if the first ones lead to no root. A rough fit can do without one.
_MOST_STARTS = 30
_MOST_ROUGH_STARTS = 6


def _is_root(start: Array | Solution) -> bool:
    return isinstance(start, Solution) and start.status == "converged"


class RootSearch:
    """The roots with r factors. `found` holds the distinct ends, best first."""

    def __init__(
        self, equation: CompleteMoments | IncompleteMoments, r: int, options: SolverOptions
    ) -> None:
        self.equation = equation
        self.r = r
        self.options = options
        self.basis = equation.on_X.basis
        self.found = list[End[Moments]]()
        # A gap of 1/√nobs is about a standard error, so on a large panel it must be smaller.
        nobs = equation.on_X.panel.nobs
        self.tol = max(options.tol * min(1, np.sqrt(1000 / nobs)), 1e-12)
        self.noise = (_ROUGH_NOISE if options.rough else _NOISE) / np.sqrt(nobs)
        self._onward = replace(options, n_starts=1)

    def _step(self, moments: Moments) -> tuple[Array, float]:
        """The plain step, and the gap: the cosine between Û and the span of X̂."""
        Pi = first_stage(moments.VV, moments.VX)
        XU = Pi.T @ moments.VU
        step = np.linalg.lstsq(Pi.T @ moments.VX, XU, rcond=None)[0]
        # The floor lets an exact fit end.
        squares = max(moments.rest.objective / self.basis.scale**2, 1e-8)
        return step, float(np.sqrt(abs(step @ XU) / squares))

    def _is_known(self, theta: Array) -> bool:
        reach = _SAME_ROOT * np.sqrt(1 + theta @ theta)
        roots = (end.theta for end in self.found if end.status == "converged")
        return any(np.linalg.norm(theta - root) < reach for root in roots)

    def _iterate(self, moments: Moments) -> End[Moments] | None:
        """The root that these moments lead to, or the nearest miss. None if it is a known one."""
        step, gap = self._step(moments)
        stretch = np.eye(len(step))
        best = moments
        least = gap
        idle = 0
        status: Status = "maxiter"
        for n_iter in range(self.options.maxiter + 1):
            self.options.tick("solving")
            if self._is_known(moments.theta):
                return None
            if gap <= self.tol or (idle > 1 and least < self.noise):
                status = best.rest.status
                break
            size = np.sqrt(1 + moments.theta @ moments.theta)
            if idle > _PATIENCE or size > FARTHEST:
                status = "no root"
                break
            if n_iter == self.options.maxiter:
                break
            move = stretch @ step
            # Where the instruments are all but useless the step has a pole.
            move *= min(1, size / np.linalg.norm(move)) if self.r else 1
            moments = self.equation.at(moments.theta + move, self.r, self._onward, moments.rest)
            earlier = step
            step, gap = self._step(moments)
            # The update is kept only if the step shrank, which stays away from repelling roots.
            predicted = stretch @ (earlier - step)
            if move @ predicted > 0.02 * (move @ move):
                stretch = stretch + np.outer(move - predicted, move @ stretch) / (move @ predicted)
            idle = 0 if gap < 0.9 * least else idle + 1
            if gap < least:
                best = moments
                least = gap
        return End(best.theta, best.rest.objective / self.basis.scale**2, status, n_iter, best)

    def _descend(self, start: Array | Solution) -> End[Moments] | None:
        """Where a start leads. At a root, factors that take a search are searched for in full."""
        earlier = start if isinstance(start, Solution) else None
        theta = self.basis.to_theta(start.params if isinstance(start, Solution) else start)
        end = self._iterate(self.equation.at(theta, self.r, self._onward, earlier))
        searches = self.equation.searches and self.r and self.options.n_starts != 1
        for _ in range(3 if searches else 0):
            if end is None or end.status == "no root":
                break
            rival = self.equation.at(end.theta, self.r, self.options, end.fit.rest)
            if rival.rest.objective > end.fit.rest.objective * (1 - 1e-6):
                break
            end = self._iterate(rival)
        return end

    def _starts(self) -> Iterator[Array | Solution]:
        """Least squares with the factors, two-stage least squares without, and seeded points.

        The second alone would do harm. If an instrument is mostly a factor, it leads to a false
        root, at which the factor in xβ cancels that in y.
        """
        zero = np.zeros(len(self.basis.ols))
        if self.r:
            yield self.equation.on_X.solve(self.r, replace(self._onward, rough=True, tol=1e-3))
        two_stage = self._step(self.equation.at(zero, 0, self._onward, None))[0]
        yield from (self.basis.to_params(two_stage), zero)
        rng = np.random.default_rng(self.options.seed)
        for k in count():
            theta = 3 ** (k % 3) * rng.standard_normal(len(zero)) / np.sqrt(len(zero))
            yield from (self.basis.to_params(theta), self.basis.to_params(-theta))

    def run(self, given: Sequence[Array | Solution]) -> list[End[Moments]]:
        """The distinct roots, by their sums of squares. Without any, the nearest miss."""
        asked = self.options.n_starts
        usual = len(given) + 2
        # Where descents are dear, a fit goes on from the root that an earlier one found.
        if self.options.rough or (self.equation.searches and any(map(_is_root, given))):
            usual = 1
        least = (asked or usual) if self.r else 1
        most = asked or (_MOST_ROUGH_STARTS if self.options.rough else _MOST_STARTS)
        starts = islice(chain(given, self._starts()), max(least, most))
        for number, start in enumerate(starts, 1):
            end = self._descend(start)
            if end:
                self.found.append(end)
            if number >= least and any(end.status != "no root" for end in self.found):
                break
        roots = [end for end in self.found if end.status == "converged"]
        if roots:
            return sorted(roots, key=lambda end: end.objective)
        return [min(self.found, key=lambda end: (end.status == "no root", end.objective))]
