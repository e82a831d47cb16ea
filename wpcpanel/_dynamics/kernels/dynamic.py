"""The dynamic correction, which is the default beside a lagged outcome (see the manual).

With lags of the outcome among the regressors, the score of least squares doesn't have mean zero.
The model says what its mean is, so β is chosen to solve

    m_k(β) = ⟨Z_k, e⟩ + B1_k + B2_k + B3_k = 0
    B1_k = Σ_it e_it² / (1 - P_tt) · Σ_s P_st ψ_{s-t-ℓ}      if regressor k is lag ℓ of y, else 0
    ψ_0 = 1,   ψ_j = Σ_ℓ ρ_ℓ ψ_{j-ℓ},   and ψ_j = 0 for j < 0

Everything is whitened, and taken at β. ρ_ℓ is the coefficient of lag ℓ, and P (T x T) projects on
the factors and the trend terms, over the entity's own periods. B2 and B3 are those of `bias`.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from wpcpanel._dynamics.kernels.bias import error_variance, fit_the_rest, period_root, variance_sums
from wpcpanel._dynamics.kernels.curvature import with_curvature
from wpcpanel._solvers.balanced.problem import BalancedProblem
from wpcpanel._solvers.incomplete.problem import IncompleteProblem
from wpcpanel._solvers.linalg import blocks
from wpcpanel._solvers.problem import Problem
from wpcpanel._solvers.records import Array, Panel, SolverOptions
from wpcpanel._solvers.weights import Weight
from wpcpanel._wpc.kernels.projections import entity_regressions
from wpcpanel._wpc.kernels.step import Correction, Step

# The search gives up after so many rounds, or once the lags' coefficients sum to more than this.
_MOST_ROUNDS = 100
_EXPLOSIVE = 1.5
# In standard errors: the finest accuracy worth asking of the root, and the step that gives J.
_ACCURACY = 1e-6
_DIFFERENCE = 1e-3
# The least 1 - P_tt. A cell that is fitted exactly has no residual, and counts for nothing.
_EXACT = 1e-8


def responses(lags: Sequence[int], params: Array, positions: Array, delay: int) -> Array:
    """ψ_{s-t-delay}, T x T: how the outcome, `delay` steps before s, moves with the error at t.

    `lags` holds each regressor's lag of the outcome, or zero.
    """
    terms = [(lag, float(rho)) for lag, rho in zip(lags, params, strict=True) if lag]
    psi = [1.0]
    for j in range(1, positions[-1] - positions[0] + 1):
        psi.append(sum(rho * psi[j - lag] for lag, rho in terms if lag <= j))
    steps = positions[:, None] - positions - delay
    return np.array([*psi, 0.0])[np.maximum(steps, -1)]


def _lag_sums(panel: Panel, lags: Sequence[int], params: Array, factors: Array, e: Array) -> Array:
    """B1, of length d. With observation weights w, P_st carries a factor √(w_is / w_it)."""
    H, roots, inverses = entity_regressions(panel, factors)
    # P_i,st = w_is H_s (H' diag(w_i) H)⁻¹ H_t' is kept as its two factors, each N x T x (a + r).
    wH = roots[:, :, None] ** 2 * H
    H_inverse = H @ inverses
    P_tt = np.sum(wH * H_inverse, axis=2)
    # On a complete panel the entities share one P, so their squares are summed first.
    e2 = e.T**2 if len(P_tt) > 1 else np.sum(e**2, axis=1)[None]
    sigma2 = e2 / np.maximum(1 - P_tt, _EXACT)
    P_sigma2 = np.einsum("isk,itk,it->st", wH, H_inverse, sigma2, optimize=True)
    B1 = np.zeros(len(lags))
    for k in np.flatnonzero(lags).tolist():
        psi = responses(lags, params, panel.positions, delay=lags[k])
        B1[k] = np.sum(P_sigma2 * psi)
    return B1


class Score:
    """The four terms of m(β), as a 4 x d array. `parts` are those of the latest β."""

    def __init__(
        self, problem: Problem, lags: Sequence[int], step: Step, options: SolverOptions
    ) -> None:
        assert isinstance(problem, BalancedProblem | IncompleteProblem)
        self.problem = problem
        self.lags = lags
        self.options = options
        self.root = period_root(problem.panel, problem.weight)
        self.start = replace(step.solution, common=(step.parts.factors, step.parts.loadings))
        self.parts = step.parts

    def __call__(self, params: Array) -> Array:
        panel = self.problem.panel
        weight = self.problem.weight
        r = self.parts.factors.shape[1]
        self.start, parts = fit_the_rest(panel, weight, params, r, self.options, self.start)
        self.parts = parts
        X, explained = self.problem.regressor_grids(parts)
        e = self.root.apply(parts.resid)
        Z_e = np.einsum("kti,ti->k", X, self.root.apply(e))  # e is orthogonal to X - Z
        B1 = _lag_sums(panel, self.lags, params, parts.factors, e)
        B2, B3 = variance_sums(panel, weight, self.root, parts, e, explained, 0)
        return np.array([Z_e, B1, B2, B3])


def _root(equation: Callable[[Array], Array | None], z: Array, accuracy: float) -> Array | None:
    """The first zero of `equation`, whose slope is about -I, on the way from z; or None.

    The plain round is z ← z + equation(z). Broyden's update learns the slope from the last round,
    which saves most of them, and is forgotten wherever the equation stops falling.
    """
    inverse = identity = np.eye(len(z))
    move = np.zeros(len(z))
    before = np.zeros(len(z))
    for _ in range(_MOST_ROUNDS):
        value = equation(z)
        if value is None:
            return None
        expected = inverse @ (before - value)
        if move @ expected > 0.1 * move @ move:
            inverse = inverse + np.outer(move - expected, move @ inverse) / (move @ expected)
        else:
            inverse = identity
        move = inverse @ value
        z = z + move
        before = value
        if max(np.abs(move).max(), np.abs(value).max()) < accuracy:
            return z
    return None


@dataclass(frozen=True)
class DynamicCorrection(Correction):
    """`lags` holds each regressor's lag of the outcome, or zero if it is strictly exogenous."""

    lags: tuple[int, ...]

    name = "dynamic"
    bootstrap = "recursive"
    cov_type = "panel-robust"

    @property
    def lag_bias(self) -> str:
        """All of it goes, to first order."""
        return "removed"

    def suited(self, panel: Panel, r: int) -> Correction | None:
        """Without entity effects or factors P is zero, and so is the bias."""
        return self if r or panel.n_entity_terms else None

    def score_means(self, panel: Panel, weight: Weight, step: Step) -> Array:
        """The mean of each cell's Z_it e_it, d x T x N. Over all the cells they add up to -B1.

        An entity's Z is MΨu plus terms of mean zero, and its e is Mu, with M = I - P and
        Ψ_st = ψ_{s-t-ℓ}. So the mean at t is Σ_s (MΨ)_ts M_ts σ_s², with σ_s² = e_s² / M_ss.
        """
        T, N = panel.shape
        e = period_root(panel, weight).apply(step.parts.resid).T
        H, roots, inverses = entity_regressions(panel, step.parts.factors)
        means = np.zeros((len(self.lags), N, T))
        # On a complete panel the entities share one M.
        for own in blocks(N, T * T) if len(roots) > 1 else [slice(None)]:
            root = roots[own, :, None]
            M = np.eye(T) - root * H @ inverses[own] @ (root * H).swapaxes(1, 2)
            sigma2 = e[own] ** 2 / np.maximum(np.diagonal(M, axis1=1, axis2=2), _EXACT)
            for k in np.flatnonzero(self.lags).tolist():
                Psi = responses(self.lags, step.params, panel.positions, delay=self.lags[k])
                weighted_Psi = root * Psi / np.where(root > 0, root, 1).swapaxes(1, 2)
                means[k, own] = ((M @ weighted_Psi * M) @ sigma2[:, :, None])[:, :, 0]
        return means.transpose(0, 2, 1)

    def widen(self, V: Array, problem: Problem, step: Step, options: SolverOptions) -> Array:
        """See `curvature`."""
        assert step.inverse_jacobian is not None
        m = Score(problem, self.lags, step, options)
        lagged = np.array(self.lags) > 0
        return with_curvature(V, step.params, lagged, m, step.inverse_jacobian)

    def apply(
        self, problem: Problem, step: Step, options: SolverOptions, earlier: Step | None
    ) -> Step:
        """The step at the root of m, searched from the `earlier` root or from least squares."""
        assert isinstance(problem, BalancedProblem | IncompleteProblem)
        unsolved = replace(step, solved=False)
        if earlier and not earlier.solved:
            return unsolved  # a weight from uncorrected residuals would pull the root toward them
        panel = problem.panel
        lagged = np.array(self.lags) > 0
        # The differences that give J need the factors to many digits, whatever the user's tol.
        m = Score(problem, self.lags, step, replace(options, tol=1e-6 if options.rough else 1e-10))

        # 1. Scale. With β = β_LS + σ·unit·z, z is in standard errors: -∂(unit'm/σ)/∂z is near I.
        sigma = np.sqrt(error_variance(problem, step))
        try:
            unit = np.linalg.cholesky(step.bread)
        except np.linalg.LinAlgError:  # least squares ran away along a regressor
            return unsolved

        def beta_at(z: Array) -> Array:
            return step.params + sigma * unit @ z

        def equation(z: Array) -> Array:
            options.tick("correcting the bias")
            return m(beta_at(z)).sum(axis=0) @ unit / sigma

        def bounded(z: Array) -> Array | None:
            return equation(z) if abs(beta_at(z)[lagged].sum()) <= _EXPLOSIVE else None

        # 2. Solve m(β) = 0, and split the correction by its sources.
        start = np.linalg.solve(unit, (earlier or step).params - step.params) / sigma
        z = _root(bounded, start, accuracy=max(options.tol * np.sqrt(panel.nobs), _ACCURACY))
        if z is None:
            return unsolved
        beta = beta_at(z)
        terms = m(beta)
        from_B2, from_B3 = terms[2:] @ step.bread
        from_B1 = beta - step.params - from_B2 - from_B3
        corrections = np.array([from_B1, from_B2, from_B3])
        root = replace(step, params=beta, parts=m.parts, corrections=corrections)
        if options.rough:
            return root

        # 3. Take J = -∂m/∂β' by differences. The bread is J⁻¹ [tr(Z_k'Z_l)] J⁻ᵀ.
        moved = np.array([equation(z + shift) for shift in _DIFFERENCE * np.eye(len(z))])
        J = (terms.sum(axis=0) @ unit / sigma - moved).T / _DIFFERENCE
        if np.linalg.eigvals(J).real.min() <= 0:  # a root where m rises is spurious
            return unsolved
        J_inverse = unit @ np.linalg.solve(J, unit.T)
        gram = problem.gram(root.parts)
        half = J_inverse @ problem.basis.root.T
        survival = problem.basis.survival(gram, panel.intercept)
        bread = half @ gram @ half.T
        return replace(root, inverse_jacobian=J_inverse, bread=bread, survival=survival)
