"""The penalty on the fit in the missing cells."""

from dataclasses import replace

import naive
import numpy as np
import pytest
from findings import codes, header, warned
from numpy.testing import assert_allclose

from wpcpanel import FactorModel, IdentificationError, PanelIFE, datasets
from wpcpanel._solvers.over_time import TimeWeight
from wpcpanel._solvers.problem import set_up
from wpcpanel._solvers.records import Panel, SolverOptions
from wpcpanel._solvers.weights import DenseWeight, DiagonalWeight
from wpcpanel.simulation import strong_design

QUIET = pytest.mark.filterwarnings("ignore::wpcpanel.WPCWarning")


@pytest.fixture(scope="module")
def empl_uk():
    formula = "np.log(emp) ~ np.log(wage) + np.log(capital)"
    return PanelIFE.from_formula(formula, datasets.load_empl_uk(), entity="firm", time="year")


def staggered(n, t, seed):
    data = strong_design(n, t, seed)
    starts = np.random.default_rng(seed).integers(-t // 2, t // 2, n)
    return np.where(np.arange(t)[:, None] < starts, np.nan, data.endog), data.exog


def late_starter():
    rng = np.random.default_rng(14)
    cells = rng.normal(0, 5, (120, 1)) * rng.uniform(0.7, 1.3, 20) + 2 * rng.standard_t(
        3, (120, 20)
    )
    cells[:, 0] += rng.normal(0, 8, 120)
    cells[:50, 0] = np.nan
    return cells


@pytest.mark.thorough
@pytest.mark.parametrize("partials", [(), (0.6,)])
@pytest.mark.parametrize("kind", ["diagonal", "dense", "iterative"])
@pytest.mark.parametrize(("n", "t"), [(16, 10), (9, 14)])
def test_the_penalised_objective_written_out_is_at_its_minimum(n, t, kind, partials, monkeypatch):
    if kind == "iterative":
        monkeypatch.setattr("wpcpanel._solvers.problem.DIRECT_LIMIT", 0)
    (endog, exog), epsilon = staggered(n, t, 1), 0.05
    seen, scale = np.isfinite(endog), np.linspace(0.5, 2, n)
    cov = np.outer(scale, scale) * (0.0 if kind == "diagonal" else 0.4) ** np.abs(
        np.arange(n) - np.arange(n)[:, None]
    )
    over_time = TimeWeight(partials)
    weight = (
        DiagonalWeight(n, scale) if kind == "diagonal" else DenseWeight(n, np.linalg.cholesky(cov))
    )
    values = np.where(seen, np.concatenate([endog[None], exog]), 0)
    panel = Panel(values, seen * 1.0, np.arange(t), 1, True)
    problem = set_up(panel, weight.with_time(over_time))
    solution = problem.solve(2, SolverOptions(missing_penalty=epsilon))
    parts = problem.parts(solution, 2)

    def on_observed(across):
        block = np.ix_(*[seen.T.ravel()] * 2)
        root, full = over_time.root(np.arange(t)), np.zeros((n * t, n * t))
        full[block] = np.linalg.inv(np.kron(across, root @ root.T)[block])
        return full

    precision, diagonal = on_observed(cov), on_observed(np.diag(scale**2))
    whitener = over_time.filter(np.arange(t))
    missing = epsilon * (np.kron(np.diag(scale**-2.0), whitener.T @ whitener) - diagonal)
    # What the effects alone predict is found under the solver's own weight.
    own = precision if kind == "dense" and not partials else diagonal
    dummies = naive.tangent(np.ones((t, 1)), np.ones((n, 1)))
    additive = dummies @ np.linalg.pinv(dummies.T @ own @ dummies, 1e-11) @ dummies.T @ own

    regressors = values[1:].transpose(0, 2, 1).reshape(2, -1).T
    net = values[0].T.ravel() - regressors @ solution.params
    fit = (parts.entity_terms + parts.time_effects + parts.loadings @ parts.factors.T).ravel()
    resid, held = net - fit, fit - additive @ net
    assert_allclose(parts.resid.T.ravel(), resid * seen.T.ravel(), atol=1e-7)
    assert_allclose(solution.penalty, held @ missing @ held, rtol=1e-6)
    assert_allclose(solution.objective - solution.penalty, resid @ precision @ resid, rtol=1e-6)
    moves = naive.tangent(np.c_[np.ones(t), parts.factors], np.c_[np.ones(n), parts.loadings])
    assert_allclose(moves.T @ (precision @ resid - missing @ held), 0, atol=1e-5)
    on_params = regressors.T @ (precision @ resid - additive.T @ missing @ held)
    assert_allclose(on_params, 0, atol=1e-5)


def test_without_effects_the_penalty_is_the_squared_common_component():
    cells = late_starter()
    res = FactorModel(cells, demean=False).fit(2, method="pc", missing_penalty=0.02)
    filled = res.common.to_numpy()[np.isnan(cells)]
    assert_allclose(res.objective, np.nansum(res.resid**2) + 0.02 * filled @ filled, rtol=1e-10)
    assert (res.missing_penalty, codes(res)) == (0.02, [])


@pytest.mark.thorough
@pytest.mark.parametrize("options", [{"method": "pc"}, {"method": "ewpc"}, {"ar_order": 1}])
def test_empl_uk_has_an_estimate_with_two_factors(empl_uk, options):
    res = empl_uk.fit(2, **options)
    assert res.converged
    assert res.missing_penalty == 0.001
    assert header(res)["Missing Penalty"] == "0.001"
    assert np.isfinite(res.bse).all()


@pytest.mark.thorough
@QUIET
def test_auto_is_the_fixed_penalty_or_none(empl_uk):
    for r, penalty in ((1, 0), (2, 0.001)):
        auto, given = (empl_uk.fit(r, method="hwpc", missing_penalty=p) for p in ("auto", penalty))
        assert auto.missing_penalty == penalty
        assert_allclose(auto.params, given.params, rtol=1e-7)
    selection = empl_uk.select_factors(2)
    assert selection.table["converged"].all()
    assert_allclose(selection.table["objective"][2], empl_uk.fit(2, method="pc").objective)


@QUIET
def test_a_balanced_panel_has_no_penalty():
    data = strong_design(12, 10, 0)
    model = PanelIFE(data.endog, data.exog, weights=1 + np.arange(120).reshape(10, 12))
    plain, held = (model.fit(1, method="pc", missing_penalty=p) for p in (0, 0.5))
    assert held.missing_penalty == 0
    assert held.params.equals(plain.params)


def test_a_finite_minimum_with_absurd_filled_cells_is_penalised():
    model = FactorModel(cells := late_starter())
    with warned("missing_penalty", "times the data"):
        plain = model.fit(2, method="pc", missing_penalty=0)
    held = model.fit(2, method="pc")
    closer = model.fit(2, method="pc", missing_penalty=0.01)
    sizes = [np.sqrt(res.cov.iloc[0, 0]) / np.nanstd(cells[:, 0]) for res in (plain, held, closer)]
    assert held.converged
    assert sizes[0] > 10 > 3 > sizes[1] > 2 > sizes[2]


@QUIET
def test_a_refit_keeps_the_penalty(empl_uk):
    fit = empl_uk.fit(2, method="hwpc")._fit
    again = fit.refit()(fit.panel)
    assert again.first.solution.missing_penalty == again.final.solution.missing_penalty == 0.001
    assert_allclose(again.params, fit.params, atol=1e-5)


def test_the_linearization_is_the_derivative_of_the_penalised_fit():
    endog, exog = staggered(16, 10, 1)
    res = PanelIFE(endog, exog).fit(2, method="pc", missing_penalty=0.05)
    (problem, parts), fit = res._fit.at_minimum(), res._fit
    terms = problem.linearize(fit.final.solution, parts)
    scores = np.einsum("kti,ti->k", terms.responses, terms.resid)
    assert_allclose(scores, 0, atol=1e-7)

    def objective(move):
        params = fit.params + problem.basis.mix @ move
        rest = set_up(replace(fit.panel, values=fit.panel.net_outcome(params)[None]), fit.weight)
        options = SolverOptions(1, missing_penalty=0.05)
        return rest.solve(2, options, [fit.final.solution]).objective

    for k, move in enumerate(0.01 * np.eye(2)):
        curvature = (objective(move) + objective(-move) - 2 * res.objective) / 2e-4
        assert_allclose(terms.hessian[k, k], curvature, rtol=1e-4)


def test_a_penalty_does_not_hide_a_pattern_that_identifies_nothing():
    data = strong_design(30, 20, 0)
    endog = data.endog.copy()
    endog[:9, :15] = endog[11:, 15:] = np.nan
    model = PanelIFE(endog, data.exog)
    with pytest.raises(IdentificationError, match="too few periods in common"):
        model.fit(2, method="pc", missing_penalty=0.01)
    with warned("unsettled_factors"):
        res = model.fit(method="pc")
    assert res.converged
    assert res.n_factors < 2


@pytest.mark.parametrize("value", [-1, 1, "never", None, True, np.nan])
def test_a_bad_penalty_is_refused(value):
    with pytest.raises(ValueError, match="missing_penalty"):
        FactorModel(late_starter()).fit(1, missing_penalty=value)


@QUIET
def test_the_criteria_have_no_value_where_a_fit_diverged(empl_uk):
    selection = empl_uk.select_factors(2, missing_penalty=0)
    table = selection.table[list(selection.selected)]
    assert table.loc[2].isna().all()
    shorter = empl_uk.select_factors(1, missing_penalty=0).table
    assert_allclose(table.loc[:1], shorter[table.columns], rtol=1e-6)


@pytest.mark.thorough
@QUIET
def test_the_criterion_chooses_again_if_the_whole_fit_fails():
    model, options = PanelIFE(*staggered(16, 12, 27)), {"method": "hwpc", "missing_penalty": 0}
    first = model.select_factors(missing_penalty=0).selected["icp2"]
    with pytest.raises(IdentificationError, match="doesn't converge"):
        model.fit(first, **options)
    with warned("unsettled_factors", f"r = {first}"):
        res = model.fit(**options)
    assert res.converged
    assert res.n_factors < first
