"""The brackets, and every other feature beside them: each is right, or refused with a remedy."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from findings import codes, note, warned
from numpy.testing import assert_allclose

from wpcpanel import IdentificationError, PanelATT, PanelDataError, PanelIFE, compare

pytestmark = pytest.mark.filterwarnings("ignore::wpcpanel.WPCWarning")


@pytest.fixture(scope="module")
def res(model):
    return model().fit(1, method="hwpc")


@pytest.mark.parametrize(
    "formula, endogenous, instruments",
    [
        ("y~[x~z1]", ["x"], ["z1"]),
        ("y ~ 1 + [x ~ 1 + z1] + w - 1", ["x"], ["z1"]),
        ("y ~ w +\n [x + x:w ~ z1 + z1:w]", ["x", "x:w"], ["z1", "z1:w"]),
        (
            "y ~ w + [x ~ C(z1 > 0) + Q('a [b ~ c]')]",
            ["x"],
            ["C(z1 > 0)[T.True]", "Q('a [b ~ c]')"],
        ),
        ("y ~ [C(x > 0) ~ np.c_[z1, z2][:, 0]]", ["C(x > 0)[T.True]"], ["np.c_[z1, z2][:, 0]"]),
        ("y ~ I(w - w[~(w > 0)].mean()) + [x ~ z1]", ["x"], ["z1"]),
        ("y ~ [lag(x, range(2)) ~ lag(z1, [0, 1])]", ["x", "lag(x, 1)"], ["z1", "lag(z1, 1)"]),
    ],
)
def test_what_the_brackets_hold(draw, model, formula, endogenous, instruments):
    res = model(formula, draw().assign(**{"a [b ~ c]": draw().z2})).fit(0, method="pc")
    assert list(res.first_stage.index) == endogenous
    assert list(res.first_stage.filter(like="coef")) == [f"coef[{z}]" for z in instruments]


@pytest.mark.parametrize(
    "formula, words",
    [
        ("y ~ w | x ~ z1", r"\[x ~ z1 \+ z2\]"),
        ("y ~ w | i + t | x ~ z1", r"\[x ~ z1 \+ z2\].*effects="),
        ("y ~ w + (x = z1)", r"\[x ~ z1 \+ z2\]"),
        ("y ~ w + [x ~ z1", "brackets"),
        ("y ~ [x ~ z1] + [v ~ z3]", "one pair"),
        ("y ~ w:[x ~ z1]", "interactions inside"),
        ("y ~ w + [x ~ ]", "can't be read"),
        ("y ~ w + [1 ~ z1]", "no regressor"),
        ("y ~ x + [x ~ z1]", "'x' is both"),
        ("y ~ lag(w, 1) + [x ~ lag(w, range(2))]", "both inside"),
        ("y ~ [x ~ y]", "both sides"),
        ("y ~ [x ~ z9]", "'z9'"),
        ("y ~ [x ~ np.log(z1)]", "NaN"),
    ],
)
def test_a_faulty_formula(model, formula, words):
    with pytest.raises(PanelDataError, match=words):
        model(formula)


@pytest.mark.parametrize("holes", [0, 0.1])
@pytest.mark.parametrize(
    "brackets, words",
    [
        ("x + v ~ z1", "too few instruments: 1 .'z1'. for 2"),
        ("x ~ 1", "too few instruments: 0"),
        ("x ~ z1 + g", "instrument 'g' is absorbed by the entity and time effects"),
        ("x ~ I(2 * w)", r"instrument 'I\(2 \* w\)' is collinear"),
        ("x ~ z1 + I(-z1)", "instrument 'z1', .* is collinear"),
        ("x ~ common", "factors absorb the instrument 'common'"),
        ("x + I(x + junk) ~ z1 + apart", "explain nothing"),
        ("g ~ z1", "regressor 'g' is absorbed"),
    ],
)
def test_instruments_that_identify_nothing(draw, model, brackets, words, holes):
    data = draw(40, 20, holes=holes).dropna()
    if "apart" in brackets:
        data["apart"] = model("z2 ~ w + x + junk + z1", data).fit(0, method="pc").resid
    with pytest.raises(IdentificationError, match=words):
        model(f"y ~ w + [{brackets}]", data).fit(int("common" in brackets), method="pc")


def test_a_criterion_hides_no_absorbed_instrument(draw, model):
    with pytest.raises(IdentificationError, match="factors absorb the instrument 'common'"):
        model("y ~ w + [x ~ common]", draw(40, 20)).fit()


def test_a_share_times_a_shock_is_an_instrument_if_it_is_no_factor_of_the_outcome(draw, model):
    data = draw(40, 20).assign(other=draw(40, 20, seed=1).common)
    res = model("I(y + other) ~ w + [I(x + other) ~ other]", data).fit(1, method="hwpc")
    assert abs(res.params.iloc[1] - 1) < 0.05 and "weak_identification" not in codes(res)


@pytest.mark.thorough
@pytest.mark.parametrize("holes", [0, 0.1])
@pytest.mark.parametrize("n_factors", [1, "er"])
def test_an_instrument_that_is_mostly_a_factor_leads_to_no_false_root(
    draw, model, holes, n_factors
):
    data = draw(40, 20, holes=holes)
    # At β = 1 + 1 / 0.3 the factor in xβ cancels that in y.
    res = model("y ~ w + [x ~ I(z1 + common)]", data).fit(n_factors, max_factors=3, method="hwpc")
    assert abs(res.params["x"] - 1) < 0.2
    thin = model("y ~ w + [x ~ I(0.1 * z1 + common)]", data).fit(n_factors, max_factors=3)
    assert any(n.code == "weak_identification" and "sensitivity" in n for n in thin.notes)


def test_a_missing_instrument_drops_its_row(draw, model):
    data = draw()
    data.loc[[3, 40], "z2"] = np.nan
    res = model(data=data).fit(1)
    assert_allclose(res.params, model(data=data.dropna()).fit(1).params)
    assert "2 rows" in note(res, "rows_dropped")
    with pytest.raises(PanelDataError, match="'z2'"):
        model(data=data, missing="raise")


def test_drop_absorbed(draw, model, res):
    formula = "y ~ w + t + [x + I(2 * i) ~ g + z1 + z2 + I(z1 - z2)]"
    with warned("columns_dropped", "'g', 'I(z1 - z2)'"):
        dropped = model(formula, drop_absorbed=True).fit(1, method="hwpc")
    assert_allclose([dropped.params, dropped.bse], [res.params, res.bse])
    assert_allclose(dropped.predict(draw()), res.fittedvalues)
    assert model("y ~ w + [g ~ z1]", drop_absorbed=True).fit(1).first_stage is None
    with pytest.raises(IdentificationError, match="too few"):
        model("y ~ [x ~ g]", drop_absorbed=True)


def test_predict_needs_no_instrument(draw, model):
    data = draw()
    outside, halve = data.z2.to_numpy(), lambda z: z / 2  # noqa: F841
    formula = "y ~ w + [x ~ C(z1 > 0) + center(halve(outside))]"
    res = pickle.loads(
        pickle.dumps(PanelIFE.from_formula(formula, data, entity="i", time="t").fit(1))
    )
    raised = res.predict(data.loc[:9, ["i", "t", "w", "x"]].eval("x = x + 1"))
    assert_allclose(raised - res.fittedvalues[:10], res.params["x"])
    assert_allclose(res.fittedvalues + res.resid, data.y)


def test_the_summary_and_a_comparison_show_the_instruments(model, res):
    F = f"{res.first_stage['F'].iloc[0]:.1f}"
    header = " ".join(str(res.summary()).split("Notes:")[0].split())
    assert "Instrumented: x" in header and "Instruments: z1" in header and " z2 " in header
    assert "weak_instruments" not in codes(res)
    assert "and 2 more" in str(model("y ~ [x ~ lag(z1, range(6))]").fit(0, method="pc").summary())
    for shown in (res.summary(), compare({"OLS": model("y ~ w + x").fit(1), "IV": res})):
        assert all(words in str(shown) for words in ("IV-HWPC", "First-stage F", F, "z2"))


def test_a_fit_without_instruments(model):
    res = model("y ~ w + x").fit(1)
    assert res.first_stage is None and "First-stage" not in str(compare([res])) + str(res.summary())
    for feature in (res.anderson_rubin, res.j_test):
        with pytest.raises(ValueError, match=r"\[x ~ z\]"):
            feature()


def test_the_jackknife_fits_again_with_instruments(draw, model):
    data = draw()
    res = model(data=data).fit(1, method="hwpc", cov_type="jackknife", cluster="g")
    gaps = [
        model(data=data[data.g != g]).fit(1, method="hwpc").params - res.params for g in range(8)
    ]
    assert_allclose(res.bse, np.sqrt(7 / 8 * np.sum(np.square(gaps), axis=0)), 1e-3)


def test_the_bootstrap_draws_entities(model, res):
    boot = res.get_robustcov_results("bootstrap", reps=40)
    assert_allclose(boot.bootstrap_draws.mean(), res.params, atol=res.bse.max())
    assert (boot.bse / res.bse).between(0.8, 2).all()
    for scheme in ("parametric", "wild", "recursive"):
        with pytest.raises(ValueError, match=r"With instruments.*jackknife"):
            res.get_robustcov_results("bootstrap", scheme=scheme)
    with pytest.raises(ValueError, match=r"With instruments.*jackknife"):
        model().fit(1, method="ewpc", cov_type="bootstrap")


def test_what_rests_on_least_squares_is_refused(draw, model, res):
    for correction in ("analytic", "dynamic"):
        with pytest.raises(ValueError, match="valid with instruments"):
            model("y ~ lag(y) + [x ~ z1]").fit(1, bias_correction=correction)
    with pytest.raises(ValueError, match="sensitivity"):
        model().weak_factor_intervals(1)
    with pytest.raises(ValueError, match=r"'x' is endogenous.*anderson_rubin"):
        res.placebo_test()
    assert res.placebo_test("w", reps=9).pvalues["w"] == 0.1
    with pytest.raises(PanelDataError, match="PanelIFE"):
        data = draw().eval("d = (i < 5) & (t > 9)")
        PanelATT.from_formula("y ~ [x ~ z1]", data, treatment="d", entity="i", time="t")


def test_no_note_names_what_is_refused(draw, model):
    dynamic = model("y ~ lag(y) + [x ~ z1]", draw(60, 20)).fit(max_factors=3, bias_correction=False)
    missed = model(data=draw(60, 20)).fit(0, method="pc", cov_type="robust")
    notes = [*dynamic.summary().notes, *missed.summary().notes]
    assert {"lagged_outcome", "serial_beside_lag", "weak_factors"} <= {n.code for n in notes}
    assert not [n for n in notes if "bias_correction" in n or "weak_factor_intervals" in n]


def test_an_instrument_that_few_entities_have(draw, model):
    data = draw().eval("law = 1.0 * ((i < 2) & (t > 6))").eval("d = 1.0 * ((i < 3) & (t > 6))")
    res = model("y ~ [d ~ law]", data).fit(1, method="pc")
    assert "placebos" in note(res, "few_clusters")
    assert "PanelATT" not in str(res.summary())
    with warned("few_clusters", "on the instruments"):
        res.anderson_rubin()


def test_more_factors_keep_the_instruments(model):
    across = model().sensitivity([1, 2], method="pc")
    one, two = across.results[1], across.results[2]
    assert_allclose(two.params, model().fit(2, method="pc").params)
    assert_allclose(one.diagnostics().added_factors[2], (two.params - one.params) / one.bse, 1e-3)


def test_the_past_of_an_endogenous_regressor_is_instrumented_too(draw, model):
    data = draw(60, 20)
    for name in ("w", "x", "z1", "z2"):
        by_entity = data.groupby("i")[name]
        lags = (by_entity.shift(k).fillna(by_entity.transform("first")) for k in (1, 2, 3))
        data[f"{name}_past"] = sum(lags) / 3
    res = model(data=data.eval("y = y + x_past")).fit(1, method="pc")
    formula = "I(y + x_past) ~ w + w_past + [x + x_past ~ z1 + z2 + z1_past + z2_past]"
    larger = model(formula, data).fit(1, method="pc").params[["w_past", "x_past"]]
    assert_allclose(res.diagnostics().delayed_effects["estimate"], larger, atol=1e-5)
    assert "[lag(x, range(4)) ~ lag(z, range(4))]" in note(res, "delayed_effect")

    remedy = model("I(y + x_past) ~ w + [lag(x, range(4)) ~ lag(z1, range(4))]", data).fit(1)
    assert abs(remedy.long_run().params["x"] - 2) < 2.5 * remedy.long_run().bse["x"] < 0.4
    assert_allclose(remedy.response("x").params.iloc[-1], remedy.long_run().params["x"])
    assert "delayed_effect" not in codes(remedy)
    assert remedy.diagnostics().delayed_effects["pvalue"].notna().all()


def test_weak_instruments_leave_the_delay_unchecked(model):
    checks = model("y ~ w + [x ~ junk]").fit(0, method="pc").diagnostics()
    assert "weak_instruments" in codes(checks.summary())
    assert checks.delayed_effects["pvalue"].isna().all()


@pytest.mark.parametrize("again", [copy.deepcopy, lambda res: pickle.loads(pickle.dumps(res))])
def test_a_copy_keeps_its_instruments(res, again):
    other = again(res)
    pd.testing.assert_frame_equal(other.first_stage, res.first_stage)
    assert str(other.summary()) == str(res.summary())
    assert again(other.anderson_rubin()).pvalue == res.anderson_rubin().pvalue
    assert again(other.j_test()).pvalue == res.j_test().pvalue
    assert_allclose(other.model.fit(1, method="hwpc").params, res.params)
