"""The attributes that release 0.1.0 pickled, as today's.

An old private object may arrive as a stub, or as today's class of the same name holding the old
attributes. So each is known by its place, and only its attributes are read.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from wpcpanel._store.codec import Fields, build, fill
from wpcpanel._store.kinds import locate

# Notes had no codes. One that holds these words gets today's code, and any other gets none.
_CODES = {
    "have no usable value": "too_few_observations",
    "They would be fitted exactly.": "too_few_observations",
    "make the function return NaN there": "suspect_data",
    "holds row numbers, and is left out": "columns_dropped",
    "are unevenly spaced": "uncertain_timing",
    "Lags and leads go by distance in time": "uncertain_timing",
    "The criteria stop at r = ": "unsettled_factors",
    "The criteria pass over r = ": "unsettled_factors",
    "so the criteria may be off": "unsettled_factors",
    "tried (max_factors)": "unsettled_factors",
    "it reached the iteration limit, maxiter=": "maxiter",
    "cancels the average level": "unsafe_weight",
    "clusters. With fewer than": "few_clusters",
    "Driscoll-Kraay standard errors rest on only": "few_clusters",
    "blocks of periods to flip": "few_clusters",
    "leave them out": "failed_draws",
}


def _code(text: str) -> str:
    return next((code for words, code in _CODES.items() if words in text), "")


def _notes(texts: Any) -> Any:
    return type(texts)(locate("note")(_code(text), text) for text in texts)


def _make(kind: str, /, **fields: Any) -> Any:
    return build(kind, fields)


def _once(convert: Callable[..., Any]) -> Callable[..., Any]:
    """Convert each old object once, so that what was shared stays shared."""

    def converted(old: Any, *context: Any) -> Any:
        if old is not None and "upgraded" not in vars(old):
            vars(old)["upgraded"] = convert(old, *context)
        return None if old is None else old.upgraded

    return converted


def _changed(state: Fields, changes: dict[str, Any]) -> Fields:
    """Each attribute's change is a function, a new name and a function, or None to drop it."""
    fields = {name: value for name, value in state.items() if name not in changes}
    for name, change in changes.items():
        if change is not None and name in state:
            new, convert = change if isinstance(change, tuple) else (name, change)
            fields[new] = convert(state[name])
    return fields


def _record(kind: str, /, **changes: Any) -> Callable[..., Any]:
    return _once(lambda old: build(kind, _changed(old.__dict__, changes)))


def _each(convert: Callable[..., Any]) -> Callable[..., Any]:
    return lambda items: type(items)(map(convert, items))


_solution = _record("solution")
_table = _record("table")
_sparse = _record("sparse covariance")
_thresholding = _record("thresholding")


def _weight(old: Any, n: int, entities: Any) -> Any:
    """The weight of `n` entities that is `old` on these `entities`, and I on the others."""
    if "root" in vars(old):
        root = old.root
        if n > old.n:
            root = np.eye(n)
            root[np.ix_(entities, entities)] = old.root
        return _make("dense weight", n=n, root=root)
    if "scale" in vars(old):
        scale = np.ones(n)
        scale[entities] = old.scale
        return _make("diagonal weight", n=n, scale=scale)
    return _make("weight", n=n)


@_once
def _step(old: Any) -> Any:
    bread = np.zeros((0, 0))
    survival = np.zeros(0)
    if old.design is not None:
        bread = old.design.bread
        survival = old.design.survival
    changes = {"solution": _solution, "parts": _record("parts"), "design": None}
    return _make("step", **_changed(vars(old), changes), bread=bread, survival=survival)


@_once
def _fitted(old: Any, data: Any, model_notes: tuple[str, ...]) -> Any:
    fit = old.estimate
    how = old.estimate.recipe
    entities = old.kept[1]
    path, on_r = (old.selection._path, old.selection._notes) if old.selection else (None, ())
    count = how.r
    given = {}
    if path is not None:
        count = _make("criterion", name=old.criterion, max_factors=len(path.solutions) - 1)
    if how.weight is not None:  # it was stored without the entities that the fit dropped
        given = {"given": _weight(how.weight, len(data.entities), entities)}
    recipe = _make(
        "wpc",
        n_factors=count,
        method=_make(f"method {how.method}", **given),
        thresholding=_thresholding(how.thresholding),
        solver=_record("solver options", tick=None)(how.solver),
        correction=_record("analytic correction")(how.bias_lags),
    )
    panel = _record("panel")(fit.panel)
    first = _step(fit.pilot)
    errors = locate("errors").of(panel, first.parts.resid, recipe.thresholding)
    errors.estimated = _sparse(fit.errors.estimated)
    weight = _weight(fit.weight, len(entities), slice(None))
    steps = {"first": first, "errors": errors, "weight": weight, "final": _step(fit.final)}
    estimate = _make("estimate", recipe=recipe, panel=panel, kept=old.kept, path=path, **steps)
    notes = _notes(old.notes[len(data.notes) :] + model_notes)
    return _make("fitted", data=data, estimate=estimate, notes=notes, selection_notes=tuple(on_r))


def _covariance(old: Any, request: Any) -> Any:
    name = request.name
    scheme = request.kwds.get("scheme")
    thresholded = name in ("sparse", "separable") or scheme == "parametric"
    fields = _changed(vars(old), {"notes": _notes})
    return _make(
        "covariance", **fields, name=name, debiased=request.debiased, thresholded=thresholded
    )


def _panel_data(old: Any) -> Any:
    source = _record("source", design=("coding", _record("coding", recipes=("products", list))))
    changes = {
        "categoricals": _each(_record("categorical regressor")),
        "notes": _notes,
        "source": source,
    }
    # 0.1.0 didn't record which regressors are lags.
    return locate("wpcpanel._data.with_lags")(build("panel data", _changed(vars(old), changes)))


# A name meant the same in every public class that had it, so one table serves them all.
_CHANGES = {
    "_data": _once(_panel_data),
    "_thresholded": _record(
        "thresholded", sample=_record("residuals"), estimate=_sparse, how=_thresholding, _path=None
    ),
    "_estimate": _sparse,
    "_path": _record("path", solutions=_each(_solution)),
    "_layout": ("_style", _record("comparison style")),
    "_outcomes": _each(_record("outcome")),
    "_tables": _each(_table),
    "_source": _table,
    "_notes": _notes,
}


def upgrade(target: Any, state: Fields) -> None:
    """Fill a public object from the state that 0.1.0 pickled for it."""
    state = dict(state)
    if "_results" in state and "_fit" in state:  # diagnostics
        state = {"_fitted": state["_results"]._fitted, "_cov": state["_results"]._cov}
    elif "_fitted" in state:  # results, whose model has been upgraded by now
        notes = state.pop("_model_notes", ())
        state["_fitted"] = _fitted(state["_fitted"], state["model"]._data, notes)
        if "_request" in state:
            state["_cov"] = _covariance(state["_cov"], state.pop("_request"))
        state = _changed(state, {"_data": None, "format": None})
    elif "_tables" in state:  # a summary
        state["notes"] = _notes(state["notes"])
    fill(target, _changed(state, _CHANGES))
