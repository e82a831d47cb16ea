"""The debiased estimator of Armstrong, Weidner and Zeleneev."""

import json
from pathlib import Path

import naive
import numpy as np
import pytest
from findings import codes, note, warned
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import sqrtm
from scipy.optimize import minimize

from wpcpanel import PanelDataError, PanelIFE, datasets
from wpcpanel._weak_factors.kernels.weak import debiasing_weights
from wpcpanel.simulation import design2, dynamic_design, strong_design

# From the R package PanelIFE, with its inner tolerance tightened for several regressors.
REFERENCE = json.loads(Path(__file__).with_name("weak_factors.json").read_text())


def model_of(data):
    return PanelIFE(data.endog, data.exog)


@pytest.mark.parametrize("case", REFERENCE, ids=lambda case: case["formula"][:40])
def test_it_matches_the_reference(case, request):
    table = request.getfixturevalue(case["data"].removeprefix("load_"))
    model = PanelIFE.from_formula(case["formula"], table, **case["model"])
    found = model.weak_factor_intervals(**case["call"])
    for name in ("params", "bse", "max_bias"):
        assert np.abs((getattr(found, name).to_numpy() - case[name]) / case["bse"]).max() < 1e-5


@settings(max_examples=10)
@given(st.integers(4, 12), st.integers(4, 12), st.integers(1, 3), st.integers(0, 99))
def test_the_weights_meet_their_constraints_and_the_dual_bound(t, n, d, seed):
    rng = np.random.default_rng(seed)
    units = 10.0 ** rng.integers(-4, 5, (d, 1, 1))
    exog = rng.standard_normal((d, t, n)) + 3 * np.outer(rng.random(t), rng.random(n))
    weights, b = debiasing_weights(exog * units, 1) * units, 2 * (np.sqrt(n) + np.sqrt(t))
    assert_allclose(np.tensordot(weights, exog, ([1, 2], [1, 2])), np.eye(d), atol=1e-9)

    def g(psi):
        s = np.linalg.svd(exog[0] - np.tensordot(psi, exog[1:], 1), compute_uv=False)
        return s @ np.minimum(s, max(s[:m].sum() / (b**2 + m) for m in range(1, len(s) + 1)))

    least = minimize(g, np.zeros(d - 1), method="Nelder-Mead", tol=1e-7).fun if d > 1 else g([])
    loss = b**2 * np.linalg.norm(weights[0], 2) ** 2 + np.sum(weights[0] ** 2)
    assert loss * least == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize(("method", "cluster"), [("ewpc", True), ("hwpc", False)])
def test_a_weight_whitens_by_its_symmetric_root(method, cluster):
    data = strong_design(32, 20, 1)
    model = model_of(data)
    fit = model.fit(2, method=method)
    root = sqrtm(fit.weight_matrix.to_numpy()).real
    across, over_time = naive.off(root @ np.ones((32, 1))), naive.off(np.ones((20, 1)))
    y, *x = (over_time @ cells @ root @ across for cells in (data.endog, *data.exog))
    weights = debiasing_weights(np.array(x), 2)

    def low_rank(params):
        left, s, right = np.linalg.svd(y - np.tensordot(params, x, 1))
        return left[:, :2] * s[:2] @ right[:2]

    first = np.tensordot(weights, y - low_rank(fit.params), 2)
    resid = y - np.tensordot(first, x, 1) - low_rank(first)
    scores = (weights * resid).sum(axis=1) if cluster else (weights * resid).reshape(2, -1)
    found = model.weak_factor_intervals(2, method=method, cluster=cluster)
    assert_allclose(found.params, np.tensordot(weights, y - low_rank(first), 2), rtol=1e-8)
    assert_allclose(found.bse, np.linalg.norm(scores, axis=1), rtol=1e-6)
    norms = np.linalg.norm(weights, 2, axis=(1, 2))
    assert_allclose(found.max_bias.loc[2], 4 * np.linalg.norm(resid, 2) * norms, rtol=1e-6)
    assert "no theory" in str(found.summary())


def test_intervals_table_summary_and_plot_agree():
    from matplotlib import pyplot

    found = model_of(design2(40, 30)).weak_factor_intervals(2)
    margin = found.max_bias.loc[1] + 1.6448536 * found.bse
    assert_allclose(found.conf_int(0.1, n_weak=1)[1], found.params + margin)
    assert_allclose(found.conf_int(), found.table.loc[2, ["lower", "upper"]])
    assert f"{found.conf_int(0.1).iloc[1, 0]:.4f}" in found.summary(0.1).as_text()
    (ax,) = found.plot("x2")
    drawn = ax.containers[-1].lines[2][0].get_segments()[-1]
    pyplot.close(ax.figure)
    assert_allclose(drawn[:, 1], found.conf_int().loc["x2"])
    with pytest.raises(ValueError, match="n_weak=3"):
        found.conf_int(n_weak=3)
    with pytest.raises(ValueError, match="'z' is neither"):
        found.plot("z")


def test_what_it_cannot_do_is_refused():
    data = design2(12, 10)
    with pytest.raises(ValueError, match="max_factors=0"):
        model_of(data).weak_factor_intervals(0)
    with pytest.raises(ValueError, match="max_factors=9 is too many"):
        model_of(data).weak_factor_intervals(9)
    with pytest.raises(ValueError, match="needs a regressor"):
        PanelIFE(data.endog).weak_factor_intervals(1)
    with pytest.raises(PanelDataError, match="unweighted"):
        PanelIFE(data.endog, data.exog, weights=1 + data.errors**2).weak_factor_intervals(1)
    data.endog[3, 4] = np.nan
    with pytest.raises(PanelDataError, match=r"balanced.* 4 in 3"):
        model_of(data).weak_factor_intervals(1)


def test_what_it_assumes_is_checked():
    with pytest.raises(ValueError, match=r"lagged outcome 'x3'.*sensitivity"):
        model_of(strong_design(30, 20, lagged_outcome=0.5)).weak_factor_intervals(2)
    data = strong_design(30, 30, rho=0.6)
    assert "narrow_intervals" in codes(model_of(data).weak_factor_intervals(2))
    assert codes(model_of(data).weak_factor_intervals(2, cluster=True)) == []
    table = dynamic_design(40, 24, 1, lagged_outcome=0.6).frame
    model = PanelIFE.from_formula("y ~ x1", table, entity="entity", time="time", effects="none")
    with warned("weak_identification", "Intercept"):
        model.weak_factor_intervals(2)
    data.exog[1] = 0
    data.exog[1, 5, 5] = 1
    with warned("few_clusters", "x2"):
        model_of(data).weak_factor_intervals(2)


@pytest.mark.parametrize("missing", [0, 0.05])
def test_the_note_names_the_intervals(missing):
    data = design2(100, 60, 1)
    data.endog[np.random.default_rng(0).random((60, 100)) < missing] = np.nan
    text = note(model_of(data).fit(0, method="hwpc").summary(), "weak_factors")
    assert ("sensitivity()" if missing else "weak_factor_intervals(3)") in text


def test_a_move_within_its_own_noise_gets_no_note():
    table = datasets.simulate_reform_panel(0)
    model = PanelIFE.from_formula("divorce ~ C(reform_bin)", table, entity="state", time="year")
    res = model.fit(2)
    assert res.diagnostics().added_factors.abs().max().max() > 2
    assert "weak_factors" not in codes(res.summary())
