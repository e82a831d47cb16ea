"""A static fit's slopes beside other estimates of them, and the note on those that differ."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from wpcpanel._errors import IdentificationError, Note, PanelDataError, collect_warnings, listing
from wpcpanel._inference import tails
from wpcpanel._report.table import Table, number
from wpcpanel._results import on_delay
from wpcpanel._results.fitted import Covariance, Fitted, threads_for
from wpcpanel._results.on_clusters import FEW_EFFECTIVE
from wpcpanel._solvers.faults import Fault
from wpcpanel.panel.diagnostics.kernels import cross_checks as kernels
from wpcpanel.panel.diagnostics.kernels.cross_checks import Slope
from wpcpanel.treatment._model import PanelATT

FIT = "this fit"
NOISE = "free of noise"
LATER = "after 3 periods"
TWO_WAY = "two-way fixed effects"
IMPUTED = "by imputation"

_MOST_SHOWN = 5
# The chance that one check raises a false alarm, over all the regressors together.
_LEVEL = 0.01


class Row(NamedTuple):
    """One estimate, and the p-value of its difference from the fit's.

    `beyond_noise` is that of its difference from the slope that is free of noise.
    """

    estimate: float = np.nan
    std_error: float = np.nan
    pvalue: float = np.nan
    beyond_noise: float = np.nan


def _by_imputation(fitted: Fitted, name: str) -> tuple[float, float]:
    """PanelATT's estimate for a step dummy, and its standard error; NaN if it has none."""
    panel = fitted.estimate.panel
    t, i = np.nonzero(panel.observed)
    y, *X = panel.values[:, t, i]
    covariates = {f"x{k}": x for k, x in enumerate(X) if k != panel.intercept}
    treated = covariates.pop(f"x{fitted.data.exog_names.index(name)}")
    frame = pd.DataFrame({"y": y, "d": treated, "i": i, "t": panel.positions[t], **covariates})
    # The values have been checked, and I() takes them as they are.
    formula = "I(y) ~ " + " + ".join(["1", *(f"I({x})" for x in covariates)])

    def by_row(by_entity: np.ndarray | None) -> pd.Series | None:
        return None if by_entity is None else pd.Series(by_entity[i])

    try:
        with collect_warnings():
            results = PanelATT.from_formula(
                formula,
                frame,
                treatment="d",
                entity="i",
                time="t",
                weights=pd.Series(panel.cell_weights[t, i]) if fitted.data.weights_name else None,
                time_effects_by=by_row(panel.groups),
                max_cells=panel.values.size,
            ).fit(cluster=by_row(fitted.clusters), progress=fitted.progress)
    except (IdentificationError, PanelDataError):
        return np.nan, np.nan
    return results.params.iloc[0], results.bse.iloc[0]


class CrossChecks:
    """The checks of one fit. They are computed when first asked for."""

    def __init__(self, fitted: Fitted, cov: Covariance, formula: str | None) -> None:
        self.fitted = fitted
        self.cov = cov
        self.formula = formula
        self.places = {x: fitted.data.exog_names.index(x) for x in on_delay.checkable(fitted)}

    def _pvalue(self, one: Slope, other: Slope | None) -> float:
        """Of their difference. NaN if it is rounding, or if few clusters identify either."""
        if other is None:
            return np.nan
        clusters = self.fitted.clusters
        gap = one - other
        error = gap.std_error(clusters)
        counts = [slope.effective_clusters(clusters) for slope in (one, other)]
        if min(counts) < FEW_EFFECTIVE or not error > 1e-6 * one.std_error(clusters):
            return np.nan
        return float(tails.two_sided(gap.estimate / error, min(counts) - 1))

    def _row(self, slope: Slope | None, own: Slope, free: Slope | None = None) -> Row:
        if slope is None:
            return Row()
        clusters = self.fitted.clusters
        enough = slope.effective_clusters(clusters) >= FEW_EFFECTIVE
        error = slope.std_error(clusters) if enough else np.nan
        return Row(slope.estimate, error, self._pvalue(slope, own), self._pvalue(slope, free))

    def _add_steps(self, rows: dict[str, dict[str, Row]]) -> None:
        """The two checks that take one step from the fit."""
        data = self.fitted.data
        fit = self.fitted.estimate
        columns = list(self.places.values())
        continuous = [k for k in columns if not on_delay.is_dummy(fit.panel.values[1 + k])]
        extended = kernels.Extended(fit, [] if data.noisy else continuous, columns)
        for x, k in self.places.items():
            own = kernels.slope_of(fit, k)
            free = own if x in data.endogenous else extended.free_of_noise(k)
            rows[x][NOISE] = rows[x][FIT] if free is own else self._row(free, own)
            rows[x][LATER] = self._row(extended.after_three_periods(k), own, free)

    def _add_two_way(self, rows: dict[str, dict[str, Row]]) -> None:
        fit = self.fitted.estimate
        panel = fit.panel.for_least_squares() if self.fitted.data.noisy else fit.panel
        two_way = kernels.TwoWay(fit, panel)
        for x, k in self.places.items():
            rows[x][TWO_WAY] = self._row(two_way.slope(k), kernels.slope_of(fit, k))

    def _imputed_row(self, x: str, own: Row) -> Row:
        estimate, error = _by_imputation(self.fitted, x)
        # The two fits' errors are taken as independent, which overstates those of the gap.
        z = (estimate - own.estimate) / np.hypot(error, own.std_error)
        return Row(estimate, error, tails.two_sided(z, self.fitted.n_clusters - 1))

    @cached_property
    def rows(self) -> dict[str, dict[str, Row]]:
        """By regressor, and by check."""
        data = self.fitted.data
        fit = self.fitted.estimate
        rows = {}
        for x, k in self.places.items():
            own = Row(fit.params[k], np.sqrt(self.cov.matrix[k, k]))
            rows[x] = {FIT: own, NOISE: Row(), LATER: Row(), TWO_WAY: Row()}
        if rows and fit.converged:
            with threads_for(fit.panel):
                if data.noisy or not data.endogenous:
                    with suppress(Fault):
                        self._add_steps(rows)
                self._add_two_way(rows)
        for x in on_delay.step_dummies(self.fitted, list(rows)):
            rows[x][IMPUTED] = self._imputed_row(x, rows[x][FIT])
        return rows

    def frame(self) -> pd.DataFrame:
        """A row for each regressor and check."""
        keys = [(x, check) for x, rows in self.rows.items() for check in rows]
        index = pd.MultiIndex.from_tuples(keys, names=["regressor", "check"])
        values = [self.rows[x][check][:2] for x, check in keys]
        return pd.DataFrame(values, index, ["estimate", "std_error"], dtype=float)

    def imputed(self) -> list[str]:
        """The step dummies that have an effect by imputation."""
        steps = on_delay.step_dummies(self.fitted, list(self.places))
        return [x for x in steps if np.isfinite(self.rows[x][IMPUTED].estimate)]

    def _differing(self, check: str) -> list[str]:
        """The regressors for which this check differs from the fit, the clearest first."""
        pvalues = {x: rows.get(check, Row()).pvalue for x, rows in self.rows.items()}
        found = [x for x, pvalue in pvalues.items() if pvalue < _LEVEL / len(pvalues)]
        return sorted(found, key=pvalues.__getitem__)

    def tables(self) -> list[Table]:
        """The summary's block. Of many regressors, it prefers those that the note names."""
        named = [x for check in (NOISE, LATER, IMPUTED, TWO_WAY) for x in self._differing(check)]
        chosen = list(dict.fromkeys([*named, *self.rows]))[:_MOST_SHOWN]
        if not chosen:
            return []
        checks = [FIT, NOISE, LATER, TWO_WAY]
        if any(IMPUTED in self.rows[x] for x in chosen):
            checks.append(IMPUTED)
        lines = []
        for x in filter(chosen.__contains__, self.rows):
            rows = [self.rows[x].get(check, Row()) for check in checks]
            errors = [number(row.std_error) for row in rows]
            lines.append([x, *(f"{number(row.estimate)} " for row in rows)])
            lines.append(["", *(f"({error})" if error else "" for error in errors)])
        title = "Cross-checks"
        if len(chosen) < len(self.rows):
            title += f" of {len(chosen)} regressors; cross_checks() has all {len(self.rows)}"
        header = ["two-way FE" if check == TWO_WAY else check for check in checks]
        return [Table(["", *header], lines, title)]

    def _comes_later(self, x: str) -> bool:
        """Whether the total differs from the fit by more than noise would explain."""
        if x not in self._differing(LATER):
            return False
        later = self.rows[x][LATER]
        if on_delay.is_dummy(self.fitted.estimate.panel.values[1 + self.places[x]]):
            return True
        # Under noise the total lies between the fit's slope and the one that is free of it.
        further = abs(later.estimate) > abs(self.rows[x][NOISE].estimate)
        return not self._grows(x) or (further and later.beyond_noise < 5 * _LEVEL)

    def _grows(self, x: str) -> bool:
        """Whether the total is further from zero than the fit's slope, as it is under noise."""
        total = self.rows[x][LATER].estimate
        return bool((total - self.rows[x][FIT].estimate) * total > 0)

    def _sentences(self) -> Iterator[tuple[str, str]]:
        """Each finding's code and words. A regressor is named for the first that it has."""
        differing = list(dict.fromkeys([*self._differing(NOISE), *self._differing(LATER)]))
        if self.fitted.data.noisy:  # noise shrinks the total, and that is no news
            differing = [x for x in differing if self._grows(x)]
        late = [x for x in differing if self._comes_later(x)]
        either = [x for x in differing if x not in late and not self.fitted.data.noisy]
        policies = [x for x in self._differing(IMPUTED) if x not in late]
        if late:
            remedy = on_delay.lag_remedy(self.fitted, self.formula, late)
            text = f"Part of the effect of {listing(late, 3)} comes later. {remedy}"
            yield "delayed_effect", text
        if either:
            yield "delayed_effect", self._on_noise_or_delay(either, with_formula=not late)
        if policies:
            text = (
                f"By imputation, {listing(policies, 3)} has another effect than the jump that this "
                "fit measures. For a lasting policy's average effect, use PanelATT."
            )
            yield "step_dummy", text
        others = [x for x in self._differing(TWO_WAY) if x not in (*policies, *late, *either)]
        if others and not self.fitted.data.noisy:
            text = (
                f"Two-way fixed effects give another slope for {listing(others, 3)}. They rest on "
                "slow movements too, which factors may confound, and weigh the entities otherwise. "
                "Report both."
            )
            yield "checks_differ", text

    def _on_noise_or_delay(self, names: list[str], with_formula: bool) -> str:
        x = names[0]
        check = NOISE if x in self._differing(NOISE) else LATER
        text = (
            f"For {listing(names, 3)}, the slope differs from the one {check}. Noise in a "
            "regressor would do that, and so would an effect that takes time."
        )
        if not with_formula:
            return f"{text} For noise, write noisy({x})."
        noisy = on_delay.with_terms(self.formula, {x: f"noisy({x})" for x in names})
        if self.formula is None:
            text += " For noise, use a formula with noisy(x)."
        else:
            text += f" For noise, fit {noisy!r}." if noisy else f" For noise, write noisy({x})."
        remedy = on_delay.lag_remedy(self.fitted, self.formula, names)
        return f"{text} For delay, {remedy[0].lower()}{remedy[1:]}"

    def notes(self) -> list[Note]:
        """One note on all that differs, under the code of its first finding."""
        found = list(self._sentences())
        return [Note(found[0][0], " ".join(text for _, text in found))] if found else []
