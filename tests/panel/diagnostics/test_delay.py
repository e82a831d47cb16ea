"""The check for delayed effects."""

import re

import numpy as np
import pandas as pd
import pytest
from findings import codes, note
from numpy.testing import assert_allclose

from wpcpanel import PanelIFE, event_bins

pytestmark = pytest.mark.filterwarnings("ignore::wpcpanel.WPCWarning")


def past(column, data):
    """The mean of the last three values, where a value that is missing repeats its neighbour."""
    grid = data.assign(v=column).pivot(index="year", columns="state", values="v")
    grid = grid.reindex(range(60, 93)).ffill().bfill()
    mean = sum(grid.shift(k) for k in (1, 2, 3)) / 3
    return mean.stack().reindex(pd.MultiIndex.from_frame(data[["year", "state"]])).to_numpy()


@pytest.fixture
def planted(cigar):
    """Real sales, and real prices dealt to other states, whose effect comes late."""
    order = np.random.default_rng(0).permutation(46)
    x, z = (np.log(cigar[c]).to_numpy().reshape(46, 30)[order].ravel() for c in ("price", "ndi"))
    data = cigar.assign(
        x=x, z=z, adoption=np.where(cigar["state"] % 2, 70 + cigar["state"] % 15, np.nan)
    )
    data["law"] = np.where(data["year"] >= data["adoption"], "yes", "no")
    data["instant"] = np.log(data["sales"]) + x
    return data.assign(
        y=data["instant"] + past(x, data) + 0.2 * past(data["law"].eq("yes") * 1.0, data)
    )


def model(formula, data, **options):
    return PanelIFE.from_formula(formula, data, entity="state", time="year", **options)


@pytest.mark.parametrize("holes", [False, True])
def test_it_is_the_fit_with_the_past_under_the_same_weights(planted, holes):
    data = planted.query("year != 70").sample(frac=0.95, random_state=0) if holes else planted
    res = model("y ~ x + z", data).fit(1, method="hwpc")
    data = data.assign(x_past=past(data["x"], data), z_past=past(data["z"], data))
    larger = model("y ~ x + z + x_past + z_past", data).fit(
        1, weight_matrix=res.weight_matrix, cov_type="cr3"
    )
    table = res.diagnostics().delayed_effects
    assert list(table.index) == ["x", "z"]
    assert_allclose(table["estimate"], larger.params.iloc[2:], rtol=1e-3)
    assert np.all(table["std_error"].to_numpy() >= 0.999 * larger.bse.iloc[2:])


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("right", "late"),
    [
        ("x + z + law", ["law[T.yes]", "x"]),
        ("z + (x + lag(x))", ["x"]),
        ("lag(x, range(2))", ["x"]),
        ("x:I(1 + 0 * z)", ["x:I(1 + 0 * z)"]),
    ],
)
def test_the_formula_that_it_prints_runs_and_mends_it(planted, right, late):
    res = model(f"y ~ {right}", planted).fit(2, ar_order=2)
    found = note(res, "delayed_effect")
    assert found in res.summary().notes and found in res.diagnostics().warnings
    assert all(repr(name) in found for name in late)
    assert ("PanelATT" in found) == ("law" in right)
    formula, term = re.search(r"Fit '(.*)', and read response\('(.*)'\)", found).groups()
    longer = model(formula, planted).fit(2, ar_order=2)
    assert "delayed_effect" not in codes(longer)
    lower, upper = longer.response(term).conf_int(0.01).iloc[-1]
    assert lower < (0.2 if "law" in term else 2) < upper


def test_an_instant_effect_passes(planted):
    res = model("instant ~ x + z", planted).fit(ar_order=2)
    assert "delayed_effect" not in codes(res) and "Delayed effects" in str(res.diagnostics())


def test_arrays_get_words_in_place_of_a_formula(planted):
    data = planted.set_index(["state", "year"])
    assert "Add 3 more lags" in note(
        PanelIFE(data["y"], data[["x"]]).fit(2, ar_order=2), "delayed_effect"
    )


def test_what_it_does_not_cover_has_no_row_or_no_pvalue(planted):
    data = planted.assign(
        e=event_bins(planted["year"], planted["adoption"], last=5),
        one=1.0 * (planted["state"] == 5) * (planted["year"] > 80),
        last=planted["z"] * (planted["year"] == 92),
    )
    checks = model("y ~ e + x + one + last", data).fit(0, ar_order=1).diagnostics()
    assert checks.delayed_effects["pvalue"].notna().to_dict() == {
        "x": True,
        "one": False,
        "last": False,
    }
    assert [row[-1] for row in checks.summary().tables[2].data[-2:]] == ["can't tell"] * 2
    assert model("y ~ lag(y) + x", data).fit(0).diagnostics().delayed_effects.empty


@pytest.mark.parametrize(
    ("right", "r", "noted"),
    [("x", 1, False), ("event_bins(year, adoption, width=3, last=7)", 1, True)],
)
def test_pooled_bins_are_said_to_miss_an_effect_that_grows(planted, right, r, noted):
    res = model(f"instant ~ {right}", planted).fit(r, method="pc")
    assert ("step_dummy" in codes(res)) == noted
