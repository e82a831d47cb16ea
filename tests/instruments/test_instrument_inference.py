"""The covariance, the first stage, J, and Anderson and Rubin's test, against their formulas."""

from dataclasses import replace

import naive
import numpy as np
import pytest
from findings import codes, warned
from numpy.testing import assert_allclose
from scipy import stats

from wpcpanel import IdentificationError
from wpcpanel._inference.f_tests import FTest
from wpcpanel._instruments.kernels.inversion import Inversion
from wpcpanel._solvers.problem import set_up
from wpcpanel._solvers.records import SolverOptions
from wpcpanel._wpc.kernels.leverage import entity_leverage

pytestmark = pytest.mark.filterwarnings("ignore::wpcpanel.WPCWarning")
N, T = 16, 12
FORMULA = "y ~ w + [x + v ~ z1 + z2 + z3]"


def stacked(grids):
    """T x N grids as the columns of a matrix, entity by entity."""
    return np.array([grid.T.ravel() for grid in grids]).T


class Naive:
    """A fit's pieces in full matrices. J is a numerical derivative."""

    def __init__(self, res, groups):
        self.fit, self.groups, panel = res._fit, groups, res._fit.panel
        self.w = np.ones((N, T)) if panel.cell_weights is None else panel.cell_weights.T
        self.omega = naive.autocovariance(res.ar_params, np.arange(T))
        sigma = np.linalg.inv(res.weight_matrix)
        self.P = P = naive.observed_product_weight(sigma, self.omega, self.w)
        A = naive.tangent(*(np.c_[np.ones(len(c)), c] for c in (res.factors, res.loadings)))
        self.off = np.eye(N * T) - A @ np.linalg.pinv(A.T @ P @ A, 1e-11) @ A.T @ P
        self.X, self.V = stacked(panel.values[1:]), stacked([panel.values[1], *panel.instruments])
        self.Pi = self.regress(self.off @ self.V, self.X)
        self.left = stacked(panel.values)[:, 0] - self.X @ res.params.to_numpy()
        self.u = self.resid(self.left)

    def regress(self, Z, y):
        return np.linalg.solve(Z.T @ self.P @ Z, Z.T @ self.P @ y)

    def resid(self, outcome):
        panel = replace(self.fit.panel.for_least_squares(), values=outcome.reshape(N, T).T[None])
        problem = set_up(panel, self.fit.weight)
        return problem.parts(problem.solve(1, SolverOptions()), 1).resid.T.ravel()

    def J(self, along):
        changes = [self.resid(self.left + h) - self.resid(self.left - h) for h in 1e-4 * along.T]
        return np.transpose(changes) / 2e-4

    def g(self, J, u):
        return ((self.P @ J) * u[:, None]).reshape(N, T, -1).sum(axis=1)

    def delta(self, Z, g, H):
        G = np.einsum("itk,itl->ikl", (self.P @ Z).reshape(N, T, -1), Z.reshape(N, T, -1))
        g, B = g / np.sqrt(1 - entity_leverage(self.fit))[:, None], np.linalg.inv(G.sum(axis=0))
        return np.array(
            [
                np.linalg.solve((np.eye(len(H)) - G[own].sum(0) @ B) @ H, g[own].sum(0))
                for own in (self.groups == k for k in np.unique(self.groups))
            ]
        )

    def variance(self, delta, Z, u):
        """Σ δδ' times the design effect, under a diagonal W."""
        PBZ = self.P @ Z @ np.linalg.inv(Z.T @ self.P @ Z)
        c = np.zeros((Z.shape[1], T, self.groups.max() + 1))
        for i, seen in enumerate(self.w > 0):
            root = np.linalg.cholesky(self.omega[np.ix_(seen, seen)])
            root /= np.sqrt(self.w[i, seen])[:, None]
            white = np.linalg.solve(root, u.reshape(N, T)[i, seen])
            c[:, seen, self.groups[i]] += PBZ.reshape(N, T, -1)[i, seen].T @ root * white
        rho = np.maximum(1, np.sum(c.sum(axis=2) ** 2, axis=1) / np.sum(c**2, axis=(1, 2)))
        return np.sqrt(np.outer(rho, rho)) * (delta.T @ delta)

    def of_estimate(self):
        J, Z = self.J(self.V @ self.Pi), self.off @ self.V @ self.Pi
        g, H = self.g(J, self.u), J.T @ self.P @ self.X
        return self.delta(Z, g, H), g, H, Z


@pytest.fixture(scope="module", params=[(0, None, None), (0.08, "size", "g")], ids=str)
def case(request, draw, model):
    holes, weights, cluster = request.param
    built = model(FORMULA, draw(N, T, seed=3, holes=holes), weights=weights)
    res, pc = (built.fit(1, method=m, ar_order=1, cluster=cluster) for m in ("hwpc", "pc"))
    groups = np.arange(N) % (8 if cluster else N)
    return res, Naive(res, groups), Naive(pc, groups)


def test_the_estimate_is_a_root(case):
    _, ours, _ = case
    assert_allclose(ours.regress(ours.off @ ours.V @ ours.Pi, ours.u), 0, atol=1e-7)


def test_the_default_covariance(case):
    res, ours, pc = case
    (delta, g, H, Z), first_delta = ours.of_estimate(), pc.of_estimate()[0]
    slopes = res._fit.recipe.variance_slopes(res._fit)
    assert slopes.all()
    D = 2 * np.linalg.solve(H, (g.T * slopes) @ pc.g(pc.J(pc.X), pc.u))
    assert res.cov_type == "panel-robust"
    assert_allclose(res.cov_params(), ours.variance(delta + first_delta @ D.T, Z, ours.u), 1e-4)


def test_the_first_stage(case):
    res, ours, _ = case
    Z, x = ours.off @ ours.V, ours.off @ ours.X

    def wald(outcome):
        coefs = ours.regress(Z, outcome)
        e = outcome - Z @ coefs
        cov = ours.variance(ours.delta(Z, ours.g(Z, e), Z.T @ ours.P @ Z), Z, e)
        return coefs[1:] @ np.linalg.solve(cov[1:, 1:], coefs[1:]), np.sqrt(cov[1, 1]), coefs[1]

    G = res._stage.n_clusters
    for k, name in ((1, "x"), (2, "v")):
        row, (statistic, error, coef) = res.first_stage.loc[name], wald(x[:, k])
        F = statistic * (G - 3) / (3 * (G - 1))
        assert_allclose(row[["F", "std_err[z1]", "coef[z1]"]], [F, error, coef], 1e-6)
        assert_allclose(row["pvalue"], stats.f.sf(F, 3, G - 3), 1e-5)
        others = np.delete(Z @ ours.Pi, k, axis=1)
        left = x[:, k] - np.delete(x, k, axis=1) @ ours.regress(others, x[:, k])
        assert_allclose(row["conditional_F"], wald(left)[0] * (G - 2) / (2 * (G - 1)), 1e-6)


def test_the_j_statistic(case):
    res, ours, _ = case
    J, Z = ours.J(ours.V), ours.off @ ours.V
    g, H = ours.g(J, ours.u), J.T @ ours.P @ ours.V
    e = ours.u - Z @ ours.regress(Z, ours.u)
    precision = np.linalg.inv(ours.variance(ours.delta(Z, ours.g(J, e), H), Z, e))
    gamma, Gamma = np.linalg.solve(H, g.sum(axis=0)), np.linalg.solve(H, J.T @ ours.P @ ours.X)
    gap = gamma - Gamma @ np.linalg.solve(Gamma.T @ precision @ Gamma, Gamma.T @ precision @ gamma)
    assert res.j_test().df == 1
    assert_allclose(res.j_test().statistic, gap @ precision @ gap, 1e-4)


def test_j_finds_an_instrument_with_an_effect_of_its_own(draw, model):
    data = draw(60, 14)
    assert model(data=data).fit(1).j_test().pvalue > 0.05
    test = model(data=data.eval("y = y + 0.5 * z2")).fit(1).j_test()
    assert test.pvalue < 0.001 and "0.000" in str(test)
    with pytest.raises(IdentificationError, match="more instruments"):
        model("y ~ [x ~ z1]").fit(1).j_test()


def test_two_regressors_that_one_instrument_moves_are_weak(draw, model):
    data = draw(60, 14).eval("v = x + junk")
    with warned("weak_instruments", "conditional F", "anderson_rubin"):
        stage = model("y ~ w + [x + v ~ z1 + z2]", data).fit(1, method="pc").first_stage
    assert stage["F"].min() > 50 and stage["conditional_F"].max() < 10


@pytest.mark.parametrize("options", [{"method": "ewpc"}, {"ar_order": 1, "cluster": "g"}], ids=str)
def test_anderson_rubin_is_the_wald_test_of_the_instruments(model, options):
    test = model(FORMULA).fit(1, **options).anderson_rubin()
    for outcome, pvalue in (("y", test.pvalue), ("I(y - 0.9 * x)", test.pvalue_at([0.9, 0]))):
        reduced = model(f"{outcome} ~ w + z1 + z2 + z3").fit(1, cov_type="panel-robust", **options)
        assert_allclose(pvalue, reduced.f_test("z1, z2, z3").pvalue, 1e-3)
    assert test.pvalue_at({"v": 0, "x": 0.9}) == pvalue and "together" in str(test)
    with pytest.raises(ValueError, match="pvalue_at"):
        test.conf_int()
    with pytest.raises(ValueError, match="'x', 'v'"):
        test.pvalue_at(1)


@pytest.mark.thorough
@pytest.mark.parametrize(
    "formula, shape",
    [
        ("y ~ w + [x ~ z1]", "interval"),
        ("y ~ w + [x ~ lag(junk)]", "whole line"),
        ("I(y + 2 * junk) ~ w + [x ~ junk]", "several parts"),
        ("I(y + 3 * z2) ~ w + [x ~ z1 + z2]", "empty"),
    ],
)
def test_the_set_holds_the_values_that_the_test_accepts(model, formula, shape):
    test = model(formula).fit(1, method="pc").anderson_rubin(alpha=0.1)
    ends = test.conf_int().to_numpy()
    assert test.shape == shape and shape in str(test)
    assert_allclose([test.pvalue_at(end) for end in ends[np.isfinite(ends)]], 0.1, atol=1e-3)
    for value in (-300, -7, 0, 0.95, 1.4, 2.2, 9, 300):
        inside = ((ends[:, 0] <= value) & (value <= ends[:, 1])).any()
        assert inside == (test.pvalue_at(value) >= 0.1)


def test_too_few_clusters_for_the_instruments_are_loud(draw, model):
    built = model("y ~ [x ~ z1 + z2 + z3 + junk]", draw().eval("g = i % 2"))
    res = built.fit(0, method="pc", cluster="g")
    assert "weak_instruments" in codes(res) and "unknown" in str(res.summary())
    for test in (res.j_test, res.anderson_rubin):
        with pytest.raises(IdentificationError, match=r"clusters.*Use fewer .*instruments"):
            test()


def test_j_follows_hotelling_s_law(model):
    test = model("y ~ w + [x ~ z1 + z2 + z3 + junk]").fit(0, method="pc", cluster="g").j_test()
    assert test.pvalue == pytest.approx(stats.f.sf(test.statistic * 5 / (3 * 7), 3, 5))


def test_a_large_F_that_isn_t_significant_is_weak(draw, model):
    built = model("y ~ w + [x ~ z1 + z2 + z3]", draw(pi=1.5).eval("g = i % 4"))
    with warned("weak_instruments", "but p = "):
        stage = built.fit(1, method="pc", cluster="g").first_stage.iloc[0]
    assert stage["F"] > 10 and stage["pvalue"] > 0.05


@pytest.mark.parametrize(
    "cov_type, groups", [("cluster", "g"), ("cluster", ["time", "g"]), ("jackknife", "g")]
)
def test_a_covariance_s_groups_reach_the_tests(draw, model, cov_type, groups):
    def tests(res):
        stage, weak = res.first_stage.iloc[0], "weak_instruments" in codes(res)
        return stage["F"], stage["pvalue"], res.j_test().pvalue, res.anderson_rubin().pvalue, weak

    built = model(data=draw().eval("g = i % 3"))
    plain = built.fit(1, method="pc")
    given = built.fit(1, method="pc", cov_type=cov_type, cov_kwds={"groups": groups})
    later = plain.get_robustcov_results(cov_type, groups=groups)
    assert tests(given) == tests(later) == tests(built.fit(1, method="pc", cluster="g"))
    assert tests(given.get_robustcov_results("cr3")) == tests(plain)
    assert tests(given)[-1] and not tests(plain)[-1]


def test_instruments_that_few_clusters_have_are_refused(draw, model):
    data = draw().eval("g = i * (i < 5)")  # one cluster holds nearly all
    test = model("y ~ [x ~ z1 + z2 + z3]", data).fit(0, method="pc", cluster="g").anderson_rubin()
    for ask in (lambda: test.pvalue, test.conf_int):
        with pytest.raises(IdentificationError, match="too few clusters"):
            ask()
    assert model("y ~ [x ~ z1]", data).anderson_rubin(0, method="pc", cluster="g").pvalue < 1


def test_values_that_can_t_be_tested_stay_in_the_set(model, monkeypatch):
    real, failed = Inversion.test, FTest(np.nan, 2, np.nan)
    monkeypatch.setattr(Inversion, "test", lambda own, b: failed if b[0] > 50 else real(own, b))
    test = model().fit(0, method="pc").anderson_rubin()
    with warned("weak_identification", "can't be made"):
        assert test.conf_int().iloc[-1].tolist() == pytest.approx([50, np.inf], rel=0.01)
