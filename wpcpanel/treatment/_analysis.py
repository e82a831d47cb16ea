"""From a study to a fit and its replicates."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from wpcpanel._errors import IdentificationError
from wpcpanel._report.progress import Progress
from wpcpanel._solvers.faults import Fault, TooLarge
from wpcpanel._solvers.records import Array
from wpcpanel._solvers.threads import one_thread
from wpcpanel.treatment._assignment import Assignment
from wpcpanel.treatment._refusals import check_fit, check_outcome
from wpcpanel.treatment._sample import predictable_part
from wpcpanel.treatment.kernels.cells import GroupedCells
from wpcpanel.treatment.kernels.imputers import Done, Settings
from wpcpanel.treatment.kernels.means import Groups, Means, means
from wpcpanel.treatment.kernels.replicates import Replicates
from wpcpanel.treatment.kernels.study import Choice, Imputation, PolicyStudy


@dataclass(frozen=True)
class Analysis:
    """A fit to the part of a study that can be predicted.

    `periods`, `entities` and `covariates` are the positions of those that it keeps, the entities
    by their ranks. `unidentified` flags the kept cells that have no prediction. `choice` is how r
    was chosen.
    """

    settings: Settings
    periods: Array
    entities: Array
    covariates: Array
    study: PolicyStudy
    fit: Imputation
    replicates: Replicates
    unidentified: Array | None = None
    choice: Choice | None = None

    def cut(self, grid: Array) -> Array:
        """The kept part of a grid of all the periods and entities."""
        return grid[np.ix_(self.periods, self.entities)]

    def groups(self, cells: GroupedCells) -> Groups:
        """These groups of cells, with this fit's replicates."""
        return Groups(self.replicates, cells)

    def means(self, groups: Groups, alpha: float) -> Means:
        """The mean gap in each group of cells."""
        with one_thread(strict=False):
            return means(self.fit, groups, alpha, self.settings.seed)

    def overall(self, alpha: float) -> Means:
        """The mean over all the predicted cells."""
        labels = np.broadcast_to(0.0, self.study.targets.shape)
        cells = GroupedCells.of(self.study, labels)[1]
        return self.means(self.groups(cells), alpha)


def _fit(study: PolicyStudy, settings: Settings) -> Done:
    try:
        return settings.imputer.fit(study, settings, partial(Progress, show=settings.progress))
    except TooLarge:
        raise IdentificationError(
            f"Too many entities each lack many periods, not all at the end, for method="
            f"{settings.method!r} on {len(study.positions):,} periods: it would take hours. "
            "Aggregate the periods, as from days to weeks, or use fit('ife', 0)."
        ) from None
    except Fault:
        raise IdentificationError(
            f"The untreated cells don't determine method={settings.method!r} with n_factors="
            f"{settings.n_factors}: they overlap too little, or fewer factors fit them exactly. "
            "Use fewer, or method='blp'."
        ) from None


@one_thread(strict=False)
def analyse(given: Assignment, whole: PolicyStudy, settings: Settings, min_pre: int) -> Analysis:
    """Fit `whole`, which is the assignment's own study, or that with some cells held out.

    If the fit with a chosen r is refused, the choice is made again among fewer factors.
    """
    imputer = settings.imputer
    by_default = settings.n_factors is None
    part = predictable_part(given, whole, settings, min_pre)
    choice = None
    if by_default:
        choice = imputer.choose(part.study, settings, partial(Progress, show=settings.progress))
    while True:
        try:
            if choice is not None:
                # r factors may need more untreated cells than some periods have.
                settings = replace(settings, n_factors=choice.n_factors)
                part = predictable_part(given, whole, settings, min_pre)
            fit, replicate = _fit(part.study, settings)
            if by_default and choice is None:
                choice = imputer.chosen(fit)
            check_fit(given, part, settings, fit)
            break
        except IdentificationError:
            if choice is None or not choice.n_factors:
                raise
            choice = choice.among_fewer()
    check_outcome(given, part.study, fit)
    return Analysis(
        settings=replace(settings, n_factors=fit.n_factors),  # the held-out tests keep this r
        periods=part.periods,
        entities=part.entities,
        covariates=part.covariates,
        study=part.study,
        fit=fit,
        replicates=replicate(),
        unidentified=part.unidentified,
        choice=choice,
    )


@one_thread(strict=False)
def att_with(given: Assignment, fitted: Analysis, min_pre: int, r: int) -> float:
    """The ATT with r factors and the same options otherwise; NaN if that fit is refused."""
    if fitted.choice is not None and r in fitted.choice.passed_over:
        return np.nan
    study = fitted.study
    fit = fitted.fit
    if r != fit.n_factors:
        settings = replace(fitted.settings, n_factors=r)
        try:
            part = predictable_part(given, given.study, settings, min_pre)
            study = part.study
            fit = _fit(study, settings)[0]
            check_fit(given, part, settings, fit)
        except IdentificationError:
            return np.nan
    return float(fit.effect(partial(np.average, weights=study.targets)))
