"""Lagged outcomes: the recentred score, the choice of r, the bootstrap and long-run effects."""

import re
from types import SimpleNamespace

import naive
import numpy as np
import pytest
from findings import codes, header, note, warned
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import sqrtm
from scipy.signal import lfilter

from wpcpanel import IdentificationError, PanelIFE, compare
from wpcpanel._dynamics.kernels.dynamic import DynamicCorrection, _lag_sums, responses
from wpcpanel._dynamics.kernels.stepwise import Stepwise
from wpcpanel._solvers.problem import Problems
from wpcpanel._solvers.records import Panel, SolverOptions
from wpcpanel._solvers.weights import Weight
from wpcpanel.simulation import dynamic_design

DEMAND = "np.log(sales) ~ lag(np.log(sales)) + np.log(price / cpi)"
SMALL = dynamic_design(32, 18, 3, lagged_outcome=0.5)


def model_of(data):
    return PanelIFE(data.endog, data.exog)


def written(formula, frame=SMALL.frame, **options):
    return PanelIFE.from_formula(formula, frame, entity="entity", time="time", **options)


@pytest.mark.parametrize(
    ("r", "expected"),
    [(0, [0.866603, -0.256154, 0.087246]), (2, [0.684735, -0.315389, 0.208910])],
)
@pytest.mark.filterwarnings("ignore:The residuals")
def test_it_matches_an_independent_implementation(cigar, r, expected):
    formula = f"{DEMAND} + np.log(ndi / cpi)"
    model = PanelIFE.from_formula(formula, cigar, entity="state", time="year")
    assert_allclose(model.fit(r, method="pc").params, expected, atol=1e-6)


def recentred(params, endog, exog, weight):
    """m, Z and e, with two factors and two-way effects. exog is x and two lags, each N x T."""
    (n, t), root = endog.shape, sqrtm(weight).real
    constant, ones = root @ np.ones((n, 1)), np.ones((t, 1))
    y, *xs = (naive.off(constant) @ root @ v @ naive.off(ones) for v in (endog, *exog))
    net = y - np.tensordot(params, xs, 1)
    factors, loadings, _ = naive.components(net, np.eye(n), 2)
    e, m_f = net - loadings @ factors.T, naive.off(np.hstack([ones, factors]))
    m_l, p = naive.off(np.hstack([constant, loadings])), np.eye(t) - m_f
    k, zs = np.linalg.pinv(loadings @ factors.T, rcond=1e-10), m_l @ np.array(xs) @ m_f
    psi, v = [1, params[1]], np.sum(e**2, axis=0) / np.diag(m_f)
    while len(psi) < t:
        psi.append(params[1] * psi[-1] + params[2] * psi[-2])
    b1 = [0] + [
        sum(v[u] * p[s, u] * psi[s - u - lag] for u in range(t) for s in range(u + lag, t))
        for lag in (1, 2)
    ]
    b2 = [np.sum(e**2, axis=1) @ np.diag(m_l @ x @ k) for x in xs]
    b3 = [np.sum(e**2, axis=0) @ np.diag(m_f @ x.T @ k.T) for x in xs]
    return np.tensordot(zs, e, 2) + b1 + b2 + b3, root @ zs, np.linalg.solve(root, e)


@pytest.mark.parametrize("method", ["pc", "ewpc"])
def test_the_estimate_and_its_covariances_follow_the_formulas(method):
    endog, exog = SMALL.endog[1:], np.array([*SMALL.exog[:, 1:], SMALL.exog[1, :-1]])
    res = PanelIFE(endog, exog).fit(2, method=method)
    assert res.cov_type == "panel-robust"
    data, params = (endog.T, exog.transpose(0, 2, 1), res.weight_matrix.to_numpy()), res.params
    m, scores, resid = recentred(params.to_numpy(), *data)
    steps = [
        [recentred(params.to_numpy() + s, *data)[0] for s in (-h, h)] for h in 1e-6 * np.eye(3)
    ]
    inverse = np.linalg.inv(np.transpose([(low - high) / 2e-6 for low, high in steps]))
    assert np.abs(inverse @ m / res.bse).max() < 1e-6

    sums = np.sum(scores * resid, axis=2)
    sums -= sums.mean(axis=1, keepdims=True)
    sparse = np.einsum("kit,ij,ljt->kl", scores, res.error_cov, scores)
    for cov_type, middle in {"cluster": sums @ sums.T, "sparse": sparse}.items():
        expected = inverse @ middle @ inverse.T * res.nobs / res.df_resid
        assert_allclose(res.get_robustcov_results(cov_type).cov_params(), expected, rtol=2e-3)


def test_panel_robust_follows_its_formula():
    data = dynamic_design(60, 13, 3, lagged_outcome=0.4, scale=2)
    endog = data.endog[1:].T
    exog = np.array([*data.exog[:, 1:], data.exog[1, :-1]]).swapaxes(1, 2)
    res = PanelIFE(endog.T, exog.swapaxes(1, 2)).fit(2, method="pc")
    (n, t), beta = endog.shape, res.params.to_numpy()

    def at(params):
        return recentred(params, endog, exog, np.eye(n))

    def slope(which):
        steps = 1e-6 * np.eye(3)
        return np.array([(at(beta - h)[which] - at(beta + h)[which]) / 2e-6 for h in steps])

    _, Z, e = at(beta)
    inverse = np.linalg.inv(slope(0).T)
    M = naive.off(np.c_[np.ones(t), res.factors])
    Psi = np.linalg.inv(np.eye(t) - beta[1] * np.eye(t, k=-1) - beta[2] * np.eye(t, k=-2))
    means = np.zeros((3, n, t))
    for lag in (1, 2):
        means[lag] = (e**2 / np.diag(M)) @ (M @ np.eye(t, k=-lag) @ Psi * M).T

    g = np.sum(slope(2) * e - means, axis=2).T
    g -= g.mean(axis=0)
    G = np.einsum("kit,lit->ikl", Z, Z)
    h = 1 - np.diag(naive.off(np.c_[np.ones(n), res.loadings]))
    left_out = np.linalg.inv(np.eye(3) - G @ np.linalg.inv(G.sum(axis=0)))
    delta = np.einsum("kl,ilm,im->ik", inverse, left_out, g / np.sqrt(1 - h)[:, None])
    eta = np.tensordot(inverse, Z * e - means, 1)
    eta -= eta.mean(axis=(1, 2), keepdims=True)
    rho = np.maximum(1, np.sum(eta.sum(axis=1) ** 2, axis=1) / np.sum(eta**2, axis=(1, 2)))
    V = np.sqrt(np.outer(rho, rho)) * (delta.T @ delta)

    a = np.array([0, 1, 1])
    error = np.sqrt(a @ V @ a)
    d = V @ a / error
    z = {t: -a @ inverse @ at(beta + t * d)[0] / error for t in 2 * 1.25 ** np.arange(4)}
    f = next(t / z[t] for t in z if z[t] >= 2)
    assert f > 1.01
    assert_allclose(res.cov_params(), V + (f**2 - 1) * np.outer(d, d), rtol=5e-3)


@pytest.mark.filterwarnings("ignore::wpcpanel.InferenceWarning")
def test_where_the_equation_stays_flat_the_interval_reaches_a_unit_root():
    res = model_of(dynamic_design(40, 7, 6, lagged_outcome=0.6, r=1, scale=3)).fit(1)
    assert res.params["x2"] + 2 * res.bse["x2"] == pytest.approx(1)


def test_many_independent_entities_bring_no_design_effect():
    # Each period's scores have a mean, which grows with N as a shared shock would.
    x, u = np.random.default_rng(0).standard_normal((2, 9, 3000))
    y = lfilter([1], [1, -0.5], x + u, axis=0)
    res = PanelIFE(y[1:], np.array([x[1:], y[:-1]])).fit(0, method="pc")
    assert res.bse["x2"] < 1.3 * res.get_robustcov_results("cluster").bse["x2"]


def test_the_weight_comes_from_the_corrected_pc_fit():
    pc, hwpc = (model_of(SMALL).fit(2, method=m) for m in ("pc", "hwpc"))
    assert_allclose(1 / np.diag(hwpc.weight_matrix), (pc.resid**2).groupby(level=0).mean())
    plain = model_of(SMALL).fit(2, method="pc", bias_correction=False)
    assert_allclose(pc.bias_corrections.sum(axis=1), pc.params - plain.params)
    assert "dynamic" in compare({"corrected": pc, "plain": plain}).summary().as_text()


@settings(max_examples=15)
@given(st.integers(0, 999), st.integers(1, 2), st.integers(1, 3))
def test_the_lag_sum_is_the_scores_mean_with_gaps_and_weights(seed, n_terms, lag):
    rng, t, n = np.random.default_rng(seed), 9, 3
    positions = np.sort(rng.choice(12, t, replace=False))
    weights = rng.uniform(0.5, 2, (t, n)) * (rng.permuted(np.eye(t, n), axis=0) == 0)
    factors, e = rng.standard_normal((t, 1)), rng.standard_normal((t, n)) * (weights > 0)
    whole = np.linalg.inv(np.eye(12) - 0.7 * np.eye(12, k=-lag))
    response = (np.eye(12, k=-lag) @ whole)[np.ix_(positions, positions)]
    assert_allclose(responses([lag], np.array([0.7]), positions, lag), response, atol=1e-12)

    columns, mean = np.hstack([np.vander(positions, n_terms), factors]), 0
    for w, resid in zip(weights.T, e.T, strict=True):
        roots, seen = np.sqrt(w[w > 0]), np.ix_(w > 0, w > 0)
        off = naive.off(roots[:, None] * columns[w > 0])
        # The weighted lag is this matrix times the weighted errors, whose variances follow.
        moved = roots[:, None] * response[seen] / roots
        mean += np.diag(moved.T @ off) @ (resid[w > 0] ** 2 / np.diag(off))
    panel = Panel(np.zeros((2, t, n)), weights, positions, n_terms)
    assert _lag_sums(panel, [lag], np.array([0.7]), factors, e)[0] == pytest.approx(-mean)
    parts = SimpleNamespace(factors=factors, resid=e / np.sqrt(np.where(weights > 0, weights, 1)))
    step = SimpleNamespace(params=np.array([0.7]), parts=parts)
    cells = DynamicCorrection((lag,)).score_means(panel, Weight(n), step)[0]
    assert cells.sum() == pytest.approx(mean)
    assert not cells[weights == 0].any()


@pytest.mark.parametrize("method", ["pc", "ewpc"])
@pytest.mark.filterwarnings("ignore::wpcpanel.InferenceWarning")
def test_the_solver_of_incomplete_panels_finds_the_same_root(method):
    weights = 1 + 1e-9 * np.random.default_rng(0).random(SMALL.endog.shape)
    expected = model_of(SMALL).fit(2, method=method)
    res = PanelIFE(SMALL.endog, SMALL.exog, weights=weights).fit(2, method=method)
    assert_allclose(res.params, expected.params, rtol=1e-6)
    assert_allclose(res.bse, expected.bse, rtol=1e-3)


def test_units_and_the_order_of_entities_change_nothing():
    expected, order = model_of(SMALL).fit(2), np.random.default_rng(0).permutation(32)
    exog = SMALL.exog[:, :, order] * np.array([1e-4, 1e6])[:, None, None]
    res = PanelIFE(1e6 * SMALL.endog[:, order], exog).fit(2)
    assert_allclose(res.params, expected.params * [1e10, 1], rtol=1e-8)
    assert_allclose(res.bse, expected.bse * [1e10, 1], rtol=1e-6)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("diff(y) ~ lag(y) + x1", r"'lag\(y\)'.* y ~ lag\(y\) \+ x"),
        ("y ~ lag(y) + lag(y):x1", r"'lag\(y\):x1'"),
        ("y ~ x1", r"Add lag\(y\)"),
    ],
)
@pytest.mark.filterwarnings("ignore::wpcpanel.InferenceWarning")
def test_only_plain_lags_of_the_outcome_will_do(formula, message):
    with pytest.raises(IdentificationError, match=message):
        written(formula).fit(0, bias_correction="dynamic")
    res = written(formula).fit(0, method="pc", bias_correction=False)
    with pytest.raises(IdentificationError, match=message):
        res.long_run()
    with pytest.raises(IdentificationError, match=message):
        res.get_robustcov_results("bootstrap", scheme="recursive")


def test_the_correction_is_the_default_and_false_turns_it_off():
    model = model_of(SMALL)
    bare = model.fit()
    assert_allclose(bare.bse, model.fit(bias_correction="dynamic").bse)
    assert header(bare)["Bias correction"] == "dynamic"
    assert "lagged_outcome" not in codes(bare)
    plain = model.fit(bias_correction=False)
    assert plain.bias_corrections is None and "Bias correction" not in header(plain)
    assert plain.params["x2"] < bare.params["x2"]
    assert "'x2'" in note(plain, "lagged_outcome")
    assert "only part" in note(model.fit(2, bias_correction="analytic"), "lagged_outcome")


@pytest.mark.parametrize("n_factors", [0, "icp2"])
def test_without_entity_effects_or_factors_nothing_is_corrected(n_factors):
    x, u = np.random.default_rng(0).standard_normal((2, 21, 40))
    y = lfilter([1], [1, -0.5], x + u, axis=0)
    model = PanelIFE(y[1:], np.array([x[1:], y[:-1]]), effects="time")
    res = model.fit(n_factors)
    assert (res.n_factors, res.bias_corrections, res.cov_type) == (0, None, "sparse")
    assert "lagged_outcome" not in codes(res)
    assert_allclose(res.params, model.fit(0, bias_correction=False).params)


FRAME = SMALL.frame.assign(
    z=lambda d: d.x1 + np.random.default_rng(0).standard_normal(len(d)),
    cut=lambda d: d.x2.clip(*d.x2.quantile([0.04, 0.96])),
)


@pytest.mark.parametrize(
    ("formula", "remedy", "mended"),
    [
        ("diff(y) ~ lag(y) + x1", "Write y ~ lag(y) + x", "y ~ lag(y) + x1"),
        ("y ~ lag(y) + lag(diff(y)) + x1", "lag(y) + lag(y, 2)", "y ~ lag(y) + lag(y, 2) + x1"),
        ("y ~ cut + x1", "Clean 'y' itself", "y ~ lag(y) + x1"),
        ("y ~ lag(y) + [x1 ~ z]", "[x + lag(y) ~ z + lag(z)]", "y ~ [x1 + lag(y) ~ z + lag(z)]"),
    ],
)
@pytest.mark.filterwarnings("ignore::wpcpanel.InferenceWarning")
def test_a_past_that_cannot_be_corrected_is_refused(formula, remedy, mended):
    with pytest.raises(IdentificationError, match=re.escape(remedy)):
        written(formula, FRAME).fit()
    accepted = written(formula, FRAME).fit(2, method="pc", bias_correction=False)
    assert remedy in note(accepted, "lagged_outcome")
    res = written(mended, FRAME).fit(2, method="pc")
    assert "lagged_outcome" not in codes(res)
    assert abs(res.params["lag(y)"] - 0.5) < 2 * res.bse["lag(y)"]
    # Without entity effects or factors the past brings no bias.
    unbiased = written(formula, FRAME, effects="time").fit(0, method="pc")
    assert "lagged_outcome" not in codes(unbiased)


def test_options_that_do_not_apply_are_refused():
    for correction in (None, False, "dynamic"):
        with pytest.raises(ValueError, match="bias_kwds"):
            model_of(SMALL).fit(2, bias_correction=correction, bias_kwds={"lags": 2})
    with pytest.raises(ValueError, match="bias_correction=True"):
        model_of(SMALL).fit(2, bias_correction=True)


@pytest.mark.filterwarnings("ignore::wpcpanel.InferenceWarning")
def test_no_solution_is_refused_and_the_remedies_work():
    data = dynamic_design(30, 5, 9, lagged_outcome=1, r=0, scale=3)
    with pytest.raises(IdentificationError, match=r"n_factors=0.*Leave n_factors out"):
        model_of(data).fit(0)
    with pytest.raises(IdentificationError, match=r"ar_order=2.*diff\(y\) ~ diff\(x\)"):
        model_of(data).fit()
    assert written("y ~ x1", data.frame).fit(ar_order=2).converged
    assert written("diff(y) ~ diff(x1)", data.frame).fit().converged


@pytest.mark.thorough
@pytest.mark.parametrize(("seed", "chosen", "used"), [(0, 4, 2), (2, 4, 3)])
def test_a_criterion_gives_way_where_there_is_no_solution(seed, chosen, used):
    model = model_of(dynamic_design(40, 12, seed, lagged_outcome=0.9, r=1, scale=3))
    with pytest.raises(IdentificationError, match="no solution"):
        model.fit(chosen, method="pc")
    with warned("unsettled_factors", f"r = {chosen}"):
        res = model.fit(method="pc")
    assert res.n_factors == used and res.converged


def test_a_criterion_that_failed_without_factors_tries_two_more():
    panel = model_of(dynamic_design(60, 20, lagged_outcome=0.5, r=0))._panel
    criterion = Stepwise("icp2", 6)
    tried = []
    while criterion:
        path = criterion.path(Problems(panel, Weight(60)), SolverOptions())
        tried.append(path.chosen["icp2"])
        criterion = criterion.without(tried[-1])
    assert list(dict.fromkeys(tried)) == [0, 1, 2]


def test_a_criterion_that_failed_drops_no_factor_that_it_found():
    problems = Problems(model_of(SMALL)._panel, Weight(32))
    path = Stepwise("icp2", 4, failed=(2, 3, 4)).path(problems, SolverOptions())
    assert path.chosen["icp2"] >= 2


def test_an_exact_fit_needs_no_correction():
    x = SMALL.endog - 0.5 * SMALL.exog[1]
    model = PanelIFE(SMALL.endog, np.array([x, SMALL.exog[1]]))
    res = model.fit(0, method="pc", cov_type="robust")
    assert res.converged
    assert_allclose(res.params, [1, 0.5])


def test_near_a_unit_root():
    with warned("near_unit_root", "unreliable"):
        res = model_of(dynamic_design(100, 20, 34, lagged_outcome=0.95)).fit(2)
    assert codes(res.long_run()).count("near_unit_root") == 1
    # Here the weighted equation has a root, far too low, though that of PC has none.
    with pytest.raises(IdentificationError, match="no solution"):
        model_of(dynamic_design(100, 20, 6, lagged_outcome=0.95)).fit(2)


def test_errors_that_persist_are_warned_of_and_more_lags_mend_them():
    frame = dynamic_design(100, 25, lagged_outcome=0.5, rho=0.4).frame
    with warned("serial_beside_lag", "lag(y, 2)"):
        written("y ~ lag(y) + x1", frame).fit(2, cov_type="cluster")
    res = written("y ~ lag(y) + lag(y, 2) + x1 + lag(x1)", frame).fit(2)
    assert "serial_beside_lag" not in codes(res)
    lower, upper = res.long_run().conf_int().loc["x1"]
    assert lower < 2 < upper


@pytest.mark.filterwarnings("ignore::wpcpanel.InferenceWarning")
def test_a_criterion_goes_stepwise_beside_a_lag(cigar):
    model = PanelIFE.from_formula(DEMAND, cigar, entity="state", time="year")
    res = model.fit(method="pc", bias_correction=False)
    selection = model.select_factors()
    assert res.n_factors == selection.selected["icp2"] == selection.table["icp2"].idxmin() == 1
    assert res.params.iloc[0] == pytest.approx(0.63, abs=0.005)
    assert header(res)["Factors (r)"] == "1 (stepwise ICp2)"
    assert "weak_factors" not in codes(res.summary())
    assert "cost little" not in note(model.sensitivity([1], method="pc").summary(), "key")


@pytest.mark.parametrize("missing", [0, 0.05])
@pytest.mark.filterwarnings("ignore:The residuals")
def test_a_lag_made_by_hand_keeps_its_persistence(missing):
    data = dynamic_design(125, 26, lagged_outcome=0.9, r=1)
    data.endog[np.random.default_rng(0).random((26, 125)) < missing] = np.nan
    res = model_of(data).fit(max_factors=4 if missing else 8, method="pc")
    assert res.n_factors == 1
    assert res.params["x2"] == pytest.approx(0.9, abs=0.04)


@pytest.mark.filterwarnings("ignore:The residuals")
def test_spare_factors_are_warned_of():
    model = model_of(dynamic_design(125, 26, lagged_outcome=0.9, r=1))
    with warned("unsettled_factors", "n_factors=8", "chooses 1"):
        assert model.fit(8, method="pc", bias_correction=False).params["x2"] < 0.3
    assert "unsettled_factors" not in codes(model.fit(1, method="pc"))


@pytest.mark.thorough
@pytest.mark.parametrize("missing", [0, 0.05])
def test_a_recursive_draw_rebuilds_the_outcome_and_its_lag(missing):
    seen = np.random.default_rng(0).random(SMALL.endog.shape) >= missing
    (x, past), endog = SMALL.exog, np.where(seen, SMALL.endog, np.nan)
    res = PanelIFE(endog, SMALL.exog).fit(2)
    boot = res.get_robustcov_results("bootstrap", reps=2, seed=5)
    assert "(recursive, 2 draws, seed 5)" in repr(boot)

    beta, rho = res.params
    resid = PanelIFE(endog - beta * x - rho * past).fit(2, method="pc").resid
    resid = resid.unstack().sort_index(axis=1).fillna(0).to_numpy().T
    signs = np.random.default_rng(np.random.SeedSequence(5, spawn_key=(1,))).choice([-1, 1], 18)
    rebuilt = [past[0]]
    for rest, sign, u in zip(SMALL.endog - rho * past - resid, signs, resid, strict=True):
        rebuilt.append(rho * rebuilt[-1] + rest + np.sqrt(res.nobs / res.df_resid) * sign * u)
    model = PanelIFE(np.where(seen, rebuilt[1:], np.nan), np.array([x, rebuilt[:-1]]))
    expected = model.fit(2, threshold=res.threshold).params
    assert_allclose(boot.bootstrap_draws.loc[1], expected, atol=0.01 * res.bse.min(), rtol=0)


def test_the_other_schemes_say_that_they_hold_the_lag_fixed():
    res = model_of(SMALL).fit(2, method="pc", bias_correction=False)
    for scheme in ("parametric", "wild"):
        with warned("narrow_intervals", "x2", "recursive"):
            res.get_robustcov_results("bootstrap", scheme=scheme, reps=2)
    for scheme in (None, "entity", "recursive"):
        boot = res.get_robustcov_results("bootstrap", scheme=scheme, reps=2)
        assert "fixed" not in " ".join(boot.notes)
        assert f"bootstrap ({scheme or 'recursive'}," in repr(boot)


@pytest.mark.filterwarnings("ignore:These standard errors are likely")
def test_the_jackknife_corrects_each_replicate():
    model, groups = written("y ~ x1 + x2", SMALL.frame.eval("half = entity % 2")), "half"
    res = model.fit(2, method="pc", cov_type="jackknife", cov_kwds={"groups": groups})
    halves = [PanelIFE(SMALL.endog[:, k::2], SMALL.exog[:, :, k::2]) for k in (0, 1)]
    gaps = np.array([half.fit(2, method="pc").params - res.params for half in halves])
    assert_allclose(res.cov_params(), gaps.T @ gaps / 2, rtol=0.01)


def test_long_run_sums_each_regressors_lags_by_the_delta_method():
    frame = SMALL.frame.assign(z=np.random.default_rng(0).standard_normal(32 * 18))
    frame["before"] = frame.groupby("entity")["x1"].shift()
    formula = "y ~ lag(y) + x1 + lag(y, 2) + before + lag(z) + lag(z, 2)"
    res = written(formula, frame, effects="none").fit(2, method="pc", bias_correction=False)

    def effects(b):
        return np.array([b[2] + b[4], b[5] + b[6]]) / (1 - b[1] - b[3])

    found, params = res.long_run(), res.params.to_numpy()
    gradient = np.transpose([effects(params + 1e-20j * h).imag * 1e20 for h in np.eye(7)])
    assert found.params.index.tolist() == ["x1", "z"]
    assert_allclose(found.params, effects(params))
    assert_allclose(found.cov_params(), gradient @ res.cov_params().to_numpy() @ gradient.T)
    assert f"{found.conf_int(0.1).iloc[0, 1]:.4f}" in found.summary(0.1).as_text()
    assert "lagged_outcome" in codes(found)


def test_long_run_of_distributed_lags_alone_is_their_sum():
    res = written("y ~ x1 + lag(x1)").fit(2, cov_type="cluster")
    test, found = res.t_test([1, 1]), res.long_run()
    assert_allclose(found.conf_int(), test.conf_int())


@pytest.mark.parametrize(
    ("rho", "verdict"), [(0.99, "unreliable"), (1.009, "no long-run"), (-1.02, "no long-run")]
)
def test_near_and_past_a_unit_root_the_fit_and_its_long_run_warn(rho, verdict):
    # The errors are orthogonal to the regressors, so least squares returns rho itself.
    rng, y = np.random.default_rng(0), np.zeros((7, 8))
    x = rng.standard_normal((6, 8))
    for t in range(6):
        u = naive.off(np.column_stack([x[t], y[t]])) @ rng.standard_normal(8)
        y[t + 1] = rho * y[t] + x[t] + u
    with warned("near_unit_root", "'y'", f"{rho:.3f}", verdict):
        res = PanelIFE(y[1:], np.array([x, y[:-1]]), effects="none").fit(0, method="pc")
    with warned("near_unit_root", verdict):
        found = res.long_run()
    assert codes(found).count("near_unit_root") == 1
    assert np.isnan(found.params["x1"]) == (abs(rho) > 1)


@pytest.mark.parametrize(("t", "doubted"), [(8, True), (14, False)])
def test_a_lag_beside_a_factor_is_doubted_on_a_short_panel(t, doubted):
    data = dynamic_design(150, t, 0, lagged_outcome=0.3, r=1)
    res = PanelIFE(data.endog, data.exog).fit(1, method="pc")
    assert ("weak_identification" in codes(res)) == doubted
