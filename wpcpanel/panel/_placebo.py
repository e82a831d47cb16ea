"""The placebo test, as the user sees it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from wpcpanel._errors import IdentificationError, Note, listing, warn
from wpcpanel._inference import placebos as dealing
from wpcpanel._inference import sandwiches
from wpcpanel._inference.clusters import effective_clusters
from wpcpanel._inference.estimate import LEVERAGE
from wpcpanel._inference.parallel import run_draws
from wpcpanel._report.plots.histograms import histograms
from wpcpanel._report.progress import Progress
from wpcpanel._report.summary import Displayed, Summary
from wpcpanel._report.table import Table, fixed
from wpcpanel._results import options
from wpcpanel._results.fitted import Fitted
from wpcpanel._results.on_clusters import FEW_EFFECTIVE
from wpcpanel._solvers.records import Array
from wpcpanel._wpc.kernels import error_model, leverage
from wpcpanel._wpc.kernels.recipe import WPCEstimate

_MOST_CELLS = 0.75


class PlaceboTest(Displayed):
    """The result of `PanelIFEResults.placebo_test`.

    Attributes
    ----------
    tvalues : Series
        The sample's t statistic of each coefficient tested, computed as in the draws.
    draws : DataFrame
        The t statistics of each draw; NaN where its fit failed.
    notes : list of str
    """

    def __init__(self, tvalues: pd.Series, draws: pd.DataFrame, notes: list[Note]) -> None:
        self.tvalues = tvalues
        self.draws = draws
        self.notes = notes

    @property
    def pvalues(self) -> pd.Series:
        """The share of the draws, the sample among them, whose t is as far from zero as its own."""
        values = dealing.pvalues(self.draws.to_numpy(), self.tvalues.to_numpy())
        return pd.Series(values, self.tvalues.index.copy(), name="pvalues")

    def plot(self, *, ax: Any = None) -> Any:
        """Draw a histogram of each coefficient's placebo t statistics, with the sample's.

        Parameters
        ----------
        ax : Axes or array of Axes, optional
            One for each coefficient.

        Returns
        -------
        array of Axes
            Or `ax`, if it was given.
        """
        return histograms(self.draws, self.tvalues, self.pvalues, ax)

    def summary(self) -> Summary:
        """Each t statistic, the size that 5% of the placebos exceed, and the p-value."""
        columns = {
            "t": self.tvalues,
            "placebo |t|, 95%": self.draws.abs().quantile(0.95),
            "p-value": self.pvalues,
        }
        table = Table.from_frame(pd.DataFrame(columns), dict.fromkeys(columns, fixed(3)))
        return Summary("Placebo Test", [table], self.notes)


def _dealt_names(fitted: Fitted, names: Sequence[str], named: bool) -> list[str]:
    """Those of `names` that can be dealt out. One that can't is an error if the user `named` it."""
    data = fitted.data
    differs = dealing.differs_between_entities(fitted.estimate.panel)
    common = [name for name in names if not differs[data.exog_names.index(name)]]
    if (named and common) or len(common) == len(names):
        raise ValueError(
            f"{listing(common) or 'The model'} has the same path in every entity, so dealing it "
            "out tests nothing. Name a regressor that differs between entities in terms=."
        )
    endogenous = [name for name in names if name in data.endogenous]
    if endogenous:
        raise ValueError(
            f"{listing(endogenous)} is endogenous, so its paths aren't as good as dealt at random. "
            "Use results.anderson_rubin(), or name exogenous regressors in terms=. To deal out the "
            "instruments, fit the outcome on them, without brackets, and test that fit."
        )
    lagged = [name for name in names if name in data.lagged_outcome]
    if lagged:
        raise ValueError(
            f"{listing(lagged)} is the outcome's own past, which can't be dealt to other entities. "
            "Name the other regressors in terms=."
        )
    return [name for name in names if name not in common]


def _unadjusted(fit: WPCEstimate, clusters: Array) -> Array:
    return error_model.unadjusted(fit)


def _studentizer(
    fit: WPCEstimate, columns: Array, clusters: Array
) -> tuple[str, Callable[[WPCEstimate, Array], Array]]:
    """The covariance behind the t statistics, and its name."""
    name = "cr3"
    clustered = leverage.cr3
    if LEVERAGE not in fit.recipe.offers:
        name = "clustered"
        clustered = sandwiches.by_entity
    # Clustered standard errors are mostly noise where few clusters identify a coefficient.
    few = effective_clusters(fit, clusters)[columns].min() < FEW_EFFECTIVE
    if few or np.isnan(np.diag(clustered(fit, clusters))[columns]).any():
        return "unadjusted", _unadjusted
    return name, clustered


def placebo_test(
    fitted: Fitted,
    asked: Sequence[str] | None,
    reps: Any,
    seed: Any,
    n_jobs: Any,
    progress: bool | None,
) -> PlaceboTest:
    """Deal out the regressors that are `asked` for, or all that can be, and refit `reps` times."""
    data = fitted.data
    fit = fitted.estimate
    reps = options.integer("reps", reps, 1)
    seed = options.integer("seed", seed)
    names = _dealt_names(fitted, data.exog_names if asked is None else asked, asked is not None)
    if not fit.converged:
        raise IdentificationError("The fit didn't converge, so there is no estimate to test.")
    columns = np.array([data.exog_names.index(name) for name in names])
    clusters = np.arange(len(fitted.entities)) if fitted.clusters is None else fitted.clusters
    kind, covariance = _studentizer(fit, columns, clusters)
    # The draws are exchangeable with the sample only if each looks as hard for its minimum.
    refit = fit.refit(same_threshold=True, search=True)
    members = dealing.members(fit, fitted.clusters)
    task = dealing.PlaceboDraw(fit.panel, columns, refit, covariance, clusters, members)
    with Progress("Placebos", fitted.progress if progress is None else progress, reps) as bar:
        draws = np.array(run_draws(task, reps, seed, options.workers(n_jobs), bar.advance))
    by = "" if fitted.clusters is None else f", by whole clusters of {fitted.cluster_name!r}"
    text = (
        f"In each of {reps} draws (seed {seed}) the entities' paths of these regressors were dealt "
        f"out at random{by}, and the model was fitted again with r = {fit.r}. The t statistics use "
        f"{kind} standard errors. The hypothesis is no effect on any entity; the "
        "test assumes that the paths were as good as dealt at random."
    )
    notes = [Note("key", text)]
    share = dealing.share_kept(fit.panel)
    if share < _MOST_CELLS:
        text = (
            f"The entities' periods overlap so little that a draw keeps only {share:.0%} of the "
            "cells, and may not resemble the sample. Test on a more balanced part of the panel."
        )
        notes.append(warn("little_overlap", text))
    failed = int(np.isnan(draws).any(axis=1).sum())
    if failed:
        text = f"{failed} of {reps} placebo fits failed or didn't converge."
        if failed > reps / 2:
            raise IdentificationError(
                f"{text} With missing cells, a draw keeps only the periods that an entity shares "
                "with the path that it is given. Use fewer factors, or a balanced part of the "
                "panel."
            )
        notes.append(warn("failed_draws", f"{text} The p-values leave them out."))
    return PlaceboTest(
        pd.Series(task.statistics(fit), list(names), name="tvalues"),
        pd.DataFrame(draws, columns=list(names)).rename_axis("draw"),
        notes,
    )
