"""The instruments' faults, in the user's names."""

from __future__ import annotations

from collections.abc import Sequence

from wpcpanel._errors import listing
from wpcpanel._instruments.kernels import faults
from wpcpanel._results.messages import DROP, describe_effects
from wpcpanel._solvers.records import Panel


def in_words(fault: faults.InstrumentFault, panel: Panel, names: Sequence[str]) -> str:
    """The text of the error, for instruments of these `names`."""
    shown = listing([names[k] for k in fault.where], 10)
    if isinstance(fault, faults.InstrumentAbsorbed):
        cause = "is zero on every row in use"
        if panel.n_entity_terms or panel.time_effects:
            cause = f"is absorbed by {describe_effects(panel)}: it has no variation left"
        return f"The instrument {shown} {cause}. Use one that varies by both entity and period."
    if isinstance(fault, faults.InstrumentCollinear):
        return (
            f"The instrument {shown} is collinear with the other instruments, the exogenous "
            f"regressors or the effects, so it adds nothing. Drop it ({DROP})."
        )
    if isinstance(fault, faults.InstrumentInFactors):
        return (
            f"The factors absorb the instrument {shown}: it is itself a loading times a factor of "
            "the outcome, as a share times a common shock may be. Use one with variation of its "
            "own. Fewer factors would leave it correlated with the error."
        )
    return (
        f"The instruments {listing(names, 10)} explain nothing of the endogenous regressors, or of "
        "a combination of them, once the effects and factors are removed. Each endogenous "
        "regressor needs an instrument that moves it apart from the others."
    )
