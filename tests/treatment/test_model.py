"""PanelATT on the frames that users bring."""

import inspect
import re

import numpy as np
import pandas as pd
import pytest
from findings import codes, note, warned

from wpcpanel import IdentificationError, PanelATT, PanelDataError
from wpcpanel.treatment.kernels.study import Choice

pytestmark = pytest.mark.filterwarnings("ignore:As few as:wpcpanel.InferenceWarning")
METHODS = [("blp", None), ("ife", 1), ("gsynth", 1)]


@pytest.fixture(autouse=True)
def few_refits(monkeypatch):
    monkeypatch.setattr("wpcpanel.treatment.kernels.refits.MOST_SINGLE", 0)
    monkeypatch.setattr("wpcpanel.treatment.kernels.refits.PARTS", 5)


def numbers(res):
    return [res.params["ATT"], res.bse["ATT"], *res.effects()["estimate"].iloc[:3]]


@pytest.mark.parametrize(("method", "r"), METHODS)
def test_treated_outcomes_never_enter_the_predictions(frame, build, method, r):
    res = build(frame).fit(method, r)
    assert res.params["ATT"] == pytest.approx(frame.query("d == 1")["effect"].mean(), abs=0.15)
    extra = frame["d"] * 1000 * np.cos(frame.index)
    moved = build(frame.assign(y=frame["y"] + extra)).fit(method, r)
    np.testing.assert_allclose(moved.counterfactual, res.counterfactual, atol=1e-7)
    shift = extra[frame["d"] == 1].mean()
    assert moved.params["ATT"] - res.params["ATT"] == pytest.approx(shift)


SAME = {
    "boolean": lambda f: f.astype({"d": bool}),
    "nullable": lambda f: f.astype({"d": "boolean"}).convert_dtypes(),
    "objects": lambda f: f.astype({"d": bool}).astype({"d": object}),
    "yes and no": lambda f: f.assign(
        d=np.where(f["d"], np.where(f["id"] % 2, "Yes", " yes"), "NO")
    ),
    "true and false": lambda f: f.assign(d=np.where(f["d"], "TRUE", "false")).astype(
        {"d": "category"}
    ),
    "categorical": lambda f: f.astype({"d": "category"}),
    "shuffled": lambda f: f.sample(frac=1, random_state=0).set_axis([7] * len(f)),
    "relabelled": lambda f: f.assign(id=(f["id"] * 7 % 30).map("<{}>".format)),
    "dates": lambda f: f.assign(year=pd.to_datetime(f["year"].astype(str))),
    "every fourth year": lambda f: f.assign(year=1900 + 4 * (f["year"] - 2000)),
    "levels": lambda f: f.assign(y=f["y"] + 1e4 * f["id"] + f["year"] ** 2, x=f["x"] * 1e-9 + 1e-4),
}


@pytest.mark.thorough
@pytest.mark.parametrize("change", SAME)
def test_the_same_panel_in_another_form(frame, build, change):
    changed = SAME[change](frame)
    before = changed.copy()
    res = build(changed).fit()
    np.testing.assert_allclose(numbers(res), numbers(build(frame).fit()), rtol=1e-6)
    assert not res.notes
    pd.testing.assert_frame_equal(changed, before)


def test_an_index_a_series_and_the_callers_functions(frame, build):
    def twice(x):
        return 2 * x

    data = frame.set_index(["id", "year"])
    res = PanelATT.from_formula("y ~ twice(x)", data, treatment=data["d"][::-1] > 0).fit()
    np.testing.assert_allclose(numbers(res), numbers(build(frame).fit()))
    assert res.covariate_params["twice(x)"] == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(
    ("column", "shown"),
    [
        (lambda f: f["d"] * 2, "is 2 at id 0, year 2009"),
        (lambda f: f["d"] - 0.5, "-0.5"),
        (lambda f: f["d"].replace(1, np.inf), "inf"),
        (lambda f: f["d"].map({0: "off", 1: "on"}), "'off'"),
        (lambda f: f["d"].astype(str), "'1'"),
        (lambda f: pd.Timestamp("2009"), "2009"),
    ],
)
def test_a_treatment_that_is_not_binary(frame, build, column, shown):
    with pytest.raises(PanelDataError, match=f"'d'.*{shown}"):
        build(frame.assign(d=column))


@pytest.mark.parametrize(
    ("treated", "formula", "fit", "named"),
    [
        ("id < 0", "y ~ 1", (), "'d' is never 1"),
        ("id >= 0", "y ~ 1", (), "'d' is never 0"),
        ("id < 12", "y ~ 1", (), "mark the group"),
        ("year > 2008", "y ~ 1", (), "2 untreated entities"),
        ("year > 2008 and id > 0", "y ~ 1", (), "2 untreated entities"),
        ("year > 2003 and id < 9", "y ~ 1", (), "min_pre=3"),
        ("d == 1", "y ~ lag(y)", (), r"lag\(y\)"),
        ("d == 1", "y ~ x + d", (), "covariate 'd"),
        ("d == 1", "y ~ 1", ("blp", 13), "largest that works is 12"),
        ("d == 1", "y ~ 1", ("ife", 9), "n_factors=9"),
        ("d == 1 and year < 2013", "y ~ 1", ("gsynth",), "switches off for id 0"),
        ("year > 2006 + id % 6", "y ~ 1", ("gsynth",), "never-treated"),
    ],
)
def test_designs_that_identify_nothing(frame, build, treated, formula, fit, named):
    with pytest.raises(IdentificationError, match=named):
        build(frame.assign(d=frame.eval(treated)), formula).fit(*fit)


def test_untreated_cells_must_connect(frame, build):
    with pytest.raises(IdentificationError, match=r"id (0, 2, 4|1, 3, 5)"):
        build(frame.query("(id % 2 == 0) == (year > 2005)"), min_pre=2).fit()


def test_wrong_options(frame, build):
    with pytest.raises(PanelDataError, match="treatment="):
        build(frame, treatment="D ")
    with pytest.raises(TypeError, match="from_formula"):
        PanelATT(frame["y"], frame["d"])
    for options in ({"min_pre": 0}, {"carryover": -1}):
        with pytest.raises(ValueError, match=next(iter(options))):
            build(frame, **options)
    for options in ({"method": "mc"}, {"n_factors": 1.5}, {"weighted_fit": "yes"}):
        with pytest.raises(ValueError, match=next(iter(options))):
            build(frame).fit(**options)


def test_entities_that_are_left_out_are_named(frame, build):
    frame.loc[frame.eval("id == 20 or (id == 21 and year > 2003)"), "d"] = 1
    with warned("too_few_observations", "20"):
        res = build(frame).fit()
    assert "21" in note(res, "too_few_observations")
    assert numbers(res) == pytest.approx(numbers(build(frame.query("id not in (20, 21)")).fit()))
    with warned("too_few_observations"):
        assert 21 in build(frame, min_pre=3).fit().counterfactual


def test_all_adopt(frame, build):
    frame["y"] -= frame["effect"]
    frame["d"] = frame.eval("year > 2006 + id % 6")
    with warned("too_few_observations", "2012, 2013, 2014", "90 treated"):
        res = build(frame.eval("y = y + d")).fit("ife", 1)
    assert res.params["ATT"] == pytest.approx(1, abs=0.15)
    assert res.effects("period").index.tolist() == [2007, 2008, 2009, 2010, 2011]


@pytest.mark.parametrize(("method", "r"), METHODS)
def test_covariates_that_add_nothing(frame, build, method, r):
    with warned("columns_dropped", "I(2 * x + id)", "'year'", "d:x"):
        res = build(frame, "y ~ x + I(2 * x + id) + year + d:x").fit(method, r)
    assert numbers(res) == pytest.approx(numbers(build(frame).fit(method, r)))
    assert res.covariate_params.dropna().index.tolist() == ["x"]


def test_a_covariate_of_one_entity_survives_the_refits(frame, build):
    res = build(frame, "y ~ x + I((id == 20) * x)").fit("ife", 1)
    assert not res.notes and np.isfinite(res.bse["ATT"])


def test_a_missing_outcome_keeps_the_date_of_adoption(frame, build):
    res = build(frame.assign(y=frame["y"].mask(frame.eval("id == 0 and year == 2009")))).fit()
    assert res.effects()["count"].iloc[:3].tolist() == [11, 12, 12]
    assert codes(res) == ["rows_dropped"] and "1 treated cell" in res.notes[0]
    assert np.isnan(res.counterfactual.loc[2009, 0])


def test_a_missing_treatment_is_not_untreated(frame, build):
    unknown = frame.eval("id == 0 and year == 2009")
    data = frame.assign(d=frame["d"].astype("boolean").mask(unknown))
    with warned("rows_dropped", "'d'", "id 0"):
        res = build(data).fit()
    assert "id 0" in note(res, "uncertain_timing")
    with warned("uncertain_timing"):
        assert numbers(res) == pytest.approx(numbers(build(frame[~unknown]).fit()))
    with pytest.raises(PanelDataError, match="id 0, year 2009"):
        build(data, missing="raise")


def test_event_time_counts_calendar_periods(frame, build):
    effects = build(frame.query("year != 2012")).fit().effects()
    assert effects["count"].tolist() == [12, 8, 8, 8, 8, 4]
    np.testing.assert_allclose(effects["estimate"], effects.index / 2, atol=0.2)


@pytest.mark.filterwarnings("ignore::wpcpanel.InferenceWarning")
def test_reversals_restart_event_time(frame, build):
    frame["y"] -= frame["effect"]
    frame["d"] = frame.eval("id < 6 and year in (2001, 2006, 2007, 2012)")
    res = build(frame).fit("ife", 1)
    assert res.effects()["count"].to_dict() == {1: 12, 2: 6}
    assert res.effects("cohort")["count"].to_dict() == {2006: 12, 2012: 6}
    assert res.effects("period")["count"].sum() == 24
    assert codes(res) == ["uncertain_timing"]


def test_carryover_hides_the_periods_after_a_treatment(frame, build):
    frame["y"] += frame.eval("3 * (id < 12 and 2006 <= year <= 2009) - effect")
    frame["d"] = frame.eval("id < 12 and 2006 <= year <= 2007")
    test = build(frame).fit("ife", 1).carryover_test()
    assert test.pvalue < 0.001
    np.testing.assert_allclose(test.table["estimate"].loc[[1, 2, 3]], [3, 3, 0], atol=0.15)
    res = build(frame, carryover=2).fit()
    assert res.params["ATT"] == pytest.approx(3, abs=0.1) and not res.notes
    assert re.search("Carry-over periods: +2", str(res))
    assert res.carryover_test(2).table.index.tolist() == [3, 4]


def test_weights_weigh_the_mean_alone(frame, build):
    frame["w"] = 1.0 + frame["id"] + frame["year"] % 2
    res, plain = build(frame, weights="w").fit(), build(frame).fit()
    pd.testing.assert_frame_equal(res.counterfactual, plain.counterfactual)
    gaps = frame["y"] - res.counterfactual.to_numpy().ravel()
    assert res.params["ATT"] == pytest.approx(np.average(gaps, weights=frame["w"] * frame["d"]))
    assert res.df_inference < plain.df_inference == 11


@pytest.mark.parametrize("method", ["blp", "ife", "gsynth"])
def test_an_outcome_without_noise(frame, build, method):
    res = build(frame.eval("y = id + year ** 2 + effect"), "y ~ 1").fit(method)
    np.testing.assert_allclose(res.effects()["estimate"], np.arange(1, 7) / 2)


@pytest.mark.parametrize("method", ["blp", "ife", "gsynth", "sdid"])
@pytest.mark.parametrize("formula", ["np.log(year) ~ 1", "I(0 * y) ~ 1", "I(x / 3 + id) ~ x"])
def test_an_outcome_that_the_model_absorbs_is_refused(frame, build, method, formula):
    with pytest.raises(IdentificationError, match=r"The outcome .* has no variation"):
        build(frame, formula).fit(method)


def test_an_outcome_that_a_factor_absorbs_is_refused(frame, build):
    with pytest.raises(IdentificationError, match="the factors are removed"):
        build(frame, "I(np.sin(id) * np.cos(year)) ~ 1").fit("gsynth", 1)


@pytest.mark.filterwarnings("ignore::wpcpanel.InferenceWarning")
def test_rounding_error_is_no_effect(frame, build):
    res = build(frame.eval("y = log(year) + (effect > 1)"), "y ~ 1").fit()
    assert (res.effects()["pvalue"] < 0.05).tolist() == [False] * 2 + [True] * 4
    with pytest.raises(IdentificationError, match=r"hidden.*no variation"):
        res.pretrend_test()


@pytest.mark.filterwarnings("ignore::wpcpanel.DataWarning")
def test_passing_a_default_changes_nothing(frame, build):
    def defaults(function):
        parameters = inspect.signature(function).parameters.values()
        return {one.name: one.default for one in parameters if one.default is not one.empty}

    # The first entity has no usable row, and three are treated.
    data = frame.assign(y=frame["y"].mask(frame["id"] == 0), d=frame["d"] * (frame["id"] < 4))
    keys = {"entity": "id", "time": "year"}
    model, bare = build(data, **defaults(PanelATT.from_formula) | keys), build(data).fit()
    for options in (defaults(model.fit), {"cluster": "id"}, {"n_factors": bare.n_factors}):
        res = model.fit(**options)
        pd.testing.assert_frame_equal(
            res.effects(**defaults(res.effects)), bare.effects(), rtol=1e-4
        )


def test_two_periods_give_a_difference_in_differences(frame, build):
    data = frame.query("year in (2008, 2011)")
    change = data.groupby("id")["y"].diff()
    expected = change[data["id"] < 12].mean() - change[data["id"] >= 12].mean()
    assert build(data, "y ~ 1", min_pre=1).fit("ife").params["ATT"] == pytest.approx(expected)


def test_a_rare_outcome_that_grows_is_not_an_effect(build):
    t, i = (grid.ravel() for grid in np.indices((10, 3000)))
    y = np.random.default_rng(0).random(len(t)) < 0.01 + 0.08 * (t >= 6)
    data = pd.DataFrame({"id": i, "year": t, "y": y, "d": (t >= 6) & (i < 1000)})
    res = build(data, "y ~ 1").fit()
    assert (
        not res.notes
        and "blp, unweighted" in str(res)
        and f"0 ({1 - y[~data['d']].mean():.0%})" in str(res)
    )
    assert abs(res.params["ATT"]) < 0.015


def test_a_skewed_outcome_shows_no_effect_where_there_is_none(build):
    t, i = (grid.ravel() for grid in np.indices((10, 1000)))
    y = np.random.default_rng(0).lognormal(size=len(t)) * (1 + (t >= 6))
    model = build(pd.DataFrame({"id": i, "year": t, "y": y, "d": (t >= 6) & (i < 300)}), "y ~ 1")
    res = model.fit()
    assert res.pvalues["ATT"] > 0.05 and not res.notes


def test_cross_validation_finds_the_factor(frame, build, monkeypatch):
    monkeypatch.setattr("wpcpanel.treatment.kernels.folds.FOLDS", 8)
    monkeypatch.setattr("wpcpanel.treatment.kernels.folds.MOST_FACTORS", 3)
    noise = np.random.default_rng(1).standard_normal(len(frame))
    for method in ("ife", "gsynth"):
        assert build(frame.assign(y=frame["y"] + 0.2 * noise)).fit(method).n_factors == 1
    assert build(frame.assign(y=noise), "y ~ 1").fit("gsynth").n_factors == 0


@pytest.fixture
def wild(frame, build):
    """A factor that all but sleeps until the treatment leaves the loadings to noise."""
    rng = np.random.default_rng(0)
    late = np.where(frame["year"] > 2011, rng.standard_normal(30)[frame["id"]], 0)
    noise = np.where(frame["id"] < 12, 0.1, 1e-3) * rng.standard_normal(len(frame))
    return build(frame.assign(y=late + noise + 100 * frame["d"]), "y ~ 1")


def test_a_wild_fit_is_refused_even_beside_a_large_effect_and_its_remedies_work(wild):
    with pytest.raises(IdentificationError, match=r"n_factors=1 is wild.*fewer factors.*'blp'"):
        wild.fit("gsynth", 1)
    for remedy in (wild.fit("gsynth", 0), wild.fit("blp", 1)):
        lower, upper = remedy.conf_int().loc["ATT"]
        assert 90 < lower < 100 < upper < 110


def test_the_choice_of_factors_passes_over_a_wild_fit(wild, monkeypatch):
    choice = Choice(n_factors=2, scores=np.array([3.0, 2, 1]), tied=np.ones(3, bool))
    monkeypatch.setattr("wpcpanel.treatment.kernels.folds.cross_validate", lambda *_: choice)
    res = wild.fit("gsynth")
    assert res.params["ATT"] == wild.fit("gsynth", 0).params["ATT"] and not res.notes
    assert res.selection["ATT"].isna().tolist() == [False, True, True]
    assert "0 (CV; no sound fit with 2, 1)" in str(res)


def test_unsettled_predictions_are_refused_or_passed_over(frame, build, monkeypatch):
    model = build(frame)
    monkeypatch.setattr("wpcpanel.treatment.kernels.blp.MOST_ROUNDS", 4)
    with pytest.raises(IdentificationError, match=r"hadn't settled.*fewer factors"):
        model.fit("blp", 1)
    assert "0 (BIC; no sound fit with" in str(model.fit())
    monkeypatch.setattr("wpcpanel.treatment.kernels.blp.MOST_ROUNDS", 1)
    with pytest.raises(IdentificationError, match=r"Use fit\('ife', 0\)"):
        model.fit()
    assert model.fit("ife", 0).converged


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore::wpcpanel.WPCWarning")
def test_extrapolation_ends_where_the_plain_rounds_do(cigar, monkeypatch):
    cigar["d"] = (cigar["year"] >= 68 + cigar["state"] % 13) & (cigar["state"] > 3)
    model = PanelATT.from_formula(
        "np.log(sales) ~ 1", cigar, treatment="d", entity="state", time="year"
    )
    quick = model.fit("blp", 1)
    monkeypatch.setattr("wpcpanel.treatment.kernels.blp._PLAIN_ROUNDS", 1000)
    plain = model.fit("blp", 1)
    assert quick._analysis.fit.n_iter < 0.8 * plain._analysis.fit.n_iter
    assert quick.params["ATT"] == pytest.approx(plain.params["ATT"], abs=1e-4)


@pytest.mark.thorough
@pytest.mark.parametrize("seed", range(3))
def test_proposition_99_gets_two_factors_under_any_seed(cigar, seed):
    data = cigar.query("state not in (3, 9, 10, 21, 22, 23, 31, 33, 48)")
    data = data.eval("d = state == 5 and year >= 89")
    model = PanelATT.from_formula("sales ~ 1", data, treatment="d", entity="state", time="year")
    assert model.fit("ife", seed=seed).params["ATT"] == pytest.approx(-4.292, abs=1e-3)
