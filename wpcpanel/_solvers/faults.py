"""Why a kernel gives up, by position. The models put names to these."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any


class Fault(Exception):
    """Base class. `where` holds positions of regressors."""

    def __init__(self, where: Iterable[int] = ()) -> None:
        self.where = [int(k) for k in where]
        super().__init__(self.where)


class Absorbed(Fault):
    """The additive effects leave nothing of these regressors."""


class OutcomeAbsorbed(Fault):
    """The additive effects leave nothing of the outcome."""


class Collinear(Fault):
    """These regressors are linearly dependent, net of the effects."""


class AbsorbedByFactors(Fault):
    """The factors leave nothing of a combination of these regressors."""


class AbsorbedByAnyFactors(AbsorbedByFactors):
    """They do whatever they are: the regressors span every path of one set of loadings."""


class EntityFault(Fault):
    """A fault whose `where` holds entities."""


class ZeroResiduals(EntityFault):
    """These entities are fitted exactly, so they have no error variance."""


class Disconnected(EntityFault):
    """The observed cells don't tie the panel together. `where` is a detached group, if any."""


class NotPositiveDefinite(Exception):
    """The matrix thresholded at args[0] isn't positive definite; that at args[1] is."""


class TooLarge(Exception):
    """A dense step is past its limit. args: the step, the limit it needs, and the limit set."""


class IllConditioned(Fault):
    """Conjugate gradients can't solve a system under this weight."""


@contextmanager
def among(entities: Any) -> Iterator[None]:
    """For work on these entities alone: a fault then gives their positions in the whole panel."""
    try:
        yield
    except EntityFault as fault:
        fault.where = [int(entities[k]) for k in fault.where]
        raise
