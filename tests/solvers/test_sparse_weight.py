"""A weight that knows its inverse to be sparse gives what the dense one does."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from wpcpanel import PanelDataError, PanelIFE
from wpcpanel._solvers import sparse
from wpcpanel._solvers.faults import TooLarge
from wpcpanel._solvers.incomplete.metric import period_metric
from wpcpanel._solvers.records import Panel
from wpcpanel._solvers.sparse_root import SparseRoot, _quadrature
from wpcpanel._solvers.weights import DenseWeight
from wpcpanel._thresholding import threshold
from wpcpanel.simulation import strong_design


@pytest.fixture
def always_sparse(monkeypatch):
    monkeypatch.setattr(threshold, "_SPARSE_N", 0)
    monkeypatch.setattr(threshold, "_SPARSE_SHARE", 1)


@pytest.mark.parametrize("spread", [4, 1e3, 1e8, 1e14])
def test_the_quadrature_gives_the_inverse_root_over_its_whole_range(spread):
    squares, weights = _quadrature(1e-3, 1e-3 * spread, 1e-10)
    x = np.geomspace(1e-3, 1e-3 * spread, 500)
    assert_allclose((weights / (x[:, None] + squares)).sum(axis=1), x**-0.5, rtol=1e-8)


@pytest.mark.usefixtures("always_sparse")
@pytest.mark.parametrize("cells", ["complete", "holes", "weights"])
@pytest.mark.parametrize("correlation", [0.2, 0.499])
def test_the_root_is_that_of_each_periods_eigenvectors(cells, correlation):
    rng, n = np.random.default_rng(0), 40
    pairs = np.arange(1, n), np.arange(n - 1), np.full(n - 1, correlation)
    weight = threshold.SparseCovariance(10 ** rng.uniform(-2, 2, n), *pairs, 1, 0).weight()
    w = (rng.random((6, n)) > 0.2) * (rng.uniform(0.1, 5, (6, n)) if cells == "weights" else 1.0)
    panel = Panel(rng.standard_normal((2, 6, n)), None if cells == "complete" else w, np.arange(6))
    ours, plain = SparseRoot(weight, panel.cell_weights), period_metric(panel, weight).root()
    assert_allclose(ours.apply(panel.values), plain.apply(panel.values), atol=1e-6)
    assert_allclose(ours.times(panel.values[0].T), plain.times(panel.values[0].T), atol=1e-6)
    dense = DenseWeight(n, weight.root)
    assert_allclose(weight.solve(panel.values), dense.solve(panel.values), atol=1e-10)
    assert_allclose(weight.variances(), dense.variances())
    some, cells = np.array([1, 2, 3, 7, 8]), panel.values[..., :5]
    assert_allclose(weight.take(some).root, dense.take(some).root, atol=1e-12)
    assert_allclose(weight.take(some).solve(cells), dense.take(some).solve(cells), atol=1e-10)


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore::wpcpanel.WPCWarning")
@pytest.mark.parametrize(
    "options", [{"bias_correction": "analytic"}, {"bias_correction": "dynamic"}, {"ar_order": 1}]
)
def test_a_fit_is_the_same_either_way(options, request):
    data = strong_design(30, 15, 2)
    endog, exog = data.endog.copy(), data.exog
    if options.get("bias_correction") == "dynamic":
        endog, exog = endog[1:], np.array([data.endog[:-1], exog[0, 1:]])
    endog[np.random.default_rng(0).random(endog.shape) < 0.05] = np.nan
    model = PanelIFE(endog, exog)
    plain = model.fit(2, threshold=0.7, **options)
    request.getfixturevalue("always_sparse")
    sparse = pickle.loads(pickle.dumps(model.fit(2, threshold=0.7, **options)))
    assert plain._fit.weight.nonzeros is None is not sparse._fit.weight.nonzeros
    assert_allclose(sparse.params, plain.params, rtol=1e-7)
    # The design effect of "panel-robust" takes the root to three digits.
    assert_allclose(sparse.bse, plain.bse, rtol=1e-3 if plain.cov_type == "panel-robust" else 1e-5)


def test_the_quick_bound_on_the_lowest_eigenvalue_is_safe_and_close():
    rng = np.random.default_rng(0)
    for n, share in [(60, 0.1), (60, 0.001), (200, 0.02), (5, 1)]:
        i, j = np.nonzero(np.tril(rng.random((n, n)) < share, -1))
        entries = rng.uniform(-0.5, 0.5, len(i))
        lowest = np.linalg.eigvalsh(threshold._symmetric(np.zeros(n), i, j, entries))[0]
        assert lowest <= threshold._lowest_found(n, i, j, entries) <= 0.85 * lowest + 1e-5


def tied(n, ties, seed, shift=0.1):
    """A random sparse covariance whose least eigenvalue is `shift`, and its nonzeros."""
    rng = np.random.default_rng(seed)
    lower = np.tril(rng.standard_normal((n, n)) * (rng.random((n, n)) < ties / n), -1)
    matrix = lower + lower.T
    matrix += (shift - np.linalg.eigvalsh(matrix)[0]) * np.eye(n)
    rows, columns = np.nonzero(matrix)
    return matrix, (matrix[rows, columns], rows, columns)


@pytest.mark.parametrize("ties", [0, 1, 3, 8, 60])
def test_the_sparse_factor_is_a_root_of_the_matrix(ties):
    matrix, nonzeros = tied(250, ties, seed=ties)
    factor, identity = sparse.factor(250, nonzeros), np.eye(250)
    R = factor.times(identity)
    assert_allclose(R @ R.T, matrix, atol=1e-10)
    assert_allclose(factor.solve(R), identity, atol=1e-9)
    assert_allclose(factor.solve_transposed(R.T), identity, atol=1e-9)
    if ties:
        assert sparse.factor(250, tied(250, ties, seed=ties, shift=-1e-3)[1]) is None


def test_only_the_largest_block_counts_against_the_limit():
    assert sparse.factor(600, tied(600, 1, seed=0)[1], largest=50) is not None
    with pytest.raises(TooLarge):
        sparse.factor(600, tied(600, 30, seed=0)[1], largest=50)


def test_a_fit_past_the_limit_is_the_same_as_within_it():
    data = strong_design(700, 30, seed=0)
    model = PanelIFE(data.endog, data.exog)
    within, past = (model.fit(2, threshold=1.3, dense_limit=limit) for limit in (700, 300))
    assert past.method == "ewpc"
    assert_allclose([past.params, past.bse], [within.params, within.bse], rtol=1e-10)
    with pytest.raises(PanelDataError, match="dense_limit=700"):
        _ = past.error_cov
    with pytest.raises(PanelDataError, match="into one block"):
        model.fit(2, threshold=0.2, dense_limit=300)
