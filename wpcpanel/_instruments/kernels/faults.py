"""Why instruments give no estimate, by position. `messages` puts names to these."""

from __future__ import annotations

from wpcpanel._solvers.faults import Fault


class InstrumentFault(Fault):
    """A fault whose `where` holds instruments."""


class InstrumentAbsorbed(InstrumentFault):
    """The additive effects leave nothing of these instruments."""


class InstrumentCollinear(InstrumentFault):
    """These instruments are linearly dependent, on each other or on the exogenous regressors."""


class InstrumentInFactors(InstrumentFault):
    """The factors leave nothing of these instruments."""


class InstrumentsIrrelevant(InstrumentFault):
    """The instruments fit nothing of some combination of the endogenous regressors."""
