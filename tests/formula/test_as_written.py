"""Every term is used as written, or refused with a remedy that works, in every model."""

import pickle
import re
from functools import partial

import numpy as np
import pandas as pd
import pytest
from findings import codes
from frames import assert_regressors, assert_same, fit, read
from numpy.testing import assert_allclose

from wpcpanel import (
    IdentificationError,
    PanelATT,
    PanelCCE,
    PanelDataError,
    PanelIFE,
    cd_test,
    cips_test,
)

pytestmark = pytest.mark.filterwarnings("ignore::wpcpanel.InferenceWarning")
KEYS = {"entity": "unit", "time": "year"}
MODELS = [
    PanelIFE.from_formula,
    PanelCCE.from_formula,
    partial(PanelATT.from_formula, treatment="d"),
]
N, T = 80, 20


def long(**grids):
    unit, year = np.indices(grids["y"].shape).reshape(2, -1)
    columns = {name: grid.ravel() for name, grid in grids.items()}
    return pd.DataFrame({"unit": unit, "year": year, "d": (unit < 9) & (year > 12), **columns})


@pytest.fixture(scope="module")
def market():
    """x is endogenous, and z and z2 are its instruments."""
    z, z2, u, e, w = np.random.default_rng(0).normal(size=(5, N, T))
    x = 8 + z + u
    data = long(y=x + 0.5 * x * w + u + 0.5 * e, x=x, z=z, z2=z2, w=w, p=np.exp(z), b=1 * (z > 0))
    return data.assign(k=np.where(data.w > 0, "high", "low"), cpi=2 + np.tanh(data.z2))


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    "left", ["y - x", "(y - x)", "y + x", "y / x", "y * x", "y:x", "y - 1", "-y"]
)
def test_an_operator_on_the_left(market, model, left):
    with pytest.raises(PanelDataError, match="one outcome") as caught:
        model(f"{left} ~ w", market, **KEYS)
    outcome = re.search(r"'(I\(.*\)) ~", str(caught.value))[1]
    by_hand = market.assign(y=market.eval(left.replace(":", "*")))
    assert_same(read(f"{outcome} ~ w", market), read("y ~ w", by_hand))


def test_a_tested_expression_is_arithmetic(market):
    data = market.assign(gap=market.groupby("unit").y.shift(-1) - market.x).dropna()
    for test in (cd_test, partial(cips_test, lags=0, reps=1)):
        written = test(market, "lead(y) - x", **KEYS)
        assert_allclose(written.statistic, test(data, "gap", **KEYS).statistic)
        assert "rows_dropped" not in codes(written)
        with pytest.raises(PanelDataError, match="order of the rows"):
            test(market, "y.diff()", **KEYS)


@pytest.mark.parametrize(
    ("right", "names"),
    [
        ("lag(x, range(3)) - x", ["lag(x, 1)", "lag(x, 2)"]),
        ("lag(x, range(3)) - lag(x)", ["x", "lag(x, 2)"]),
        ("x + lead(x, [1, 2]) - lag(x, k=-1)", ["x", "lead(x, 2)"]),
        ("x + lag(x) + lag(x, 2) - lag(x, [1, 2])", ["x"]),
        ("lag(x, range(2)) * w - w:lag(x) - w", ["x", "lag(x, 1)", "x:w"]),
        ("lag(x, range(2)) + lag(x)", ["x", "lag(x, 1)"]),
        ("diff(x, [0, 1])", ["diff(x, 0)", "diff(x, 1)"]),
    ],
)
def test_subtraction_and_spelling(market, right, names):
    ife, cce, att = (model(f"y ~ {right}", market, **KEYS) for model in MODELS)
    assert ife.exog_names == cce.exog_names == att.covariate_names == names


def test_subtraction_in_the_brackets(market):
    model = read("y ~ [lag(x, range(3)) - x ~ lag(z, range(3)) - lag(z, 0)]", market)
    assert_same(model, read("y ~ [lag(x, [1, 2]) ~ lag(z, [1, 2])]", market))


@pytest.mark.parametrize(
    ("right", "words"),
    [
        ("x - z", r"'z' isn't among.*I\(a - b\)"),
        ("(1 - b)", "removes a term"),
        ("lag(x, range(2)) - lag(x, [1, 2])", r"'lag\(x, 2\)' isn't among"),
        ("[x ~ z] - x", "removes a term"),
        ("w:(x - 1)", r"I\(x - 1\)"),
        ("x + 0 * z", "would be ignored"),
        ("x:w:x", "crossed with itself"),
        ("x * (x + w)", "crossed with itself"),
        ("x / (x + w)", "crossed with itself"),
        ("x:lag(x, range(2))", "crossed with itself"),
        ("lag(x, [1, 2]) ** 2", "crossed with itself"),
        ("I(2 ^ b)", "exclusive or"),
        ("x:I(~b)", r"I\(1 - d\)"),
        ("lag(x, [1, 2], 3)", "nothing else"),
        ("lag(x, [1, 2], fill=0)", "nothing else"),
        ("lag(y, 0)", "both sides"),
    ],
)
def test_what_would_be_lost_is_refused(market, right, words):
    with pytest.raises(PanelDataError, match=words):
        read(f"y ~ {right}", market)


def test_true_and_false_count_as_one_and_zero(frame):
    a, b = 1 * frame.flag, 1 * (frame.z > 0)
    model = read("y ~ I(flag + (z > 0)) + I(flag - (z > 0)) + x:I(-flag)", frame)
    assert_regressors(model, frame, total=a + b, gap=a - b, minus=-a * frame.x)
    later = frame[frame.year > 2001]
    assert_regressors(read("y ~ I(lag(flag) + flag)", frame), later, total=a + a.shift())


def test_lag_zero_keeps_its_parentheses(frame):
    model = read("y ~ I(2 * lag(z > 0, [0])) + I(lag(-x, [0]) ** 2)", frame)
    assert_regressors(model, frame, twice=2 * (frame.z > 0), square=frame.x**2)


@pytest.mark.parametrize(
    "term",
    [
        "x.shift().bfill()",
        "np.cumsum(x)",
        "x.groupby(unit).diff().fillna(0)",
        "x.expanding().mean()",
        "x.interpolate()",
        "I(x / x.iloc[0])",
        "x.groupby(unit).transform('first')",
    ],
)
def test_a_method_that_goes_by_row(frame, term):
    for formula in (f"y ~ {term}", f"{term} ~ z", f"y ~ [z ~ {term}]"):
        with pytest.raises(PanelDataError, match=r"order of the rows.*use lag\(\)"):
            read(formula, frame)


@pytest.mark.parametrize(
    ("right", "remedy"),
    [
        ("w + x:w + [x ~ z]", "w + [x + x:w ~ z + z:w]"),
        ("w + [x + x:w ~ z + I(x * w)]", "w + [x + x:w ~ z + I(z * w)]"),
        ("k + k:x + [x ~ z]", "k + [x + k:x ~ z + k:z]"),
        ("x:w + [x ~ C(b)]", "[x + x:w ~ C(b) + C(b):w]"),
        ("I(x**3) + [x ~ z]", "[x + I(x ** 3) ~ z + I(z ** 3)]"),
        ("np.log(x) + [x ~ z]", "[x + np.log(x) ~ z + I(z ** 2)]"),
        ("x + [np.log(x) ~ z + z2]", "[np.log(x) + x ~ z + z2 + z:z2]"),
        ("x + [x:w ~ z:w]", "[x:w + x ~ z:w + z]"),
        ("[x ~ z + np.log(Q('x'))]", "[x ~ z]"),
        ("[x ~ z + y:w]", "[x ~ z]"),
        ("x:w + lag(x) + [x ~ z]", "[x + x:w + lag(x) ~ z + z:w + lag(z)]"),
        (
            "np.log(x):w + [np.log(x / cpi) ~ np.log(p / cpi)]",
            "[np.log(x / cpi) + np.log(x):w ~ np.log(p / cpi) + np.log(p / cpi):w]",
        ),
    ],
)
def test_a_term_built_from_an_endogenous_one(market, right, remedy):
    with pytest.raises(PanelDataError, match=re.escape(f"Write 'y ~ {remedy}'.")):
        read(f"y ~ {right}", market, effects="time")
    assert np.isfinite(fit(read(f"y ~ {remedy}", market), cov_type=None).bse).all()


def test_the_printed_formula_gives_the_truth(market):
    with pytest.raises(PanelDataError) as caught:
        read("y ~ w + x:w + [x ~ z] - 1", market, effects="none")
    formula = re.search("Write '(.*?)'", str(caught.value))[1]
    result = fit(read(formula, market, effects="none"), cov_type=None)
    assert list(result.params.index) == ["w", "x", "x:w"]
    assert (abs(result.params - [0, 1, 0.5]) < 3 * result.bse).all() and result.bse["x"] < 0.05


@pytest.mark.parametrize("right", ["[x ~ x]", "I(x**2) + [x ~ b]", "[outside ~ I(2 * outside)]"])
def test_where_the_formula_has_no_instrument_left(market, right):
    outside = market.x.to_numpy()  # noqa: F841
    with pytest.raises(PanelDataError, match="from outside the model"):
        read(f"y ~ {right}", market)


def test_an_exogenous_regressor_on_both_sides_of_the_brackets(market):
    with pytest.raises(PanelDataError, match="only outside the brackets"):
        read("y ~ [x + w ~ z + w]", market)


@pytest.mark.parametrize(
    "right",
    [
        "np.log(cpi) + [np.log(x / cpi) ~ np.log(p / cpi)]",
        "w + [x + x:w ~ z + z:w]",
        "[I(x - z) ~ z]",
        "lag(w) + [diff(x) ~ lag(z, range(2))]",
    ],
)
def test_a_shared_input_need_not_be_endogenous(market, right):
    assert read(f"y ~ {right}", market).exog_names


LEADS = ["lead(y, 3)", "lag(y, -1)", "diff(y, -2)", "I(lead(y) - lag(y))", "np.tanh(lead(y))"]
PAST = ["[x ~ lag(x)]", "[x ~ z + lead(x)]", "[x ~ z + lag(y, 2)]", "lag(x) + [x ~ z]"]


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("outcome", LEADS)
def test_a_lead_in_the_outcome(market, model, outcome):
    with pytest.raises(IdentificationError, match=r"'y ~ lag\(y\) \+ .*response\(.*effects\(\)"):
        model(f"{outcome} ~ w", market, **KEYS)


@pytest.mark.parametrize("formula", ["lead(y) ~ x", *(f"y ~ {right}" for right in PAST)])
def test_whatever_mixes_the_periods_is_refused(market, formula):
    with pytest.raises(IdentificationError, match="entity effects mix"):
        read(formula, market, effects="entity")
    model = pickle.loads(pickle.dumps(read(formula, market, effects="time")))
    for options in (
        {},
        {"n_factors": 1},
        {"n_factors": 0, "ar_order": 1},
        {"n_factors": 0, "method": "hwpc"},
    ):
        with pytest.raises(IdentificationError, match="mix the periods"):
            model.fit(**options)
    assert model.fit(0).method == "pc"


def test_a_lead_that_a_lag_undoes(market):
    assert read("lag(lead(y), 2) ~ x", market).exog_names == ["x"]


@pytest.mark.thorough
def test_both_remedies_give_the_response():
    x, y = np.random.default_rng(0).normal(size=(2, 200, 40))
    for t in range(1, 40):
        y[:, t] += 0.8 * y[:, t - 1] + x[:, t]
    data = long(y=y, x=x)
    projection = read("lead(y, 3) ~ x", data, effects="time").fit(0)
    assert abs(projection.params["x"] - 0.8**3) < 0.06
    assert not [n for n in projection.summary().notes if re.search("factor|ar_order|CCE", n)]
    lags = read("y ~ lag(y) + lag(x, range(4))", data).fit(
        0, method="pc", bias_correction="dynamic"
    )
    assert abs(lags.response("x", cumulative=False).params.loc[3] - 0.8**3) < 0.06
