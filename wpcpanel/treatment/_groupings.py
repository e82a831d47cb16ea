"""The treated cells in the groups that a user asks for, and their mean effects."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from wpcpanel._errors import IdentificationError, PanelDataError, warn
from wpcpanel._results import options
from wpcpanel._solvers.records import Array
from wpcpanel._solvers.threads import one_thread
from wpcpanel.treatment._analysis import Analysis
from wpcpanel.treatment._assignment import Assignment
from wpcpanel.treatment.kernels import joint
from wpcpanel.treatment.kernels.cells import GroupedCells
from wpcpanel.treatment.kernels.means import Groups, Means, students
from wpcpanel.treatment.kernels.study import LEAST_FOR_JACKKNIFE

WORDS = ("event_time", "cohort", "period", "entity")


@dataclass(frozen=True)
class Grouping:
    """An analysis' predicted cells by their T x N `codes`, with each group's label in order."""

    analysis: Analysis
    codes: Array
    labels: pd.Index

    @cached_property
    def cells(self) -> GroupedCells:
        """The cells."""
        return GroupedCells.of(self.analysis.study, self.codes)[1]

    @cached_property
    def groups(self) -> Groups:
        """Kept, so that the means and their covariance share one jackknife."""
        return self.analysis.groups(self.cells)

    def means(self, alpha: float) -> Means:
        """Each group's mean effect."""
        return self.analysis.means(self.groups, alpha)

    def first(self, count: int) -> Grouping:
        """The first groups."""
        if len(self.labels) <= count:
            return self
        last = GroupedCells.of(self.analysis.study, self.codes)[0][count - 1]
        codes = np.where(self.codes <= last, self.codes, np.nan)
        return Grouping(self.analysis, codes, self.labels[:count])

    def running_sums(self, alpha: float) -> Means:
        """Each mean plus all those before it. Sums over few clusters get placebos of their own."""
        _, group, cluster = self.cells.members
        joins = np.sort(group[np.unique(cluster, return_index=True)[1]])
        few = joins[LEAST_FOR_JACKKNIFE - 1] if len(joins) >= LEAST_FOR_JACKKNIFE else None
        parts = []
        if few != 0:
            early = self.cells.only(np.arange(self.cells.count) < (few or np.inf))
            sums = self.analysis.groups(early.cumulated())
            parts.append(self.analysis.means(sums, alpha))
        if few is not None:
            parts.append(self._sums_by_covariance(alpha)[few:])
        return Means.joined(parts)

    def _sums_by_covariance(self, alpha: float) -> Means:
        each = self.means(alpha)
        estimate = each.estimate.cumsum()
        std_err = np.sqrt(np.abs(np.diag(covariance([self], each).cumsum(0).cumsum(1))))
        df = np.minimum.accumulate(each.freedom)
        half_width, pvalue = students(estimate, std_err, df, alpha)
        return replace(
            each,
            estimate=estimate,
            std_err=std_err,
            half_width=half_width,
            pvalue=pvalue,
            cells=each.cells.cumsum(),
        )


def _run_end(first: int, steps: Array) -> int:
    """The first whole number from `first` on that isn't among the `steps`."""
    later = np.unique(steps[steps >= first])
    return first + int(np.sum(later == first + np.arange(len(later))))


def up_to_gap(given: Assignment, grouping: Grouping, by: str) -> Grouping:
    """The event times or periods before the first in which an effect is unknown.

    A running sum past it would leave that effect out. A period without a treatment is no gap.
    """
    analysis = grouping.analysis
    if by == "event_time":
        steps = grouping.labels.to_numpy()
        end = _run_end(1, steps)
    else:
        steps = analysis.study.positions[np.unique(grouping.cells.t)]
        status = given.status[:, analysis.entities[analysis.study.targets.any(axis=0)]]
        on = given.study.positions[status.max(axis=1) == 1]
        off = given.study.positions[status.max(axis=1) == 0]
        end = _run_end(on[0], np.append(steps, off))
    count = int(np.sum(steps < end))
    if count == len(steps):
        return grouping
    gap = f"No treated cell gives an effect just before {by} {grouping.labels[count]}"
    if not count:
        raise IdentificationError(
            f"{gap}, so every total would leave that time out. Add its rows, or leave cumulative "
            "out to see each effect by itself."
        )
    warn("too_few_observations", f"{gap}, so the totals end at {grouping.labels[count - 1]}.")
    return grouping.first(count)


def covariance(groupings: Sequence[Grouping], found: Means) -> Array:
    """The covariance of the means that were `found` for these groupings in turn."""
    fitted = [(one.groups, one.analysis.entities) for one in groupings]
    with one_thread(strict=False):
        return joint.covariance(fitted, found.std_err, groupings[0].analysis.settings.seed)


def labelled(
    analysis: Analysis, codes: Array, name: Any, labels: pd.Index | None = None
) -> Grouping:
    """The grouping by `codes`, which are positions in `labels` or else stand for themselves."""
    values = np.unique(codes[(analysis.study.targets > 0) & ~np.isnan(codes)]).astype(int)
    index = pd.Index(values) if labels is None else labels[values]
    return Grouping(analysis, codes, index.rename(name))


def _binned(analysis: Analysis, since: Array, bins: Iterable[int]) -> Grouping:
    listed = list(bins) if isinstance(bins, Iterable) else []
    starts = [options.integer("bins", start, 1) for start in listed]
    if not starts or starts != sorted(set(starts)):
        raise ValueError(f"bins={bins!r} must list rising event times, such as [1, 3, 5].")
    spans = [(a, b - 1) for a, b in pairwise([*starts, np.inf])]
    names = [f"{a}+" if b == np.inf else f"{a}-{b}" if b > a else str(a) for a, b in spans]
    places = np.where(since >= starts[0], np.searchsorted(starts, since, "right") - 1, np.nan)
    return labelled(analysis, places, "event_time", pd.Index(names))


def starts_of(labels: pd.Index) -> Array:
    """The first event time of each label, such as -2, "3-4" or "5+"."""
    return labels.astype(str).str.extract(r"(-?\d+)", expand=False).to_numpy(int)


def _by_column(given: Assignment, analysis: Analysis, by: Any) -> Grouping:
    codes, labels = given.column(by)
    absent = (analysis.study.targets > 0) & (analysis.cut(codes) < 0)
    if absent.any():
        raise PanelDataError(
            f"by={labels.name!r} is missing in {absent.sum():,} treated cells, of "
            f"{given.naming(analysis.entities[absent.any(axis=0)])}. Give them a label of their "
            "own, as with .fillna('other')."
        )
    return labelled(analysis, analysis.cut(codes), labels.name, labels)


def word_of(given: Assignment, by: Any) -> str | None:
    """The one of the `WORDS` that `by` means. In another spelling, the user's column wins."""
    if not (isinstance(by, str) and by.lower() in WORDS):
        return None
    return by.lower() if by in WORDS or not given.has_column(by) else None


def check_clash(given: Assignment, analysis: Analysis, by: Any) -> None:
    """Refuse one of the `WORDS` if the user's column of that name groups the cells differently."""
    if not (isinstance(by, str) and by in WORDS and given.has_column(by)):
        return
    ours = group(given, analysis, by).cells
    theirs = analysis.cut(given.column(by)[0])[ours.t, ours.i]
    values, codes = np.unique(theirs, return_inverse=True)
    pairs = len(ours.pairs(codes)[1])
    if not pairs == ours.count == len(values):
        raise PanelDataError(
            f"by={by!r} has a meaning of its own here, and your column {by!r} groups the treated "
            f"cells differently. To group by the column, pass it as a Series: by=data[{by!r}]. "
            "Otherwise rename the column, and build the model again."
        )


def group(
    given: Assignment,
    analysis: Analysis,
    by: Any,
    bins: Iterable[int] | None = None,
) -> Grouping:
    """Group by one of the `WORDS`, or else by a column."""
    word = word_of(given, by)
    if bins is not None and word != "event_time":
        raise ValueError(f"bins pools event times, and can't go with by={word or 'a column'!r}.")
    if word is None:
        return _by_column(given, analysis, by)
    if word == "event_time":
        since = analysis.cut(given.spells.since)
        return labelled(analysis, since, word) if bins is None else _binned(analysis, since, bins)
    if word == "cohort":
        return labelled(analysis, analysis.cut(given.spells.began), word, given.periods)
    t, i = np.broadcast_arrays(analysis.periods[:, None], analysis.entities)
    codes, labels = (t, given.periods) if word == "period" else (i, given.entities)
    return labelled(analysis, codes.copy(), word, labels)
