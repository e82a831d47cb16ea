"""Table 5: WPC against PC on panels resampled from the fit to the divorce data."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from wpcpanel._report.table import Table
from wpcpanel._results import options
from wpcpanel._solvers.records import Array
from wpcpanel._solvers.threads import one_thread
from wpcpanel.datasets import load_divorce
from wpcpanel.replication import _literal, _moments
from wpcpanel.replication._experiment import Draws, Experiment, Key, Study
from wpcpanel.replication._published import published, years
from wpcpanel.replication._result import ReplicatedTable, beside
from wpcpanel.replication._typesetting import (
    by_method,
    pick,
    side_by_side,
    tabulate,
    which_constant,
)

_READINGS = {"separate": "periods drawn separately", "joint": "the same periods"}
_PERIODS = (50, 70)


@dataclass(frozen=True)
class Population:
    """The true β, and the regressors, common component and errors whose periods are resampled."""

    params: Array
    exog: Array
    common: Array
    errors: Array

    def draw(self, t: int, reading: str, seed: int) -> tuple[Array, Array]:
        """An outcome and its regressors over `t` periods, drawn with replacement."""
        rng = np.random.default_rng(seed)
        for_exog, for_common, for_errors = rng.integers(len(self.errors), size=(3, t))
        if reading == "joint":
            for_common = for_errors = for_exog
        exog = self.exog[:, for_exog]
        explained = np.tensordot(self.params, exog, 1)
        endog = explained + self.common[for_common] + self.errors[for_errors]
        return endog, exog


def _population() -> Population:
    values = _literal.transformed(load_divorce(), trend=False)
    endog = values[0]
    exog = values[1:]
    with one_thread(strict=True):
        fit = _literal.fit(endog, exog, "WPC", _literal.THRESHOLD)
        common = fit.common.to_numpy()
        errors = endog - np.tensordot(fit.params.to_numpy(), exog, 1) - common
    params = pick(published(4), trend="none", method="WPC")["estimate"].to_numpy()
    return Population(params, exog, common, errors)


def _errors(data: tuple[Array, Array], truth: Array, threshold: float | str) -> dict[str, float]:
    endog, exog = data
    found = {}
    for method in _literal.METHODS:
        errors = _literal.fit(endog, exog, method, threshold).params - truth
        for k, error in enumerate(errors):
            found[f"{method} {k}"] = error
    return found


def _cells(study: Study, key: Key, draws: Draws, n: int) -> Iterator[dict[str, Any]]:
    _, t = key
    for k, row in enumerate(years()):
        cell = partial(study.cell, key, years=row)
        for method in _literal.METHODS:
            errors = draws[f"{method} {k}"]
            yield cell(_moments.mean(errors), method=method, statistic="bias")
            spread = _moments.normalized_se(errors, n, t)
            yield cell(spread, method=method, statistic="normalized_se")
        ratio = _moments.variance_ratio(draws[f"WPC {k}"], draws[f"PC {k}"])
        yield cell(ratio, method="WPC", statistic="efficiency")


def _tables(frame: pd.DataFrame, reading: str, t: int) -> Iterator[Table]:
    cells = pick(frame, reading=reading, T=t)
    title = f"T = {t}, {_READINGS[reading]}"
    yield side_by_side(f"{title}: bias", cells.loc["bias"], 4)
    ratios = cells.loc["efficiency"].rename({"WPC": "efficiency"})
    columns = [*by_method(cells.loc["normalized_se"], 2), *by_method(ratios, 2)]
    yield tabulate(f"{title}: normalized SE and relative efficiency", years(), columns)


def table5(
    reps: int = 100,
    *,
    threshold: float | str = "cv",
    seed: int = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> ReplicatedTable:
    """Table 5: WPC against PC on panels of 50 and 70 periods, resampled from the divorce fit.

    The paper doesn't say whether the regressors, the factors and the residuals are drawn from the
    same periods, so both readings are run.

    Parameters
    ----------
    reps, seed, n_jobs, progress
        As in `table2`.
    threshold : float or "cv"
        WPC's constant C in each draw, or cross-validation. A draw fails if the given C leaves a
        covariance that isn't positive definite.

    Returns
    -------
    ReplicatedTable
        Its ``frame`` is indexed by reading ("separate", "joint"), T, statistic ("bias",
        "normalized_se", "efficiency"), method and years.

    Raises
    ------
    FileNotFoundError
        If the divorce panel is absent and can't be downloaded.
    """
    study = Study(5, ["reading", "T"], reps, seed)
    constant = options.thresholding(threshold, "soft", "auto", 1).constant
    population = _population()
    estimate = partial(_errors, truth=population.params, threshold=threshold)
    experiments: dict[Key, Experiment] = {
        (reading, t): (partial(population.draw, t, reading), estimate)
        for reading in _READINGS
        for t in _PERIODS
    }
    draws = study.run(experiments, n_jobs, progress)
    n = population.errors.shape[1]
    cells = [cell for key, part in draws.items() for cell in _cells(study, key, part, n)]
    frame = beside(cells, ["reading", "T", "statistic", "method", "years"], published(5))
    tables = [table for reading, t in experiments for table in _tables(frame, reading, t)]
    notes = [
        "The true slopes are the published WPC estimates without trends. The loadings, factors, "
        "residuals and demeaned regressors come from the literal WPC fit of Table 4, whose "
        f"C = {_literal.THRESHOLD} was inferred from the published widths.",
        "Whole periods are drawn with replacement: separately for the regressors, the factors and "
        "the residuals, or the same periods for all three. The paper doesn't say which.",
        f"Each draw is fitted with ten factors, and WPC with {which_constant(constant)}. The "
        "normalized SE is the standard deviation over the draws times sqrt(NT), and the efficiency "
        "is var(WPC) / var(PC).",
    ]
    return study.finish("Panels Resampled from the Divorce Fit", frame, tables, notes)
