"""Each entity's regression on the trend terms and the factors, over its own periods."""

from __future__ import annotations

import numpy as np

from wpcpanel._solvers.effects import orthonormal, trend_terms
from wpcpanel._solvers.incomplete.metric import Metric
from wpcpanel._solvers.records import Array, Panel


def entity_regressions(panel: Panel, factors: Array) -> tuple[Array, Array, Array]:
    """The columns H = [D, F], the roots s of the cell weights, and (H' diag(s²) H)⁻¹.

    The last two have a leading axis for the entities, of length one in a complete panel.
    """
    columns = np.hstack([np.sqrt(len(factors)) * orthonormal(trend_terms(panel)), factors])
    weights = np.ones((1, len(factors))) if panel.cell_weights is None else panel.cell_weights.T
    return columns, np.sqrt(weights), np.linalg.pinv(Metric(weights).gram(columns), hermitian=True)


def period_columns(panel: Panel, loadings: Array) -> tuple[Array, Array]:
    """The columns [G, Λ] of each period's regression, scaled to length one, and Λ's lengths."""
    columns = np.hstack([panel.group_terms, loadings])
    lengths = np.linalg.norm(columns, axis=0)
    lengths[lengths == 0] = 1  # an exact fit can leave a factor with no loadings
    return columns / lengths, lengths[panel.n_time_terms :]
