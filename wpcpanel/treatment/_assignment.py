"""Who is treated when: the treatment column on the grid, and the study that it defines."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from wpcpanel._data import PanelData, entity_groups
from wpcpanel._data.columns import encode, sort_labels
from wpcpanel._data.keys import Keys, read_keys
from wpcpanel._data.tables import along_rows, get_column, has_column
from wpcpanel._data.text import show
from wpcpanel._errors import IdentificationError, listing
from wpcpanel._solvers.records import Array
from wpcpanel.treatment._status import read_status
from wpcpanel.treatment.kernels.study import PolicyStudy, Spells, spells


@dataclass(frozen=True)
class Assignment:
    """A treatment and the study that it defines, on all the periods and entities that were given.

    `status` is T x N: 1 treated, 0 untreated and -1 unknown. It covers the rows that lack an
    outcome too, because they still date the treatment. `weights` is positive in the cells that
    have the outcome and the covariates. `data` is None in a model that release 0.2.0 stored.
    """

    name: str
    periods: pd.Index
    entities: pd.Index
    status: Array
    weights: Array
    study: PolicyStudy
    data: PanelData | None = None
    covariates: tuple[str, ...] = ()
    regions_name: str | None = None
    clusters_name: str | None = None
    counts: bool = False
    exposure_name: str | None = None

    @property
    def units(self) -> str:
        """What the intervals take to be independent."""
        return "entities" if self.clusters_name is None else "clusters"

    @property
    def plain_covariates(self) -> list[int]:
        """The positions of the covariates whose name doesn't show them to hold the treatment."""
        word = re.compile(rf"(?<![\w.\[]){re.escape(self.name)}(?![\w\]])")
        return [k for k, name in enumerate(self.covariates) if not word.search(name)]

    def table(self, option: str) -> PanelData:
        """The user's data, which `option` needs."""
        if self.data is None:
            raise ValueError(
                f"{option} needs the model's table, which release 0.2.0 didn't store. Build the "
                "model again with PanelATT.from_formula."
            )
        return self.data

    def has_column(self, name: str) -> bool:
        """Whether the user's table has a column or an index level of this name."""
        return self.data is not None and has_column(self.data.source.frame, name)

    def column(self, by: Any) -> tuple[Array, pd.Index]:
        """A column's T x N codes, -1 where it is missing, and its sorted labels."""
        source = self.table("by= with a column").source
        column = read_column(source.frame, by, "by").iloc[source.rows]
        name = "group" if column.name is None else column.name
        codes, labels = encode(column)
        codes, labels = sort_labels(codes, labels, name)
        grid = np.full(self.status.shape, -1)
        grid[source.period, source.entity] = codes
        return grid, labels.rename(name)

    def on_grid(self, codes: Array) -> Array:
        """The groups of the entities that have rows in use, and a new one for each other."""
        groups = codes.max() + 1 + np.arange(len(self.entities))
        groups[self.entities.get_indexer(self.table("A group").entities)] = codes
        return groups

    def changed(self, **fields: Any) -> Assignment:
        """The same treatment with other `fields`. It shares the `spells`, which are large."""
        other = replace(self, **fields)
        vars(other)["spells"] = self.spells
        return other

    def with_regions(self, by: Any) -> Assignment:
        """The same, with time effects for each group of entities."""
        codes, labels = entity_groups(self.table("time_effects_by"), by, "time_effects_by")
        study = replace(self.study, regions=self.on_grid(codes))
        return replace(self, study=study, regions_name=str(labels.name))

    @property
    def observed(self) -> Array:
        """The cells that lack nothing."""
        return (self.weights > 0) & (self.status >= 0)

    def naming(self, entities: Array) -> str:
        """Some entities, by flags or positions, as a message shows them."""
        positions = np.sort(np.arange(len(self.entities))[entities])
        return f"{self.entities.name} {listing(self.entities[positions])}"

    @cached_property
    def spells(self) -> Spells:
        """The switches before and after each cell."""
        return spells(self.status, self.study.positions)


def read_column(frame: pd.DataFrame, given: Any, option: str) -> pd.Series:
    """A column by its name, or a value for each row."""
    if pd.api.types.is_scalar(given):
        return get_column(frame, given, f"{option}=")
    return along_rows(given, frame.index, option)


def _on_given_grid(data: PanelData, keys: Keys) -> tuple[Array, Array]:
    """The values and the weights, with the periods and entities that lost all their rows."""
    weights = np.ones(data.values.shape[1:]) if data.weights is None else data.weights
    shape = len(keys.periods), len(keys.entities)
    if weights.shape == shape:
        return data.values, weights
    t = keys.periods.get_indexer(data.periods)[:, None]
    i = keys.entities.get_indexer(data.entities)
    stack = np.zeros((len(data.values) + 1, *shape))
    stack[:-1, t, i] = data.values
    stack[-1, t, i] = weights
    return stack[:-1], stack[-1]


def _check(data: PanelData, name: str, study: PolicyStudy, status: Array, observed: Array) -> None:
    if data.lagged_outcome:
        raise IdentificationError(
            f"{listing(data.lagged_outcome)} is built from the outcome, so the treatment changes "
            "it, and it can't predict the untreated outcome. Take it out of the formula: "
            "method='blp' already uses each entity's past."
        )
    for value, kind in ((1, "treated"), (0, "untreated")):
        if not np.any(observed & (status == value)):
            raise IdentificationError(
                f"No row is {kind}: {show(name)} is never {value} on a row that has the outcome "
                f"and the covariates. It must be 1 in the treated periods of the treated entities, "
                "and 0 on all other rows."
            )
    for covariate, values in zip(data.exog_names, study.values[1:], strict=True):
        if np.array_equal(values[observed], status[observed]):
            raise IdentificationError(
                f"The covariate {show(covariate)} is the treatment {show(name)}. Take it out of "
                f"the formula, which lists only covariates: '{data.endog_name} ~ 1' has none."
            )


def read(
    data: PanelData, treatment: Any, entity: Any, time: Any, carryover: int, missing: str
) -> Assignment:
    """Read the treatment from the table behind `data`."""
    frame = data.source.frame
    keys = read_keys(frame, entity, time, np.inf)
    column = read_column(frame, treatment, "treatment")
    name = "treatment" if column.name is None else str(column.name)
    status = read_status(keys.select(column), name, keys, frame, missing)
    values, weights = _on_given_grid(data, keys)
    observed = (weights > 0) & (status >= 0)
    lingering = spells(status, keys.positions).since <= carryover if carryover else np.False_
    study = PolicyStudy(
        values=values,
        untreated=observed & (status == 0) & ~lingering,
        targets=weights * (status == 1),
        never=~np.any(status == 1, axis=0),
        positions=keys.positions,
    )
    _check(data, name, study, status, observed)
    return Assignment(
        name=name,
        periods=keys.periods,
        entities=keys.entities,
        status=status,
        weights=weights,
        study=study,
        data=data,
        covariates=data.exog_names,
    )
