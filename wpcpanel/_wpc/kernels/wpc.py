"""Weighted principal components (the paper's section 5.1).

    y_it = x_it'β + λ_i'f_t + μ_i + α_t + δ_i'(t, t²) + u_it

β minimises Σ_t u_t' W u_t, jointly with the factors, the loadings, the effects and the trends.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

from wpcpanel._solvers import faults, pattern
from wpcpanel._solvers.records import Panel, Starts, Tick, no_tick
from wpcpanel._solvers.weights import Weight
from wpcpanel._wpc.kernels.recipe import Recipe, WPCEstimate
from wpcpanel._wpc.kernels.residuals import Errors
from wpcpanel._wpc.kernels.selection import choose_factors
from wpcpanel._wpc.kernels.step import least_squares


@dataclass(frozen=True)
class WPC(Recipe):
    """Bai and Liao's estimator."""

    def fit(
        self, panel: Panel, starts: Starts = (), final_starts: Starts = (), tick: Tick = no_tick
    ) -> WPCEstimate:
        """PC, then W from its residuals, then least squares under that W."""
        options = replace(self.solver, tick=tick)
        unweighted = self.problems(panel, Weight(panel.shape[1]))

        # Choose r, and drop the periods and entities that r factors would fit exactly.
        r, path = choose_factors(unweighted, self.n_factors, options, self.path)
        starts = [*starts, path.solutions[r]] if path else starts
        panel, periods, entities = pattern.trim(panel, r)
        method = self.method.suited(panel, r)
        correction = self.correction.suited(panel, r) if self.correction else None

        with faults.among(entities):
            # 1. Fit with W = I.
            pilot = options
            if method.weighted and panel.cell_weights is not None:
                # With missing cells a search is dear, so only the fit that is reported has one.
                pilot = replace(options, n_starts=options.n_starts or len(starts) + 1)
            first = final = least_squares(
                unweighted.at(r), r, pilot, starts, correction, last=not method.weighted
            )
            del unweighted  # it holds a copy of the data

            # 2. Estimate the errors' covariance Σ̃ from the residuals, and W from Σ̃.
            errors = Errors.of(panel, first.parts.resid, self.thresholding)
            weight = method.take(entities).weight(errors, tick)

            # 3. Fit again under W, which stays fixed.
            if method.weighted:
                starts = [*final_starts, first.solution]
                final = least_squares(
                    self.set_up(panel, weight), r, options, starts, correction, earlier=first
                )
        recipe = replace(self, method=method, correction=correction)
        return WPCEstimate(
            recipe=recipe,
            panel=panel,
            kept=(periods, entities),
            path=path,
            first=first,
            errors=errors,
            weight=weight,
            final=final,
        )
