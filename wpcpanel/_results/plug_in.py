"""What the package maketables reads of a fit, under the names of its plug-in format."""

from __future__ import annotations

from typing import Any

import pandas as pd

_ATTRIBUTES = {
    "N": "nobs",
    "r2": "rsquared",
    "adj_r2": "rsquared_adj",
    "r2_within": "rsquared_within",
    "se_type": "cov_type",
    "df_model": "df_model",
    "df_resid": "df_resid",
    # Its own keys are their labels: a table takes the labels of its first fit alone.
    "Factors": "n_factors",
}


def hide_from_maketables(caller: dict[str, Any]) -> None:
    """Fail a look-up by maketables' extractors, whose module has the globals `caller`.

    maketables 0.2 takes anything with ``params``, ``bse`` and ``pvalues`` for a statsmodels fit,
    which has no fixed effects, before it looks for a plug-in. Nothing can be registered ahead.
    """
    if "PluginExtractor" in caller:
        raise AttributeError("maketables reads this fit through its plug-in attributes.")


class MaketablesPlugIn:
    """A mixin of `CoefficientResults`."""

    @property
    def __maketables_coef_table__(self: Any) -> pd.DataFrame:
        table = pd.DataFrame({"b": self.params, "se": self.bse, "t": self.tvalues})
        table["p"] = self.pvalues
        for level, alpha in ((95, 0.05), (90, 0.1)):
            table[[f"ci{level}l", f"ci{level}u"]] = self.conf_int(alpha)
        return table

    @property
    def __maketables_depvar__(self: Any) -> str:
        return self._coefficients.outcome

    @property
    def __maketables_fixef_string__(self: Any) -> str | None:
        trend = self._facts({}).get("Entity trends")
        effects = self._fixed_effects()
        return "+".join([*effects, *([f"{effects[0]} {trend} trends"] if trend else [])]) or None

    @property
    def __maketables_vcov_info__(self: Any) -> dict[str, Any]:
        return {"vcov_type": self._facts({}).get("Covariance"), "clustervar": None}

    @property
    def __maketables_default_stat_keys__(self: Any) -> list[str]:
        factors = ["Factors"] * bool(getattr(self, "n_factors", 0))
        return [*factors, "N", "r2", *["Converged"] * (not self._coefficients.converged)]

    def __maketables_stat__(self: Any, key: str) -> Any:
        if key == "Converged":
            return "yes" if self._coefficients.converged else "NO"
        return getattr(self, _ATTRIBUTES[key], None) if key in _ATTRIBUTES else None
