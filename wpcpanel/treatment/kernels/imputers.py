"""The methods of imputation. Each says what it needs, and fits a study."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np

from wpcpanel._inference.parallel import run_draws
from wpcpanel._solvers.records import Array
from wpcpanel.treatment.kernels import counts, folds, gls, refits, synthetic
from wpcpanel.treatment.kernels.blp import blp
from wpcpanel.treatment.kernels.least_squares import FactorRegression, fit_without, impute
from wpcpanel.treatment.kernels.projector import Projector
from wpcpanel.treatment.kernels.replicates import Replicates
from wpcpanel.treatment.kernels.shifts import TimeShifts
from wpcpanel.treatment.kernels.study import Choice, Imputation, PolicyStudy

# Opens a progress bar, given its label and its `total`.
Watch = Callable[..., Any]
# A fit, and the call that makes its replicates.
Done = tuple[Imputation, Callable[[], Replicates]]
# BIC counts as nearly tied within this much, which is short of strong evidence.
_TIED = 6.0


@dataclass(frozen=True)
class Settings:
    """The checked options of a fit. `n_factors` None is still to be chosen.

    `variant` says how a saved fit differs from today's method, for the header to show.
    """

    method: str
    n_factors: int | None
    seed: int
    n_jobs: int | None
    progress: bool | None
    variant: str = ""

    @property
    def imputer(self) -> Imputer:
        """The method itself."""
        return Poisson() if self.method == "poisson" else METHODS[self.method]

    @property
    def least_cells(self) -> int:
        """The untreated cells that an entity needs: with free loadings, one to spare."""
        return (
            self.n_factors + 2
            if self.imputer.free_loadings and self.n_factors
            else self.imputer.least_cells
        )

    def run(self, watch: Watch, label: str, task: Callable[..., Any], count: int) -> list[Any]:
        """Call `task` with each of `count` seeds, on the user's workers."""
        with watch(label, total=count) as bar:
            return run_draws(task, count, self.seed, self.n_jobs, bar.advance)

    def fitted(self, study: PolicyStudy) -> Array:
        """Flags for the entities from which β, α and the factors are estimated."""
        return study.never | (not self.imputer.never_treated_only)


@dataclass(frozen=True)
class Imputer:
    """A method, and the rules that it follows unless it says otherwise.

    With `free_loadings` each entity's loadings are unrestricted. If it `weighs_entities`, it finds
    precision weights. `criterion` names what chooses its r, if it has one. It `refuses` the options
    that it can't honour.
    """

    never_treated_only: bool = False
    free_loadings: ClassVar[bool] = False
    weighs_entities: ClassVar[bool] = False
    least_cells: ClassVar[int] = 1
    criterion: ClassVar[str] = ""
    refuses: ClassVar[tuple[str, ...]] = ()

    def usable(self, study: PolicyStudy) -> Array:
        """Flags for the entities whose pattern of cells the method can take."""
        return np.ones(len(study.never), bool)

    def choose(self, study: PolicyStudy, settings: Settings, watch: Watch) -> Choice | None:
        """The number of factors, if that must be settled before the fit."""
        return None

    def fit(self, study: PolicyStudy, settings: Settings, watch: Watch) -> Done:
        """Predict the treated cells."""
        raise NotImplementedError

    def chosen(self, fit: Imputation) -> Choice | None:
        """The number of factors, if the fit itself chose it."""
        if fit.scores is None:
            return None
        return Choice(fit.n_factors, fit.scores, tied=fit.scores < fit.scores.min() + _TIED)

    def residuals(self, study: PolicyStudy, fit: Imputation) -> Array:
        """The outcome less its prediction, in every cell."""
        return fit.gaps


class BestLinear(Imputer):
    """The best linear predictor."""

    weighs_entities = True
    criterion = "BIC"

    def fit(self, study: PolicyStudy, settings: Settings, watch: Watch) -> Done:
        """By the EM algorithm."""
        with watch("Fitting") as bar:
            fit = blp(study, settings.n_factors, bar.advance)
        return fit, partial(TimeShifts, study, fit)


class LeastSquares(Imputer):
    """Least squares with r factors. If the two-way effects fit exactly, it has none to find."""

    free_loadings = True
    criterion = "CV"

    def choose(self, study: PolicyStudy, settings: Settings, watch: Watch) -> Choice | None:
        """By cross-validation."""
        if gls.is_additive(study):
            return None
        run = partial(settings.run, watch, "Choosing r")
        return folds.cross_validate(study, settings.fitted(study), settings.seed, run)

    def fit(self, study: PolicyStudy, settings: Settings, watch: Watch) -> Done:
        """Without factors the fit is linear, and its jackknife has a closed form."""
        fitted = settings.fitted(study)
        r = settings.n_factors or 0
        if not r or gls.is_additive(study):
            fit = gls.two_way(study, fitted)
            return fit, partial(TimeShifts, study, fit)
        common = FactorRegression(study, fitted).solve(r)

        def replicate() -> Replicates:
            parts = refits.deal(study, settings.seed) if study.parts is None else study.parts
            again = partial(fit_without, study, fitted, common)
            commons = refits.refit(parts, again, partial(settings.run, watch, "Refitting"))
            return refits.Refits(study, parts, commons, free=common.free, fitted=fitted)

        return impute(study, common), replicate

    def residuals(self, study: PolicyStudy, fit: Imputation) -> Array:
        """The untreated cells aren't reproduced."""
        return Projector(study.cell_weights, fit.free).residuals(fit.deviations)


class SyntheticDiD(Imputer):
    """Synthetic difference-in-differences. It has no factors, and picks its own controls."""

    least_cells = 2
    refuses = ("n_factors", "time_effects_by")

    def usable(self, study: PolicyStudy) -> Array:
        """Those without a hole where the weights are fitted."""
        return synthetic.complete_entities(study)

    def residuals(self, study: PolicyStudy, fit: Imputation) -> Array:
        """Only the treated cells are predicted."""
        return np.where(study.untreated | (study.targets > 0), fit.gaps, np.nan)

    def fit(self, study: PolicyStudy, settings: Settings, watch: Watch) -> Done:
        """Cohort by cohort."""
        fit, replicates = synthetic.sdid(study)
        return fit, lambda: replicates


class Poisson(Imputer):
    """The method for counts, which `family` chooses."""

    def usable(self, study: PolicyStudy) -> Array:
        """A level comes from the periods before the treatment."""
        return counts.has_a_past(study)

    def residuals(self, study: PolicyStudy, fit: Imputation) -> Array:
        """Only the treated cells are predicted."""
        return np.where(study.untreated | (study.targets > 0), fit.gaps, np.nan)

    def fit(self, study: PolicyStudy, settings: Settings, watch: Watch) -> Done:
        """From each entity's recent level."""
        fit = counts.poisson(study)
        parts = refits.deal(study, settings.seed, counts.MOST_PARTS)
        return fit, partial(counts.CountRefits, study, fit, parts)


METHODS = {
    "blp": BestLinear(),
    "ife": LeastSquares(),
    "gsynth": LeastSquares(never_treated_only=True),
    "sdid": SyntheticDiD(never_treated_only=True),
}
