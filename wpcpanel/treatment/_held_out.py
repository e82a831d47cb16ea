"""Tests on untreated cells that are hidden from the fit, and so should show no effect."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from wpcpanel._errors import IdentificationError, Note
from wpcpanel._inference.f_tests import from_clusters
from wpcpanel._report.summary import Displayed, Summary
from wpcpanel._solvers.records import Array
from wpcpanel.treatment._analysis import Analysis, analyse
from wpcpanel.treatment._assignment import Assignment
from wpcpanel.treatment._display import frame_of, interval_kind, table_of
from wpcpanel.treatment._doubts import on_failures
from wpcpanel.treatment._findings import on_intervals
from wpcpanel.treatment._groupings import Grouping, covariance, labelled
from wpcpanel.treatment.kernels.joint import correlations
from wpcpanel.treatment.kernels.means import Means


def _joint_pvalue(grouping: Grouping, each: Means) -> float:
    """Hotelling's test that the m means are zero; NaN if the clusters are too few for it."""
    if not np.all(each.std_err > 0):
        return np.nan
    t = each.estimate / each.std_err
    W = t @ np.linalg.pinv(correlations(covariance([grouping], each)), 1e-10) @ t
    return from_clusters(float(W), len(t), each.clusters.min()).pvalue


class HeldOutTest(Displayed):
    """The result of `PanelATTResults.pretrend_test` or `PanelATTResults.carryover_test`.

    Attributes
    ----------
    estimate, std_err, pvalue : float
        The mean of ``y − ŷ`` over the hidden cells, its standard error, and the two-sided p-value
        of a mean of zero.
    joint_pvalue : float
        The p-value of a gap of zero in every hidden period. It is NaN unless the treated
        clusters, counted by their weight, outnumber those periods. Under placebos, a third of the
        donors must.
    equivalence_bound : float
        The largest absolute end of the periods' 90% intervals. At the 5% level, the data rule out
        a gap larger than this in any of them.
    table : DataFrame
        The gap period by period, with the columns of `PanelATTResults.effects`.
    """

    def __init__(
        self, title: str, meaning: str, given: Assignment, hidden: Grouping, alpha: float
    ) -> None:
        analysis = hidden.analysis
        labels = hidden.labels
        whole = pd.Index(["mean gap"])
        mean = analysis.overall(alpha)
        each = hidden.means(alpha)
        ninety = hidden.means(0.1)
        self.estimate = float(mean.estimate[0])
        self.std_err = float(mean.std_err[0])
        self.pvalue = float(mean.pvalue[0])
        self.table = frame_of(each, labels)
        self.joint_pvalue = _joint_pvalue(hidden, each)
        self.equivalence_bound = float(np.max(np.abs(ninety.estimate) + ninety.half_width))

        key = f"{meaning} Entities: {mean.entities[0]:,}. Interval: {interval_kind(mean)}."
        if np.isfinite(self.joint_pvalue):
            key += f" No gap in any period: p = {self.joint_pvalue:.3f}."
        elif np.all(each.std_err > 0):
            key += f" The {given.units} are too few for a joint test. Hide fewer periods."
        if np.isfinite(self.equivalence_bound):
            key += f" The data rule out a gap beyond ±{self.equivalence_bound:.4g} (at 5%)."
        notes = on_intervals(mean, whole, alpha, given.units)
        notes += on_intervals(each, labels, alpha, given.units, mean)
        self._title = title
        self._notes = [Note("key", key), *notes, *on_failures(analysis)]
        self._tables = [table_of(mean, whole, alpha), table_of(each, labels, alpha)]

    @property
    def leads(self) -> pd.DataFrame:
        """Another name for `table`. Event time 0 is the last period before the treatment."""
        return self.table

    def summary(self) -> Summary:
        """The mean gap, and the gap in each period."""
        return Summary(self._title, self._tables, self._notes)


def held_out(given: Assignment, fitted: Analysis, cells: Array, what: str) -> Analysis:
    """Refit on the same entities without these untreated `cells`, and predict them.

    An entity that would be left with too few cells to be predicted keeps its own.
    """
    settings = fitted.settings
    kept = np.zeros(cells.shape, bool)
    kept[np.ix_(fitted.periods, fitted.entities)] = True
    untreated = given.study.untreated & kept
    hidden = cells & untreated
    hidden &= np.sum(untreated & ~hidden, axis=0) >= settings.least_cells
    if not hidden.any():
        raise IdentificationError(
            f"No entity has untreated periods {what} that can be hidden, and "
            f"{settings.least_cells} more to predict them from."
        )
    study = replace(given.study, untreated=untreated & ~hidden, targets=given.weights * hidden)
    try:
        return analyse(given, study, settings, 1)
    except IdentificationError as error:
        raise IdentificationError(f"With the periods {what} hidden: {error}") from None


def leads(given: Assignment, fitted: Analysis, periods: int) -> Grouping:
    """The last `periods` before each switch on, hidden and predicted, by event time."""
    until = given.spells.until
    analysis = held_out(given, fitted, until > -periods, "before its treatment")
    return labelled(analysis, analysis.cut(until), "event_time")


def pretrend(given: Assignment, fitted: Analysis, periods: int, alpha: float) -> HeldOutTest:
    """Test the `leads`."""
    meaning = (
        f"The last {periods} periods before each treatment were hidden and predicted. A gap there "
        "means anticipation, or that the model misses the treated entities' trend. No gap doesn't "
        "prove that it fits."
    )
    return HeldOutTest("Pre-trend Test", meaning, given, leads(given, fitted, periods), alpha)


def carryover(
    given: Assignment, fitted: Analysis, first: int, periods: int, alpha: float
) -> HeldOutTest:
    """Hide the `periods` after each switch off that follow the `first`, which are out already."""
    last = first + periods
    since = given.spells.since
    analysis = held_out(given, fitted, since <= last, "after a treatment ends")
    meaning = (
        f"Periods {first + 1} to {last} after each treatment's end were hidden and predicted. A "
        "gap there means that the effect lingers: leave such periods out with carryover=."
    )
    hidden = labelled(analysis, analysis.cut(since), "periods_after")
    return HeldOutTest("Carry-over Test", meaning, given, hidden, alpha)
