"""The first stage and the tests of a fit with instruments, as the user sees them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from wpcpanel._errors import IdentificationError, Note, listing
from wpcpanel._instruments import on_instruments
from wpcpanel._instruments.anderson_rubin import AndersonRubin
from wpcpanel._instruments.kernels import instrument_tests
from wpcpanel._instruments.kernels.instrument_tests import FirstStage
from wpcpanel._report.summary import Displayed, Fact, Summary
from wpcpanel._report.table import fixed
from wpcpanel._results import options
from wpcpanel._results.covariances import CovType
from wpcpanel._results.fitted import Fitted, threads_for
from wpcpanel._results.hotelling import hotelling
from wpcpanel._results.regression import RegressionResults

# The most names that the summary lists of each kind.
_MOST_NAMES = 5


class JTest(Displayed):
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

    def __init__(self, statistic: float, df: int, pvalue: float, notes: list[Note]) -> None:
        self.statistic, self.df, self.pvalue, self.notes = statistic, df, pvalue, notes

    def summary(self) -> Summary:
        """The statistic and its p-value.

        Returns
        -------
        Summary
        """
        left = [("J", fixed(3)(self.statistic)), ("Degrees of freedom", str(self.df))]
        return Summary(
            "Hansen's J Test", [], self.notes, left, [("p-value", fixed(3)(self.pvalue))]
        )


def _shown(F: float) -> str:
    return "unknown" if np.isnan(F) else f"{F:.1f}" if F < 1e6 else f"{F:.1e}"


def _one_a_line(label: str, names: Sequence[str]) -> list[Fact]:
    lines = list(names[:_MOST_NAMES])
    if len(names) > _MOST_NAMES:
        lines[-1] = f"and {len(names) - _MOST_NAMES + 1} more"
    return [(label, lines[0]), *(("", line) for line in lines[1:])]


def first_stage_of(fitted: Fitted) -> FirstStage:
    """The first stage, as arrays."""
    with fitted.named_faults(), threads_for(fitted.estimate.panel):
        return instrument_tests.first_stage(fitted.estimate, fitted.clusters)


class InstrumentResults(RegressionResults):
    """What the results of a formula with brackets offer."""

    def __init__(self, model: Any, fitted: Fitted, cov_type: CovType) -> None:
        RegressionResults.__init__(self, model, fitted, cov_type)
        if fitted.data.endogenous:
            # How strong the instruments are depends on the clusters, so each covariance judges.
            weak = on_instruments.on_strength(self._tested, self._stage)
            others = [note for note in fitted.notes if note.code != "weak_instruments"]
            self._fitted = replace(fitted, notes=(*weak, *others))

    @property
    def _stage(self) -> FirstStage:
        if "first stage" not in self._cache:
            self._cache["first stage"] = first_stage_of(self._tested)
        return self._cache["first stage"]

    def _require_instruments(self, feature: str) -> None:
        if not self._data.endogenous:
            raise ValueError(
                f"{feature} needs instruments, and this model has none. Give them in the formula, "
                "as in 'y ~ w + [x ~ z]'."
            )

    @property
    def first_stage(self) -> pd.DataFrame | None:
        """Each endogenous regressor's regression on the instruments; None without instruments.

        It has the exogenous regressors too, and this fit's factors and weights. ``F`` and
        ``pvalue`` test the instruments, with "panel-robust" standard errors and Hotelling's law.
        They are weak if F is under 10, or isn't significant at 5%. With several endogenous
        regressors read ``conditional_F``, which tests what the others leave of each (Sanderson and
        Windmeijer). Then come ``partial_rsquared``, and each instrument's ``coef[...]`` and
        ``std_err[...]``.
        """
        if not self._data.endogenous:
            return None
        stage, names = self._stage, self._data.instrument_names
        columns = {
            "F": [test.statistic for test in stage.tests],
            "pvalue": [test.pvalue for test in stage.tests],
            "conditional_F": stage.conditional_F,
            "partial_rsquared": stage.partial_rsquared,
        }
        for name, coefs, errors in zip(names, stage.coefs.T, stage.errors.T, strict=True):
            columns |= {f"coef[{name}]": coefs, f"std_err[{name}]": errors}
        return pd.DataFrame(columns, list(self._data.endogenous), copy=True)

    def anderson_rubin(self, alpha: float = 0.05) -> AndersonRubin:
        """A test and a confidence set that hold however weak the instruments are.

        They need no estimate: where the fit finds no root, use `PanelIFE.anderson_rubin`.

        Parameters
        ----------
        alpha : float
            One minus the set's level.

        Returns
        -------
        AndersonRubin

        Raises
        ------
        IdentificationError
            If too few clusters identify the instruments for a joint test of so many.
        """
        self._require_instruments("anderson_rubin()")
        return AndersonRubin(self._tested, options.level(alpha))

    def j_test(self) -> JTest:
        """Hansen's test that the instruments all give the same coefficients.

        It needs more instruments than endogenous regressors, and uses "panel-robust" standard
        errors. It can't see a fault that all the instruments share.

        Returns
        -------
        JTest

        Raises
        ------
        IdentificationError
            If there is no instrument to spare, no estimate, or too few clusters.
        """
        self._require_instruments("j_test()")
        data, fitted = self._data, self._tested
        if not (df := len(data.instrument_names) - len(data.endogenous)):
            raise IdentificationError(
                f"j_test() needs more instruments than endogenous regressors, and "
                f"{listing(data.instrument_names)} only just identifies "
                f"{listing(data.endogenous)}. For its strength, see results.first_stage."
            )
        if not self.converged:
            raise IdentificationError(
                "The fit didn't converge, so there is no estimate to test. Use "
                "results.anderson_rubin(), whose set is empty if the instruments disagree."
            )
        with fitted.named_faults(), threads_for(self._fit.panel):
            J = instrument_tests.j_statistic(self._fit, fitted.clusters)
        G = self._stage.n_clusters if df > 1 else fitted.n_clusters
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
        notes = [Note("key", text), *on_instruments.doubts(self._fitted)]
        return JTest(J, df, test.pvalue, notes)

    def _instrument_facts(self, labels: Mapping[str, Any]) -> dict[str, str]:
        """The rows of a comparison. They are blank without instruments."""
        data = self._data
        F = self._stage.conditional_F if data.endogenous else np.zeros(0)
        return {
            "Instrumented": ", ".join(labels.get(name, name) for name in data.endogenous),
            "Instruments": ", ".join(labels.get(name, name) for name in data.instrument_names),
            "First-stage F": ", ".join(map(_shown, F)),
        }

    def _strength_facts(self) -> list[Fact]:
        """The summary's lines: what is instrumented, by what, and the weakest regressor's F."""
        data = self._data
        if not data.endogenous:
            return []
        name = "First-stage F" if len(data.endogenous) == 1 else "First-stage F (least)"
        return [
            *_one_a_line("Instrumented", data.endogenous),
            *_one_a_line("Instruments", data.instrument_names),
            (name, _shown(self._stage.conditional_F.min())),
        ]


def warnings_of(fitted: Fitted) -> list[Note]:
    """Warn of instruments that the factors nearly absorb, if there are any."""
    if not fitted.data.endogenous:
        return []
    return list(on_instruments.on_absorption(fitted, first_stage_of(fitted)))
