import naive
import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm
from findings import codes, warned
from linearmodels import PanelOLS
from numpy.testing import assert_allclose

from wpcpanel import InferenceWarning, PanelIFE
from wpcpanel.simulation import strong_design

pytestmark = pytest.mark.filterwarnings("ignore::wpcpanel.WPCWarning")


def long_frame(n, t, missing, weighted):
    rng = np.random.default_rng(4)
    frame = strong_design(n, t, 4).frame
    frame["w"] = rng.uniform(0.3, 3, len(frame)) if weighted else 1.0
    frame["region"] = frame["entity"] // 3
    return frame[rng.random(len(frame)) >= missing]


def of_full_rank(design):
    """Time effects repeat one entity's trends, and statsmodels would have to guess the rank."""
    kept = []
    for name in design:
        columns = design[[*kept, name]]
        if np.linalg.svd(columns / np.linalg.norm(columns, axis=0), compute_uv=False)[-1] > 1e-8:
            kept.append(name)
    return design[kept]


def model_of(frame, **options):
    return PanelIFE.from_formula(
        "y ~ x1 + x2", frame, entity="entity", time="time", weights="w", **options
    )


@pytest.mark.parametrize("method", ["pc", "ewpc"])
@pytest.mark.parametrize(("missing", "weighted"), [(0, False), (0.15, False), (0.15, True)])
@pytest.mark.parametrize(
    ("effects", "trend", "dummies"),
    [
        ("none", None, ""),
        ("entity", None, "+ C(entity)"),
        ("time", None, "+ C(time)"),
        ("twoway", None, "+ C(entity) + C(time)"),
        ("entity", "linear", "+ C(entity) * time"),
        ("twoway", "quadratic", "+ C(time) + C(entity) * (time + I(time**2)) - time - I(time**2)"),
    ],
)
def test_no_factors_is_least_squares_with_dummies(
    method, missing, weighted, effects, trend, dummies
):
    frame = long_frame(9, 24, missing, weighted)
    res = model_of(frame, effects=effects, trend=trend).fit(
        0, method=method, threshold=0.6, cov_type="unadjusted"
    )
    entity, time, roots = (frame[c].to_numpy() for c in ("entity", "time", "w"))
    sigma = np.linalg.inv(res.weight_matrix)[np.ix_(entity, entity)] * (time == time[:, None])
    sigma /= np.sqrt(np.outer(roots, roots))
    design = of_full_rank(patsy.dmatrix(f"x1 + x2 {dummies}", frame, return_type="dataframe"))
    expected = sm.GLS(frame["y"], design, sigma=sigma).fit()
    names = res.params.index
    assert res.df_resid == expected.df_resid
    for name in ("params", "bse", "tvalues", "pvalues"):
        assert_allclose(getattr(res, name), getattr(expected, name)[names], rtol=1e-7, atol=1e-14)
    assert_allclose(res.conf_int(0.1), expected.conf_int(0.1).loc[names], rtol=1e-7)
    pd.testing.assert_series_equal(res.resid, expected.resid, check_names=False, atol=1e-7)
    assert_allclose(
        res.f_test("x1 = 1, x2 = 3").pvalue, expected.f_test("x1 = 1, x2 = 3").pvalue, rtol=1e-6
    )
    if method == "pc":
        plain = sm.WLS(frame["y"], design, weights=frame["w"]).fit()
        assert_allclose(res.rsquared, plain.rsquared)


@pytest.mark.parametrize("method", ["pc", "hwpc", "ewpc"])
def test_the_papers_kronecker_formulas(method):
    data = strong_design(12, 14, 2)
    model = PanelIFE(data.endog, data.exog, effects="none")
    res = model.fit(2, method=method, threshold=0.7, cov_type="sparse", debiased=False)
    pilot = model.fit(2, method="pc", threshold=0.7).resid.unstack().to_numpy()
    cov, weight = naive.thresholded(pilot, 0.7), res.weight_matrix.to_numpy()
    expected = {"pc": np.eye(12), "hwpc": np.diag(1 / np.diag(cov)), "ewpc": np.linalg.inv(cov)}
    assert_allclose(weight, expected[method], atol=1e-9)
    exog = data.exog.transpose(0, 2, 1)
    z, a = naive.kronecker(exog, weight, res.factors.to_numpy(), res.loadings.to_numpy())
    bread = np.linalg.inv(z.T @ a @ z)
    if method == "ewpc":
        assert_allclose(res.cov_params(), bread, rtol=1e-8)
    for cov_type, errors in {
        "sparse": np.kron(cov, np.eye(14)),
        "diagonal": np.kron(np.diag(np.diag(cov)), np.eye(14)),
    }.items():
        sandwich = bread @ z.T @ a @ errors @ a @ z @ bread
        assert_allclose(res.get_robustcov_results(cov_type).cov_params(), sandwich, rtol=1e-8)
        debiased = res.get_robustcov_results(cov_type, debiased=True).cov_params()
        assert_allclose(debiased, sandwich * 168 / (10 * 12 - 2), rtol=1e-8)


@pytest.mark.parametrize(("missing", "weighted"), [(0, False), (0.15, True)])
@pytest.mark.parametrize(
    ("cov_type", "ours", "theirs"),
    [
        ("robust", {}, {}),
        ("clustered", {}, {"cluster_entity": True}),
        ("clustered", {"groups": "time"}, {"cluster_time": True}),
        ("clustered", {"groups": "region"}, {"clusters": "region"}),
        (
            "clustered",
            {"groups": ["entity", "time"]},
            {"cluster_entity": True, "cluster_time": True},
        ),
        ("kernel", {"maxlags": 3}, {"bandwidth": 3}),
    ],
)
@pytest.mark.parametrize("debiased", [False, True])
def test_no_factors_matches_linearmodels(missing, weighted, cov_type, ours, theirs, debiased):
    frame = long_frame(30, 20, missing, weighted)
    res = model_of(frame).fit(0, method="pc", cov_type=cov_type, cov_kwds=ours, debiased=debiased)
    indexed = frame.set_index(["entity", "time"])
    if "clusters" in theirs:
        theirs = {"clusters": indexed[["region"]]}
    peer = PanelOLS(
        indexed["y"],
        indexed[["x1", "x2"]],
        weights=indexed["w"],
        entity_effects=True,
        time_effects=True,
    ).fit(cov_type=cov_type, debiased=debiased, auto_df=False, count_effects=debiased, **theirs)
    assert_allclose(res.cov_params(), peer.cov, rtol=1e-7)


def test_lag_windows_use_the_real_distance():
    frame = long_frame(30, 12, 0, False)
    frame["time"] = frame["time"] * 3 + (frame["time"] == 11) * 40
    frame.loc[frame["time"] == 0, "time"] = 2
    res = model_of(frame).fit(1, method="pc")
    by_period = res.get_robustcov_results("cluster", groups="time").cov_params()
    one, two = (res.get_robustcov_results("driscoll-kraay", maxlags=k).cov_params() for k in (1, 2))
    # Only one pair of periods lies within two steps, with Bartlett weights 1/2 and 2/3.
    assert_allclose(two - by_period, (one - by_period) * 4 / 3)
    assert not np.allclose(one, by_period)


def test_clustered_intervals_count_the_clusters():
    res = model_of(long_frame(30, 20, 0, False)).fit(2, cov_type="cluster")
    assert res.df_inference == 29
    assert_allclose(res.conf_int()[1] - res.params, 2.04523 * res.bse, rtol=1e-5)
    assert_allclose(res.t_test("x1 = 0").pvalue, res.pvalues["x1"])


@pytest.mark.parametrize(
    ("options", "code"),
    [
        ({"cov_type": "cluster", "cov_kwds": {"groups": "region"}}, "few_clusters"),
        ({"cov_type": "cluster", "cov_kwds": {"groups": "time"}}, "narrow_intervals"),
        ({"cov_type": "driscoll-kraay"}, "narrow_intervals"),
    ],
)
def test_choices_that_undercover_warn(options, code):
    with warned(code, category=InferenceWarning):
        res = model_of(long_frame(36, 32, 0, False)).fit(2, **options)
    assert code in codes(res)


@pytest.mark.parametrize("method", ["pc", "hwpc", "ewpc"])
def test_bias_correction_follows_its_formula(method):
    data = strong_design(25, 15, 1, lagged_outcome=0.5)
    model, lags = PanelIFE(data.endog, data.exog), {"lags": 3, "serial_lags": 1}
    res = model.fit(2, method=method, threshold=0.7, bias_correction="analytic", bias_kwds=lags)
    pilot = model.fit(2, method="pc", bias_correction="analytic", bias_kwds=lags)
    assert_allclose(
        res.error_cov, naive.thresholded(pilot.resid.unstack().to_numpy(), 0.7), atol=1e-9
    )
    plain = model.fit(2, weight_matrix=res.weight_matrix, bias_correction=False)
    parts = plain.resid.unstack(), plain.weight_matrix, plain.factors, plain.loadings
    terms = naive.bias_terms(data.exog.transpose(0, 2, 1), *map(np.asarray, parts), 3, 1)
    assert_allclose(res.bias_corrections, terms, atol=1e-10)
    assert_allclose(res.params, plain.params + terms.sum(axis=1), rtol=1e-9)
    assert_allclose(res.predict(data.exog), res.fittedvalues, atol=1e-9)
