"""The check for delayed effects: each regressor's past is added to the fit.

    past_it = (x_i,t-1 + x_i,t-2 + x_i,t-3) / 3

If the effect is instant, the past has a coefficient of zero. The fit keeps its r and its weights.
With instruments the check is made only if those of the larger fit are strong.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from wpcpanel._inference.clusters import effective_clusters, with_design_effect
from wpcpanel._instruments.kernels.instrument_tests import first_stage, is_strong
from wpcpanel._solvers.faults import Absorbed, Collinear, Fault
from wpcpanel._solvers.problem import set_up
from wpcpanel._solvers.records import Array, Panel
from wpcpanel._wpc.kernels import leverage
from wpcpanel._wpc.kernels.recipe import WPCEstimate
from wpcpanel._wpc.kernels.step import least_squares

LAGS = 3


def past(panel: Panel, columns: Array) -> Array:
    """Those regressors' pasts. A missing value repeats the latest one, or else the first."""
    observed, (t, n) = panel.observed, panel.shape
    latest = np.maximum.accumulate(np.where(observed, np.arange(t)[:, None], 0), axis=0)
    latest = np.maximum(latest, observed.argmax(axis=0))
    x = panel.values[1 + columns]
    x = x if observed.all() else x[:, latest, np.arange(n)]
    earlier = np.searchsorted(
        panel.positions, panel.positions - np.arange(1, LAGS + 1)[:, None], "right"
    )
    return sum(x[:, periods] for periods in (earlier - 1).clip(0)) * observed / LAGS


def _with_pasts(panel: Panel, columns: Array) -> Panel:
    """An endogenous regressor's past is endogenous too, and the instruments' pasts serve it."""
    larger = replace(panel, values=np.concatenate([panel.values, past(panel, columns)]))
    if not len(added := np.flatnonzero(np.isin(columns, panel.endogenous))):
        return larger
    V = panel.reduced_form()
    own = np.arange(V.n_regressors)[-panel.n_instruments :]
    instruments = np.concatenate([V.values[1 + own], past(V, own)])
    endogenous = (*panel.endogenous, *(panel.n_regressors + added).tolist())
    return replace(larger, instruments=instruments, endogenous=endogenous)


def delayed_effects(fit: WPCEstimate, columns: Array, clusters: Array | None) -> Array:
    """For each of `columns`: its past's coefficient, standard error and effective clusters."""
    d, found = len(fit.params), np.full((3, len(columns)), np.nan)
    tested = np.arange(len(columns))
    options = replace(fit.recipe.solver, n_starts=1, tol=1e-6, rough=True, coarse=True)
    while len(tested):
        panel = _with_pasts(fit.panel, columns[tested])
        start = replace(fit.final.solution, params=np.append(fit.params, np.zeros(len(tested))))
        try:
            if panel.df_resid(fit.r) < 1:
                break
            step = least_squares(set_up(panel, fit.weight, coarse=True), fit.r, options, [start])
            if step.solution.status != "converged":
                break
            larger = replace(
                fit, recipe=replace(fit.recipe, solver=options), panel=panel, final=step
            )
            if panel.n_instruments and not is_strong(first_stage(larger, clusters)).all():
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
