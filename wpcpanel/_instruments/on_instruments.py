"""Of instruments: whether they are too few, weak or among the factors, or leave no root."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from wpcpanel._data import PanelData
from wpcpanel._errors import IdentificationError, Note, listing, warn
from wpcpanel._inference.pasts import LAGS
from wpcpanel._instruments.kernels import absorption
from wpcpanel._instruments.kernels.instrument_tests import WEAK, FirstStage, is_strong
from wpcpanel._report.table import percent
from wpcpanel._results.fitted import Fitted
from wpcpanel._results.on_clusters import few_by_entity, few_clusters_warning
from wpcpanel._wpc.kernels.recipe import WPCEstimate

DOUBTS = ("weak_instruments", "weak_identification")


class NoRoot(IdentificationError):
    """It holds the nearest `miss`, whose r and method are all that Anderson and Rubin need."""

    miss: WPCEstimate

    def __reduce__(self) -> tuple[Any, ...]:
        """The miss is no estimate, and isn't saved."""
        return IdentificationError, self.args


def check_count(data: PanelData) -> None:
    """Refuse fewer instruments than endogenous regressors."""
    m = len(data.instrument_names)
    if m < len(data.endogenous):
        raise IdentificationError(
            f"There are too few instruments: {m} ({listing(data.instrument_names) or 'none'}) for "
            f"{len(data.endogenous)} ({listing(data.endogenous)}). Add instruments to the right of "
            "the ~ in the brackets, or move an exogenous regressor out of them."
        )


def doubts(fitted: Fitted) -> list[Note]:
    """The fit's warnings of its instruments."""
    return [note for note in fitted.notes if note.code in DOUBTS and fitted.data.endogenous]


def on_roots(fit: WPCEstimate) -> Iterator[Note]:
    """Refuse a fit that has no root, or whose weight comes from one without. Warn of several."""
    if "no root" in (fit.first.solution.status, fit.final.solution.status):
        error = NoRoot(
            f"With r = {fit.r} the search found no root of the instruments' equation, so there is "
            "no estimate. That happens when the instruments are weak beside the factors. A "
            "confidence set needs none: call the model's anderson_rubin() in place of its fit(), "
            "with the same arguments."
        )
        error.miss = fit
        raise error
    count = len(fit.final.solution.minima)
    if count > 1:
        text = f"The fit takes one of {count} roots, so it may mislead. Use anderson_rubin()."
        yield warn("weak_identification", text)


def on_absorption(fitted: Fitted, stage: FirstStage) -> Iterator[Note]:
    """Warn of instruments that the factors nearly absorb. One that they do absorb is an error."""
    with fitted.named_faults():
        survival = np.minimum(stage.survival, absorption.survival(fitted.estimate))
    thin = np.flatnonzero(survival < absorption.THIN).tolist()
    if thin:
        text = (
            f"The factors leave {percent(survival.min())} of the instrument "
            f"{listing(fitted.data.instrument_names[j] for j in thin)}, so the estimates may be "
            "biased. Compare model.sensitivity()."
        )
        yield warn("weak_identification", text)


def on_strength(fitted: Fitted, stage: FirstStage) -> Iterator[Note]:
    """Warn of weak instruments."""
    weak = ~is_strong(stage)
    if not weak.any():
        return
    subject = f"The instruments for {listing(np.array(fitted.data.endogenous)[weak])}"
    least = stage.conditional[np.argmin(stage.conditional_F)]
    name = "conditional F" if len(weak) > 1 else "F"
    evidence = f"{name} = {least.statistic:.1f}"
    if least.statistic >= WEAK:
        evidence += f", but p = {least.pvalue:.2f}, with few clusters"
    text = f"{subject} are weak ({evidence}), so these intervals may mislead. Use anderson_rubin()."
    if np.isnan(least.statistic):
        text = (
            f"{subject} may be weak: too few clusters identify them for a robust F. Use fewer "
            "instruments, or ones that vary in more entities."
        )
    yield warn("weak_instruments", text)


def few_effective_warning(fitted: Fitted) -> list[Note]:
    """Warn, for a test of the instruments, of coefficients that rest on few clusters."""
    remedy = "Fit the outcome on the instruments, and use that fit's placebo_test()."
    return few_clusters_warning(fitted, few_by_entity(fitted, fitted.clusters), remedy)


def lag_remedies(data: PanelData) -> dict[str, str]:
    """For each endogenous regressor, how to add its lags if its effect comes with a delay."""
    remedy = (
        f"Add {LAGS} more lags of each, and of the instruments. Those of an endogenous x go in "
        "the brackets, as in [lag(x, range(4)) ~ lag(z, range(4))]"
    )
    return dict.fromkeys(data.endogenous, remedy)
