"""The first stage and the tests of a fit with instruments, as the user sees them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from wpcpanel._data import PanelData
from wpcpanel._errors import IdentificationError, Note, listing
from wpcpanel._instruments import noisy, on_instruments
from wpcpanel._instruments.kernels import instrument_tests
from wpcpanel._instruments.kernels.instrument_tests import FirstStage
from wpcpanel._report.summary import Summary
from wpcpanel._report.table import fixed
from wpcpanel._results.description import in_words
from wpcpanel._results.facts import Line
from wpcpanel._results.fitted import Fitted, threads_for
from wpcpanel._results.hotelling import hotelling
from wpcpanel._results.panel_test import PanelTest

# The most names that the summary lists of each kind.
_MOST_NAMES = 5


@dataclass(frozen=True, repr=False, kw_only=True)
class JTest(PanelTest):
    """The result of `PanelIFEResults.j_test`.

    Attributes
    ----------
    statistic : float
        Hansen's J.
    df : int
        The instruments less the endogenous regressors.
    pvalue : float
        With G clusters, that of J (G - df) / (df (G - 1)) in the distribution F(df, G - df).
    notes : list of str
    """

    title: str = "Hansen's J Test"
    null: str = "the instruments all give the same coefficients"
    df: int

    def summary(self) -> Summary:
        """The statistic and its p-value."""
        left = [("J", fixed(3)(self.statistic)), ("Degrees of freedom", str(self.df))]
        return Summary(self.title, [], self.notes, left, [("p-value", fixed(3)(self.pvalue))])


def _shown(F: float) -> str:
    if np.isnan(F):
        return "unknown"
    return f"{F:.1f}" if F < 1e6 else f"{F:.1e}"


def _one_a_line(label: str, names: Sequence[str], labels: Mapping[str, str]) -> list[Line]:
    """A header gives each name a line, and a comparison has them all in one cell."""
    names = [labels.get(name, name) for name in names]
    first, *rest = names[:_MOST_NAMES] or [""]
    if len(names) > _MOST_NAMES:
        rest[-1] = f"and {len(names) - _MOST_NAMES + 1} more"
    return [Line(label, first, cell=", ".join(names)), *(Line("", name) for name in rest)]


def first_stage_of(fitted: Fitted) -> FirstStage:
    """The first stage, as arrays."""
    with fitted.named_faults(), threads_for(fitted.estimate.panel):
        return instrument_tests.first_stage(fitted.estimate, fitted.clusters)


def require(data: PanelData, feature: str) -> None:
    """Refuse a `feature` of instruments to a model without any."""
    if not data.endogenous:
        raise ValueError(
            f"{feature} needs instruments, and this model has none. Give them in the formula, "
            "as in 'y ~ w + [x ~ z]'."
        )


def with_strength(fitted: Fitted, tested: Fitted, stage: FirstStage) -> Fitted:
    """The fit, with the instruments' strength judged anew in the clusters of `tested`."""
    weak = on_instruments.on_strength(tested, stage)
    others = [note for note in fitted.notes if note.code != "weak_instruments"]
    return replace(fitted, notes=(*weak, *others))


def first_stage_table(data: PanelData, stage: FirstStage) -> pd.DataFrame:
    """A row for each endogenous regressor."""
    names = data.instrument_names
    columns = {
        "F": [test.statistic for test in stage.tests],
        "pvalue": [test.pvalue for test in stage.tests],
        "conditional_F": stage.conditional_F,
        "partial_rsquared": stage.partial_rsquared,
    }
    for name, coefs, errors in zip(names, stage.coefs.T, stage.errors.T, strict=True):
        columns |= {f"coef[{name}]": coefs, f"std_err[{name}]": errors}
    return pd.DataFrame(columns, list(data.endogenous), copy=True)


def j_test(fitted: Fitted, stage: FirstStage) -> JTest:
    """Hansen's J, in the fit's clusters."""
    data = fitted.data
    df = len(data.instrument_names) - len(data.endogenous)
    if not df:
        raise IdentificationError(
            f"j_test() needs more instruments than endogenous regressors, and "
            f"{listing(data.instrument_names)} only just identifies "
            f"{listing(data.endogenous)}. For its strength, see results.first_stage."
        )
    if not fitted.estimate.converged:
        raise IdentificationError(
            "The fit didn't converge, so there is no estimate to test. Use "
            "results.anderson_rubin(), whose set is empty if the instruments disagree."
        )
    with fitted.named_faults(), threads_for(fitted.estimate.panel):
        J = instrument_tests.j_statistic(fitted.estimate, fitted.clusters)
    G = stage.n_clusters if df > 1 else fitted.n_clusters
    test = hotelling(J, df, G, "spare instruments")
    if np.isnan(J):
        raise IdentificationError(
            f"Too few of the {fitted.n_clusters} clusters identify {df} spare instruments for "
            "a robust test. Use fewer instruments."
        )
    text = (
        "A small p-value says that the instruments give different coefficients: one is "
        "invalid, or the effect differs between entities. A large one doesn't prove them valid."
    )
    notes = [Note("key", text), *on_instruments.doubts(fitted)]
    return JTest(statistic=J, pvalue=test.pvalue, df=df, notes=notes)


def lines(data: PanelData, F: Sequence[float], labels: Mapping[str, str]) -> list[Line]:
    """What is instrumented, by what, and each regressor's F. All are blank without instruments."""
    each = ", ".join(map(_shown, F))
    found = [
        *_one_a_line("Noisy" if data.noisy else "Instrumented", data.endogenous, labels),
        *_one_a_line("Instruments", () if data.noisy else data.instrument_names, labels),
        Line("First-stage F", each if len(F) == 1 else "", cell=each),
    ]
    if len(F) > 1:
        found.append(Line("First-stage F (least)", _shown(np.min(F))))
    return found


def described(data: PanelData) -> str:
    """The same as a sentence of a methods section."""
    if not data.endogenous:
        return ""
    by = in_words(data.instrument_names)
    if data.noisy:
        by = "the adjacent periods' values, centred so that independent noise leaves no bias"
    return f"We instrument {in_words(data.endogenous)} by {by}."


def warnings_of(fitted: Fitted) -> list[Note]:
    """Warn of instruments that the factors nearly absorb, if there are any."""
    if not fitted.data.endogenous:
        return []
    stage = first_stage_of(fitted)
    if fitted.data.noisy:
        noisy.check_identified(fitted, stage)
        return []
    return list(on_instruments.on_absorption(fitted, stage))
