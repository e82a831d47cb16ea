"""Why a kernel gives up, by position. The models put names to these."""

from __future__ import annotations

from collections.abc import Iterable


class Fault(Exception):
    """Base class. `where` holds positions of regressors or entities."""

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


class ZeroResiduals(Fault):
    """These entities are fitted exactly, so they have no error variance."""


class Disconnected(Fault):
    """The observed cells don't tie the panel together. `where` is a detached group, if any."""


class NotPositiveDefinite(Exception):
    """The matrix thresholded at args[0] isn't positive definite; that at args[1] is."""


class TooLarge(Exception):
    """A dense step is past its limit. args: the step, the limit it needs, and the limit set."""


class IllConditioned(Fault):
    """Conjugate gradients can't solve a system under this weight."""
