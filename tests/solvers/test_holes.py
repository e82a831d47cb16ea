"""The work that goes cell by cell, against whole matrices."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import block_diag, solve_triangular

from wpcpanel._inference import persistence
from wpcpanel._solvers.incomplete import system
from wpcpanel._solvers.incomplete.holes import Holes
from wpcpanel._solvers.incomplete.metric import Metric
from wpcpanel._solvers.linalg import blocks
from wpcpanel._solvers.over_time import TimeWeight
from wpcpanel._solvers.problem import set_up
from wpcpanel._solvers.records import Panel
from wpcpanel._solvers.weights import DenseWeight, Weight

PARTIALS = st.lists(st.floats(-0.9, 0.99), min_size=1, max_size=3).map(tuple)


def punched(t, n, share, seed, gaps=False):
    rng = np.random.default_rng(seed)
    seen = rng.random((t, n)) > share
    seen[rng.integers(t, size=n), np.arange(n)] = True
    positions = np.cumsum(rng.integers(1, 2 + 2 * gaps, t))
    return Panel(
        rng.standard_normal((3, t, n)) * seen, seen.astype(float), positions - positions[0]
    )


@settings(max_examples=30)
@given(PARTIALS, st.floats(0, 0.7), st.booleans(), st.integers(0, 1000))
def test_each_entity_is_filtered_by_the_root_of_its_own_block(partials, share, gaps, seed):
    panel, weight = punched(9, 6, share, seed, gaps), TimeWeight(partials)
    whole = weight.root(np.arange(panel.positions[-1] + 1))[panel.positions]
    cells = np.random.default_rng(seed).standard_normal((2, 9, 6))
    expected = np.zeros((3, *cells.shape))
    for i, seen in enumerate(panel.observed.T):
        root, own = np.linalg.cholesky(whole[seen] @ whole[seen].T), cells[:, seen, i].T
        found = solve_triangular(root, own, lower=True), root @ own, root.T @ own
        expected[..., i][..., seen] = np.transpose(found, (0, 2, 1))
    ours = [way(cells, panel) for way in (weight.whiten, weight.color, weight.color_adjoint)]
    assert_allclose(ours, expected, rtol=1e-7, atol=1e-7)


@settings(max_examples=30)
@given(
    st.just(()) | PARTIALS,
    st.floats(0, 0.5),
    st.booleans(),
    st.sampled_from([0, 0.1]),
    st.integers(0, 1000),
)
def test_holes_are_the_inverse_of_each_observed_block(partials, share, gaps, penalty, seed):
    panel, rng = punched(8, 7, share, seed, gaps), np.random.default_rng(seed)
    whitener = TimeWeight(partials).filter(panel.positions)
    root, each = np.linalg.inv(whitener), []
    for seen in panel.observed.T:
        projection = np.linalg.pinv(root[seen]) @ root[seen]
        each.append(projection + penalty * (np.eye(8) - projection))
    plain = Metric(np.array(each))
    holes = Holes(panel.observed.T, whitener if partials else None).penalized(penalty)
    cells, columns, coefs = (rng.standard_normal(shape) for shape in [(2, 7, 8), (8, 3), (7, 2)])
    assert_allclose(holes.apply(cells), plain.apply(cells), atol=1e-9)
    assert_allclose(holes.gram(columns), plain.gram(columns), atol=1e-9)
    assert_allclose(holes.diagonals(), plain.diagonals(), atol=1e-9)
    assert_allclose(holes.times(columns, slice(2, 6)), plain.times(columns)[2:6], atol=1e-9)
    own = rng.standard_normal((2, 7, 3))
    assert_allclose(*(way.summed(coefs, own, columns) for way in (holes, plain)), atol=1e-9)
    total = np.zeros((16, 16))
    holes.add_kron(total, coefs)
    expected = sum(np.kron(np.outer(c, c), block) for c, block in zip(coefs, each, strict=True))
    assert_allclose(total, expected, atol=1e-9)


def test_holes_that_the_filter_links_are_left_to_whole_blocks():
    seen = np.ones((60, 10))
    seen[np.arange(60) % 2 == 1, 1:] = 0
    panel = Panel(np.random.default_rng(0).standard_normal((1, 60, 10)) * seen, seen, np.arange(60))
    first, second = (Weight(10, over_time=TimeWeight((0.5,) * p)) for p in (1, 2))
    assert set_up(panel, first).layout.holes is not None
    assert set_up(panel, second).layout.holes is None


def three_patterns(t, n):
    """Three patterns among the entities, and as few among the periods."""
    seen = np.ones((t, n))
    seen[:2, : n // 4] = seen[-1, -n // 4 :] = 0
    values = np.random.default_rng(0).standard_normal((3, t, n)) * seen
    return Panel(values, seen, np.arange(t), 1, True)


@pytest.mark.parametrize("penalty", [0, 0.05])
@pytest.mark.parametrize(
    ("panel", "weight", "ways"),
    [
        (three_patterns(7, 200), Weight(200), "units kinds holes"),
        (three_patterns(7, 30), Weight(30, over_time=TimeWeight((0.6, 0.2))), "units holes"),
        (three_patterns(30, 8), DenseWeight(8, np.tri(8)), "units kinds"),
    ],
)
def test_every_way_to_the_newton_system_gives_the_objectives_curvature(
    panel, weight, ways, penalty, monkeypatch
):
    monkeypatch.setattr("wpcpanel._solvers.incomplete.units._WORTH_SKIPPING", 1 if penalty else 999)
    data, rng = set_up(panel, weight)._under(penalty).data, np.random.default_rng(1)
    state = data.at(rng.standard_normal((data.stack.shape[2], 2))).regressed()
    C, layout = state.columns, data.layout
    step = rng.standard_normal(2 + 3 * len(C))
    step = block_diag(np.eye(2), *[np.eye(len(C)) - C @ C.T] * 3) @ step
    up, down = (state.moved(h * step).objective for h in (1e-4, -1e-4))
    curvature = (up + down - 2 * state.objective) / 2e-8

    originals = {way: getattr(system, f"_add_by_{way}") for way in ("units", "kinds", "holes")}
    extra = {"units": [], "kinds": [layout.metric], "holes": [layout.holes]}
    hessians = []
    monkeypatch.setattr(system, "blocks", lambda length, *_: blocks(length, 1, length // 2 + 1))
    for way in ways.split():

        def chosen(total, state, *rest, way=way):
            originals[way](total, state, *extra[way], *rest[-2:])

        for name in originals:
            monkeypatch.setattr(system, f"_add_by_{name}", chosen)
        hessians.append(state.newton_system().hessian)
        assert_allclose(step @ hessians[-1] @ step, curvature, rtol=1e-4)
        assert_allclose(hessians[-1], hessians[0], atol=1e-10)


def test_pooling_the_entities_of_a_pattern_keeps_the_likelihood():
    panel, rng = three_patterns(7, 60), np.random.default_rng(0)
    H, u = np.linalg.qr(rng.standard_normal((7, 2)))[0], panel.values[0]
    K = TimeWeight((0.5, 0.3)).filter(panel.positions)
    squares, logs = 0.0, []
    for own, seen in zip(u.T, panel.observed.T, strict=True):
        columns = K @ np.hstack([np.eye(7)[:, ~seen], H])
        squares += np.linalg.lstsq(columns, K @ own, rcond=None)[1][0]
        logs.append(np.linalg.slogdet(columns.T @ columns)[1])
    assert persistence._pooled(u, panel.cell_weights)[0].shape == (7, 21)
    terms = persistence._incomplete_terms(H, u, panel.cell_weights)
    assert_allclose(terms(K), (squares, np.mean(logs)), rtol=1e-9)
