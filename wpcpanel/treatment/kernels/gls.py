"""α and β by generalised least squares on the untreated cells: Σ w_i z_i'P_i z_i is minimised."""

from __future__ import annotations

import numpy as np

from wpcpanel._solvers.linalg import inner
from wpcpanel._solvers.records import Array, net_of_regressors
from wpcpanel.treatment.kernels.partition import Partition
from wpcpanel.treatment.kernels.predictor import RIDGE, Predictor
from wpcpanel.treatment.kernels.projector import Projector
from wpcpanel.treatment.kernels.study import ROUNDING, Imputation, PolicyStudy

# A covariate is dropped when the effects and the covariates before it leave less than this share
# of its variation, in root sums of squares.
_COLLINEAR = 1e-7


class PeriodEffects:
    """The time effects α = H⁻¹ Σ w_i P_i v_i of any variable v, for each region by itself.

    `information` holds each region's H, made invertible. Adding to α a path on which the entities
    have free coefficients changes nothing, so α is kept off those paths. It is zero in a period
    in which the region has no cell.
    """

    def __init__(self, predictor: Predictor | Projector, w: Array, regions: Partition) -> None:
        self.predictor = predictor
        self.w = w
        self.regions = regions
        empty = regions.sums(predictor.known & (w > 0)) == 0
        self.information = np.empty((regions.count, len(empty), len(empty)))
        for g, h in enumerate(self.information):
            h[:] = predictor.information(w * (regions.codes == g))
            scale = 1.0 if empty[:, g].all() else np.trace(h) / len(h)
            basis = np.linalg.qr(predictor.paths * ~empty[:, [g]])[0]
            h += (scale * basis) @ basis.T
            # The ridge carries a solve through factors that have run off.
            h[np.diag_indices_from(h)] += scale * (empty[:, g] + RIDGE)

    def of(self, stack: Array) -> Array:
        """T x G effects for each T x N variable of a stack."""
        moments = self.predictor.pooled(stack, self.w, self.regions)
        return np.linalg.solve(self.information, moments.T).T

    def net(self, stack: Array) -> Array:
        """Each variable less its effects."""
        return stack - self.regions.each(self.of(stack))


def predict(
    stack: Array, predictor: Predictor | Projector, w: Array, regions: Partition
) -> Imputation:
    """Fit z = y − α − Xβ to the known cells of a stack (y, X), and predict the others."""
    effects = PeriodEffects(predictor, w, regions)
    net = effects.net(stack)
    beta = np.zeros(0)
    if len(net) > 1:
        known = predictor.complete(net)  # so that no unknown cell enters, even by rounding
        gram = inner(predictor.scores(known[1:]) * w, known)  # X'P(y, X)
        # The effects of several groups may leave nothing of a covariate, which then gets no slope.
        left = net_of_entity_means(net[1:], predictor.known)
        before = _squares(stack[1:], predictor.known)
        is_left = _squares(left, predictor.known) > _COLLINEAR**2 * before
        scale = np.sqrt(np.where(is_left, np.diag(gram[:, 1:]), np.inf))
        unit = gram[:, 1:] / scale / scale[:, None]
        beta = np.linalg.lstsq(unit, gram[:, 0] / scale, rcond=None)[0] / scale
    z = net_of_regressors(net, beta) if len(beta) else net[0]
    gaps = predictor.complete(z)
    return Imputation(
        params=beta,
        deviations=z,
        gaps=np.subtract(z, gaps, out=gaps),
        precision=predictor.precision,
        free=predictor.paths,
        entity_weights=w,
    )


def _squares(stack: Array, known: Array) -> Array:
    return np.einsum("kti,kti,ti->k", stack, stack, known)


def net_of_entity_means(stack: Array, known: Array) -> Array:
    """A grid or a stack less each entity's mean over its known cells, in every cell."""
    return stack - np.sum(stack * known, axis=-2, keepdims=True) / known.sum(axis=0)


def within(stack: Array, study: PolicyStudy, fitted: Array | None = None) -> Array:
    """Each variable less the entity and time effects of the untreated cells, in every cell.

    No method's gaps change by this, and what follows is spared the variables' levels. The time
    effects come from the `fitted` entities, by default all.
    """
    known = study.untreated
    w = np.ones(known.shape[1]) if fitted is None else fitted * 1.0
    effects = PeriodEffects(Projector(known), w, study.by_region)
    return net_of_entity_means(effects.net(net_of_entity_means(stack, known)), known)


def two_way(study: PolicyStudy, fitted: Array | None = None) -> Imputation:
    """Imputation from the covariates and the entity and time effects of the `fitted` entities."""
    w = np.ones(len(study.never)) if fitted is None else fitted * 1.0
    stack = within(study.values, study, fitted)
    return predict(stack, Projector(study.cell_weights), w, study.by_region)


def is_additive(study: PolicyStudy) -> bool:
    """Whether the effects and the covariates reproduce the untreated outcomes, up to rounding."""
    resid = net_of_entity_means(two_way(study).deviations, study.untreated)
    return bool(np.abs(resid[study.untreated]).max() <= study.rounding)


def independent(study: PolicyStudy, fitted: Array) -> tuple[Array, Array]:
    """Flags for the covariates that add something in the `fitted` entities' untreated cells.

    Each of the others is a combination of the effects and the covariates before it. A T x N mask
    for each flags the treated cells in which that combination fails, and which therefore turn on
    a coefficient that nothing determines.
    """
    stack = study.values[1:]
    known = study.untreated & fitted
    treated = study.targets > 0
    kept = np.zeros(len(stack), bool)
    broken = np.zeros(stack.shape, bool)
    if not len(stack):
        return kept, broken
    net = within(stack, study, fitted)
    m = known.sum()
    net = np.hstack([net[:, known], net[:, treated]])
    for k, left in enumerate(net):
        basis = net[kept]
        raw = stack[k][known]
        for _ in range(2):  # the second pass removes the first one's rounding error
            left -= (basis[:, :m] @ left[:m]) @ basis
        size = np.linalg.norm(left[:m])
        noise = _COLLINEAR * np.linalg.norm(raw - raw.mean()) + ROUNDING * np.linalg.norm(raw)
        kept[k] = size > noise
        if kept[k]:
            left /= size
        else:
            broken[k][treated] = np.abs(left[m:]) > 10 * noise + ROUNDING * np.abs(left).max()
    return kept, broken
