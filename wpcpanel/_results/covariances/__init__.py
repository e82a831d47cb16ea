"""The values of `cov_type` for any estimate. A new one takes a file, and a line in `COV_TYPES`."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from wpcpanel._errors import listing
from wpcpanel._inference.estimate import ERROR_MODEL, LEVERAGE, Estimator
from wpcpanel._results import options
from wpcpanel._results.covariances.base import CovType, Reserved, Robust
from wpcpanel._results.covariances.bootstrap import Bootstrap
from wpcpanel._results.covariances.cluster import Cluster
from wpcpanel._results.covariances.driscoll_kraay import DriscollKraay
from wpcpanel._results.covariances.jackknife import Jackknife

__all__ = ["COV_TYPES", "CovType", "check_clustered", "parse"]

COV_TYPES: dict[str, CovType] = {
    "sparse": Reserved(ERROR_MODEL),
    "diagonal": Reserved(ERROR_MODEL),
    "unadjusted": Reserved(ERROR_MODEL),
    "robust": Robust(),
    "cluster": Cluster(),
    "cr3": Reserved(LEVERAGE),
    "panel-robust": Reserved(LEVERAGE),
    "jackknife": Jackknife(),
    "driscoll-kraay": DriscollKraay(),
    "bootstrap": Bootstrap(),
}
_ALIASES = {"nonrobust": "unadjusted", "clustered": "cluster", "kernel": "driscoll-kraay"}


def parse(
    cov_type: Any,
    cov_kwds: Any,
    debiased: Any,
    recipe: Estimator,
    progress: bool | None = None,
    types: dict[str, CovType] = COV_TYPES,
) -> CovType:
    """Check a choice of covariance, before any fitting."""
    aliases = [alias for alias, name in _ALIASES.items() if name in types]
    name = options.choice("cov_type", cov_type, [*types, *aliases])
    name = _ALIASES.get(name, name)
    default = types[name]
    kwds = options.keywords("cov_kwds", cov_kwds, default.keywords, f"cov_type={name!r}")
    if "progress" in default.keywords and kwds.get("progress") is None:
        kwds["progress"] = progress
    given = {key: value for key, value in kwds.items() if value is not None}
    chosen = replace(default, name=name, debiased=options.flag("debiased", debiased), **given)
    chosen = chosen.checked(recipe)
    if chosen.needs and chosen.needs not in recipe.offers:
        raise ValueError(
            f"cov_type={name!r} needs {chosen.needs}, which {recipe.label} doesn't supply. "
            "Use cov_type='cluster' or 'jackknife'."
        )
    return chosen


def check_clustered(chosen: CovType, cluster: str) -> None:
    """Refuse a covariance that would ignore the fit's clusters."""
    own = [key for key in ("groups", "n_groups") if getattr(chosen, key, None) is not None]
    if own or not chosen.by_entity:
        raise ValueError(
            f"cluster={cluster!r} would have no effect beside cov_type={chosen.name!r}"
            + (f" with {listing(own)}" if own else "")
            + ". Use 'panel-robust', 'cluster', 'cr3' or 'jackknife' alone, or drop cluster=."
        )
