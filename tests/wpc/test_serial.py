"""fit(ar_order=p), against an independent implementation and against GLS with dummies."""

import json
from pathlib import Path

import naive
import numpy as np
import pytest
from findings import codes, header
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from wpcpanel import PanelDataError, PanelIFE
from wpcpanel._inference.moderation import moderated_variances
from wpcpanel._inference.persistence import estimate_persistence
from wpcpanel._solvers.over_time import TimeWeight
from wpcpanel.simulation import strong_design

pytestmark = pytest.mark.filterwarnings("ignore::wpcpanel.WPCWarning")
CASES = json.loads(Path(__file__).with_name("serial.json").read_text())
DEMAND = "np.log(sales) ~ np.log(price / cpi) + np.log(ndi / cpi)"
EFFECTS = [("twoway", None), ("entity", "linear"), ("time", None), ("none", None)]


@pytest.mark.thorough
@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case['data']} {case['fit']}")
def test_the_independent_implementation(case, request):
    data = request.getfixturevalue("divorce" if case["data"] == "divorce" else "cigar")
    res = PanelIFE.from_formula(case["formula"], data, **case["model"]).fit(
        **{"method": "ewpc", **case["fit"]}
    )
    res = res.get_robustcov_results("cr3")
    assert res.df_inference == res.n_entities - 1
    assert_allclose((res.params - case["params"]) / res.bse, 0, atol=1e-4)
    for name in ("bse", "ar_params", "effective_clusters"):
        assert_allclose(getattr(res, name), case[name], rtol=1e-4)


def test_a_criterion_gets_two_spare_factors(cigar):
    model = PanelIFE.from_formula(DEMAND, cigar, entity="state", time="year")
    res = model.fit(ar_order=2)
    assert (res.selection.selected["icp2"], res.n_factors) == (1, 3)
    assert "2 spare" in str(res.summary())
    assert f"{res.ar_params[1]:.3f}" in str(res.summary())
    capped = model.fit(ar_order=2, max_factors=2)
    assert capped.n_factors == 2
    assert "unsettled_factors" not in codes(capped)


@settings(max_examples=25)
@given(
    st.lists(st.floats(-0.8, 0.9), min_size=1, max_size=3),
    st.lists(st.integers(0, 14), min_size=1, max_size=10, unique=True).map(sorted),
)
def test_the_filter_whitens_the_autoregression(partials, positions):
    weight, positions = TimeWeight(tuple(partials)), np.array(positions)
    whitener = weight.filter(positions)
    omega = naive.autocovariance(weight.predictors()[-1], positions)
    assert_allclose(whitener @ omega @ whitener.T, np.eye(len(positions)), atol=1e-7)
    assert_allclose(whitener, np.tril(whitener))


def awkward(n, t, holes, gaps, weighted):
    rng, frame = np.random.default_rng(2), strong_design(n, t, 2, rho=0.5).frame
    frame["w"] = rng.uniform(0.5, 2, len(frame)) if weighted else 1.0
    frame["time"] += gaps * (frame["time"] > 5)
    return frame[rng.random(len(frame)) >= holes]


def grid(frame, values):
    """N x T, zero where missing."""
    return (
        frame.assign(v=values)
        .pivot(index="entity", columns="time", values="v")
        .fillna(0)
        .to_numpy()
    )


def linearized(res, frame):
    """The whole weight, the residuals, the regressors and the dummies, over the stacked cells."""
    times, weights = res.factors.index.to_numpy(), grid(frame, frame["w"] / frame["w"].mean())
    omega = naive.autocovariance(res.ar_params, times) if len(res.ar_params) else np.eye(len(times))
    weight = naive.observed_product_weight(np.linalg.inv(res.weight_matrix), omega, weights)
    terms = (res.entity_effects is not None) + (res.trends is not None)
    ones = np.ones((res.n_entities, int(res.time_effects is not None)))
    dummies = naive.tangent(
        np.hstack([np.vander(times / 10, terms), res.factors]), np.hstack([ones, res.loadings])
    )
    exog = np.array([grid(frame, frame[name]).ravel() for name in ("x1", "x2")]).T
    return weight, grid(frame, res.resid).ravel(), exog, dummies


def model_of(frame, formula="y ~ x1 + x2 - 1", **options):
    return PanelIFE.from_formula(
        formula, frame, entity="entity", time="time", weights="w", **options
    )


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("n", "t", "holes", "gaps", "weighted", "r", "method", "effects"),
    [
        (12, 16, 0, 2, False, 0, "ewpc", EFFECTS[0]),
        (18, 14, 0, 0, False, 2, "ewpc", EFFECTS[1]),
        (12, 16, 0.1, 0, False, 0, "pc", EFFECTS[0]),
        (12, 16, 0.1, 1, True, 0, "ewpc", EFFECTS[1]),
        (18, 14, 0.08, 0, False, 2, "hwpc", EFFECTS[0]),
        (18, 14, 0.08, 2, True, 2, "ewpc", EFFECTS[0]),
        (12, 18, 0, 0, True, 2, "ewpc", EFFECTS[2]),
        (12, 18, 0.08, 0, True, 2, "pc", EFFECTS[3]),
    ],
)
def test_it_is_gls_on_the_observed_cells(n, t, holes, gaps, weighted, r, method, effects):
    frame = awkward(n, t, holes, gaps, weighted)
    model = model_of(frame, effects=effects[0], trend=effects[1])
    res = model.fit(
        r, method=method, ar_order=2, threshold=0.6, cov_type="unadjusted", debiased=False
    )
    weight, resid, exog, dummies = linearized(res, frame)
    columns = np.hstack([exog, dummies])
    sizes = np.sqrt(np.einsum("ck,ck->k", columns, weight @ columns) * res.objective)
    assert np.all(np.abs(columns.T @ weight @ resid) <= 1e-6 * sizes + 1e-12)
    assert_allclose(resid @ weight @ resid, res.objective, rtol=1e-6)

    fitted = dummies @ np.linalg.pinv(dummies.T @ weight @ dummies, 1e-11) @ dummies.T @ weight
    projected = exog - fitted @ exog
    bread = np.linalg.inv(projected.T @ weight @ projected)
    assert_allclose(res.cov_params(), bread * res.objective / res.nobs, rtol=1e-5)
    sums = ((weight @ projected) * resid[:, None]).reshape(n, t, 2).sum(axis=1) @ bread
    assert_allclose(res.get_robustcov_results("cluster").cov_params(), sums.T @ sums, rtol=1e-5)

    assert_allclose(res.factors.T @ res.factors / t, np.eye(r), atol=1e-9)
    assert_allclose(res.predict(frame), frame["y"] - res.resid, atol=1e-8)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("holes", "weighted", "method", "order"),
    [
        (0, False, "ewpc", 0),
        (0.08, False, "pc", 0),
        (0.08, True, "ewpc", 2),
        (0.08, False, "hwpc", 1),
    ],
)
def test_cr3_follows_its_formula_with_responses_by_finite_differences(
    holes, weighted, method, order
):
    (n, t), frame = (18, 14), awkward(18, 14, holes, 0, weighted)
    res = model_of(frame).fit(2, method=method, ar_order=order, threshold=0.6, cov_type="cr3")
    weight, resid, exog, dummies = linearized(res, frame)
    fitted = dummies @ np.linalg.pinv(dummies.T @ weight @ dummies, 1e-11) @ dummies.T @ weight
    projected = exog - fitted @ exog

    def residuals(params):
        """Alternate between the two sides, with β and the weight fixed."""
        cells = grid(frame, frame["y"]).ravel() - exog @ params
        factors, loadings = res.factors.to_numpy(), res.loadings.to_numpy()
        for _ in range(25):
            columns = naive.tangent(np.c_[np.ones(t), factors], np.c_[np.ones(n), loadings])
            target = cells - (loadings @ factors.T).ravel()
            gram = columns.T @ weight @ columns + 1e-9 * np.eye(columns.shape[1])
            step = np.linalg.solve(gram, columns.T @ weight @ target)
            loadings = loadings + step[: 3 * n].reshape(n, 3)[:, 1:]
            factors = factors + step[3 * n :].reshape(3, t)[1:].T
        return target - columns @ step

    params = res.params.to_numpy()
    moved = (
        np.array([residuals(params - h) - residuals(params + h) for h in 1e-4 * np.eye(2)]).T / 2e-4
    )
    scores = ((weight @ moved) * resid[:, None]).reshape(n, t, 2).sum(axis=1)
    grams = np.einsum(
        "itk,itl->ikl", *(v.reshape(n, t, 2) for v in (weight @ projected, projected))
    )
    bread, seen = np.linalg.inv(grams.sum(axis=0)), grid(frame, frame["w"])
    columns, hats = np.c_[np.ones(n), res.loadings], []
    for cells in seen.T:
        block = naive.observed_weight(np.linalg.inv(res.weight_matrix), cells[:, None])
        hats.append(
            np.diag(columns @ np.linalg.solve(columns.T @ block @ columns, columns.T @ block))
        )
    leverage = np.minimum(np.sum(hats, axis=0) / (seen > 0).sum(axis=1), 0.9)
    changes = [
        np.linalg.solve((np.eye(2) - gram @ bread) @ exog.T @ weight @ moved, score) / (1 - h)
        for gram, score, h in zip(grams, scores, leverage, strict=True)
    ]
    assert_allclose(res.cov_params(), np.transpose(changes) @ changes, rtol=1e-4)
    shares = np.einsum("ikk->ik", bread @ grams @ bread)
    assert_allclose(res.effective_clusters, shares.sum(0) ** 2 / (shares**2).sum(0), rtol=0.02)


@pytest.mark.parametrize(("holes", "weighted"), [(0, False), (0.15, True)])
def test_the_persistence_maximises_each_entitys_restricted_likelihood(holes, weighted):
    frame = awkward(14, 12, holes, 1, weighted)
    fit = model_of(frame).fit(1, method="pc", cov_type="robust")._fit
    panel, parts, variances = fit.panel, fit.final.parts, np.linspace(1, 2, 14)
    roots = panel.weighted(np.ones(panel.shape))

    def objective(coefs):
        omega, squares, logs = naive.autocovariance(coefs, panel.positions), 0, 0
        for i, seen in enumerate(panel.observed.T):
            inverse = np.linalg.inv(omega[np.ix_(seen, seen)])
            h = (roots[:, [i]] * np.c_[np.ones(12), parts.factors])[seen]
            u, gram = (roots * parts.resid)[seen, i], h.T @ inverse @ h
            squares += (
                u @ inverse @ (u - h @ np.linalg.solve(gram, h.T @ inverse @ u)) / variances[i]
            )
            logs += np.linalg.slogdet(gram)[1] - np.linalg.slogdet(inverse)[1]
        return (panel.nobs - 2 * 14) * np.log(squares) + logs

    found = estimate_persistence(panel, parts, variances, 2, TimeWeight()).predictors()[-1]
    best = minimize(objective, [0.3, 0.05], method="Nelder-Mead", options={"xatol": 3e-5})
    assert_allclose(found, best.x, atol=1e-4)


def test_variances_are_pooled_if_equal_and_kept_if_far_apart():
    noise, m = np.random.default_rng(0).standard_normal((8, 4000)), np.full(4000, 8)
    assert np.std(moderated_variances(noise, m)) < 0.1 * np.std(np.mean(noise**2, axis=0))
    spread = noise * np.exp(np.linspace(0, 30, 4000))
    ratios = moderated_variances(spread, m) / np.mean(spread**2, axis=0)
    assert_allclose(ratios[2000:], 1, rtol=0.05)


@pytest.mark.thorough
@pytest.mark.parametrize("holes", [0, 0.05])
def test_labels_and_units_never_matter(holes):
    frame = awkward(24, 18, holes, 0, False)
    other = frame.assign(entity=frame["entity"] * 7 % 24, y=frame["y"] * 1e6, x1=frame["x1"] * 1e-9)
    one, two = (model_of(f).fit(2, ar_order=2) for f in (frame, other.sort_values("x2")))
    assert one.threshold == two.threshold
    for name in ("params", "bse"):
        assert_allclose(getattr(two, name) / [1e15, 1e6], getattr(one, name), rtol=1e-6)


@pytest.mark.parametrize("holes", [0, 0.05])
def test_every_covariance_agrees_where_the_model_holds(holes):
    res = model_of(awkward(40, 30, holes, 0, False)).fit(2, ar_order=1, method="hwpc")
    assert res.ar_params[1] == pytest.approx(0.5, abs=0.08)
    assert abs(res.diagnostics().serial_correlation["z"]) < 2
    for name in ("sparse", "diagonal", "unadjusted", "robust", "cluster"):
        assert_allclose(res.get_robustcov_results(name).bse, res.bse, rtol=0.3, err_msg=name)


def test_a_short_panel_gets_a_lower_order_and_is_told():
    data = strong_design(60, 6, 0, rho=0.5)
    model = PanelIFE(data.endog, data.exog)
    assert [len(model.fit(r, ar_order=2).ar_params) for r in (0, 2, 3)] == [2, 1, 0]
    assert "too short" in header(model.fit(2, ar_order=2))["AR coefficients"]


def test_what_cannot_be_valid_is_refused(cigar):
    def fit(formula, data=cigar, **options):
        PanelIFE.from_formula(formula, data, entity="state", time="year").fit(**options)

    with pytest.raises(ValueError, match=r"'lag\(sales\)'.*Drop one"):
        fit("sales ~ lag(sales) + price", ar_order=1)
    with pytest.raises(ValueError, match="bias_correction='analytic'"):
        fit("sales ~ price", ar_order=1, bias_correction="analytic")
    with pytest.raises(ValueError, match="ar_order=-1"):
        fit("sales ~ price", ar_order=-1)
    with pytest.raises(PanelDataError, match=r"rank\(method='dense'\)"):
        fit("sales ~ price", cigar.assign(year=cigar["year"] ** 2), ar_order=1)
