"""The covariance "panel-robust" against its formulas, and the defaults that go with it."""

import naive
import numpy as np
import pytest
from findings import warned
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import sqrtm

from wpcpanel import PanelIFE
from wpcpanel._wpc.kernels.panel_robust import panel_robust
from wpcpanel.simulation import strong_design

pytestmark = pytest.mark.filterwarnings("ignore::wpcpanel.WPCWarning")
N, T = 15, 16
GROUPS = np.arange(N) % 6


def drawn(holes=0.0, weighted=False, seed=1):
    """N x T arrays. A shock that half of the entities share makes ρ exceed one."""
    rng, data = np.random.default_rng(seed), strong_design(N, T, seed, rho=0.5)
    shared = (np.arange(N) % 2)[:, None] * rng.standard_normal((3, 1, T))
    y, x = (
        data.endog.T * rng.uniform(1, 2, (N, 1)) + shared[0],
        data.exog.transpose(0, 2, 1) + shared[1:],
    )
    w = rng.uniform(0.5, 2, (N, T)) if weighted else np.ones((N, T))
    w = w * (rng.random((N, T)) >= holes)
    return y, x, w / w[w > 0].mean()


def fit(y, x, w, *args, **options):
    model = PanelIFE(np.where(w > 0, y, np.nan).T, x.transpose(0, 2, 1), weights=w.T)
    return model.fit(*args, **options)


def pieces(res, y, x, w, groups):
    """δ by cluster, g and H by entity, and the N x T cells of û and of B Z, in full matrices."""
    r, W = res.n_factors, res.weight_matrix.to_numpy()
    omega = naive.autocovariance(res.ar_params, np.arange(T)) if len(res.ar_params) else np.eye(T)
    P = naive.observed_product_weight(np.linalg.inv(W), omega, w)
    columns = np.hstack([np.ones((N, 1)), res.loadings])
    dummies = naive.tangent(np.hstack([np.ones((T, 1)), res.factors]), columns)
    off = np.eye(N * T) - dummies @ np.linalg.pinv(dummies.T @ P @ dummies, 1e-11) @ dummies.T @ P
    X = x.reshape(2, -1).T
    Z = J = off @ X
    u = off @ (y.ravel() - X @ res.params.to_numpy())

    def residuals(beta):
        L, K = sqrtm(W).real, np.linalg.inv(np.linalg.cholesky(omega))
        E = naive.off(L @ np.ones((N, 1))) @ L @ (y - np.tensordot(beta, x, 1)) @ K.T
        left, s, right = np.linalg.svd(E @ naive.off(K @ np.ones((T, 1))), full_matrices=False)
        return np.linalg.solve(L, (left[:, r:] * s[r:]) @ right[r:] @ np.linalg.inv(K).T).ravel()

    if r:
        beta = res.params.to_numpy()
        J = np.array([residuals(beta - h) - residuals(beta + h) for h in 1e-5 * np.eye(2)]).T / 2e-5
    g = ((P @ J) * u[:, None]).reshape(N, T, 2).sum(axis=1)
    G = np.einsum("itk,itl->ikl", (P @ Z).reshape(N, T, 2), Z.reshape(N, T, 2))
    H, B = X.T @ P @ J, np.linalg.inv(G.sum(axis=0))
    by_period = naive.observed_weight(np.linalg.inv(W), w).reshape(N, T, N, T)
    hats = [
        np.diag(columns @ np.linalg.solve(columns.T @ Wt @ columns, columns.T @ Wt))
        for Wt in (by_period[:, t, :, t] for t in range(T))
    ]
    h = np.minimum(np.sum(np.transpose(hats) * (w > 0), axis=1) / np.sum(w > 0, axis=1), 0.9)
    delta = [
        np.linalg.solve(
            (np.eye(2) - G[own].sum(axis=0) @ B) @ H, (g / np.sqrt(1 - h)[:, None])[own].sum(axis=0)
        )
        for own in (groups == k for k in np.unique(groups))
    ]

    def filtered(cells):
        white = np.zeros((N, T))
        for i, seen in enumerate(w > 0):
            root = np.linalg.cholesky(omega[np.ix_(seen, seen)])
            white[i, seen] = np.linalg.solve(root, (np.sqrt(w) * cells.reshape(N, T))[i, seen])
        return white

    return np.array(delta), g, H, filtered(u), [filtered(z) for z in (Z @ B).T]


def by_the_formulas(y, x, w, r, groups, method, **options):
    res, first = (fit(y, x, w, r, method=one, **options) for one in (method, "pc"))
    delta, g, H, u, BZ = pieces(res, y, x, w, groups)
    if method != "pc":
        first_delta, first_g, _, first_u, _ = pieces(first, y, x, w, groups)
        squares, v = np.sum(first_u**2, axis=1), np.diag(res.error_cov)
        if options.get("ar_order"):
            # (2h + m_i) v_i = 2h s₀² + squares_i is linear in the two unknowns of the prior.
            m = np.sum(w > 0, axis=1) - r - 1
            prior = np.linalg.lstsq(np.c_[v, -np.ones(N)], squares - m * v, rcond=None)[0]
            squares = (prior[0] + m) * v
        D = np.linalg.solve(H, 2 * (g / squares[:, None]).T @ first_g)
        delta = delta + first_delta @ D.T
    root, dummies = sqrtm(res.weight_matrix).real, np.eye(groups.max() + 1)[groups].T
    c = np.array([dummies @ ((root @ z) * (root @ u)) for z in BZ])
    rho = np.maximum(1, np.sum(c.sum(axis=1) ** 2, axis=1) / np.sum(c**2, axis=(1, 2)))
    return np.sqrt(np.outer(rho, rho)) * (delta.T @ delta), rho


@pytest.mark.parametrize("groups", [np.arange(N), GROUPS], ids=["entities", "clusters"])
@pytest.mark.parametrize(
    ("r", "method", "ar_order", "holes", "weighted"),
    [
        (0, "pc", 0, 0, False),
        (0, "hwpc", 2, 0.1, True),
        (0, "hwpc", 0, 0.1, False),
        (2, "hwpc", 2, 0, False),
        (2, "pc", 1, 0, False),
        (1, "ewpc", 2, 0, False),
        (0, "ewpc", 0, 0, False),
    ],
)
def test_it_is_its_formula(r, method, ar_order, holes, weighted, groups):
    y, x, w = drawn(holes, weighted)
    options = {"method": method, "ar_order": ar_order, "threshold": 0.8}
    expected, rho = by_the_formulas(y, x, w, r, groups, **options)
    res = fit(y, x, w, r, cluster=groups, **options)
    assert_allclose(panel_robust(res._fit, groups), expected, rtol=1e-4)
    enough = np.ix_(*[res.effective_clusters >= 5] * 2)
    assert_allclose(res.cov_params().to_numpy()[enough], expected[enough], rtol=1e-4)
    assert (res.cov_type, res.df_inference) == ("panel-robust", groups.max())
    assert rho.max() > 1 or r or ar_order or method != "pc"


@pytest.mark.thorough
@settings(max_examples=8)
@given(st.integers(0, 99), st.sampled_from(["hwpc", "ewpc"]), st.floats(1e-4, 1e4))
def test_labels_and_units_dont_matter(seed, method, unit):
    (y, x, w), order = drawn(seed=seed), np.random.default_rng(seed).permutation(N)
    options = {"ar_order": 1, "method": method}
    moved = fit(y[order], x[:, order] * np.array([unit, 1])[:, None, None], w, 1, **options)
    assert_allclose(moved.bse * [unit, 1], fit(y, x, w, 1, **options).bse, rtol=1e-4)


def test_equal_variances_leave_no_noise_in_the_weights():
    rng = np.random.default_rng(0)
    x, e = rng.standard_normal((2, 30, 40))
    model = PanelIFE(x + e / e.std(axis=0), x[None])
    pc, hwpc = (model.fit(0, ar_order=1, method=method) for method in ("pc", "hwpc"))
    assert_allclose(hwpc.bse, pc.bse, rtol=1e-6)


@pytest.mark.parametrize(
    "asked",
    [{"method": "ewpc"}, {"threshold": 1.0}, {"threshold_rule": "hard"}, {"min_eigenvalue": 0.1}],
)
def test_ewpc_that_is_asked_for_is_used_and_warned_of(asked):
    data = strong_design(30, 10, 0, rho=0.5)
    with warned("unsafe_weight", "too few"):
        assert PanelIFE(data.endog, data.exog).fit(1, ar_order=2, **asked).method == "ewpc"


def test_weights_that_vary_within_entities_change_the_default():
    rng = np.random.default_rng(0)
    x, e, log_w = rng.standard_normal((3, 16, 100))
    res = PanelIFE(x + e, x[None], weights=np.exp(log_w)).fit(0, method="pc")
    w = np.exp(log_w)
    assert res.cov_type == "panel-robust"
    assert_allclose(res.bse, np.sqrt(np.sum(w**2)) / np.sum(w), rtol=0.25)
    for name in ("sparse", "diagonal", "unadjusted"):
        with warned("narrow_intervals", name):
            res.get_robustcov_results(name)
    population = np.exp(log_w[0] + 0.01 * np.arange(16)[:, None])
    assert PanelIFE(x + e, x[None], weights=population).fit(0, method="pc").cov_type == "sparse"


def test_a_regressor_that_is_correlated_as_the_errors_are_is_named(cigar):
    def found(data, **options):
        formula = "np.log(sales) ~ np.log(price / cpi)"
        model = PanelIFE.from_formula(formula, data, entity="state", time="year")
        notes = model.fit(2, ar_order=2, **options).notes
        return [note.code for note in notes if "correlated across" in note]

    assert found(cigar, method="ewpc") == ["unsafe_weight"]
    assert found(cigar, cov_type="cr3") == ["narrow_intervals"]
    assert not found(cigar)
    dealt = np.random.default_rng(0).permutation(cigar["price"].to_numpy().reshape(46, 30))
    assert not found(cigar.assign(price=dealt.ravel()), method="ewpc")
