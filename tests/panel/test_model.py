import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from findings import codes
from numpy.testing import assert_allclose

import wpcpanel
from wpcpanel import PanelDataError, PanelIFE, datasets
from wpcpanel._report import progress
from wpcpanel.simulation import design2, strong_design


def model_of(frame, formula="y ~ x1 + x2", **options):
    return PanelIFE.from_formula(formula, frame, entity="entity", time="time", **options)


@pytest.fixture
def frame():
    return strong_design(32, 30, 1).frame


@pytest.mark.parametrize("holes", [False, True])
@pytest.mark.parametrize("method", ["pc", "ewpc"])
def test_the_labelled_parts_add_up_under_the_stated_normalisation(frame, method, holes):
    frame = frame[frame["time"] != 7].sample(frac=0.9 if holes else 1, random_state=0)
    res = model_of(frame, trend="quadratic").fit(2, method=method)
    entity, time, t = frame["entity"], frame["time"], frame["time"].to_numpy() + 1
    trends = res.trends.loc[entity].to_numpy()
    total = frame[["x1", "x2"]].to_numpy() @ res.params + trends[:, 0] * t + trends[:, 1] * t**2
    total += res.entity_effects[entity].to_numpy() + res.time_effects[time].to_numpy()
    total += np.sum(res.factors.loc[time].to_numpy() * res.loadings.loc[entity].to_numpy(), axis=1)
    assert res.resid.index.equals(frame.index)
    assert_allclose(res.fittedvalues, total, atol=1e-8)
    assert_allclose(res.resid, frame["y"] - total, atol=1e-8)
    assert_allclose(
        res.predict(frame.assign(x1=frame["x1"] + 2)), total + 2 * res.params["x1"], atol=1e-8
    )
    assert_allclose(res.ssr, np.sum(res.resid**2))
    powers = np.vander(res.factors.index + 1.0, 3)
    assert_allclose(powers.T @ np.column_stack([res.factors, res.time_effects]), 0, atol=1e-7)
    assert_allclose((res.weight_matrix @ res.loadings).sum(), 0, atol=1e-8)


@pytest.mark.filterwarnings("ignore::wpcpanel.InferenceWarning")
@pytest.mark.parametrize("holes", [False, True])
def test_order_labels_and_units_never_matter(frame, holes):
    frame = frame.sample(frac=0.9 if holes else 1, random_state=0)
    other = frame.assign(
        entity=(frame["entity"] * 13 % 32).map("unit {}".format),
        y=frame["y"] * 1e6,
        x1=frame["x1"] * 1e9,
        x2=frame["x2"] * 1e-9,
    ).sort_values("x1")
    one, two = (model_of(f).fit(max_factors=4, bias_correction="analytic") for f in (frame, other))
    units = np.array([1e-3, 1e15])
    assert (one.n_factors, one.threshold) == (two.n_factors, two.threshold)
    assert_allclose(two.params / units, one.params, rtol=1e-8)
    assert_allclose(two.factors, one.factors, atol=1e-8)
    assert_allclose(
        two.diagnostics().cross_dependence, one.diagnostics().cross_dependence, rtol=1e-6
    )
    for cov_type in ("sparse", "cluster", "driscoll-kraay"):
        a, b = one.get_robustcov_results(cov_type), two.get_robustcov_results(cov_type)
        assert_allclose(b.bse / units, a.bse, rtol=1e-8)
        assert_allclose(b.f_test(np.eye(2)).fvalue, a.f_test(np.eye(2)).fvalue, rtol=1e-7)


def test_a_users_weight_takes_the_same_path(frame):
    model = model_of(frame)
    for method in ("pc", "hwpc", "ewpc"):
        res = model.fit(2, method=method)
        again = model.fit(2, weight_matrix=7 * res.weight_matrix.iloc[::-1, ::-1])
        assert again.method == "user"
        assert_allclose(again.params, res.params, rtol=1e-9)
        assert_allclose(again.bse, res.bse, rtol=1e-8)
        assert_allclose(again.objective, 7 * res.objective)
    with pytest.raises(PanelDataError, match="positive definite"):
        model.fit(2, weight_matrix=np.eye(32) - 1 / 32)


def test_equal_weights_are_no_weights(frame):
    plain = model_of(frame).fit(2)
    assert_allclose(model_of(frame.assign(w=3.0), weights="w").fit(2).params, plain.params)


def test_tests_of_terms():
    data = datasets.simulate_reform_panel()
    res = PanelIFE.from_formula("divorce ~ C(reform_bin)", data, entity="state", time="year").fit(
        debiased=False
    )
    statistic = res.params @ np.linalg.solve(res.cov_params(), res.params)
    row = res.wald_test_terms().table.loc["C(reform_bin)"]
    assert_allclose([row["statistic"], row["df_constraint"]], [statistic, 8])
    assert_allclose(res.f_test(np.eye(8)).fvalue, statistic / 8)
    assert_allclose(
        res.t_test("C(reform_bin)[T.1-2] = 0.1").tvalue,
        (res.params.iloc[0] - 0.1) / res.bse.iloc[0],
    )
    with pytest.raises(ValueError, match="The coefficients are"):
        res.t_test("reform = 0")


def test_results_are_copies_and_survive_pickling(frame):
    res = model_of(frame).fit()
    before = str(res.summary())
    for name in (
        "params",
        "bse",
        "factors",
        "loadings",
        "error_cov",
        "weight_matrix",
        "common",
        "resid",
    ):
        value = getattr(res, name)
        expected = value.copy(deep=True)
        value.iloc[0] = 99.0
        value.index.name = "changed"
        assert getattr(res, name).equals(expected)
        assert getattr(res, name).index.name != "changed"
    stored = pickle.loads(pickle.dumps(res))
    assert str(stored.summary()) == before
    pd.testing.assert_series_equal(stored.predict(frame), res.predict(frame))
    assert_allclose(
        stored.get_robustcov_results("cluster").bse, res.get_robustcov_results("cluster").bse
    )


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore::wpcpanel.InferenceWarning")
@pytest.mark.parametrize("holes", [False, True])
@pytest.mark.parametrize("cov_type", ["sparse", "robust", "cluster", "kernel", "bootstrap"])
def test_no_regressors(frame, cov_type, holes):
    kwds = {"reps": 3} if cov_type == "bootstrap" else None
    model = model_of(frame.iloc[int(holes) :], "y ~ 1")
    res = model.fit(2, cov_type=cov_type, cov_kwds=kwds, bias_correction="analytic")
    assert res.conf_int().shape == (0, 2)
    assert "Converged" in str(res.summary())
    assert "factor_2" in str(res.diagnostics())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "ewcp"}, "Did you mean 'ewpc'"),
        ({"n_factors": "bic"}, "n_factors='bic' is unknown"),
        ({"n_factors": 2.5}, "whole number"),
        ({"n_factors": True}, "whole number"),
        ({"n_factors": 3, "max_factors": 2}, "exceeds max_factors"),
        ({"max_factors": 40}, "largest number that works is 28"),
        ({"method": "pc", "weight_matrix": np.eye(32)}, "only one"),
        ({"threshold": -1}, "threshold=-1"),
        ({"threshold": np.nan}, "threshold=nan"),
        ({"threshold_rule": "lasso"}, "threshold_rule"),
        ({"min_eigenvalue": 1}, "min_eigenvalue"),
        ({"cov_type": "HC1"}, "cov_type='HC1'"),
        ({"cov_kwds": {"groups": "time"}}, "'sparse' takes none"),
        ({"cov_type": "kernel", "cov_kwds": {"maxlag": 2}}, "Did you mean 'maxlags'"),
        ({"cov_type": "bootstrap", "cov_kwds": {"block_length": 3}}, "scheme='wild'"),
        ({"cov_type": "bootstrap", "cov_kwds": {"n_jobs": 0}}, "n_jobs"),
        ({"debiased": "no"}, "True or False"),
        ({"bias_correction": "jackknife"}, "'analytic'"),
        ({"bias_kwds": {"lags": 2}}, "no effect"),
        ({"start_params": [1]}, "'x1', 'x2'"),
        ({"dense_limit": 31}, "cov_type='diagonal'"),
    ],
)
def test_bad_options_are_named(frame, options, message):
    with pytest.raises(ValueError, match=message):
        model_of(frame).fit(**options)


def test_sensitivity_is_the_fits(frame):
    model = model_of(frame)
    table = model.sensitivity(range(1, 4), method="pc", cov_type="cluster", alpha=0.1).table
    res = model.fit(2, method="pc", cov_type="cluster")
    assert table.index.levels[0].tolist() == [1, 2, 3]
    assert_allclose(table.loc[2, "estimate"], res.params)
    assert_allclose(table.loc[2, ["lower", "upper"]], res.conf_int(0.1))


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("data", "options", "expected", "remedy"),
    [
        (strong_design(48, 33, rho=0.5), {"cov_type": "sparse"}, "over time", {"cov_type": None}),
        (strong_design(100, 12), {"cov_type": "sparse"}, "few periods", {"cov_type": None}),
        (
            strong_design(60, 60),
            {"method": "pc", "cov_type": "robust"},
            "across entities",
            {"cov_type": None},
        ),
        (design2(100, 60), {"n_factors": 0}, "weak or missed", {"n_factors": 4}),
    ],
    ids=["serial", "short", "across", "weak"],
)
def test_the_summary_names_a_remedy_that_silences_it(data, options, expected, remedy):
    model, options = PanelIFE(data.endog, data.exog), {"n_factors": 2, **options}
    (line,) = model.fit(**options).summary().notes
    assert expected in line and ("Leave cov_type out" in line) == ("cov_type" in remedy)
    assert not codes(model.fit(**{**options, **remedy}))


def test_a_sound_fit_gets_no_warning():
    data = strong_design(100, 50)
    assert PanelIFE(data.endog, data.exog).fit().diagnostics().warnings == []


def test_a_slow_fit_shows_progress(frame, monkeypatch, capsys):
    model_of(frame).fit(2, progress=False)
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(progress, "DELAY", 0)
    monkeypatch.setattr(progress, "_is_watched", lambda: True)
    model_of(frame).fit(2)
    assert "Fitting" in capsys.readouterr().err


def test_heavy_imports_are_lazy():
    heavy = ["statsmodels", "patsy", "matplotlib", "joblib", "tqdm", "scipy.stats", "pooch"]
    code = "import sys; from wpcpanel import FactorModel, PanelIFE; "
    code += f"print([m for m in {heavy} if m in sys.modules])"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_every_public_name_loads():
    assert all(hasattr(wpcpanel, name) for name in dir(wpcpanel))
    assert {"PanelIFE", "compare", "event_bins", "simulation"} <= set(dir(wpcpanel))
    assert not hasattr(wpcpanel, "PanelOLS")
