"""The bootstrap beside a lagged outcome. It serves a fit with or without a correction."""

from __future__ import annotations

from dataclasses import replace

from wpcpanel._dynamics.kernels.recursive import recursive_draw
from wpcpanel._errors import Note, listing
from wpcpanel._inference.resampling import Draw
from wpcpanel._results.fitted import Covariance, Fitted
from wpcpanel._results.lags import outcome_lags
from wpcpanel._results.on_clusters import narrow_warning
from wpcpanel._wpc.covariances import ErrorBootstrap


class RecursiveBootstrap(ErrorBootstrap):
    """The bootstrap, with the recursive scheme too."""

    def _holds_lag(self, fitted: Fitted) -> bool:
        return bool(fitted.data.lagged_outcome) and self.scheme in ("parametric", "wild")

    def compute(self, fitted: Fitted) -> Covariance:
        if self._holds_lag(fitted) and not self.scheme_given:
            return replace(self, scheme="recursive").compute(fitted)
        return super().compute(fitted)

    def draw(self, fitted: Fitted) -> Draw:
        if self.scheme != "recursive":
            return super().draw(fitted)
        lags = outcome_lags(fitted.data, "The recursive bootstrap")
        return recursive_draw(fitted.estimate, lags)

    def doubts(self, fitted: Fitted) -> list[Note]:
        notes = super().doubts(fitted)
        if self._holds_lag(fitted):
            held = listing(fitted.data.lagged_outcome)
            finding = f"the {self.scheme} bootstrap holds {held} fixed"
            notes += narrow_warning([finding], "Use scheme='recursive'.")
        return notes

    def remedy_for_failures(self, fitted: Fitted) -> str:
        if fitted.estimate.recipe.bootstrap == "recursive":
            return "Near a unit root the correction has no solution in some. Leave cov_type out."
        return super().remedy_for_failures(fitted)
