"""Mean effects by group, as coefficients that can be tested and compared."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import pandas as pd

from wpcpanel._errors import Note
from wpcpanel._report.summary import Displayed, Summary
from wpcpanel._results import options
from wpcpanel._results.coefficients import CoefficientResults
from wpcpanel._results.facts import Facts
from wpcpanel._results.hypotheses import Coefficients
from wpcpanel._solvers.records import Array
from wpcpanel.treatment._display import facts, frame_of, table_of
from wpcpanel.treatment._findings import on_intervals
from wpcpanel.treatment._groupings import Grouping, covariance, starts_of
from wpcpanel.treatment._record import Record
from wpcpanel.treatment.kernels.means import Means

_MOST_GROUPS = 2000


class _Recorded(Protocol):
    """What holds a fit's record. It is the holder that is stored."""

    @property
    def _record(self) -> Record: ...


class GroupedEffects(CoefficientResults, Displayed):
    """The result of `PanelATTResults.effects_by`: mean effects with their covariance.

    ``params``, ``bse``, ``pvalues``, ``conf_int()`` and ``cov_params()`` are indexed by the groups.
    A hypothesis puts the grouping's name before each label, as in ``t_test("south 1 = south 0")``
    or ``"event_time 3 = event_time 1"``. Student's t has the degrees of freedom of the row that has
    fewest. A joint test uses Hotelling's F, with the G clusters of the row that has fewest among
    those that it involves, and refuses G or more restrictions. Three placebo donors count as one
    cluster.

    Attributes
    ----------
    notes : list of str
    """

    def __init__(self, fit: _Recorded, groupings: list[Grouping]) -> None:
        self._fit = fit
        self._groupings = groupings
        record = fit._record
        count = len(self._index())
        if not 0 < count <= _MOST_GROUPS:
            raise ValueError(
                f"effects_by takes 1 to {_MOST_GROUPS:,} groups of treated cells, and there are "
                f"{count:,}. effects() gives any number of them, without their covariance."
            )
        self._found = Means.joined([one.means(0.05) for one in groupings])
        key = "Each row is the mean effect in its treated cells."
        if len(groupings) > 1:
            key += " Those up to event time 0 were hidden from a second fit, and should show none."
        own = on_intervals(self._found, self._index(), 0.05, record.given.units, record.overall)
        self.notes = [Note("key", key), *record.notes, *own]

    def _index(self) -> pd.Index:
        *leads, effects = (one.labels for one in self._groupings)
        if leads and effects.dtype != leads[0].dtype:
            leads = [leads[0].astype(str)]
        return leads[0].append(effects) if leads else effects.copy()

    @cached_property
    def _coefficients(self) -> Coefficients:
        labels = self._index()
        found = self._found
        record = self._fit._record
        df: Any = np.fmin.reduce(np.where(np.isfinite(found.std_err), found.freedom, np.nan))
        return Coefficients(
            names=tuple(f"{labels.name} {label}" for label in labels.astype(str)),
            params=found.estimate,
            cov=covariance(self._groupings, found),
            use_t=True,
            df=df,
            outcome=record.outcome,
            converged=record.analysis.fit.converged,
            n_clusters=record.analysis.study.by_cluster.count,
            clusters_that_count=self._clusters_that_count,
        )

    def _event_times(self) -> pd.Series | None:
        labels = self._index()
        if labels.name != "event_time" or not labels.astype(str).str.match(r"-?\d").all():
            return None
        return pd.Series(np.asarray(starts_of(labels)) - 1, labels.astype(str))

    def _clusters_that_count(self, r_matrix: Array) -> Any:
        """The G of a joint test: the fewest clusters behind a row that it involves."""
        return self._found.clusters[r_matrix.any(axis=0)].min()

    def _at(self, alpha: float) -> Means:
        if options.level(alpha) == 0.05:
            return self._found
        found = Means.joined([one.means(alpha) for one in self._groupings])
        on_intervals(found, self._index(), alpha, self._fit._record.given.units)
        return found

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values, each from its own row's jackknife or placebos."""
        return self._series(self._found.pvalue, "pvalues")

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Confidence intervals, as in `PanelATTResults.effects`.

        Parameters
        ----------
        alpha : float
            One minus the level.

        Returns
        -------
        DataFrame
            The lower bounds in column 0, and the upper bounds in column 1.
        """
        return frame_of(self._at(alpha), self._index())[["lower", "upper"]].set_axis([0, 1], axis=1)

    def _facts(self, labels: Mapping[str, str]) -> Facts:
        return facts(self._fit._record, labels)

    def _notes(self, diagnostics: bool) -> list[Note]:
        return self.notes

    def summary(self, alpha: float = 0.05) -> Summary:
        """Each effect with its interval.

        Parameters
        ----------
        alpha : float
            One minus the intervals' level.
        """
        record = self._fit._record
        title = f"Effects of {record.given.name} on {record.scale_name}"
        return Summary(title, [table_of(self._at(alpha), self._index(), alpha)], self.notes)
