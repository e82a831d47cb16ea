"""What the models that estimate their factors share."""

from __future__ import annotations

from wpcpanel._results.model import Model
from wpcpanel._thresholding.threshold import DENSE_LIMIT
from wpcpanel._wpc import fitting
from wpcpanel._wpc.factor_selection import FactorSelection
from wpcpanel._wpc.kernels.recipe import Recipe
from wpcpanel._wpc.kernels.selection import Criterion
from wpcpanel._wpc.kernels.serial import SerialWPC
from wpcpanel._wpc.kernels.wpc import WPC


class ModelWithFactors(Model):
    """A model whose number of factors a criterion can choose."""

    @property
    def _criterion(self) -> type[Criterion]:
        """How a criterion searches."""
        return Criterion

    def _recipe(self, filters: bool = False) -> type[Recipe]:
        """The estimator, with a weight over time if it `filters`."""
        return SerialWPC if filters else WPC

    def select_factors(
        self,
        max_factors: int | None = None,
        *,
        missing_penalty: float | str = "auto",
        dense_limit: int = DENSE_LIMIT,
    ) -> FactorSelection:
        """Evaluate every criterion for the number of factors.

        Parameters
        ----------
        max_factors : int, optional
            The largest number to try. By default, as far as `fit` searches.
        missing_penalty, dense_limit
            As in `fit`.
        """
        path, notes = fitting.select_factors(
            self._data,
            self._panel,
            max_factors,
            dense_limit,
            missing_penalty,
            self._criterion,
            self._recipe(),
        )
        return FactorSelection(path, notes)
