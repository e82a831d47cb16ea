"""What all the models share."""

from __future__ import annotations

from typing import Any

from wpcpanel._data import PanelData
from wpcpanel._errors import listing
from wpcpanel._results import options
from wpcpanel._results.lags import require_steps
from wpcpanel._solvers.records import Panel
from wpcpanel._store import Stored


class Model(Stored):
    """The base of the models: the data as they were read, and the names in them."""

    _data: PanelData
    _formula: str | None = None

    @property
    def _panel(self) -> Panel:
        """The data as the kernels see them."""
        raise NotImplementedError

    @property
    def formula(self) -> str | None:
        """The formula; None for a model built without one."""
        return self._formula

    @property
    def endog_names(self) -> str:
        """The outcome's name."""
        return self._data.endog_name

    @property
    def exog_names(self) -> list[str]:
        """The regressors' names."""
        return list(self._data.exog_names)

    def _checked_ar_order(self, order: Any, bias_correction: Any = None) -> int:
        """`ar_order`, if it is valid for these data."""
        order = options.integer("ar_order", order)
        if not order:
            return 0
        lagged = self._data.lagged_outcome
        if lagged or bias_correction:
            cause = listing(lagged) if lagged else f"bias_correction={bias_correction!r}"
            raise ValueError(
                f"ar_order={order} needs strictly exogenous regressors, so it can't go with "
                f"{cause}. Drop one of the two."
            )
        require_steps(self._data)
        return order

    def _description(self) -> str:
        """A regression's formula and size, for its repr."""
        panel = self._panel
        t, n = panel.shape
        regressors = " + ".join(self.exog_names) or "1"
        formula = self.formula or f"{self.endog_names} ~ {regressors}"
        return f"{formula}; N = {n:,}, T = {t:,}, {panel.nobs:,} observations"
