"""Of factors that are weak or missed (see benchmarks/weak_note.py), or absorb a regressor."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import pandas as pd

from wpcpanel._errors import Note, listing
from wpcpanel._inference import tails
from wpcpanel._report.table import percent
from wpcpanel._results.fitted import Fitted, threads_for
from wpcpanel._solvers.records import Solution
from wpcpanel.panel.diagnostics.kernels import stability

# A move matters beyond so many of the reported standard errors, and is tested at this level.
_MATTERS = 2
_LEVEL = 0.05
_SURVIVAL = 0.01


def _remedy(fitted: Fitted, most: int) -> str:
    """The call to compare with. The intervals for weak factors know no groups of entities."""
    fit = fitted.estimate
    if fitted.n_clusters < len(fitted.entities):
        return f"sensitivity(cluster={fitted.cluster_name!r})"
    if fit.panel.cell_weights is not None or fitted.data.endogenous:
        return "sensitivity()"
    return f"weak_factor_intervals({most})"


def on_moves(fitted: Fitted, moves: pd.DataFrame, larger: Mapping[int, Solution]) -> Iterator[Note]:
    """Of slopes whose `moves`, in standard errors at each of the `larger` fits, are no chance.

    The reported standard errors may be too small, and say nothing of the noise that more factors
    add. So each move is also tested against its own, at a level shared among the slopes.
    """
    fit = fitted.estimate
    names = list(fitted.data.exog_names)
    sizes = moves.abs()
    critical = tails.critical_value(_LEVEL / max(len(sizes), 1), fitted.n_clusters - 1)
    for r in sizes.columns[(sizes > _MATTERS).any()]:
        with threads_for(fit.panel):
            statistics = stability.t_statistics(fit, r, larger[r], fitted.clusters)
        sizes[r] = sizes[r].where(pd.Series(statistics, names).abs() > critical, 0.0)
    largest = sizes.max().max() if sizes.size else 0
    if largest > _MATTERS:
        r = sizes.max().idxmax()
        yield Note(
            "weak_factors",
            f"Factors may be weak or missed: {sizes[r].idxmax()} moves by {largest:.1f} standard "
            f"errors with n_factors={r}. Compare model.{_remedy(fitted, max(larger))}.",
        )


def on_survival(survival: pd.Series) -> Iterator[Note]:
    """Of regressors that the factors nearly absorb."""
    thin = survival[survival < _SURVIVAL].sort_values()
    if len(thin):
        yield Note(
            "weak_identification",
            f"The factors leave only {percent(thin.min())} of {listing(thin.index, 1)}: see "
            "model.sensitivity().",
        )
