"""Each shortcut of the incomplete solver ends where the plain way does."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from wpcpanel._solvers.incomplete import quasi_newton
from wpcpanel._solvers.incomplete.observed_weight import ObservedWeight
from wpcpanel._solvers.over_time import TimeWeight
from wpcpanel._solvers.problem import set_up
from wpcpanel._solvers.records import Panel, SolverOptions
from wpcpanel._solvers.weights import DenseWeight, Weight
from wpcpanel.simulation import strong_design

ONE = SolverOptions(n_starts=1)


def ragged(n, t):
    """A third of the entities start late."""
    data, seen = strong_design(n, t, 4), np.ones((t, n))
    seen[: t // 4, : n // 3] = 0
    return Panel(np.concatenate([data.endog[None], data.exog]) * seen, seen, np.arange(t), 1, True)


def dense(n):
    return DenseWeight(n, np.linalg.cholesky(0.4 ** np.abs(np.arange(n) - np.arange(n)[:, None])))


@pytest.mark.parametrize("penalty", [0, 0.01])
@pytest.mark.parametrize("weight", [dense(24), Weight(24, over_time=TimeWeight((0.5,)))])
def test_units_with_one_pattern_share_a_block(weight, penalty, monkeypatch):
    panel, options = ragged(24, 20), SolverOptions(n_starts=1, missing_penalty=penalty)
    shared = set_up(panel, weight)
    for module in ("metric", "layout"):
        monkeypatch.setattr(f"wpcpanel._solvers.incomplete.{module}.distinct", lambda w: (w, None))
    apart = set_up(panel, weight)
    assert len(shared.layout.metric.entries) == 2 < len(apart.layout.metric.entries)
    one, other = (problem.solve(2, options) for problem in (shared, apart))
    assert_allclose(one.params, other.params, rtol=1e-9)
    assert_allclose(shared.gram(shared.parts(one, 2)), apart.gram(apart.parts(other, 2)), rtol=1e-8)


@pytest.mark.parametrize("n", [30, 220])
def test_the_cheap_steps_see_the_same_objective_and_slope(n):
    rng = np.random.default_rng(0)
    state = set_up(ragged(n, 12), Weight(n)).data.at(rng.standard_normal((12, 2)))
    move, direction = 0.1 * rng.standard_normal((2, 2 + 3 * 12))
    objective, descent = quasi_newton._evaluate(state, move)
    up, down = (state.moved(move + h * direction).objective for h in (1e-5, -1e-5))
    assert_allclose(objective, state.moved(move).objective, rtol=1e-12)
    assert_allclose(descent @ direction, (down - up) / 4e-5, rtol=1e-6)


def test_a_rough_search_has_the_objective_of_newtons_method(monkeypatch):
    problem = set_up(ragged(40, 30), Weight(40))
    rough = problem.solve(4, SolverOptions(rough=True))
    monkeypatch.setattr("wpcpanel._solvers.incomplete.marquardt._WORTH_APPROACH", np.inf)
    exact = problem.solve(4, ONE, [rough])
    assert rough.n_iter == 0 < exact.n_iter
    assert_allclose(rough.objective, exact.objective, rtol=1e-6)


@pytest.mark.parametrize("partials", [(), (0.5,)])
def test_completing_the_panel_finds_a_spare_factor_under_a_dense_weight(partials, monkeypatch):
    monkeypatch.setattr("wpcpanel._solvers.problem.DIRECT_LIMIT", 0)
    problem = set_up(ragged(40, 14), dense(40).with_time(TimeWeight(partials)))
    rough = problem.solve(3, SolverOptions(1, rough=True), [problem.solve(2, ONE)])
    exact = problem.solve(3, ONE, [rough])
    assert rough.n_iter == 0 < exact.n_iter
    assert_allclose(rough.objective, exact.objective, rtol=1e-6)
    assert_allclose(rough.params, exact.params, atol=1e-4)


def test_the_sparse_product_with_the_missing_cells(monkeypatch):
    panel, weight = ragged(24, 12), dense(24)
    plain = ObservedWeight(weight, panel.cell_weights).apply(panel.values[0])
    monkeypatch.setattr("wpcpanel._solvers.incomplete.observed_weight._MANY_ENTITIES", 0)
    sparse = ObservedWeight(weight, panel.cell_weights)
    assert sparse._thin is not np.asarray
    assert_allclose(sparse.apply(panel.values[0]), plain, atol=1e-12)
