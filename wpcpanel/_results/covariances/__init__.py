"""The values of `cov_type`. A new one takes a file, and a line in `COV_TYPES`."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from wpcpanel._estimators.estimate import Recipe
from wpcpanel._fitting import options
from wpcpanel._inference import sandwiches
from wpcpanel._results.covariances.base import Covariance, CovType, Sandwich
from wpcpanel._results.covariances.bootstrap import Bootstrap
from wpcpanel._results.covariances.cluster import Cluster
from wpcpanel._results.covariances.cr3 import CR3
from wpcpanel._results.covariances.driscoll_kraay import DriscollKraay
from wpcpanel._results.covariances.jackknife import Jackknife

__all__ = ["COV_TYPES", "CovType", "Covariance", "parse"]

COV_TYPES: dict[str, CovType] = {
    "sparse": Sandwich(sandwiches.sparse, needs_error_cov=True),
    "separable": Sandwich(sandwiches.separable, needs_error_cov=True, over_time=True),
    "diagonal": Sandwich(sandwiches.diagonal),
    "unadjusted": Sandwich(sandwiches.unadjusted),
    "robust": Sandwich(sandwiches.robust),
    "cluster": Cluster(),
    "cr3": CR3(),
    "jackknife": Jackknife(),
    "driscoll-kraay": DriscollKraay(),
    "bootstrap": Bootstrap(),
}
_ALIASES = {"nonrobust": "unadjusted", "clustered": "cluster", "kernel": "driscoll-kraay"}


def parse(
    cov_type: Any, cov_kwds: Any, debiased: Any, recipe: Recipe, progress: bool | None = None
) -> CovType:
    """Check a choice of covariance, before any fitting."""
    name = options.choice("cov_type", cov_type, [*COV_TYPES, *_ALIASES])
    default = COV_TYPES[name := _ALIASES.get(name, name)]
    kwds = options.keywords("cov_kwds", cov_kwds, default.keywords, f"cov_type={name!r}")
    if "progress" in default.keywords and kwds.get("progress") is None:
        kwds["progress"] = progress
    given = {key: value for key, value in kwds.items() if value is not None}
    chosen = replace(default, name=name, debiased=options.flag("debiased", debiased), **given)
    return chosen.checked(recipe)
