"""Each shortcut of the incomplete solver ends where the plain way does."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from wpcpanel._solvers.incomplete import quasi_newton
from wpcpanel._solvers.incomplete.observed_weight import ObservedWeight
from wpcpanel._solvers.incomplete.varpro import State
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
    monkeypatch.setattr("wpcpanel._solvers.incomplete.layout._few_holes", lambda *_: False)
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
    objective, descent, *_ = quasi_newton._evaluate(state, lambda v: v, move)
    up, down = (state.moved(move + h * direction).objective for h in (1e-5, -1e-5))
    assert_allclose(objective, state.moved(move).objective, rtol=1e-12)
    assert_allclose(descent @ direction, (down - up) / 4e-5, rtol=1e-6)


def test_a_rough_search_has_the_objective_of_newtons_method(monkeypatch):
    problem = set_up(ragged(40, 30), Weight(40))
    rough = problem.solve(4, SolverOptions(rough=True, coarse=True))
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


def test_completing_the_panel_under_a_penalty_ends_next_to_the_minimum(monkeypatch):
    monkeypatch.setattr("wpcpanel._solvers.problem.DIRECT_LIMIT", 0)
    problem = set_up(ragged(40, 14), dense(40).with_time(TimeWeight((0.5,))))
    options = SolverOptions(1, missing_penalty=1e-3)
    start = [problem.solve(2, options)]
    coarse = problem.solve(3, replace(options, rough=True, coarse=True), start)
    exact = problem.solve(3, options, [coarse])
    assert coarse.n_iter == 0 < exact.n_iter
    assert exact.penalty > 1e-4 * exact.objective
    assert_allclose(coarse.objective, exact.objective, rtol=1e-4)
    assert_allclose(coarse.params, exact.params, atol=2e-4)


def test_the_sparse_product_with_the_missing_cells(monkeypatch):
    panel, weight = ragged(24, 12), dense(24)
    plain = [ObservedWeight(weight, panel.cell_weights).apply(cells) for cells in panel.values]
    monkeypatch.setattr("wpcpanel._solvers.linalg._LARGE", 0)
    assert_allclose(
        ObservedWeight(weight, panel.cell_weights).apply(panel.values), plain, atol=1e-12
    )


@pytest.mark.parametrize("partials", [(), (0.6, -0.2)])
@pytest.mark.parametrize("penalty", [0, 0.01])
def test_a_few_units_stand_for_the_complete_ones(partials, penalty):
    problem = set_up(ragged(150, 8), Weight(150, over_time=TimeWeight(partials)))._under(penalty)
    data, rng = problem.data, np.random.default_rng(0)
    assert data.compact.stack.shape[1] == 50 + 1 + 3 * 8
    point = rng.standard_normal(2), rng.standard_normal((8, 1)), rng.standard_normal((8, 2))
    whole, compact = State(data, *point), State(data.compact, *point)
    assert_allclose(compact.objective, whole.objective, rtol=1e-12)
    assert_allclose(
        abs(compact.newton_system().hessian), abs(whole.newton_system().hessian), atol=1e-9
    )
    # A search works on the compact data, and a single descent on the whole.
    searched = problem.solve(2, SolverOptions(missing_penalty=penalty))
    single = problem.solve(2, replace(ONE, missing_penalty=penalty), [searched.params])
    assert_allclose(searched.params, single.params, rtol=1e-8)
    assert_allclose(searched.overshoot, single.overshoot, rtol=1e-6)
    assert_allclose(*(s.common[0] @ s.common[1].T for s in (searched, single)), atol=1e-6)


def test_the_quick_proof_of_identification_never_contradicts_the_system():
    rng, outcomes = np.random.default_rng(0), Counter()
    for share in np.repeat([0.03, 0.2, 0.45], 8):
        seen = np.ones((12, 30))
        seen[np.arange(30) % 12, np.arange(30)] = 0  # no entity is complete
        seen[rng.random(seen.shape) < share] = 0
        if share > 0.4:
            seen[:5, :15] = seen[7:, 15:] = 0
            seen[5:, :15] = seen[:7, 15:] = 1
        panel = Panel(rng.standard_normal((1, 12, 30)) * seen, seen, np.arange(12))
        state = set_up(panel, Weight(30)).data.at(rng.standard_normal((12, 3)))
        full = state.system(state.coefs, 0, exact=False).root(-1e-11) is not None
        assert state.identified() == full
        outcomes[full] += 1
    assert min(outcomes[True], outcomes[False]) >= 8


@pytest.mark.parametrize("noise", [1, 1e-4])
def test_the_gram_blocks_have_the_last_word_only_if_they_keep_their_digits(noise, monkeypatch):
    rng = np.random.default_rng(0)
    exog, common = rng.standard_normal((2, 8, 200)), np.outer(np.arange(8), rng.random(200))
    endog = exog.sum(axis=0) + common + noise * rng.standard_normal((8, 200))
    panel = Panel(np.concatenate([endog[None], exog]), None, np.arange(8))
    quick = set_up(panel, Weight(200)).solve(1, SolverOptions())
    monkeypatch.setattr("wpcpanel._solvers.balanced.problem.compress", lambda stack: stack)
    plain = set_up(panel, Weight(200)).solve(1, SolverOptions())
    assert_allclose(quick.params, plain.params, atol=1e-9 * noise, rtol=0)
    assert_allclose(quick.objective, plain.objective, rtol=1e-10)
