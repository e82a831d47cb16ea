"""The first stage and the J test, under a fit's own factors and weights.

Both regress something on Ṽ, the exogenous regressors and the instruments with the effects, factors
and loadings projected off. Their covariance is "panel-robust", less its term D.
"""

# mypy: disable-error-code="override"
from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from wpcpanel._inference.clusters import with_design_effect
from wpcpanel._inference.f_tests import FTest, clusters_that_count, from_clusters
from wpcpanel._instruments.kernels.problem import InstrumentedProblem
from wpcpanel._solvers.basis import Basis
from wpcpanel._solvers.linalg import inner
from wpcpanel._solvers.records import Array, Linearization
from wpcpanel._wpc.kernels.leverage import deletions
from wpcpanel._wpc.kernels.recipe import WPCEstimate

# Staiger and Stock's rule for the first stage's F.
WEAK = 10
# With few clusters useless instruments reach that by chance, so F must be significant too.
_LEVEL = 0.05


def wald(coefs: Array, cov: Array) -> float:
    """The statistic b'V⁻¹b. NaN if V is singular, as with fewer clusters than coefficients."""
    errors = np.sqrt(np.diag(cov))
    if not errors.any():
        return np.inf
    if not np.all(errors > 0):
        return np.nan
    values, vectors = np.linalg.eigh(cov / np.outer(errors, errors))
    return float(
        np.sum((vectors.T @ (coefs / errors)) ** 2 / values) if values[0] > 1e-12 else np.nan
    )


@dataclass(frozen=True)
class _OnV(WPCEstimate):
    """A regression on V, under another fit's factors and weights, by its linearization."""

    basis: Basis
    terms: Linearization

    def linearize(self) -> tuple[Basis, Linearization]:
        return self.basis, self.terms

    @property
    def resid(self) -> Array:
        return self.terms.resid * self.panel.observed

    @cached_property
    def influence(self) -> Array:
        panel = self.panel
        terms = self.terms
        regression = self.basis.regression(inner(terms.weighted, terms.projected))
        roots = panel.weighted(np.ones(panel.shape))
        scores = np.tensordot(regression, terms.weighted, 1) / np.where(roots > 0, roots, np.inf)
        return self.weight.over_time.color_adjoint(scores, panel)

    def regress(self, cells: Array) -> tuple[Array, Array]:
        """The coefficients of a stack on Ṽ, in the basis's coordinates, and its residuals."""
        V = self.terms.projected
        weighted = self.terms.weighted
        theta = np.linalg.solve(inner(weighted, V), inner(weighted, cells))
        return theta, cells - np.tensordot(theta.T, V, 1)

    def covariance(self, resid: Array, clusters: Array | None) -> Array:
        """That of the coefficients, if these are the residuals."""
        fit = replace(self, terms=replace(self.terms, resid=resid))
        found = deletions(fit, clusters, power=0.5)
        V = found.covariance(found.delta)
        return with_design_effect(V, fit.independent_contributions(), clusters)


def _problem(fit: WPCEstimate) -> InstrumentedProblem:
    problem: Any = fit.recipe.set_up(fit.panel, fit.weight)
    return problem.at(fit.final.parts)


def _on_V(fit: WPCEstimate, problem: InstrumentedProblem, terms: Linearization) -> _OnV:
    parts = {field.name: getattr(fit, field.name) for field in fields(WPCEstimate)}
    return _OnV(**parts | {"panel": problem.on_V.panel}, basis=problem.on_V.basis, terms=terms)


@dataclass(frozen=True)
class FirstStage:
    """A row for each endogenous regressor, and in the first two a column for each instrument.

    `conditional` is Sanderson and Windmeijer's test: that of what the other endogenous regressors
    leave of this one. `survival` is the share of each instrument that the factors leave.
    `n_clusters` is the G of these tests, and of J.
    """

    coefs: Array
    errors: Array
    tests: list[FTest]
    conditional: list[FTest]
    partial_rsquared: Array
    survival: Array
    n_clusters: int

    @property
    def conditional_F(self) -> Array:
        """The statistics of `conditional`."""
        return np.array([test.statistic for test in self.conditional])


def is_strong(stage: FirstStage) -> Array:
    """For each endogenous regressor, whether its conditional F reaches 10 and is significant."""
    return np.array([test.statistic >= WEAK and test.pvalue < _LEVEL for test in stage.conditional])


def first_stage(fit: WPCEstimate, clusters: Array | None) -> FirstStage:
    """Regress each endogenous x̃ on Ṽ."""
    problem = _problem(fit)
    k = len(fit.panel.endogenous)
    m = fit.panel.n_instruments
    terms, of_X = problem.with_factors_held(fit.final.solution, fit.final.parts)
    on_V = _on_V(fit, problem, terms)
    basis = problem.on_V.basis
    VV = terms.hessian
    x = problem.endogenous(of_X.projected)
    weighted_x = problem.endogenous(of_X.weighted)
    G = clusters_that_count(on_V, clusters, np.eye(len(VV))[-m:])
    theta, resid = on_V.regress(x)
    Pi = (basis.mix @ theta)[-m:]
    # What the instruments add to the fit of the exogenous regressors, k x k.
    explained = Pi.T @ np.linalg.solve(basis.bread(VV)[-m:, -m:], Pi)

    def conditional(j: int) -> FTest:
        # This is x_j less its two-stage regression on the other endogenous regressors, up to scale.
        mixture = np.linalg.solve(explained, np.eye(k)[j])
        cov = on_V.covariance(np.tensordot(mixture, resid, 1), clusters)
        return from_clusters(wald(Pi @ mixture, cov[-m:, -m:]), m - k + 1, G)

    covs = [on_V.covariance(own, clusters)[-m:, -m:] for own in resid]
    tests = [from_clusters(wald(coefs, cov), m, G) for coefs, cov in zip(Pi.T, covs, strict=True)]
    return FirstStage(
        coefs=Pi.T,
        errors=np.sqrt([np.diag(cov) for cov in covs]),
        tests=tests,
        conditional=tests if k == 1 else [conditional(j) for j in range(k)],
        partial_rsquared=np.diag(explained) / np.diag(explained + inner(weighted_x, resid)),
        survival=basis.survival(VV, on_V.panel.intercept)[-m:],
        n_clusters=G,
    )


def j_statistic(fit: WPCEstimate, clusters: Array | None) -> float:
    """J = min_b (γ - Γb)' Var(γ)⁻¹ (γ - Γb).

    γ holds the instruments' coefficients in one Newton step of the regression of y - Xβ̂ on V, and
    Γ says how they move with the coefficients of the endogenous regressors.
    """
    problem = _problem(fit)
    m = fit.panel.n_instruments
    terms = problem.along_V(fit.final.solution, fit.final.parts)
    on_V = _on_V(fit, problem, terms)
    mix = problem.on_V.basis.mix[-m:]
    cells = np.concatenate([terms.resid[None], problem.endogenous(problem.equation.regressors())])
    steps = mix @ np.linalg.solve(terms.hessian, inner(terms.responses, cells))
    gamma = steps[:, 0]
    Gamma = steps[:, 1:]
    # What an invalid instrument leaves in Û is no noise, and would cost the test its power.
    cov = on_V.covariance(on_V.regress(terms.resid[None])[1][0], clusters)[-m:, -m:]

    # The minimum is the Wald statistic of the combinations of γ that no b can move.
    units = np.linalg.norm(mix, axis=1)
    others = np.linalg.qr(Gamma / units[:, None], mode="complete")[0][:, len(Gamma.T) :].T / units
    return wald(others @ gamma, others @ cov @ others.T)
