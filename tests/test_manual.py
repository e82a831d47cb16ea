"""The manual lists what the package has, and the calls that it recommends need no remedy."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import wpcpanel
from wpcpanel._notes import registry

DOCS = Path(__file__).parents[1] / "docs"
CALLS = re.findall(r"- ``(\w+[.(].*)``", (DOCS / "choosing.rst").read_text("utf-8"))


def test_the_page_of_notes_has_every_code_and_its_meaning():
    text = (DOCS / "notes.rst").read_text("utf-8")
    listed = re.findall(r"(?m)^``(\w+)``\n((?:    .*\n)+)", text)
    meanings = {code: entry.meaning for code, entry in registry().items()}
    assert {code: " ".join(words.split()) for code, words in listed} == meanings


def suited_to(call):
    """A panel with one factor, in which the call's question arises."""
    rng, (T, N) = np.random.default_rng(0), (30, 60)
    year, state = np.indices((T, N))
    z, other, walk = rng.standard_normal((3, T, N)).cumsum(axis=1)
    shocks, noise = rng.standard_normal((2, T, N))
    common = 2 * np.outer(rng.standard_normal(T), 1 + rng.standard_normal(N))
    law = (state < 30) & (year >= 20 + state % 3)
    x = z + other + walk * ("[" in call)
    y = x + common + (walk if "ar_order" in call else shocks)
    if "lag(y)" in call:
        for t in range(1, T):
            y[t] += y[t - 1] / 2
    x = x + noise * ("noisy" in call)
    grids = {"year": year, "state": state, "y": y, "x": x, "z": z, "law": law}
    grids |= {"population": 1 + state % 5, "deaths": rng.poisson((1 + state % 5) * 0.8**law)}
    return pd.DataFrame({name: grid.ravel() for name, grid in grids.items()}), common + shocks


@pytest.mark.thorough
@pytest.mark.parametrize("call", CALLS)
def test_each_recommended_call_runs_without_advice(call):
    data, wide = suited_to(call)
    names = {name: getattr(wpcpanel, name) for name in wpcpanel.__all__}
    code = call.replace("...", 'data, entity="state", time="year"')
    found = eval(code, names | {"data": data, "wide": wide})
    assert len(CALLS) == 10 and {note.code for note in found.summary().notes} <= {"key"}
