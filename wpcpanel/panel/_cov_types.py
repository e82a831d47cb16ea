"""The `cov_type` options: their keywords, small-sample factors and warnings."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wpcpanel._data import PanelData, group_codes
from wpcpanel._errors import IdentificationError, InferenceWarning, PanelDataError, warn
from wpcpanel._estimators.wpc import Estimate
from wpcpanel._fitting import options
from wpcpanel._fitting.fitting import Fitted
from wpcpanel._inference import bootstrap, covariance
from wpcpanel._report.progress import Progress
from wpcpanel._solvers.records import Array
from wpcpanel._solvers.weights import DenseWeight

FEW_CLUSTERS = 30
# With fewer periods, lag windows and blocks recover too little of the correlation over time.
_LONG = 100
_ALIASES = {"nonrobust": "unadjusted", "clustered": "cluster", "kernel": "driscoll-kraay"}


@dataclass(frozen=True)
class Request:
    """A checked choice of covariance."""

    name: str
    kwds: dict[str, Any]
    debiased: bool

    @property
    def thresholded(self) -> bool:
        """Whether it needs Σ̃."""
        return self.name in ("sparse", "separable") or self.kwds.get("scheme") == "parametric"


@dataclass(frozen=True)
class Covariance:
    """A covariance of β, and the correlation in the errors that it allows for.

    `df` is that of the t distribution, if it is to differ from the residuals'.
    """

    matrix: Array
    label: str
    over_time: bool = False
    across_entities: bool = False
    df: int | None = None
    draws: Array | None = None
    notes: tuple[str, ...] = ()


def _by_period_warning(fit: Estimate, label: str) -> list[str]:
    if fit.recipe.method != "ewpc":
        return []
    text = (
        f"Standard errors that sum over each period ({label}) are too small under EWPC, because "
        "its weight is estimated from the same periods. Use cov_type='separable', or 'cluster' "
        "by entity."
    )
    return [warn("by_period", text, InferenceWarning)]


def _within_one(codes: Array, observed: Array, axis: int) -> bool:
    """Whether every entity (axis 0) or every period (axis 1) lies in a single cluster."""
    highest = np.where(observed, codes, -1).max(axis, keepdims=True)
    return bool(np.all((codes == highest) | ~observed))


def _cluster(data: PanelData, fitted: Fitted, groups: Any = "entity") -> Covariance:
    fit, observed = fitted.estimate, fitted.estimate.panel.observed
    listed = isinstance(groups, list | tuple) and len(groups) < fit.panel.nobs
    ways = list(groups) if listed else [groups]
    if len(ways) not in (1, 2):
        raise ValueError(f"groups has {len(ways)} entries, but clustering is one-way or two-way.")
    codes = [group_codes(data, way)[np.ix_(*fitted.kept)] for way in ways]
    names = [
        str(way if np.isscalar(way) else getattr(way, "name", None) or "groups") for way in ways
    ]
    fewest, name = min((len(np.unique(c[observed])), n) for c, n in zip(codes, names, strict=True))
    if fewest < 2:
        raise PanelDataError(f"{name!r} has one cluster on the rows in use. Choose other groups.")
    label, notes = f"cluster ({', '.join(names)})", []
    by_period = any(_within_one(c, observed, 1) for c in codes)
    if fewest < FEW_CLUSTERS:
        text = (
            f"{name!r} has only {fewest} clusters. With fewer than {FEW_CLUSTERS}, clustered "
            "intervals tend to be too narrow: compare cov_type='separable' or 'bootstrap'."
        )
        notes.append(warn("few_clusters", text, InferenceWarning))
    if by_period:
        notes += _by_period_warning(fit, label)
    matrix = covariance.cluster(fit, codes)
    if len(ways) == 2 and (repaired := covariance.repair(matrix, fit.design.bread)) is not None:
        text = (
            "The two-way clustered covariance had negative eigenvalues, which were set to zero. "
            "Joint tests and some intervals are unreliable: cluster one way."
        )
        matrix = repaired
        notes.append(warn("repaired", text, InferenceWarning))
    by_entity = any(_within_one(c, observed, 0) for c in codes)
    return Covariance(matrix, label, by_entity, by_period, fewest - 1, notes=tuple(notes))


def _driscoll_kraay(data: PanelData, fitted: Fitted, maxlags: int | None = None) -> Covariance:
    fit, t = fitted.estimate, len(fitted.periods)
    lags = options.window(maxlags, fit.panel.positions)
    label = f"driscoll-kraay ({lags} lags)"
    notes = _by_period_warning(fit, "driscoll-kraay")
    if t < FEW_CLUSTERS:
        text = (
            f"Driscoll-Kraay standard errors rest on only {t} periods. With fewer than "
            f"{FEW_CLUSTERS} they tend to be too small: compare cov_type='separable'."
        )
        notes.append(warn("few_periods", text, InferenceWarning))
    elif 3 * lags > np.ptp(fit.panel.positions) + 1:
        text = (
            f"maxlags={lags} is over a third of the sample, so the standard errors are too small."
        )
        notes.append(warn("many_lags", f"{text} Use fewer lags.", InferenceWarning))
    return Covariance(
        covariance.driscoll_kraay(fit, lags),
        label,
        lags > 0 and t >= _LONG,
        True,
        notes=tuple(notes),
    )


def _bootstrap(
    data: PanelData,
    fitted: Fitted,
    scheme: str,
    reps: int = 499,
    block_length: int = 1,
    n_jobs: int | None = None,
    progress: bool | None = None,
    seed: int | None = None,
) -> Covariance:
    fit, notes = fitted.estimate, []
    seed = fit.recipe.solver.seed if seed is None else seed
    n_blocks = bootstrap.time_blocks(fit.panel.positions, block_length).max() + 1
    if n_blocks < 2:
        raise ValueError(f"block_length={block_length} covers all the periods. Use a shorter one.")
    with Progress("Bootstrap", progress, reps) as bar:
        draws = bootstrap.draws(fit, scheme, reps, block_length, seed, n_jobs, bar.advance)
    good = draws[~np.isnan(draws).any(axis=1)]
    if failed := reps - len(good):
        text = f"{failed} of {reps} bootstrap draws failed or didn't converge"
        remedy = "Use fewer factors, threshold='cv', or another scheme."
        if len(good) < max(2, reps / 2):
            raise IdentificationError(f"{text}. {remedy}")
        text += f". The standard errors leave them out, and may be too small. {remedy}"
        notes.append(warn("failed_draws", text, InferenceWarning))
    if scheme == "wild" and n_blocks < 10:
        text = (
            f"The wild bootstrap has only {n_blocks} blocks of periods to flip, too few for "
            "reliable intervals. Use a shorter block_length, or cov_type='cluster'."
        )
        notes.append(warn("few_blocks", text, InferenceWarning))
    deviations = good - good.mean(axis=0)
    blocks = f", blocks of {block_length}" if block_length > 1 else ""
    notes.append(
        f"Standard errors are from {len(good)} {scheme} bootstrap draws{blocks}, seed {seed}."
    )
    return Covariance(
        deviations.T @ deviations / (len(good) - 1),
        f"bootstrap ({scheme})",
        over_time=scheme == "entity" or (block_length > 1 and len(fitted.periods) >= _LONG),
        across_entities=scheme != "entity",
        draws=draws,
        notes=tuple(notes),
    )


def _plain(formula: Callable[[Estimate], Array], **allows: Any) -> Callable[..., Covariance]:
    return lambda data, fitted: Covariance(formula(fitted.estimate), formula.__name__, **allows)


# Each covariance type: its builder, and the keywords that it takes.
COV_TYPES: dict[str, tuple[Callable[..., Covariance], tuple[str, ...]]] = {
    "sparse": (_plain(covariance.sparse, across_entities=True), ()),
    "separable": (_plain(covariance.separable, across_entities=True, over_time=True), ()),
    "diagonal": (_plain(covariance.diagonal), ()),
    "unadjusted": (_plain(covariance.unadjusted), ()),
    "robust": (_plain(covariance.robust), ()),
    "cluster": (_cluster, ("groups",)),
    "driscoll-kraay": (_driscoll_kraay, ("maxlags",)),
    "bootstrap": (_bootstrap, ("scheme", "reps", "block_length", "n_jobs", "progress", "seed")),
}


def parse(cov_type: Any, cov_kwds: Any, debiased: Any, method: str, weight: object) -> Request:
    """Check a choice of covariance, before any fitting."""
    name = options.choice("cov_type", cov_type, [*COV_TYPES, *_ALIASES])
    name = _ALIASES.get(name, name)
    kwds = options.keywords("cov_kwds", cov_kwds, COV_TYPES[name][1], f"cov_type={name!r}")
    kwds = {key: value for key, value in kwds.items() if value is not None}
    for key, least in (("maxlags", 0), ("reps", 2), ("block_length", 1), ("seed", 0)):
        if key in kwds:
            kwds[key] = options.integer(key, kwds[key], least)
    if name == "bootstrap":
        scheme = options.choice("scheme", kwds.get("scheme", "parametric"), bootstrap.SCHEMES)
        if kwds.get("block_length", 1) > 1 and scheme != "wild":
            raise ValueError(f"block_length applies to scheme='wild', not to {scheme!r}.")
        if scheme == "entity" and (method == "ewpc" or isinstance(weight, DenseWeight)):
            raise ValueError(
                "scheme='entity' isn't valid under EWPC or any dense weight: an entity drawn twice "
                "is perfectly correlated with itself. Use scheme='parametric' or 'wild', or "
                "method='pc' or 'hwpc'."
            )
        kwds["scheme"] = scheme
        options.workers(kwds.get("n_jobs"))
    return Request(name, kwds, options.flag("debiased", debiased))


def compute(data: PanelData, fitted: Fitted, request: Request) -> Covariance:
    """The covariance that was asked for, with its small-sample factor."""
    result = COV_TYPES[request.name][0](data, fitted, **request.kwds)
    # The bootstrap has already scaled its errors.
    if not request.debiased or result.draws is not None:
        return result
    fit = fitted.estimate
    return replace(result, matrix=result.matrix * fit.panel.nobs / fit.df_resid)
