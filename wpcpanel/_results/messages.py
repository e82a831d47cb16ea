"""The kernels' faults, in the user's names."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import pandas as pd

from wpcpanel._errors import IdentificationError, PanelDataError, listing
from wpcpanel._solvers import faults
from wpcpanel._solvers.records import Panel

DROP = "in PanelIFE, drop_absorbed=True does so"
_THIN = " If it varies only in entities too short for the factors, use fewer factors."


def describe_effects(panel: Panel) -> str:
    """The additive effects, in words."""
    time = "time" if panel.groups is None else "group-by-time"
    names = ["entity"] if panel.n_entity_terms else []
    if panel.time_effects:
        names.append(time)
    trends = {2: " and the linear trends", 3: " and the quadratic trends"}
    return f"the {' and '.join(names)} effects{trends.get(panel.n_entity_terms, '')}"


def _too_large(step: str, needed: int, limit: int, panel: Panel) -> str:
    t, n = panel.shape
    lift = f"pass dense_limit={needed} if you have about {24 * needed**2 / 1e9:,.1f} GB of memory"
    if step == "covariance":
        return (
            f"This needs an N x N matrix, and N = {n:,} is past the limit of {limit:,}. A fit with "
            f"method='hwpc' or 'pc' needs none, and has its errors in resid. Or {lift}."
        )
    if step == "screen":
        return (
            f"N = {n:,} is past the limit of {limit:,} for the errors' covariance, whose time "
            "grows with N squared. method='hwpc' or 'pc' with cov_type='diagonal' (in a "
            f"regression, 'panel-robust') needs none. Or pass dense_limit={needed}."
        )
    if step == "block":
        return (
            f"The errors' correlations tie {needed:,} entities into one block, past the limit of "
            f"{limit:,}. method='hwpc' or 'pc' with cov_type='diagonal' (in a regression, "
            f"'panel-robust') needs none. Or raise threshold=, or {lift}."
        )
    works = "method='hwpc' or 'pc'" if step == "dense solver" else "fewer factors"
    return (
        f"With missing cells or weights, N = {n:,} and T = {t:,} are past this method's limit "
        f"(dense_limit={limit}). Use {works}, or a balanced, unweighted panel. Or {lift}."
    )


def _unidentified(fault: faults.Fault, panel: Panel, names: Sequence[str], outcome: str) -> str:
    shown = listing([names[k] for k in fault.where], 10)
    has_effects = panel.n_entity_terms or panel.time_effects
    net = f" once {describe_effects(panel)} are removed" if has_effects else ""
    if isinstance(fault, faults.OutcomeAbsorbed):
        return f"The outcome {outcome!r} has no variation{net}. Check it, or change effects=."
    if isinstance(fault, faults.Absorbed):
        if not has_effects:
            return f"The regressor {shown} is zero on every row in use. Drop it ({DROP})."
        return (
            f"The regressor {shown} is absorbed by {describe_effects(panel)}: it has no variation "
            f"left once they are removed. Drop it ({DROP}), or change effects= or trend=."
            + _THIN
            * (not panel.observed.all())
        )
    if isinstance(fault, faults.Collinear):
        centre = "" if has_effects else ", or centre any that barely varies around a large mean"
        return f"The regressors {shown} are collinear{net}. Drop one of them ({DROP}){centre}."
    if isinstance(fault, faults.AbsorbedByAnyFactors):
        return (
            f"The factors absorb {shown}, whatever the data: together these regressors can take "
            "the shape of a factor, as the dummies of an event study with one adoption date do. "
            "For such a study use PanelATT, which fits the factors to untreated cells alone. "
            "Otherwise use fewer regressors, or n_factors=0."
        )
    return (
        f"The factors absorb {shown}: nothing is left to estimate a coefficient from. "
        "Use fewer factors, or drop the regressor."
    )


@contextmanager
def named_faults(
    panel: Panel,
    entities: pd.Index,
    names: Sequence[str] = (),
    outcome: str = "y",
    explain: Callable[[faults.Fault], str] = lambda fault: "",
) -> Iterator[None]:
    """Turn a kernel's fault into the user's error. An estimator can `explain` its own."""
    try:
        yield
    except faults.TooLarge as fault:
        step, needed, limit = fault.args
        raise PanelDataError(_too_large(step, needed, limit, panel)) from None
    except faults.NotPositiveDefinite as fault:
        raise IdentificationError(
            f"With threshold={fault.args[0]:g} the error covariance isn't positive definite. The "
            f"smallest C that works is {fault.args[1]:g}, in steps of 0.05. threshold='cv' chooses "
            "one with a margin."
        ) from None
    except faults.ZeroResiduals as fault:
        raise IdentificationError(
            f"The residuals of {listing(entities[fault.where])} are zero, or nearly so beside the "
            "others', which would give an infinite weight. Drop the entity, use fewer factors, or "
            "put the series on one scale (standardize=True in a FactorModel). "
            "method='pc' with cov_type='diagonal' needs no weight."
        ) from None
    except faults.Disconnected as fault:
        if not fault.where:
            raise IdentificationError(
                "Groups of entities have too few periods in common to tie their effects, trends "
                "and factors together. Use fewer factors or trend terms, or fit the groups apart."
            ) from None
        raise IdentificationError(
            f"The panel falls apart: the entities {listing(entities[fault.where])} share no period "
            "with the rest, so their effects and factors can't be compared. Fit the groups apart."
        ) from None
    except faults.IllConditioned:
        raise IdentificationError(
            "The weight is too near singular, or the observed cells too few for the factors, for "
            "the solver of large unbalanced panels. Use threshold='cv', fewer factors, or "
            "method='hwpc'."
        ) from None
    except faults.Fault as fault:
        text = explain(fault) or _unidentified(fault, panel, names, outcome)
        raise IdentificationError(text) from None
