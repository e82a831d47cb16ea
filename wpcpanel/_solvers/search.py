"""The search for the global minimum: descents from many starts (the manual's "The solver")."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import chain, islice, takewhile
from typing import Generic

import numpy as np

from wpcpanel._solvers.descent import End, Fit
from wpcpanel._solvers.records import Array, SolverOptions


class Search(Generic[Fit]):
    """The order in which starts are tried. A subclass says what a start is, and descends from it.

    `found` holds the distinct ends, best first. `has_rivals` says whether the plain starts left
    room for a lower minimum.
    """

    most_rounds = 0
    scattered_per_round = 0

    def __init__(self, r: int, options: SolverOptions) -> None:
        self.r = r
        self.options = options
        self.found: list[End[Fit]] = []
        self.has_rivals = False

    @cached_property
    def rng(self) -> np.random.Generator:
        """The source of the random starts."""
        return np.random.default_rng(self.options.seed)

    def run(self, given: Iterable[Array] = ()) -> list[End[Fit]]:
        """Try `given` and the plain starts, and then, unless their minimum stands alone, rivals."""
        if self.options.n_starts is not None:
            starts = chain(given, self.plain(), self.distant(), self.nearby(), self.scattered())
            self._try(islice(starts, self.options.n_starts))
            return self.found
        self._try(chain(given, self.plain()))
        alone = len(self.found) == 1 and self.found[0].status == "converged"
        self.has_rivals = not (alone and self.stands_alone(self.found[0].fit))
        if self.has_rivals and not self.given_up():
            self._try_rivals()
        return self.found

    def _try_rivals(self) -> None:
        """The distant ones, and then rounds of others, for as long as they improve on the best."""
        self._try(self.distant())
        for _ in range(self.most_rounds):
            before = self.found[0]
            rivals = chain(self.nearby(), islice(self.scattered(), self.scattered_per_round))
            self._try(takewhile(lambda _: not self.given_up(), rivals))
            after = self.found[0]
            if after is before or "converged" not in (before.status, after.status):
                break

    def _try(self, starts: Iterable[Array]) -> None:
        for start in starts:
            end = self.descend(start)
            if end is not None:
                self.found.append(end)
                self.found.sort(key=lambda end: end.objective)

    def descend(self, start: Array) -> End[Fit] | None:
        """Where `start` leads; None if that is among the ends found."""
        raise NotImplementedError

    def given_up(self) -> bool:
        """Whether to try no more rivals, because a penalty is to take over."""
        return False

    def stands_alone(self, best: Fit) -> bool:
        """Whether the objective's shape at its only known minimum leaves no room for another."""
        return True

    def plain(self) -> Iterator[Array]:
        """The starts that are always tried."""
        return iter(())

    def distant(self) -> Iterator[Array]:
        """Rivals that are tried once."""
        return iter(())

    def nearby(self) -> Iterator[Array]:
        """Rivals of the best minimum so far."""
        return iter(())

    def scattered(self) -> Iterator[Array]:
        """Seeded points around the best minimum so far, without end."""
        return iter(())
