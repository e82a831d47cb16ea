"""The defaults follow the data and say why. The user's choice is obeyed, and may be doubted."""

import inspect
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from findings import codes, header, note, warned
from numpy.testing import assert_allclose

from wpcpanel import ConvergenceWarning, FactorModel, InferenceWarning, PanelIFE
from wpcpanel._solvers.records import SolverOptions
from wpcpanel._wpc.kernels.variance_test import changing_variance
from wpcpanel.panel.diagnostics.kernels import stability
from wpcpanel.simulation import strong_design

pytestmark = pytest.mark.filterwarnings("ignore::wpcpanel.WPCWarning")

DEMAND = "np.log(sales) ~ np.log(price / cpi) + np.log(ndi / cpi)"
KEYS = {"entity": "state", "time": "year"}


def coin_panel(outcome, shape=(30, 200)):
    rng = np.random.default_rng(0)
    x = rng.integers(2, size=shape) * 1.0
    return PanelIFE(outcome(rng, x), x[None])


@pytest.mark.parametrize(
    ("outcome", "truth"),
    [
        (lambda rng, x: (rng.random(x.shape) < 0.01 + 0.04 * x) * 1.0, 0.04),
        (lambda rng, x: rng.poisson(0.03 + 0.1 * x) * 1.0, 0.1),
        (
            lambda rng, x: (
                100 - (rng.random(x.shape) < 0.02 + 0.05 * x) * rng.exponential(1, x.shape)
            ),
            -0.05,
        ),
    ],
    ids=["rare event", "counts", "top-coded"],
)
def test_a_mostly_constant_outcome_is_fitted_by_pc(outcome, truth):
    model = coin_panel(outcome)
    for res in (model.fit(), model.fit(0, ar_order=1)):
        assert res.method == "pc"
        assert header(res)["Method because"].startswith("outcome is")
        assert abs(res.params.iloc[0] - truth) < 3 * res.bse.iloc[0] < abs(truth)
    with warned("unsafe_weight", "one value", category=InferenceWarning):
        assert model.fit(0, method="ewpc").method == "ewpc"
    assert "Method because" not in header(model.fit(0, method="pc", cov_type="cluster"))


@pytest.mark.parametrize("ar_order", [0, 1])
def test_a_skewed_outcome_is_fitted_by_pc_and_its_log_is_not(ar_order):
    def skewed(rng, x):
        return (1 + x) * rng.lognormal(size=x.shape)

    model = coin_panel(skewed)
    res = model.fit(0, ar_order=ar_order)
    assert res.params.equals(model.fit(0, ar_order=ar_order, method="pc").params)
    assert abs(res.params.iloc[0] - np.e**0.5) < 2 * res.bse.iloc[0]
    assert "s.e. from PC" in header(res)["Method because"]
    with warned("unsafe_weight", "skewed", category=InferenceWarning):
        assert model.fit(0, ar_order=ar_order, method="hwpc").method == "hwpc"
    logs = coin_panel(lambda rng, x: np.log(skewed(rng, x))).fit(0, ar_order=ar_order)
    assert logs.method != "pc" and not codes(logs)


@pytest.mark.parametrize("ar_order", [0, 2])
def test_the_user_s_weights_are_not_undone(cigar, ar_order):
    data = cigar.assign(size=cigar.groupby("state")["pop"].transform("mean"))
    model = PanelIFE.from_formula(DEMAND, data, weights="size", **KEYS)
    res = model.fit(0, ar_order=ar_order)
    assert res.params.equals(model.fit(0, ar_order=ar_order, method="pc").params)
    assert header(res)["Method because"] == "keeps your weights"
    with warned("unsafe_weight", "'size'"):
        assert model.fit(0, ar_order=ar_order, method="hwpc").method == "hwpc"


def test_ar_order_means_hwpc_unless_a_threshold_is_chosen(cigar):
    model = PanelIFE.from_formula(DEMAND, cigar, **KEYS)
    res = model.fit(1, ar_order=2)
    assert res.method == "hwpc" and "method=" not in str(res.summary())
    assert model.fit(1, ar_order=2, threshold=1.0).method == "ewpc"


@pytest.mark.parametrize("t", [6, 12])
@pytest.mark.parametrize("options", [{}, {"ar_order": 1}, None], ids=str)
def test_passing_every_default_changes_nothing(t, options):
    data = strong_design(30, t, 0)
    model = FactorModel(data.endog) if options is None else PanelIFE(data.endog, data.exog)
    defaults = {name: p.default for name, p in inspect.signature(model.fit).parameters.items()}
    # A copy is equal to the default, without being the very same object.
    defaults = pickle.loads(pickle.dumps(defaults))
    plain = model.fit(**options or {})
    assert str(model.fit(**defaults | (options or {})).summary()) == str(plain.summary())


@pytest.mark.parametrize(("t", "r"), [(3, 0), (4, "icp2"), (7, 2), (7, "icp2")])
def test_a_very_short_panel_is_fitted_by_pc(t, r):
    data = strong_design(300, t, 0)
    model = PanelIFE(data.endog, data.exog)
    res = model.fit(r)
    assert (res.method, res.cov_type) == ("pc", "panel-robust")
    assert header(res)["Method because"] == "very few periods"
    assert_allclose(res.bse, model.fit(res.n_factors, method="pc", cov_type="panel-robust").bse)
    with warned("unsafe_weight", "periods left"):
        assert model.fit(r, method="hwpc").method == "hwpc"
    assert model.fit(0, ar_order=1).method == "hwpc"


@pytest.mark.parametrize(("t", "r"), [(4, 1), (7, 2), (5, "icp2")])
def test_the_factor_model_has_the_same_guard(t, r):
    model = FactorModel(strong_design(300, t, 0).endog)
    res = model.fit(r)
    assert (res.method, header(res)["Method because"]) == ("pc", "very few periods")
    assert "few_clusters" in codes(res)
    assert res.factors.equals(model.fit(r, method="pc").factors)
    with warned("unsafe_weight", "periods left"):
        assert model.fit(r, method="ewpc").method == "ewpc"


def test_shortness_is_that_of_the_entities_and_not_of_the_calendar():
    data = strong_design(200, 20, 0)
    waves = (np.arange(20)[:, None] - np.arange(200)) % 20 < 4
    assert PanelIFE(np.where(waves, data.endog, np.nan), data.exog).fit(0).method == "pc"
    assert PanelIFE(data.endog[:6], data.exog[:, :6]).fit(0).method == "ewpc"


def unsteady_variance(n, t, seed=0):
    """The errors are largest where the regressor is."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(t, n))
    return PanelIFE(x + (0.5 + np.abs(x)) * rng.normal(size=(t, n)), x[None])


def simulated(n, t, **options):
    data = strong_design(n, t, 0, **options)
    return PanelIFE(data.endog, data.exog)


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (simulated(48, 33, rho=0.5), "errors persist"),
        (simulated(48, 33, rho=-0.5), "errors alternate"),
        (simulated(60, 12), "few periods"),
        (unsteady_variance(48, 33), "variance changes"),
    ],
)
def test_a_bare_fit_leaves_the_paper_s_errors_and_shows_them(model, reason):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        res, paper = model.fit(2), model.fit(2, cov_type="sparse")
    assert (res.method, res.cov_type, paper.cov_type) == ("ewpc", "panel-robust", "sparse")
    assert res.params.equals(paper.params)
    assert_allclose(res.bse, paper.get_robustcov_results("panel-robust").bse)
    assert header(res)["Covariance Type because"].startswith(reason)
    assert "narrow_intervals" in codes(paper) and "narrow_intervals" not in codes(res)
    for shown in (res, pickle.loads(pickle.dumps(res))):
        names, *rows = shown.summary().tables[1].data
        assert names[-1] == "paper's s.e."
        assert_allclose([float(row[-1]) for row in rows], paper.bse, atol=5e-5)
    assert "paper's" not in str(res.get_robustcov_results("cluster").summary())


def test_a_bare_fit_keeps_the_paper_s_errors_where_they_hold():
    model = simulated(48, 33)
    res = model.fit(2)
    assert res.cov_type == "sparse" and not codes(res)
    assert str(res.summary()) == str(model.fit(2, cov_type="sparse").summary())


def test_without_room_for_the_paper_s_errors_a_light_method_still_fits():
    res = simulated(48, 33).fit(2, method="hwpc", dense_limit=20)
    assert res.cov_type == "panel-robust"
    assert res.summary().tables[1].data[1][-1] == "n/a"


def test_the_variance_test_is_its_formula():
    data = strong_design(12, 9, 0)
    endog = np.where(np.random.default_rng(0).random((9, 12)) < 0.1, np.nan, data.endog)
    fit = PanelIFE(endog, data.exog).fit(0, method="pc")._fit
    white = constant = variance = 0
    for i in range(12):
        seen = ~np.isnan(endog[:, i])
        A2, u2 = fit.influence[0, seen, i] ** 2, fit.resid[seen, i] ** 2
        white += A2 @ u2
        constant += A2.sum() * u2.mean()
        variance += seen.sum() * A2.var() * u2.var()
    found = changing_variance(fit)
    assert_allclose(found.ratio[0], white / constant)
    assert_allclose(found.z[0], (white - constant) / np.sqrt(variance))


def many_factors(n, t, r):
    rng = np.random.default_rng(0)
    common, x = rng.normal(size=(t, r)) @ rng.normal(size=(r, n)), rng.normal(size=(t, n))
    return x + 3 * common + rng.normal(size=(t, n)), x + common


@pytest.mark.parametrize(("n", "t", "r"), [(60, 50, 13), (100, 24, 9), (60, 50, 10)])
def test_the_search_for_r_goes_on_while_a_minimum_is_in_sight(n, t, r):
    endog, exog = many_factors(n, t, r)
    model = PanelIFE(endog, exog[None])
    res = model.fit(method="pc")
    assert res.n_factors == model.select_factors().selected["icp2"] == r
    assert "unsettled_factors" not in codes(res)
    assert FactorModel(exog).fit(method="pc").n_factors == r
    assert model.fit(ar_order=1).n_factors > r
    assert model.fit(method="pc", max_factors=r - 1).selection.max_factors == r - 1


def test_an_unsettled_r_shows_the_estimates_across_r(cigar):
    model = PanelIFE.from_formula(DEMAND, cigar[cigar["year"] > 83], **KEYS)
    with warned("unsettled_factors", category=InferenceWarning):
        res = model.fit(method="pc")
    assert res.n_factors == 3 and "max_factors" not in str(res.summary())
    names, *rows = res.summary().tables[-1].data
    assert names[1:] == [f"r = {r}" for r in range(1, 6)]
    expected = [model.fit(r, method="pc").params.iloc[0] for r in range(1, 6)]
    assert_allclose(np.array(rows[0][1:], float), expected, atol=1e-4)


def test_a_fit_takes_more_steps_unless_the_user_limits_them(cigar, monkeypatch):
    model = PanelIFE.from_formula("sales ~ price", cigar, **KEYS)
    expected = model.fit(2).params
    with warned("maxiter", "maxiter=1 ", category=ConvergenceWarning):
        assert not model.fit(2, maxiter=1).converged
    monkeypatch.setattr(SolverOptions, "maxiter", 1)
    assert_allclose(model.fit(2).params, expected)


def test_reading_the_notes_fits_no_more_factors(monkeypatch):
    data = strong_design(30, 25)
    res = PanelIFE(data.endog, data.exog).fit(2)
    monkeypatch.setattr(stability, "larger_fits", None)
    assert codes(res) == []
    with pytest.raises(TypeError):
        res.summary()


@pytest.mark.parametrize(
    ("term", "options", "told"),
    [
        ("step", {"n_factors": 2}, False),  # the cross-checks show its effect by imputation
        ("step + lag(x1)", {"n_factors": 2}, True),
        ("step + lag(x1)", {"n_factors": 0, "ar_order": 1}, True),
        ("step", {"n_factors": 0}, False),
        ("C(event_bins(time, date, width=2))", {"n_factors": 2}, True),
        ("C(event_bins(time, date, width=1, last=30))", {"n_factors": 2}, False),
        ("coin", {"n_factors": 2}, False),
    ],
)
def test_a_dummy_that_stays_on_is_told_what_it_measures(term, options, told):
    frame = strong_design(30, 14, 0).frame
    frame["date"] = (frame["entity"] % 5 + 6).where(frame["entity"] < 20)
    frame["step"], frame["coin"] = (frame["time"] >= frame["date"]) * 1, (frame["x1"] > -1) * 1
    model = PanelIFE.from_formula(f"y ~ x1 + x2 + {term}", frame, entity="entity", time="time")
    res = model.fit(method="pc", **options)
    assert ("step_dummy" in codes(res)) == told
    assert not told or "PanelATT" in note(res, "step_dummy")


def test_an_intercept_is_one_under_any_name_and_in_any_place(cigar):
    data = cigar.set_index(["state", "year"])
    usual = PanelIFE.from_formula("sales ~ price", data, effects="none").fit(1, method="pc")
    exog = pd.DataFrame({"price": data["price"], "const": 1.0})
    other = PanelIFE(data["sales"], exog, effects="none").fit(1, method="pc")
    assert other.df_model == usual.df_model == 1
    assert codes(other.summary()) == codes(usual.summary())


def test_entities_that_never_have_the_event_are_no_error():
    endog = (np.random.default_rng(0).random((12, 30)) < 0.03) * 1.0
    law = (np.arange(12)[:, None] > 5) * (np.arange(30) < 15) * 1.0
    res = PanelIFE(endog, law[None], effects="entity").fit(0)
    assert (res.method, res.cov_type) == ("pc", "panel-robust")


def test_sensitivity_names_each_row_s_method_and_covariance():
    across = simulated(200, 8).sensitivity(range(4))
    rows = across.summary().tables[0].data[1:]
    assert [row[-2] for row in rows] == [fit.method.upper() for fit in across.results.values()]
    assert rows[2][-2:] == ["EWPC", "panel-robust"] and rows[3][-2] == "PC"
