"""The option `drop_absorbed`: leave out the regressors that can have no coefficient."""

from __future__ import annotations

from dataclasses import replace

from wpcpanel._data import PanelData
from wpcpanel._errors import IdentificationError, listing, warn
from wpcpanel._instruments import idle
from wpcpanel._results.messages import describe_effects, named_faults
from wpcpanel._solvers import pattern
from wpcpanel._solvers.problem import unidentified
from wpcpanel._solvers.records import Panel


def _keeping(data: PanelData, names: list[str]) -> PanelData:
    """The data with these regressors alone."""
    place = {data.exog_names.index(name): k for k, name in enumerate(names)}
    terms = {term: tuple(place[k] for k in old if k in place) for term, old in data.terms.items()}
    categoricals = [
        replace(term, columns={k: name for k, name in term.columns.items() if name in names})
        for term in data.categoricals
    ]
    return replace(
        data,
        values=data.values[[0, *(k + 1 for k in place)]],
        exog_names=tuple(names),
        terms={term: columns for term, columns in terms.items() if columns},
        categoricals=tuple(categoricals),
        lagged_outcome=tuple(name for name in data.lagged_outcome if name in names),
        outcome_lags={name: lag for name, lag in data.outcome_lags.items() if name in names},
        lags_of={name: lag for name, lag in data.lags_of.items() if name in names},
        endogenous=tuple(name for name in data.endogenous if name in names),
    )


def without_absorbed(data: PanelData, panel: Panel) -> PanelData:
    """The data less the regressors that are empty, absorbed or collinear, with a warning."""
    part = pattern.trim(panel, 0)[0]
    if 0 in part.shape or part.df_resid(0) + part.n_regressors <= 0:
        raise IdentificationError(
            f"Every observation is fitted exactly by {describe_effects(panel)}, which leaves "
            "nothing for any regressor. Use fewer effects or trends, or larger groups in "
            "time_effects_by."
        )
    with named_faults(part, data.entities, data.exog_names, data.endog_name):
        absorbed, collinear = (
            [data.exog_names[k] for k in ks] for ks in unidentified(part.for_least_squares())
        )
    names = [name for name in data.exog_names if name not in absorbed + collinear]
    data = _keeping(data, names)
    data, lost_instruments = idle.without_idle(data, panel)
    if data.noisy:  # each stands for a regressor that is named already
        data = replace(data, noisy=bool(data.endogenous))
        lost_instruments = []
    causes = {
        "empty, or absorbed by the effects": absorbed,
        "collinear with earlier regressors, which are now relative to them": collinear,
        idle.CAUSE: lost_instruments,
    }
    dropped = [
        f"Dropped as {cause}: {listing(lost, 20)}." for cause, lost in causes.items() if lost
    ]
    if not dropped:
        return data
    note = warn("columns_dropped", " ".join(dropped))
    return replace(data, notes=(*data.notes, note))
