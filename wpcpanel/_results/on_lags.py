"""Of any model's lags: a unit root, lags that were altered, and the key to a table of effects."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Mapping

from wpcpanel._data import PanelData
from wpcpanel._errors import Note, listing, warn
from wpcpanel._results.lags import near_lags


def on_unit_root(outcome: str, persistence: float, stable: bool) -> Note:
    """Warn of lags whose coefficients sum to `persistence`, and aren't `stable`, or hardly."""
    verdict = "The fitted dynamics don't settle, so there is no long-run effect"
    if stable:
        verdict = "For these data that is near a unit root, so long-run effects are unreliable"
    text = f"The lags of {outcome!r} sum to {persistence:.3f}. {verdict}. Report the coefficients."
    return warn("near_unit_root", text)


def on_near_lags(data: PanelData) -> Iterator[Note]:
    """Of hand-made lags that were changed afterwards, and so aren't recognised."""
    for name, base, k, share in near_lags(data):
        yield Note(
            "suspect_data",
            f"{name!r} equals lag({base}, {k}) in about {share:.0%} of its cells but not in all, "
            "as after winsorising or filling. So long_run() and response() don't count it as a "
            f"lag. Clean {base!r} itself, and write lag({base}, {k}).",
        )


def legend(
    data: PanelData, traced: Mapping[str, Collection[str]], assumed: Collection[str]
) -> list[Note]:
    """The key to a table of effects: what the formula `assumed`, and what the effects hold fixed.

    They hold fixed any square or interaction of a `traced` variable.
    """
    sentences = list(assumed)
    for x, own in traced.items():
        holds = re.compile(rf"(?<![\w.]){re.escape(x)}(?![\w(])")
        others = [name for name in data.exog_names if name not in own and holds.search(name)]
        if others:
            sentences.append(f"The effect of {x} holds {listing(others)} fixed.")
    return [Note("key", " ".join(sentences))] if sentences else []
