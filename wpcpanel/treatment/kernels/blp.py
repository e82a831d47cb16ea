"""The best linear predictor of the untreated outcome, under factors and persistent errors.

    y_i = α + X_iβ + μ_i·1 + z_i,      Var(z_i) = Ω / w_i,      μ_i unrestricted.

Ω is fitted by the EM algorithm, with the treated and missing cells as the unknowns. The last
step then allows for treated entities that differ from the controls: see `_predict`.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from wpcpanel._inference.constant import commonest_value
from wpcpanel._solvers.faults import TooLarge
from wpcpanel._solvers.records import Array
from wpcpanel.treatment.kernels import gls
from wpcpanel.treatment.kernels.own_line import own_line
from wpcpanel.treatment.kernels.partition import Partition
from wpcpanel.treatment.kernels.path_covariance import INFLATION, Candidates
from wpcpanel.treatment.kernels.predictor import Patterns, Predictor
from wpcpanel.treatment.kernels.projector import Projector
from wpcpanel.treatment.kernels.ridge import Ridge
from wpcpanel.treatment.kernels.shared_shocks import shared_shocks
from wpcpanel.treatment.kernels.study import ROUNDING, Imputation, PolicyStudy

MOST_FACTORS = 4
MOST_ROUNDS = 500
# A fit that needs more rounds than this is crawling, and is sped up by extrapolation.
_PLAIN_ROUNDS = 50
_LONGEST_STEP = 100
# The rounds end when no prediction moves by this share of the two-way residuals' spread.
_SETTLED = 1e-5
# A 0/1 outcome is rare if one value fills this share of the cells.
_RARE = 0.8
# The most arithmetic that each step may spend on inverses that are too large to keep.
_MOST_WORK = 10**10


def is_spiky(study: PolicyStudy) -> bool:
    """Whether the untreated outcomes are mostly one value, with spikes that pass for factors."""
    outcomes = study.outcomes
    commonest = commonest_value(outcomes)
    if commonest is None:
        return False
    value, share = commonest
    return share >= _RARE or bool(np.ptp(outcomes[outcomes != value]) > 0)


def noise_weights(resid: Array, study: PolicyStudy) -> Array:
    """w_i ∝ 1 / (v_i + median(v) / 10), with v_i the mean squared change of i's residuals.

    On a mostly constant outcome v_i follows the outcome's level, so that all weigh the same there.
    """
    pairs = study.untreated[1:] & study.untreated[:-1]
    counts = pairs.sum(axis=0)
    v = np.sum(np.diff(resid, axis=0) ** 2 * pairs, axis=0) / np.maximum(counts, 1)
    typical = np.median(v[counts > 0]) if counts.any() else 0.0
    if typical <= ROUNDING * v.max() or commonest_value(study.outcomes):
        return np.ones(len(v))
    weights = 1 / (np.where(counts > 0, v, typical) + typical / 10)
    return weights / weights.mean()


def blp(
    study: PolicyStudy,
    n_factors: int | None = None,
    advance: Callable[[], object] = lambda: None,
) -> Imputation:
    """Fit the predictor. `n_factors` None leaves r to BIC."""
    t, n = study.untreated.shape
    known = study.untreated
    regions = study.by_region
    patterns = Patterns(known)
    ones = np.ones(n)
    if patterns.work > _MOST_WORK:
        raise TooLarge("patterns", int(patterns.work), _MOST_WORK)
    stack = gls.within(study.values, study)

    # 0. The two-way residuals e give w, and the first second moments S = Σ w_i e_i e_i' / N.
    fit = gls.predict(stack, Projector(known), ones, regions)
    spread = fit.deviations[known].std()
    if spread <= study.rounding:
        return fit  # it is exact, and nothing is left to model
    w = noise_weights(fit.deviations * known, study)
    moments = _second_moments(fit.deviations * known, w)

    spiky = is_spiky(study)
    most = 0 if spiky else min(MOST_FACTORS, (min(n, t) - 1) // 3)
    counts = np.arange(most + 1) if n_factors is None else np.array([n_factors])
    candidates = Candidates(study.positions, n, counts, smooth=not spiky)
    candidates.review(moments)
    # The treated's mean path would pass for a factor, or hide one, so they get their own α here.
    groups = Partition(2 * regions.codes + study.never)

    recent: list[Array] = []
    for rounds in range(1, MOST_ROUNDS + 1):
        # 1. Given S, BIC chooses Ω.
        omega, bic = candidates.best(moments)

        # 2. Given Ω, GLS gives α and β, and the predictor completes each z_i.
        earlier = fit.gaps
        del fit, moments  # memory stays near the grid's
        predictor = Predictor(patterns, omega.precision())
        fit = gls.predict(stack, predictor, w, groups)

        # 3. S = Σ (w_i ẑ_i ẑ_i' + C_i) / N.
        moments = _second_moments(fit.completed, w)
        moments += predictor.total(ones / n)
        del predictor

        advance()
        # The first round can repeat the two-way fit before Ω has had its say.
        earlier -= fit.gaps
        still = rounds > 1 and np.abs(earlier, out=earlier).max() < _SETTLED * spread
        del earlier
        settled = still and not candidates.review(moments)
        if settled:
            break
        if rounds > _PLAIN_ROUNDS:
            recent.append(moments)
        if len(recent) == 3:
            moments = _extrapolated(*recent)
            recent.clear()
    del candidates, moments

    none = np.zeros(0)
    model = replace(
        fit, deviations=none, gaps=none, omega=omega, noise_weights=w, groups=groups.codes
    )
    del fit
    return replace(
        _predict(study, stack, patterns, model),
        n_factors=len(omega.values) - bool(omega.degree),
        persistence=omega.pair,
        converged=bool(settled),
        n_iter=rounds,
        omega=omega,
        noise_weights=w,
        scores=bic,
        groups=groups.codes,
    )


def _predict(study: PolicyStudy, stack: Array, patterns: Patterns, model: Imputation) -> Imputation:
    """The last step, in which all entities share one α.

    The controls now weigh as the treated do, for an entity's noise can go with its growth or with
    its own high draws.
    """
    omega = model.omega
    assert omega is not None
    weights = study.entity_weights

    def under(predictor: Predictor) -> Imputation:
        fit = gls.predict(stack, predictor, weights, study.by_region)
        paths = Ridge(study, fit.completed).paths()
        correction = paths - predictor.complete(paths)
        return replace(fit, gaps=fit.gaps - correction, correction=correction)

    # 4. Take the factors' variance κ times as large, and add any line of the treated's own.
    predictor = Predictor(patterns, omega.precision(INFLATION))
    line = own_line(study, stack, predictor, model)
    if line:
        predictor = Predictor(patterns, line.added_to(predictor.precision, study.positions))

    # 5. Predict, with the ridge correction. Without κ and τ, see how much rests on those two.
    fit = replace(under(predictor), line=line)
    if line or len(omega.values):
        plain = under(Predictor(patterns, omega.precision()))
        fit = replace(fit, extrapolated=fit.gaps - plain.gaps)

    # 6. Look for shocks that the cohorts share, unless the user's clusters allow for those.
    if study.by_cluster.count < len(weights):
        return fit
    errors = omega.errors(study.positions)
    shared = shared_shocks(study.targets, weights, fit.completed, fit.precision, errors)
    evident = shared and shared.are_evident(predictor.contrast(study.targets))
    return replace(fit, shared=shared) if evident else fit


def _extrapolated(first: Array, second: Array, third: Array) -> Array:
    """Where three successive S are heading, by Varadhan and Roland's (2008) squared step.

    With the change d, the change of the change v, and a = |d| / |v|, it is S + 2a·d + a²v.
    """
    d = second - first
    v = third - second - d
    a = np.clip(np.linalg.norm(d) / np.maximum(np.linalg.norm(v), 1e-300), 1, _LONGEST_STEP)
    values, vectors = np.linalg.eigh(first + 2 * a * d + a**2 * v)
    return (vectors * np.maximum(values, 0)) @ vectors.T


def _second_moments(z: Array, w: Array) -> Array:
    """Σ w_i z_i z_i' / N. Overwrites z."""
    z *= np.sqrt(w / len(w))
    return z @ z.T
