"""Two coefficients share a row of a comparison only if they are the same quantity."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from wpcpanel import PanelIFE, compare, event_bins
from wpcpanel._results.comparison.foreign import ForeignFit

pytestmark = pytest.mark.filterwarnings("ignore::wpcpanel.WPCWarning")


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"id": np.repeat(range(20), 10), "t": np.tile(range(10), 20)})
    frame[["x", "y"]] = rng.normal(size=(200, 2))
    return frame.assign(k=rng.choice(list("abc"), 200), D=rng.random(200) < 0.5)


def ours(formula, data, **options):
    model = PanelIFE.from_formula(formula, data, entity="id", time="t", **options)
    return model.fit(0, method="pc")


def from_b(data):
    return data.assign(k=pd.Categorical(data["k"], list("bac")))


def named(names):
    numbers, cov = np.ones((len(names), 5)), np.eye(len(names))
    return ForeignFit(names, numbers, cov, 0.05, None, "y", "", "", 9, np.nan, [])


@pytest.mark.parametrize(
    ("theirs", "first", "same"),
    [
        (["const", "b", "z:x"], ["Intercept", "b[T.True]", "x:z"], True),
        (["I(x ** 2 / 1000000.0)", "a b"], ["I(x ** 2 / 1e6)", "Q('a b')"], True),
        (["g::a", "g::c"], ["C(g, Treatment('b'))[T.a]", "C(g, Treatment('b'))[T.c]"], True),
        (["k::-2.0:x", "k::0.0:x"], ["x:C(k)[T.-2]", "x:C(k)[T.0]"], True),
        (["C(g)[T.(0, 1]]"], ["g[T.(0, 1]]"], True),
        (["b::True"], ["b[T.True]"], True),
        (["g::a", "g::c"], ["g[T.b]", "g[T.c]"], False),  # another baseline
        (["g[T.c]"], ["g[T.b]", "g[T.c]"], False),  # a sample without the baseline
        (["g[a]", "g[b]"], ["g[T.b]"], False),  # means, not differences
        (["g[b]", "g[c]"], ["g[T.b]", "g[T.c]"], False),
        (["b[False]", "b[True]"], ["b"], False),
        (["C(g, [[1], [0]])[custom0]"], ["C(g, [[0], [1]])[custom0]"], False),
        (["bs(x)[1]", "bs(x)[2]"], ["bs(x)[0]", "bs(x)[1]"], False),
        (["np.log(x)"], ["x"], False),
    ],
)
def test_spellings(theirs, first, same):
    params = compare([named(first), named(theirs)]).params
    assert len(params) == len(first) + len(theirs) * (not same)
    assert params.count().tolist() == [len(first), len(theirs)]


@pytest.mark.parametrize("effects", ["twoway", "none"])
def test_every_coding_of_one_model_agrees_in_each_row(data, effects):
    dummies = " + C(id) + C(t)" * (effects == "twoway")
    formulas = ["k * x", "C(k, Treatment('c')) * x", "C(k, Sum) * x"]
    fits = [ours(f"y ~ {f}", d, effects=effects) for f in formulas for d in (data, from_b(data))]
    for formula in (*formulas, "0 + k + k:x", "x * C(k)"):
        fits += [smf.ols(f"y ~ {formula}{dummies}", d).fit() for d in (data, from_b(data))]
    params = compare(fits).params
    assert_allclose(params.min(axis=1), params.max(axis=1), atol=1e-9)
    assert params.loc["k[T.c]"].count() == 3


def test_a_boolean_s_level_is_not_its_contrast(data):
    formulas = ["D * x", "D * x - 1", "D + D:x"]
    fits = [smf.ols(f"y ~ {formula} + C(id) + C(t)", data).fit() for formula in formulas]
    params = compare([ours("y ~ D * x", data), *fits]).params
    assert_allclose(params.min(axis=1), params.max(axis=1))
    assert params.loc[["D[T.True]", "D[T.True]:x"]].count(axis=1).tolist() == [3, 3]


def test_two_baselines_of_our_own(data):
    first, second = ours("y ~ k", data), ours("y ~ k", from_b(data))
    table = compare({"A": first, "B": second}, terms="k[T.c]", labels={"k[T.c] (B)": "c less b"})
    assert (
        table.results["B"] is second and "B: Omitted category of k: 'b'" in table.summary().notes[0]
    )
    assert_allclose(np.diag(table.bse), [first.bse["k[T.c]"], second.bse["k[T.c]"]])
    assert table.params.count().tolist() == [1, 1] and "c less b" in table.as_text()
    assert table.relative_efficiency["B"].isna().all()
    assert pickle.loads(pickle.dumps(table)).as_latex() == table.as_latex()


def test_one_baseline_of_our_own_shares_rows_across_samples(data):
    table = compare([ours("y ~ k", data), ours("y ~ k", data[data["k"] != "c"])])
    assert table.params.count(axis=1).to_dict() == {"k[T.b]": 2, "k[T.c]": 1}


@pytest.mark.parametrize("name", ["k", "copy"])
def test_levels_under_one_label_share_a_row_only_with_one_baseline(data, name):
    for frame, rows in ((data, 1), (from_b(data), 2)):
        fits = [ours("y ~ k", data), ours(f"y ~ {name}", frame.assign(copy=frame["k"]))]
        table = compare(fits, labels={"k": "Kind", name: "Kind"}, efficiency=False)
        assert list(table.as_frame().index).count("  c") == rows


def test_event_bins_against_other_periods(data):
    start = data["id"].map(lambda i: 4 + i % 3 if i < 12 else np.nan)
    bins = [{}, {"last": 2}, {"leads": 3, "reference": -1}]
    since = [event_bins(data["t"], start, **{"width": 1, "last": 3, **more}) for more in bins]
    table = compare([ours("y ~ since", data.assign(since=column)) for column in since])
    assert table.params.loc["since[T.1]"].notna().tolist() == [True, True, False]
    assert table.params.loc["since[T.1] (3)"].notna().tolist() == [False, False, True]
    pyplot = pytest.importorskip("matplotlib.pyplot")
    assert len(table.plot().get_legend().get_texts()) == 3
    pyplot.close("all")


def test_a_footnote_names_the_fit_whose_baseline_it_gives(data):
    fit = ours("y ~ k", data)
    for frame, apart in ((data, False), (from_b(data), True)):
        other = smf.ols("y ~ k + C(id) + C(t)", frame).fit()
        assert ("A: Omitted" in compare({"A": fit, "B": other}).as_latex()) == apart


def test_an_intercept_beside_effects_shares_no_row(data):
    within, pooled = (smf.ols(f"y ~ x{more}", data).fit() for more in (" + C(id)", ""))
    params = compare([within, pooled, ours("y ~ x", data)]).params
    assert params.loc["Intercept"].dropna().to_dict() == {"(2)": pooled.params["Intercept"]}
