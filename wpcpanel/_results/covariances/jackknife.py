"""The covariance of the estimates that leave out one group of entities at a time."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wpcpanel._data import group_codes
from wpcpanel._errors import IdentificationError, PanelDataError, listing, warn
from wpcpanel._inference import leave_out
from wpcpanel._inference.estimate import Estimator
from wpcpanel._inference.parallel import run_draws
from wpcpanel._report.progress import Progress
from wpcpanel._results import on_clusters, options
from wpcpanel._results.covariances.base import CovType, entity_clusters, few_sums, group_name
from wpcpanel._results.fitted import Covariance, Fitted
from wpcpanel._solvers.records import Array

_MOST_GROUPS = 50


@dataclass(frozen=True)
class Jackknife(CovType):
    """`groups` are the user's; without them, `n_groups` are formed at random from `seed`."""

    groups: Any = None
    n_groups: int | None = None
    n_jobs: int | None = None
    progress: bool | None = None
    seed: int | None = None

    keywords = ("groups", "n_groups", "n_jobs", "progress", "seed")
    by_entity = True

    def checked(self, recipe: Estimator) -> CovType:
        if self.groups is not None and self.n_groups is not None:
            raise ValueError(
                "groups and n_groups both say how to group the entities. Give only one."
            )
        return replace(
            self,
            n_groups=None
            if self.n_groups is None
            else options.integer("n_groups", self.n_groups, 2),
            n_jobs=options.workers(self.n_jobs),
            seed=recipe.seed if self.seed is None else options.integer("seed", self.seed),
        )

    def _grouping(self, fitted: Fitted) -> tuple[Array, str]:
        """Each entity's group, counted from zero, and what to call the groups."""
        fit = fitted.estimate
        n = fitted.n_clusters
        if self.groups is None:
            own = np.arange(len(fitted.entities)) if fitted.clusters is None else fitted.clusters
            count = min(self.n_groups or _MOST_GROUPS, n)
            if count == n:
                return own, fitted.cluster_name
            of = "" if fitted.clusters is None else f" of {fitted.cluster_name}"
            groups = leave_out.random_groups(fit, own, count, self.seed or 0)
            return groups, f"{count} random groups{of}, seed {self.seed}"
        name = group_name(self.groups)
        codes = group_codes(fitted.data, self.groups)
        given = entity_clusters(codes[np.ix_(*fit.kept)], fit.panel.observed)
        if given is None or not given.any():
            raise PanelDataError(
                f"The jackknife leaves out whole entities, so {name!r} must be constant within "
                "each entity, and have two values or more. For other groups use cov_type='cluster'."
            )
        return given, name

    def compute(self, fitted: Fitted) -> Covariance:
        fit = fitted.estimate
        groups, name = self._grouping(fitted)
        count = int(groups.max()) + 1
        notes = []
        task = leave_out.LeaveOut(fit.panel, groups, fit.refit(same_threshold=True))
        with Progress("Jackknife", self.progress, count) as bar:
            replicates = np.array(run_draws(task, count, 0, self.n_jobs, bar.advance))
        failed = np.flatnonzero(np.isnan(replicates).any(axis=1))
        if len(failed):
            text = (
                f"{len(failed)} of {count} jackknife fits failed or didn't converge, without "
                f"{listing(fitted.entities[np.isin(groups, failed)])}."
            )
            remedy = "Use fewer factors, or smaller groups."
            if len(failed) > min(count / 2, count - 2):
                raise IdentificationError(f"{text} {remedy}")
            text += f" The standard errors leave those fits out, and may be too small. {remedy}"
            notes.append(warn("failed_draws", text))
        alone = [k for group in failed for k in task.unidentified(int(group))]
        matrix = leave_out.covariance(replicates, fit.params, alone)
        few = on_clusters.few_by_entity(fitted, groups)
        notes += few_sums(fitted, few, matrix, own_groups=self.groups is not None)
        return self.result(matrix, name, over_time=True, df=count - 1, notes=tuple(notes))
