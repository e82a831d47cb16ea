"""The methods: each is a rule for the weight W, given what PC says about the errors."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wpcpanel._solvers.records import Array, Panel, Tick
from wpcpanel._solvers.weights import DiagonalWeight, FullWeight, Weight
from wpcpanel._wpc.kernels.residuals import Errors

# The periods that an entity has left for its weight, below which the noise in that weight shows in
# the intervals, and below which it ruins the estimates.
SHORT = 15
VERY_SHORT = 5


def periods_to_spare(panel: Panel, r: int) -> float:
    """T - r - a. Where T varies it is the harmonic mean: the shortest get the noisiest weights."""
    left = panel.periods_left(r)
    return round(float(1 / np.mean(1 / left[left > 0])), 9)


@dataclass(frozen=True)
class Method:
    """PC, whose weight is the identity. The other methods state how they differ."""

    name = "pc"
    label = "PC"
    # Whether W differs from I; comes from the residuals; and is the inverse of the whole of Σ̃.
    weighted = estimated = efficient = False

    @property
    def dense(self) -> bool:
        """Whether W ties the entities together."""
        return self.efficient

    def weight(self, errors: Errors, tick: Tick) -> Weight:
        """W."""
        return Weight(len(errors.variances))

    def take(self, entities: Array) -> Method:
        """The method for a panel of these entities."""
        return self

    def suited(self, panel: Panel, r: int) -> Method:
        """The method to use, now that r is known."""
        return self


@dataclass(frozen=True)
class HWPC(Method):
    """W = diag(Σ̃)⁻¹ (the paper's section 3.4)."""

    name = "hwpc"
    label = "HWPC"
    weighted = estimated = True

    def weight(self, errors: Errors, tick: Tick) -> Weight:
        return DiagonalWeight(len(errors.variances), np.sqrt(errors.positive_variances()))


@dataclass(frozen=True)
class EWPC(Method):
    """W = Σ̃⁻¹ (the paper's section 4.3)."""

    name = "ewpc"
    label = "EWPC"
    weighted = estimated = efficient = True

    def weight(self, errors: Errors, tick: Tick) -> Weight:
        covariance = errors.covariance(tick)
        tick("factoring the covariance")
        return covariance.weight(errors.thresholding.dense_limit)


@dataclass(frozen=True)
class EWPCUnlessShort(EWPC):
    """The default. With very few periods the weights are mostly noise."""

    def suited(self, panel: Panel, r: int) -> Method:
        return PC() if periods_to_spare(panel, r) < VERY_SHORT else EWPC()


@dataclass(frozen=True)
class GivenWeight(Method):
    """The user's W."""

    given: Weight

    name = "user"
    label = "WPC, given W"
    weighted = True

    @property
    def dense(self) -> bool:
        return isinstance(self.given, FullWeight)

    def weight(self, errors: Errors, tick: Tick) -> Weight:
        return self.given

    def take(self, entities: Array) -> Method:
        same = np.array_equal(entities, np.arange(self.given.n))
        return self if same else GivenWeight(self.given.take(entities))


PC = Method
METHODS = {method.name: method for method in (EWPC(), HWPC(), PC())}
