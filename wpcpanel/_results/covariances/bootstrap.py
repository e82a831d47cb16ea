"""The covariance of bootstrap draws."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from wpcpanel._errors import IdentificationError, Note, warn
from wpcpanel._inference import resampling
from wpcpanel._inference.estimate import ERROR_MODEL, Estimator
from wpcpanel._inference.parallel import run_draws
from wpcpanel._report.progress import Progress
from wpcpanel._results import on_clusters, options
from wpcpanel._results.covariances.base import MANY_PERIODS, CovType, few_sums, without_zeros
from wpcpanel._results.fitted import Covariance, Fitted
from wpcpanel._solvers.records import Array

_SCHEMES = ("parametric", "wild", "recursive", "entity")
_FEW_BLOCKS = 10


@dataclass(frozen=True)
class Bootstrap(CovType):
    """`scheme` and `seed` None follow the fit. The draws carry the small-sample factor already.

    This class draws entities. An estimator with a model of its errors adds the other schemes.
    """

    scheme: str | None = None
    reps: int = 499
    block_length: int = 1
    n_jobs: int | None = None
    progress: bool | None = None
    seed: int | None = None
    scheme_given: bool = False

    keywords = ("scheme", "reps", "block_length", "n_jobs", "progress", "seed")

    @property
    def needs(self) -> str | None:
        return None if self.scheme == "entity" else ERROR_MODEL

    @property
    def by_entity(self) -> bool:
        return self.scheme == "entity"

    @property
    def thresholded(self) -> bool:
        return self.scheme == "parametric"

    def checked(self, recipe: Estimator) -> CovType:
        scheme = recipe.bootstrap if self.scheme is None else self.scheme
        scheme = options.choice("scheme", scheme, _SCHEMES)
        if options.integer("block_length", self.block_length, 1) > 1 and scheme != "wild":
            raise ValueError(f"block_length applies to scheme='wild', not to {scheme!r}.")
        return replace(
            self,
            scheme=scheme,
            scheme_given=self.scheme is not None,
            reps=options.integer("reps", self.reps, 2),
            n_jobs=options.workers(self.n_jobs),
            seed=recipe.seed if self.seed is None else options.integer("seed", self.seed),
        )

    def draw(self, fitted: Fitted) -> resampling.Draw:
        """The function from a seed to a draw of β."""
        assert self.by_entity
        return resampling.entity_draw(fitted.estimate, fitted.clusters)

    def doubts(self, fitted: Fitted) -> list[Note]:
        """Warn of what the scheme assumes, and these data contradict."""
        return []

    def remedy_for_failures(self, fitted: Fitted) -> str:
        """What to do if draws fail."""
        return "Use fewer factors, threshold='cv', or another scheme."

    def compute(self, fitted: Fitted) -> Covariance:
        fit = fitted.estimate
        n_blocks = int(resampling.time_blocks(fit.panel.positions, self.block_length).max()) + 1
        if n_blocks < 2:
            raise ValueError(
                f"block_length={self.block_length} covers all the periods. Use a shorter one."
            )
        draws = self._draws(fitted)
        good = draws[~np.isnan(draws).any(axis=1)]
        notes = self._on_failures(fitted, len(good))
        deviations = good - good.mean(axis=0)
        matrix = without_zeros(fitted, deviations.T @ deviations / (len(good) - 1))

        # Tests count whatever is resampled: clusters, or blocks of periods.
        details = [str(self.scheme)]
        if self.by_entity:
            df = fitted.n_clusters - 1
            few = on_clusters.few_by_entity(fitted, fitted.clusters)
            details = [fitted.cluster_name]
        elif self.scheme == "parametric":
            df = None
            few = []
        else:
            df = n_blocks - 1
            few = on_clusters.few_in_all(n_blocks, "blocks of periods to flip", _FEW_BLOCKS)
        if self.block_length > 1:
            details.append(f"blocks of {self.block_length}")
        notes += few_sums(fitted, few, matrix)
        notes += self.doubts(fitted)
        long_blocks = self.block_length > 1 and len(fitted.periods) >= MANY_PERIODS
        return self.result(
            matrix,
            *details,
            f"{len(good)} draws",
            f"seed {self.seed}",
            over_time=self.by_entity or long_blocks,
            across_entities=not self.by_entity,
            df=df,
            draws=draws,
            notes=tuple(notes),
        )

    def _draws(self, fitted: Fitted) -> Array:
        """β in each draw, NaN where the fit failed."""
        with Progress("Bootstrap", self.progress, self.reps) as bar:
            task = self.draw(fitted)
            return np.array(run_draws(task, self.reps, self.seed or 0, self.n_jobs, bar.advance))

    def _on_failures(self, fitted: Fitted, n_good: int) -> list[Note]:
        """Warn of the draws that failed, or refuse if most did."""
        if n_good == self.reps:
            return []
        text = f"{self.reps - n_good} of {self.reps} bootstrap draws failed or didn't converge."
        remedy = self.remedy_for_failures(fitted)
        if n_good < max(2, self.reps / 2):
            raise IdentificationError(f"{text} {remedy}")
        text += f" The standard errors leave them out, and may be too small. {remedy}"
        return [warn("failed_draws", text)]
