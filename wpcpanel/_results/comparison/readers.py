"""What is sure of a fit of statsmodels, linearmodels or pyfixest, without importing those.

A fact is read only from the classes of model that are known to mean by it what we do. An R-squared
must be the share of the outcome's variance that the regressors and the effects explain.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from wpcpanel._errors import IdentificationError
from wpcpanel._results.coefficients import CoefficientResults
from wpcpanel._results.comparison.foreign import ForeignFit

_LEAST_SQUARES = {"OLS", "WLS", "PooledOLS", "IV2SLS", "IVLIML", "IVGMM", "IVGMMCUE"}
_WITHOUT_EFFECTS = _LEAST_SQUARES | {"RegressionModel", "GLM", "DiscreteModel", "RLM"}


def _is_a(model: Any, classes: set[str]) -> bool:
    return any(cls.__name__ in classes for cls in type(model).__mro__)


def _varies(*weights: Any) -> str:
    return "yes" if any(w is not None and np.ptp(np.asarray(w)) for w in weights) else ""


def _statsmodels(fit: Any, alpha: float) -> dict[str, Any]:
    model = fit.model
    method = type(fit.model).__name__
    if np.ndim(fit.params) != 1:
        raise TypeError("its coefficients belong to several equations")
    # A mixed model's further parameters are variances, on a scale of their own.
    kept = slice(getattr(fit, "k_fe", None))
    numbers = np.column_stack([fit.params, fit.bse, fit.pvalues, fit.conf_int(alpha)])
    names = fit.params.index if hasattr(fit.params, "index") else model.data.param_names
    family = getattr(model, "family", None)
    if family:
        method += f" ({type(family).__name__}, {type(family.link).__name__.lower()})"
    # GLM and RLM keep the weights of their last iteration as `weights`.
    given = ["weights"] if _is_a(model, {"WLS", "GEE"}) else ["freq_weights", "var_weights"]
    # fit_constrained() copies its estimates into a shell, which was fitted with no steps.
    solved = getattr(fit, "results_constrained", None) or fit
    solver = getattr(solved, "mle_retvals", None) or {}
    return {
        "names": list(names)[kept],
        "numbers": numbers[kept],
        "cov": np.asarray(fit.cov_params())[kept, kept],
        "df": getattr(fit, "df_resid_inference", fit.df_resid) if fit.use_t else None,
        "outcome": model.endog_names,
        "method": f"{method} ({fit.q:g})" if method == "QuantReg" else method,
        "covariance": "" if method == "QuantReg" else getattr(fit, "cov_type", ""),
        "nobs": fit.nobs,
        "rsquared": fit.rsquared if method in _LEAST_SQUARES and model.k_constant else np.nan,
        "effects": [] if _is_a(model, _WITHOUT_EFFECTS) else None,
        "weights": _varies(*(getattr(model, name, None) for name in given)),
        "converged": getattr(solved, "converged", solver.get("converged", True)),
    }


def _linearmodels(fit: Any, alpha: float) -> dict[str, Any]:
    model = fit.model
    method = type(fit.model).__name__
    panel = hasattr(fit, "entity_info")
    effects: list[str] | None = [] if method in _LEAST_SQUARES else None
    rsquared = fit.rsquared if method in _LEAST_SQUARES and model.has_constant else np.nan
    if method == "PanelOLS":
        entity, time = model.dependent.dataframe.index.names
        effects = []
        if model.entity_effects:
            effects.append(entity or "entity")
        if model.time_effects:
            effects.append(time or "time")
        effects += model._other_effect_cats.vars if model.other_effects else []
        # Its own rsquared leaves the effects out.
        rsquared = fit.rsquared_inclusive if effects or model.has_constant else np.nan
    elif method == "AbsorbingLS" and model._absorb is not None and not model._interactions:
        effects = list(model._absorb.select_dtypes("category")) or None
        rsquared = fit.rsquared if effects else np.nan
    numbers = [fit.params, fit.std_errors, fit.pvalues, fit.conf_int(1 - alpha)]
    return {
        "names": fit.params.index,
        "numbers": np.column_stack(numbers),
        "cov": fit.cov,
        "df": fit.df_resid if (fit._debiased if panel else fit.debiased) else None,
        "outcome": (model.dependent.vars if panel else model.dependent.cols)[0],
        "method": method,
        "covariance": (fit._cov_type if panel else fit.cov_type).lower(),
        "nobs": fit.nobs,
        "rsquared": rsquared,
        "effects": effects,
        "weights": _varies(model.weights.values2d if panel else model.weights.ndarray),
    }


def _pyfixest(fit: Any, alpha: float) -> dict[str, Any]:
    if hasattr(fit, "all_fitted_models"):
        raise TypeError("it holds several fits. Pass its to_list()")
    table = fit.tidy(alpha=alpha)
    clusters = getattr(fit, "_clustervar", None)
    kind = fit._vcov_type_detail
    method = fit._method
    outcome = fit._depvar
    effects: Any = [name.strip() for name in (fit._fixef or "").split("+") if name.strip("0 ")]
    rsquared = fit._r2 if method == "feols" and (effects or "Intercept" in table.index) else np.nan
    if method == "did2s":  # what it keeps is a regression of the first stage's residuals
        outcome = outcome.removesuffix("_hat")
        effects = None
    if hasattr(fit, "_quantile"):
        method += f" ({fit._quantile:g})"
    elif fit._is_iv:
        method += " (IV)"
    numbers = [table[["Estimate", "Std. Error", "Pr(>|t|)"]], table.iloc[:, -2:]]
    return {
        "names": table.index,
        "numbers": np.column_stack(numbers),
        "cov": fit._vcov,
        "df": getattr(fit, "_df_t", None) if fit._method == "feols" else None,
        "outcome": outcome,
        "method": method,
        "covariance": f"{kind} ({', '.join(clusters)})" if "CRV" in kind and clusters else kind,
        "nobs": fit._N,
        "rsquared": rsquared,
        "effects": effects,
        "weights": getattr(fit, "_weights_name", None) or "",
        "converged": getattr(fit, "convergence", True),
    }


_READERS = {"statsmodels": _statsmodels, "linearmodels": _linearmodels, "pyfixest": _pyfixest}


def _check_converged(name: str, fit: CoefficientResults) -> None:
    """Refuse a fit without a solution. One that `maxiter` stopped is shown, and marked."""
    if fit._coefficients.converged or any(note.code == "maxiter" for note in fit._notes(False)):
        return
    raise IdentificationError(
        f"The fit {name} didn't converge, so it has no estimates to compare. Fit its model again "
        "and let it choose the number of factors, or leave it out of the table."
    )


def read(name: str, fit: Any, alpha: float) -> CoefficientResults:
    """One of our results as it is, or a copy of another library's."""
    if isinstance(fit, CoefficientResults):
        _check_converged(name, fit)
        return fit
    problem = (
        f"compare takes fitted results of wpcpanel, {', '.join(_READERS)}, but {name} is a "
        f"{type(fit).__name__}"
    )
    homes = (cls.__module__.partition(".")[0] for cls in type(fit).__mro__)
    reader = next((_READERS[home] for home in homes if home in _READERS), None)
    if reader is None:
        raise TypeError(f"{problem}.")
    try:
        found = reader(fit, alpha)
    except (AttributeError, NotImplementedError, TypeError, ValueError) as error:
        raise TypeError(f"{problem}, which it can't read: {error}.") from error
    plain: dict[str, Any] = {
        "names": [str(name) for name in found["names"]],
        "numbers": np.array(found["numbers"], float),
        "cov": np.array(found["cov"], float),
        "df": found["df"] and int(found["df"]),
        "outcome": str(found["outcome"]),
        "nobs": int(found["nobs"]),
        "rsquared": float(found["rsquared"]),
        "effects": found["effects"] and [str(effect) for effect in found["effects"]],
        "converged": bool(found.get("converged", True)),
    }
    return ForeignFit(alpha=alpha, **(found | plain))
