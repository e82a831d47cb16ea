"""The part of a study that a method can predict, or why there is none."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from wpcpanel._errors import IdentificationError, listing
from wpcpanel._solvers.faults import Disconnected
from wpcpanel._solvers.pattern import check_connected
from wpcpanel._solvers.records import Array
from wpcpanel.treatment._assignment import Assignment
from wpcpanel.treatment.kernels import gls
from wpcpanel.treatment.kernels.imputers import Settings
from wpcpanel.treatment.kernels.study import PolicyStudy, predictable

# Every method holds T x T matrices.
MOST_PERIODS = 1500


@dataclass(frozen=True)
class Predictable:
    """A study on the `periods`, `entities` and `covariates` at these positions of the whole.

    `unidentified` flags, on its grid, the cells that the untreated ones say nothing about.
    """

    study: PolicyStudy
    periods: Array
    entities: Array
    covariates: Array
    unidentified: Array


def _nothing_left(given: Assignment, study: PolicyStudy, settings: Settings, min_pre: int) -> str:
    """Why no treated cell can be predicted."""
    least = max(min_pre, settings.least_cells)
    fitted = settings.fitted(study)
    factors = f" with n_factors={settings.n_factors}" if settings.least_cells > 2 else ""
    longest = study.untreated.sum(axis=0)[study.targets.any(axis=0)].max()
    if longest < least:
        remedy = f"Pass min_pre={longest}."
        if settings.least_cells > longest:
            remedy = f"Use method='blp', with min_pre={min(min_pre, longest)}."
        if not longest:
            remedy = "It must be 0 before an entity's treatment begins, and not mark the group."
        return (
            f"A treated entity needs {least} untreated periods{factors}, but under "
            f"{given.name!r} none has more than {longest}. {remedy}"
        )
    kind = "untreated" if fitted.all() else "never-treated"
    if study.regions is not None and not np.any(study.targets * study.supported(fitted)):
        return (
            f"Under time_effects_by={given.regions_name!r}, no treated cell has any {kind} entity "
            "in its group and period, so nothing tells the effect from the group's time effect. "
            "Use wider groups, or none."
        )
    if given.counts:
        return (
            "No treated count can be predicted. That takes an entity with untreated periods before "
            f"its treatment, and two untreated entities with {least} untreated periods each."
        )
    if study.never.sum() > 1 and not settings.imputer.usable(study).all():
        return (
            f"method={settings.method!r} needs two never-treated entities without a missing "
            "period, and a treated one with none before it adopts. Use method='blp', or keep the "
            "periods that the entities share."
        )
    remedy = "Add entities that stay untreated, or lower min_pre if that leaves them out."
    if factors or not fitted.all():
        remedy = "method='blp' needs only two entities that aren't yet treated."
    return (
        f"No treated period can be predicted: under {given.name!r}, none has "
        f"{max(2, settings.least_cells)} {kind} entities with {least} untreated periods each, as "
        f"method={settings.method!r} needs{factors}. {remedy}"
    )


def _trimmed(
    given: Assignment, whole: PolicyStudy, settings: Settings, min_pre: int
) -> tuple[PolicyStudy, Array, Array]:
    """Rank the entities, and leave out periods, entities and cells until all have enough."""
    least = max(min_pre, settings.least_cells)
    controls = max(2, settings.least_cells)
    periods = np.arange(len(whole.positions))
    entities = whole.order
    study = whole.take(periods, entities)
    while True:
        t, i = predictable(study.untreated, settings.fitted(study), least, controls)
        study = study.take(t, i)
        periods = periods[t]
        entities = entities[i]
        if not study.targets.any():
            raise IdentificationError(_nothing_left(given, whole, settings, min_pre))
        kept = study.supported(settings.fitted(study)) & settings.imputer.usable(study)
        if np.all(kept | ~(study.untreated | (study.targets > 0))):
            return study, periods, entities
        study = replace(study, untreated=study.untreated & kept, targets=study.targets * kept)


def _check_connected(given: Assignment, study: PolicyStudy, fitted: Array, entities: Array) -> None:
    for g in range(study.by_region.count):
        own = np.flatnonzero(fitted & (study.by_region.codes == g))
        try:
            check_connected(study.untreated[:, own])
        except Disconnected as fault:
            others = "the other entities" if study.regions is None else "the rest of their group"
            raise IdentificationError(
                f"The untreated rows of {given.naming(entities[own[fault.where]])} share no period "
                f"with those of {others}, so nothing ties their levels together. Fit the two "
                "groups separately."
            ) from None


def _check_size(study: PolicyStudy, settings: Settings) -> None:
    t, n = study.untreated.shape
    if t > MOST_PERIODS:
        raise IdentificationError(
            f"The panel has {t:,} periods, and imputation takes at most {MOST_PERIODS:,}: its time "
            "grows as T³. Aggregate the periods, as from days to weeks, or shorten the sample."
        )
    most = max(min(n - study.by_region.count + 1, t) - 2, 0)
    if (settings.n_factors or 0) > most:
        raise IdentificationError(
            f"n_factors={settings.n_factors} is more than {n:,} entities and {t:,} periods can "
            f"carry. The largest that works is {most}."
        )


def _identified(given: Assignment, study: PolicyStudy, broken: Array) -> PolicyStudy:
    """The study without the treated cells that turn on a covariate's unknown coefficient.

    A covariate that is built from the treatment is part of the effect, and costs no cell.
    """
    causes = [k for k in given.plain_covariates if broken[k].any()]
    if not causes:
        return study
    targets = study.targets * ~broken[causes].any(axis=0)
    if not targets.any():
        raise IdentificationError(
            f"No treated cell can be predicted: each turns on the coefficient of a covariate that "
            f"the untreated rows don't determine ({listing(given.covariates[k] for k in causes)}). "
            "Take such covariates out of the formula, or add untreated rows in which they vary."
        )
    return replace(study, targets=targets)


def predictable_part(
    given: Assignment, whole: PolicyStudy, settings: Settings, min_pre: int
) -> Predictable:
    """Cut `whole`, which is the assignment's own study, or that with some cells held out."""
    if settings.imputer.never_treated_only:
        ended = np.any((given.status == 0) & (given.spells.since > 0), axis=0)
        if ended.any():
            raise IdentificationError(
                f"method={settings.method!r} needs a treatment that stays on, but {given.name!r} "
                f"switches off for {given.naming(ended)}. Use method='blp' or 'ife'."
            )
    study, periods, entities = _trimmed(given, whole, settings, min_pre)
    fitted = settings.fitted(study)
    _check_connected(given, study, fitted, entities)
    _check_size(study, settings)
    kept, broken = gls.independent(study, fitted)
    if not kept.all():
        study = _identified(given, study, broken)
        study = replace(study, values=study.values[np.append(True, kept)])
    lost = (whole.targets > 0)[np.ix_(periods, entities)] & (study.targets == 0)
    return Predictable(
        study=study,
        periods=periods,
        entities=entities,
        covariates=np.flatnonzero(kept),
        unidentified=lost | ~study.supported(fitted),
    )
