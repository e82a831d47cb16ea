"""A term of event bins: where its levels lie in time, and what its effects are measured against."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from wpcpanel._data.data import Categorical
from wpcpanel._data.events import event_span, reference_of


@dataclass(frozen=True)
class EventTerm:
    """A categorical regressor whose levels count the periods since an event.

    Attributes
    ----------
    starts : dict
        Each bin's first period, in order. It is negative for a lead.
    untreated : str or None
        The level that isn't a bin, such as "none". It holds the never treated.
    """

    term: Categorical
    starts: dict[str, float]
    untreated: str | None

    @property
    def leads(self) -> list[str]:
        """The bins before the event."""
        return [level for level, start in self.starts.items() if start < 0]

    @property
    def after(self) -> list[str]:
        """The bins from the event on."""
        return [level for level, start in self.starts.items() if start >= 0]

    @property
    def against(self) -> str | None:
        """The level without an effect: the baseline if that is a lead, or else the untreated."""
        return self.term.baseline if self.term.baseline in self.leads else self.untreated

    @property
    def reference(self) -> int | None:
        """The period that `event_bins` pooled with the never treated, if there is one."""
        return self.term.reference or reference_of(self.term.levels)

    def describe(self, level: str | None) -> str:
        """A level in words."""
        if level != self.untreated:
            is_one_period = re.fullmatch(r"-?[0-9.]+", str(level))
            return f"period {level}" if is_one_period else f"periods {level}"
        name, _ = self.pooled()
        if name == "before":
            return "the periods before the event and the never treated"
        if name == "reference":
            return "the reference period and the never treated"
        return f"period {name} and the never treated"

    def pooled(self) -> tuple[str, float]:
        """A name for the periods in which the treated are among the `untreated`, and the first."""
        if self.reference is not None:
            return str(self.reference), self.reference
        first = min(self.starts.values())
        if first == -np.inf:
            return "reference", -1
        name = f"{first - 1:.0f} or earlier" if first < 0 else "before"
        return name, -np.inf


def as_event_term(term: Categorical) -> EventTerm | None:
    """The term in event time; None unless it has bins, and periods before the event."""
    spans = {level: event_span(level.removesuffix(".0")) for level in term.levels}
    starts = {level: span[0] for level, span in spans.items() if span}
    others = [level for level in term.levels if level not in starts]
    if not starts or len(others) > 1 or any(re.search(r"\d", level) for level in others):
        return None
    if not others and min(starts.values()) >= 0:
        return None
    ordered = dict(sorted(starts.items(), key=lambda item: item[1]))
    return EventTerm(term, ordered, others[0] if others else None)
