"""The check for delayed effects: each regressor's past is added to the fit.

If the effect is instant, the past has a coefficient of zero. The fit keeps its r and its weights.
The check is made only if the larger fit is well identified.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from wpcpanel._inference.clusters import effective_clusters, with_design_effect
from wpcpanel._solvers.faults import Absorbed, Collinear, Fault
from wpcpanel._solvers.records import Array
from wpcpanel._wpc.kernels import leverage
from wpcpanel._wpc.kernels.recipe import WPCEstimate
from wpcpanel._wpc.kernels.step import least_squares


def delayed_effects(fit: WPCEstimate, columns: Array, clusters: Array | None) -> Array:
    """For each of `columns`: its past's coefficient, standard error and effective clusters."""
    d = len(fit.params)
    found = np.full((3, len(columns)), np.nan)
    tested = np.arange(len(columns))
    options = replace(fit.recipe.solver, n_starts=1, tol=1e-6, rough=True, coarse=True)
    while len(tested):
        panel = fit.recipe.with_pasts(fit.panel, columns[tested])
        start = replace(fit.final.solution, params=np.append(fit.params, np.zeros(len(tested))))
        try:
            if panel.df_resid(fit.r) < 1:
                break
            problem = fit.recipe.set_up(panel, fit.weight, coarse=True)
            step = least_squares(problem, fit.r, options, [start])
            del problem  # it holds a copy of the data
            if step.solution.status != "converged":
                break
            larger = replace(
                fit, recipe=replace(fit.recipe, solver=options), panel=panel, final=step
            )
            if not fit.recipe.is_well_identified(larger, clusters):
                break
            V = with_design_effect(leverage.cr3(larger, clusters), larger.contributions(), clusters)
        except (Absorbed, Collinear) as fault:
            tested = np.delete(tested, max(*fault.where, d) - d)  # this past adds nothing
        except Fault:
            break
        else:
            counts = effective_clusters(larger, clusters)
            found[:, tested] = step.params[d:], np.sqrt(np.diag(V))[d:], counts[d:]
            break
    return found
