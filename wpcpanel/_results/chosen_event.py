"""The term of event bins that a user means."""

from __future__ import annotations

from wpcpanel._data.event_terms import EventTerm, as_event_term
from wpcpanel._errors import listing
from wpcpanel._results.hypotheses import Coefficients
from wpcpanel._results.spelling import resolve, variables_of


def chosen_event_term(own: Coefficients, name: str | None) -> EventTerm:
    """The term of event bins that `name` means, or the only one."""
    candidates = {term.name: as_event_term(term) for term in own.categoricals}
    events = {label: event for label, event in candidates.items() if event}
    if not events:
        raise ValueError(
            f"The model has no term of event bins among {listing(own.terms or own.names, 20)}. "
            "Make a column with event_bins(time, event_time, leads=4, reference=-1), and put it "
            "in the formula. For a 0/1 treatment, see PanelATT."
        )
    found = [n for n in events if name is None or resolve(name, events) == n]
    found = found or [n for n in events if variables_of(n) == (name,)]
    if len(found) != 1:
        raise ValueError(f"term={name!r} must name one term of event bins: {listing(events)}.")
    event = events[found[0]]
    (variable,) = variables_of(found[0])
    for term in own.terms:
        parts = variables_of(term)
        if variable in parts and len(parts) > 1:
            raise ValueError(
                f"{found[0]!r} is interacted in {term!r}, so a bin has more than one effect. "
                "Combine the coefficients with t_test or f_test, or use PanelATT, which lets the "
                "effects differ."
            )
    if found[0] not in own.terms:
        raise ValueError(
            f"Every bin of {found[0]!r} was dropped from the fit, as absorbed by the effects or "
            "collinear. The treated must share time effects with entities that aren't treated "
            "then: check effects= and time_effects_by=."
        )
    if not event.term.columns:
        raise ValueError(
            f"{found[0]!r} isn't coded as a dummy for each bin. Use the default coding, or "
            "Treatment(...) to choose the baseline."
        )
    if event.against is None:
        raise ValueError(
            f"The baseline of {found[0]!r} isn't before the event. Choose one of "
            f"{listing(event.leads[::-1])}, as in C({variable}, Treatment(...))."
        )
    return event
