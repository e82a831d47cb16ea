"""The results of `PanelATT.fit`."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import cached_property, partial
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from wpcpanel._errors import IdentificationError, Note
from wpcpanel._report.plots import canvas
from wpcpanel._report.summary import Displayed, Summary
from wpcpanel._results import options
from wpcpanel._results.coefficients import CoefficientResults
from wpcpanel._results.description import paragraph
from wpcpanel._results.facts import Facts
from wpcpanel._results.hypotheses import Coefficients
from wpcpanel._solvers.threads import one_thread
from wpcpanel.treatment import _display, _doubts, _findings, _held_out
from wpcpanel.treatment import _plots as plots
from wpcpanel.treatment._analysis import Analysis, att_with
from wpcpanel.treatment._assignment import Assignment
from wpcpanel.treatment._description import sentences
from wpcpanel.treatment._grouped_effects import GroupedEffects
from wpcpanel.treatment._groupings import check_clash, group, starts_of, up_to_gap, word_of
from wpcpanel.treatment._paths import paths
from wpcpanel.treatment._record import Record
from wpcpanel.treatment.kernels.means import Means, params_errors


def _window(window: Any) -> tuple[float, float]:
    """The first and the last event time to draw."""
    if window is None:
        return -np.inf, np.inf
    ends = list(window) if isinstance(window, Iterable) else []
    if len(ends) != 2 or not all(isinstance(end, Integral) for end in ends) or ends[0] > ends[1]:
        raise ValueError(f"window={window!r} must be a first and a last event time, as in (-3, 8).")
    return int(ends[0]), int(ends[1])


class PanelATTResults(CoefficientResults, Displayed):
    """A treatment's estimated effects. They print as a summary.

    ``params``, ``bse``, ``pvalues`` and ``conf_int()`` have one row, "ATT". A mean over five or
    more treated clusters gets the jackknife's interval, and any other one from placebos.
    Those are ranks, which ``t_test`` and ``wald_test`` approximate by Student's t.

    Attributes
    ----------
    model : PanelATT
    """

    def __init__(self, model: Any, given: Assignment, analysis: Analysis, chosen: bool) -> None:
        self.model = model
        self._given = given
        self._analysis = analysis
        self._chosen = chosen
        left_out = _findings.on_left_out(given, analysis, model._min_pre)
        self._overall = mean = analysis.overall(0.05)
        with one_thread(strict=False):
            self._fit_notes = [
                *left_out,
                *_doubts.on_failures(analysis),
                *_doubts.on_trend(given, analysis, mean),
                *_doubts.on_ties(
                    analysis, mean, partial(att_with, given, analysis, model._min_pre)
                ),
                *_doubts.on_lone_controls(given, analysis, mean),
                *_findings.on_intervals(mean, _display.ATT, 0.05, given.units),
            ]

    @cached_property
    def _coefficients(self) -> Coefficients:
        mean = self._overall
        return Coefficients(
            names=("ATT",),
            params=mean.estimate,
            cov=mean.std_err[None] ** 2,
            df=mean.freedom[0],
            use_t=True,
            outcome=self.model.endog_names,
            converged=self.converged,
        )

    def _at(self, alpha: float) -> Means:
        return self._overall if alpha == 0.05 else self._analysis.overall(alpha)

    @property
    def pvalues(self) -> pd.Series:
        """The two-sided p-value; under placebos, the rank of the ATT among theirs."""
        return self._series(self._overall.pvalue, "pvalues")

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """The ATT's confidence interval.

        Parameters
        ----------
        alpha : float
            One minus the level.

        Returns
        -------
        DataFrame
            The lower bound in column 0, and the upper bound in column 1.
        """
        alpha = options.level(alpha)
        mean = self._at(alpha)
        if alpha != 0.05:
            _findings.on_intervals(mean, _display.ATT, alpha, self._given.units)
        return pd.DataFrame({0: self.params - mean.half_width, 1: self.params + mean.half_width})

    @property
    def method(self) -> str:
        """The method's name."""
        return self._analysis.settings.method

    @property
    def description(self) -> str:
        """A paragraph for a paper's methods section, with this fit's choices and references."""
        return paragraph(sentences(self._record))

    @property
    def n_factors(self) -> int:
        """The number of factors, r."""
        return self._analysis.fit.n_factors

    @property
    def persistence(self) -> tuple[float, float] | None:
        """(c, φ) under "blp": the errors' changes have the autocorrelation c·φ^(j−1) at lag j."""
        return self._analysis.fit.persistence

    @property
    def converged(self) -> bool:
        """Whether the predictions settled. A new fit is refused unless they do."""
        return self._analysis.fit.converged

    @property
    def cov_type(self) -> str:
        """Where the ATT's interval comes from: "jackknife" or "placebo"."""
        return self._record.cov_type

    @property
    def nobs(self) -> int:
        """The cells that were used, untreated and treated."""
        return self._record.nobs

    @property
    def n_entities(self) -> int:
        """The entities that were used."""
        return len(self._analysis.entities)

    @property
    def n_periods(self) -> int:
        """The periods that were used."""
        return len(self._analysis.periods)

    @property
    def n_treated(self) -> int:
        """The entities that count in the ATT."""
        return int(self._overall.entities[0])

    @property
    def notes(self) -> list[Note]:
        """What was left out, and what was warned about. Each note has a ``code``."""
        return [*self.model._notes, *self._fit_notes]

    def _by_covariate(self, values: np.ndarray, name: str) -> pd.Series:
        names = self.model.covariate_names
        kept = self._analysis.covariates
        found = np.full(len(names), np.nan)
        found[kept[: len(values)]] = values[: len(kept)]
        return pd.Series(found, names, name=name)

    @property
    def covariate_params(self) -> pd.Series:
        """The covariates' coefficients in the model of the untreated outcome; NaN if left out."""
        return self._by_covariate(self._analysis.fit.params, "covariate_params")

    @property
    def covariate_bse(self) -> pd.Series:
        """Their standard errors, by the jackknife; NaN for one that varies in a single cluster."""
        return self._by_covariate(params_errors(self._analysis.replicates), "covariate_bse")

    @cached_property
    def _selection(self) -> pd.DataFrame:
        analysis = self._analysis
        choice = self._analysis.choice
        counts = [self.n_factors] if choice is None else range(len(choice.scores))
        columns = {
            "score": np.nan if choice is None else choice.scores,
            "ATT": [att_with(self._given, analysis, self.model._min_pre, r) for r in counts],
            "chosen": np.equal(counts, self.n_factors),
        }
        return pd.DataFrame(columns, pd.Index(list(counts), name="n_factors"))

    @property
    def selection(self) -> pd.DataFrame:
        """A row for each candidate r: its ``score``, its ``ATT``, and whether it was ``chosen``.

        The score is BIC or the cross-validated mean squared error, and lower is better. If r was
        given, it has the only row, and no score. The ATT is NaN where the fit would be refused.
        """
        return self._selection.copy()

    @property
    def counterfactual(self) -> pd.DataFrame:
        """ŷ, the outcome without treatment, T x N, for the periods and entities that were used.

        In untreated cells "ife" and "gsynth" give their fitted values, and the others the outcome.
        It is NaN where nothing identifies it, and where a row with covariates is missing.
        """
        analysis = self._analysis
        given = self._given
        study = analysis.study
        fit = analysis.fit
        predicted = study.values[0] - analysis.settings.imputer.residuals(study, fit)
        if len(analysis.covariates):
            predicted[analysis.cut(given.weights) == 0] = np.nan
        if analysis.unidentified is not None:
            predicted[analysis.unidentified] = np.nan
        periods = given.periods[analysis.periods]
        entities = given.entities[analysis.entities]
        return pd.DataFrame(predicted, periods, entities).iloc[:, np.argsort(analysis.entities)]

    def _by_cohort(self, name: str, rows: np.ndarray, labels: pd.Index) -> pd.DataFrame | None:
        """The weights of this name, which are for the first of these `rows` of `labels`."""
        cohorts = getattr(self._analysis.replicates, "cohorts", None)
        if cohorts is None:
            return None
        weights = np.zeros((len(rows), len(cohorts)))
        for column, cohort in zip(weights.T, cohorts, strict=True):
            own = getattr(cohort, name)
            column[: len(own)] = own
        first = self._analysis.periods[[len(cohort.time_weights) for cohort in cohorts]]
        columns = self._given.periods[first].rename("cohort")
        return pd.DataFrame(weights, labels[rows], columns).iloc[np.argsort(rows)]

    @property
    def unit_weights(self) -> pd.DataFrame | None:
        """Under "sdid", each never-treated entity's weight in each cohort's synthetic control.

        A column is named for its cohort's first treated period, and sums to one. It is None under
        the other methods.
        """
        never = self._analysis.entities[self._analysis.study.never]
        return self._by_cohort("unit_weights", never, self._given.entities)

    @property
    def time_weights(self) -> pd.DataFrame | None:
        """The same for the periods. Those from a cohort's adoption on have a weight of zero."""
        return self._by_cohort("time_weights", self._analysis.periods, self._given.periods)

    def effects(
        self,
        by: Any = "event_time",
        *,
        bins: Iterable[int] | None = None,
        cumulative: bool = False,
        percent: bool = False,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """The mean effect in each group of treated cells.

        Parameters
        ----------
        by : {"event_time", "cohort", "period", "entity"}, or a column
            Event time is 1 in the period in which a treatment begins, and that period is the
            cohort. Both start anew if an entity is treated again. Any other name is a column of
            the model's data; a Series with the data's index works too. One of the four words is
            refused if a column of that very name groups the treated cells differently.
        bins : list of int, optional
            Pools event times: each bin's first. [1, 3, 5] gives "1-2", "3-4" and "5+".
        cumulative : bool
            Add the effects up over the event times or the periods, so that each row is the total
            until then. The rows end before the first time whose effect is unknown.
        percent : bool
            Give 100 (exp(effect) - 1), for counts and for an outcome that is a logarithm.
        alpha : float
            One minus the intervals' level. Each holds for its own row, not for all at once.

        Returns
        -------
        DataFrame
            With the columns ``estimate``, ``std_err``, ``lower``, ``upper``, ``count`` (the number
            of treated cells) and ``pvalue``.
        """
        alpha = options.level(alpha)
        check_clash(self._given, self._analysis, by)
        grouping = group(self._given, self._analysis, by, bins)
        word = word_of(self._given, by)
        percent = options.flag("percent", percent)
        cumulative = options.flag("cumulative", cumulative)
        if cumulative and (percent or self._given.counts):
            raise ValueError(
                "cumulative=True adds effects up, and percentages or log ratios don't add. Pool "
                "the event times with bins= instead."
            )
        if not cumulative:
            found = grouping.means(alpha)
        elif bins is None and word in ("event_time", "period"):
            grouping = up_to_gap(self._given, grouping, word)
            found = grouping.running_sums(alpha)
        else:
            raise ValueError("cumulative=True adds up by='event_time' or 'period', without bins.")
        _findings.on_intervals(found, grouping.labels, alpha, self._given.units)
        frame = _display.frame_of(found, grouping.labels)
        return _display.in_percent(frame) if percent else frame

    def effects_by(
        self, by: Any = "event_time", *, bins: Iterable[int] | None = None, leads: int = 0
    ) -> GroupedEffects:
        """The same effects with their covariance, for tests of differences and for `compare`.

        Parameters
        ----------
        by, bins
            As in `effects`.
        leads : int
            Also this many periods before the treatment, from `pretrend_test`'s fit. The last of
            them is event time 0.
        """
        check_clash(self._given, self._analysis, by)
        groupings = [group(self._given, self._analysis, by, bins)]
        if options.integer("leads", leads):
            if word_of(self._given, by) != "event_time":
                raise ValueError("leads are event times, and need by='event_time'.")
            groupings.insert(0, _held_out.leads(self._given, self._analysis, leads))
        return GroupedEffects(self, groupings)

    def pretrend_test(self, periods: int = 3, *, alpha: float = 0.05) -> _held_out.HeldOutTest:
        """Hide the last periods before each treatment, refit, and test that they show no effect.

        Parameters
        ----------
        periods : int
            How many to hide.
        alpha : float
            One minus the intervals' level.

        Returns
        -------
        HeldOutTest
            With a ``pvalue`` for their mean gap, a ``joint_pvalue`` for all of them, and the gap
            in each as ``leads``.
        """
        periods = options.integer("periods", periods, 1)
        alpha = options.level(alpha)
        return _held_out.pretrend(self._given, self._analysis, periods, alpha)

    def carryover_test(self, periods: int = 3, *, alpha: float = 0.05) -> _held_out.HeldOutTest:
        """Hide the first periods after each treatment ends, refit, and test for an effect there.

        Parameters
        ----------
        periods : int
            How many to hide, after those that the model's ``carryover`` leaves out.
        alpha : float
            One minus the intervals' level.
        """
        periods = options.integer("periods", periods, 1)
        alpha = options.level(alpha)
        given = self._given
        first = self.model._carryover
        return _held_out.carryover(given, self._analysis, first, periods, alpha)

    @property
    def _record(self) -> Record:
        return Record(
            given=self._given,
            analysis=self._analysis,
            overall=self._overall,
            chosen=self._chosen,
            outcome=self.model.endog_names,
            covariate_names=self.model.covariate_names,
            weights_name=self.model._weights_name,
            carryover=self.model._carryover,
            notes=self.notes,
        )

    def _facts(self, labels: Mapping[str, str]) -> Facts:
        return _display.facts(self._record, labels)

    def _notes(self, diagnostics: bool) -> list[Note]:
        return self.notes

    def summary(self, alpha: float = 0.05, *, title: str | None = None) -> Summary:
        """The ATT, the effects by event time, and notes on what was left out.

        Parameters
        ----------
        alpha : float
            One minus the intervals' level.
        title : str, optional
        """
        alpha = options.level(alpha)
        covariates = _display.covariate_tables(self.covariate_params, self.covariate_bse)
        return _display.summarize(self._record, self._at(alpha), covariates, alpha, title)

    def plot_effects(
        self,
        *,
        leads: int | None = 3,
        window: tuple[int, int] | None = None,
        bins: Iterable[int] | None = None,
        alpha: float = 0.05,
        label: str | None = None,
        ax: Any = None,
    ) -> Any:
        """Draw the effects by event time with their intervals, over bars that count their cells.

        Parameters
        ----------
        leads : int, optional
            The periods before the treatment to show, from `pretrend_test`, where it can be run.
            They are hidden together, so their number changes their estimates.
        window : (int, int), optional
            The first and the last event time to show, such as (-2, 8). It changes no estimate.
        bins : list of int, optional
            Pools event times, as in `effects`.
        alpha : float
            One minus the intervals' level.
        label : str, optional
            This fit's name in the legend, if several share one `ax`. By default, its method.
        ax : Axes, optional

        Returns
        -------
        Axes
        """
        canvas.require()
        given = self._given
        alpha = options.level(alpha)
        first, last = _window(window)
        leads = options.integer("leads", 3 if leads is None else leads)
        grouping = group(given, self._analysis, "event_time", bins)
        found = grouping.means(alpha)
        _findings.on_intervals(found, grouping.labels, alpha, given.units)
        after = _display.frame_of(found, grouping.labels).assign(start=starts_of(grouping.labels))
        before = after[:0]
        if leads:
            with suppress(IdentificationError):
                before = self.pretrend_test(leads, alpha=alpha).leads
        before = before[(first <= before.index) & (before.index <= last)] if len(before) else before
        after = after[(first <= after["start"]) & (after["start"] <= last)]
        if after.empty and before.empty:
            raise ValueError(f"window={window!r} holds none of this fit's event times.")
        name = self.method if label is None else str(label)
        outcome = self._record.scale_name
        return plots.effects(plots.Effects(name, after, before, outcome, alpha, self.converged), ax)

    def plot_counterfactual(
        self,
        entities: Any = None,
        *,
        by: str = "period",
        window: tuple[int, int] | None = None,
        alpha: float = 0.05,
        label: str | None = None,
        ax: Any = None,
    ) -> Any:
        """Draw the outcome of the treated against its prediction without treatment, with a band.

        Parameters
        ----------
        entities : label or list, optional
            A panel for each. By default, one panel with the mean of all treated entities.
        by : {"period", "event_time"}
            By event time, the entities are lined up at their adoption. Those in the mean then
            change along the axis, and both paths with them.
        window : (int, int), optional
            The first and the last event time to show.
        alpha : float
            One minus the band's level. The outcome leaves the band where the effect is significant.
        label : str, optional
            This fit's name in the legend, if several share one `ax`. By default, its method.
        ax : Axes or array of Axes, optional

        Returns
        -------
        Axes, or an array of them for a list of entities
        """
        by_period = options.choice("by", by, ("period", "event_time")) == "period"
        if by_period and window is not None:
            raise ValueError("window limits the event times, and needs by='event_time'.")
        several = entities is not None and pd.api.types.is_list_like(entities)
        asked = None
        if entities is not None:
            asked = list(entities) if several else [entities]
        alpha = options.level(alpha)
        span = None if by_period else _window(window)
        frames = paths(self._given, self._analysis, asked, span, alpha)
        positions = self._analysis.study.positions if by_period else None
        name = self.method if label is None else str(label)
        drawn = plots.paths(
            frames, positions, self.model.endog_names, alpha, self.converged, name, ax
        )
        return drawn if several else np.ravel(drawn)[0]
