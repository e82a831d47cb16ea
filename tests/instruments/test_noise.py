"""noisy(x): its instrument against the formula, its estimates, and what it refuses."""

import numpy as np
import pandas as pd
import pytest
from findings import header
from numpy.testing import assert_allclose

from wpcpanel import IdentificationError, PanelATT, PanelCCE, PanelDataError, PanelIFE
from wpcpanel._instruments.kernels.neighbours import Centres, neighbour_sums
from wpcpanel._solvers.over_time import TimeWeight
from wpcpanel._solvers.records import Panel

pytestmark = pytest.mark.filterwarnings("ignore::wpcpanel.WPCWarning")
KEYS = {"entity": "id", "time": "t"}


def simulated(n=80, t=16, seed=0):
    """x and v persist, and are seen with noise. Both slopes are one."""
    rng = np.random.default_rng(seed)
    x, v, w, u = rng.standard_normal((4, t, n)).cumsum(axis=1)
    common = np.outer(rng.standard_normal(t), rng.standard_normal(n))
    period, entity = np.indices((t, n))
    noise = rng.standard_normal((3, t, n))
    grids = {"y": x + v + w / 2 + 2 * common + u / 2, "x": x + noise[0], "v": v + noise[1] / 2}
    grids |= {"w": w, "white": noise[2], "t": period, "id": entity, "true_v": v}
    grids |= {"state": entity // 2, "size": (1 + entity % 3) * (1 + period / 20)}
    return pd.DataFrame({name: grid.ravel() for name, grid in grids.items()})


DATA = simulated()


def model(formula="y ~ w + true_v + noisy(x)", data=DATA, **options):
    return PanelIFE.from_formula(formula, data, **KEYS, **options)


def naive_matrices(positions, weights, columns, omega):
    """One entity's S and A, on its own periods."""
    own = weights > 0
    S = 1.0 * (np.abs(positions[own, None] - positions[own]) == 1)
    S += np.diag(2 - S.sum(axis=1))
    root = omega.root(positions)
    K = np.linalg.inv(np.linalg.cholesky((root @ root.T)[np.ix_(own, own)])) * np.sqrt(weights[own])
    H = K @ columns[own]
    return S, K.T @ (np.eye(own.sum()) - H @ np.linalg.pinv(H)) @ K


@pytest.mark.parametrize("partials", [(), (0.9, 0.3)])
@pytest.mark.parametrize("cells", ["complete", "holes", "weights"])
def test_the_instrument_follows_its_formula(partials, cells):
    rng, positions = np.random.default_rng(0), np.delete(np.arange(13), 5)
    weights = np.ones((12, 6)) if cells == "complete" else 1.0 * (rng.random((12, 6)) > 0.2)
    weights *= rng.uniform(0.5, 2, (12, 6)) if cells == "weights" else 1
    x, factors = rng.standard_normal((1, 12, 6)) * (weights > 0), rng.standard_normal((12, 2))
    panel = Panel(x, None if cells == "complete" else weights, positions, n_entity_terms=2)
    c = Centres(panel, TimeWeight(partials))(factors)
    columns = np.column_stack([np.ones(12), positions, factors])
    for i, own in enumerate(weights.T):
        S, A = naive_matrices(positions, own, columns, TimeWeight(partials))
        assert c[i] == pytest.approx(np.trace(S.T @ A) / np.trace(A))
        assert_allclose(neighbour_sums(x, panel)[0, own > 0, i], S @ x[0, own > 0, i])


def test_the_estimate_solves_its_equation_at_its_own_filter_and_factors():
    res = model().fit(1, ar_order=1, method="pc")
    x, u = (v.to_numpy().reshape(16, 80) for v in (DATA["x"], res.resid))
    columns = np.column_stack([np.ones(16), res.factors])
    S, A = naive_matrices(np.arange(16), np.ones(16), columns, TimeWeight(tuple(res.ar_params)))
    z = (S - np.trace(S.T @ A) / np.trace(A) * np.eye(16)) @ x
    assert abs(np.vdot(z, A @ u)) < 1e-6 * np.linalg.norm(z) * np.linalg.norm(A @ u)


@pytest.mark.parametrize(
    ("built", "options"),
    [
        ({}, {"ar_order": 2}),
        ({}, {"n_factors": 3}),
        ({"weights": "size"}, {"n_factors": 1, "ar_order": 1}),
        ({"trend": "linear"}, {"n_factors": 1, "ar_order": 1, "cluster": "state"}),
        ({"data": DATA.drop(range(3, 1280, 11))}, {"n_factors": 1, "ar_order": 1}),
    ],
)
def test_it_finds_the_slope_that_noise_hides(built, options):
    res = model(**built).fit(**options)
    shrunk = model("y ~ w + true_v + x", **built).fit(**options).params["x"]
    assert abs(res.params["x"] - 1) < (1 - shrunk) / 2
    assert res.first_stage.loc["x", "F"] > 10 and header(res)["Noisy"] == "x"


@pytest.mark.slow
@pytest.mark.parametrize("holes", [[], range(3, 1280, 11)])
def test_its_intervals_cover(holes):
    fits = [model(data=simulated(seed=s).drop(holes)).fit(1, ar_order=1) for s in range(40)]
    found = np.array([(res.params["x"], *res.conf_int().loc["x"]) for res in fits])
    assert found[:, 0].mean() == pytest.approx(1, abs=0.04)
    assert np.mean((found[:, 1] < 1) & (found[:, 2] > 1)) >= 0.85


def test_several_regressors():
    res = model("y ~ w + noisy(x) + noisy(v)").fit(1, ar_order=1)
    assert list(res.params.index) == ["w", "x", "v"]
    assert (abs(res.params - [0.5, 1, 1]) < 3 * res.bse).all()
    test = res.anderson_rubin()
    assert test.pvalue_at([1, 1]) > 0.01 > test.pvalue_at([0.5, 0.7])


def test_anderson_and_rubin_s_set_is_near_the_interval():
    res = model().fit(1, ar_order=1)
    assert_allclose(res.anderson_rubin().conf_int(), res.conf_int().loc[["x"]], atol=0.08)


def test_order_labels_units_and_effects_never_matter():
    data = DATA.drop(range(3, 1280, 17))
    other = data.sample(frac=1, random_state=0).eval("x = 10 * x + id + t ** 2")
    other["id"] = "e" + (500 - other["id"]).astype(str)
    one, two = (model(data=rows).fit(1, ar_order=1) for rows in (data, other))
    assert_allclose(
        [one.params["x"], one.bse["x"]], [10 * two.params["x"], 10 * two.bse["x"]], 1e-4
    )


def test_a_regressor_that_does_not_persist_is_refused_and_the_remedy_works():
    built = model("y ~ x + noisy(white)")
    with pytest.raises(IdentificationError, match=r"isn't identified.*anderson_rubin"):
        built.fit(1, ar_order=1)
    assert built.anderson_rubin(1, ar_order=1).shape in ("whole line", "several parts", "unbounded")


def test_the_printed_formulas_and_other_uses_work():
    res = model().fit(1, ar_order=1)
    assert_allclose(res.predict(DATA), res.fittedvalues)
    again = res.get_robustcov_results("jackknife", n_groups=10).bse["x"]
    assert 0.4 < again / res.bse["x"] < 2.5
    dropped = model("y ~ noisy(x) + noisy(state)", drop_absorbed=True)
    assert dropped.dropped == ["state"] and dropped.fit(1, ar_order=1).first_stage.index == ["x"]


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("y ~ lag(noisy(x), range(4))", "lag"),
        ("y ~ noisy(lag(x, range(2)))", "another period"),
        ("y ~ noisy(x) + lag(x)", "another period"),
        ("y ~ noisy(x) + x1", "another regressor's lag"),
        ("y ~ noisy(diff(x))", "several periods"),
        ("y ~ np.exp(noisy(x))", "one whole regressor"),
        ("y ~ noisy(x) + x:w", "and so its noise"),
        ("y ~ noisy(x) + I(x ** 2)", "and so its noise"),
        ("y ~ noisy(x) + x", "and so its noise"),
        ("y ~ noisy(x > 0)", "0 or 1"),
        ("noisy(y) ~ x", "outcome"),
        ("y ~ lag(y) + noisy(x)", "outcome's past"),
        ("y ~ noisy(x) + [v ~ w]", "brackets"),
    ],
)
def test_what_is_refused(formula, words):
    with pytest.raises((PanelDataError, IdentificationError), match=words):
        model(formula, DATA.assign(x1=DATA.groupby("id")["x"].shift()))


def test_the_other_models_refuse_it():
    with pytest.raises(PanelDataError, match="use PanelIFE"):
        PanelCCE.from_formula("y ~ noisy(x)", DATA, **KEYS)
    with pytest.raises(PanelDataError, match="use PanelIFE"):
        PanelATT.from_formula("y ~ noisy(x)", DATA, treatment=DATA["t"] > DATA["id"], **KEYS)
