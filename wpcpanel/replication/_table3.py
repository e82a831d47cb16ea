"""Table 3: the slopes of Design 2, at convergence and when the paper's solver is stopped early."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from wpcpanel._report.table import Table
from wpcpanel._results import options
from wpcpanel._solvers.records import Array
from wpcpanel.panel._model import PanelIFE
from wpcpanel.panel._results import PanelIFEResults
from wpcpanel.replication import _literal, _moments
from wpcpanel.replication._experiment import Draws, Experiment, Key, Study
from wpcpanel.replication._published import published, sizes
from wpcpanel.replication._result import ReplicatedTable, beside
from wpcpanel.replication._typesetting import pick, plain, side_by_side, tabulate
from wpcpanel.simulation import SimulatedPanel, design2

_ORACLE = "true Sigma"
_SLOPES = ("beta1", "beta2")
_ROUNDS = (1, 2, 5)
_STOPS = [f"{start}+{k}" for start in ("true", "OLS") for k in _ROUNDS]
_STATISTICS = {"mean": "mean", "normalized_se": "normalized SE"}


def _fit(data: SimulatedPanel, method: str) -> PanelIFEResults:
    model = PanelIFE(data.endog, data.exog, effects="none")
    if method != _ORACLE:
        return model.fit(2, method=_literal.METHODS[method], cov_type="sparse", progress=False)
    root = np.linalg.inv(np.linalg.cholesky(data.error_cov))
    return model.fit(2, weight_matrix=root.T @ root, cov_type="unadjusted", progress=False)


def _stopped_early(data: SimulatedPanel, fit: PanelIFEResults) -> dict[str, Array]:
    """β after a few rounds of the paper's solver from each start, under the fit's weight."""
    root = np.linalg.cholesky(fit.weight_matrix.to_numpy())
    endog = data.endog @ root
    exog = data.exog @ root
    found = {}
    for name, start in (("true", data.params), ("OLS", None)):
        rounds = _literal.alternate(endog, exog, 2, start)
        path = list(islice(rounds, max(_ROUNDS)))
        for k in _ROUNDS:
            found[f"{name}+{k}"] = path[k - 1]
    return found


def _estimates(data: SimulatedPanel, method: str) -> dict[str, float]:
    fit = _fit(data, method)
    lower, upper = fit.conf_int().to_numpy().T
    covered = (lower <= data.params) & (data.params <= upper)
    found = {"converged": fit.params, "covered": covered}
    if method != _ORACLE:
        found.update(_stopped_early(data, fit))
    numbers = {
        f"{name} {slope}": value
        for name, values in found.items()
        for slope, value in zip(_SLOPES, values, strict=True)
    }
    return {**numbers, "local minima": len(fit.local_minima) > 1}


def _cells(study: Study, key: Key, draws: Draws) -> Iterator[dict[str, Any]]:
    method, t, n = key
    stops = ["converged"] if method == _ORACLE else ["converged", *_STOPS]
    for slope in _SLOPES:
        for stop in stops:
            estimates = draws[f"{stop} {slope}"]
            cell = partial(study.cell, key, stop=stop, coefficient=slope)
            yield cell(_moments.mean(estimates), statistic="mean")
            yield cell(_moments.normalized_se(estimates, n, t), statistic="normalized_se")
        share = _moments.mean(draws[f"covered {slope}"])
        yield study.cell(key, share, stop="converged", coefficient=slope, statistic="coverage")


def _converged_tables(frame: pd.DataFrame) -> Iterator[Table]:
    for slope, truth in zip(_SLOPES, (1, 3), strict=True):
        for name, title in {**_STATISTICS, "coverage": "coverage of 95% intervals"}.items():
            cells = pick(frame, stop="converged", coefficient=slope, statistic=name)
            digits = 4 if name == "mean" else 2
            yield side_by_side(f"{slope} = {truth}, converged: {title}", cells, digits)


def _early_tables(frame: pd.DataFrame) -> Iterator[Table]:
    for method in _literal.METHODS:
        for name, title in _STATISTICS.items():
            cells = pick(frame, method=method, coefficient="beta1", statistic=name)
            paper = cells.loc["converged", "published"]
            columns = [(stop, plain(cells.loc[stop, "computed"])) for stop in _STOPS]
            error = cells.loc[_STOPS, "mc_se"].max()
            yield tabulate(
                f"beta1 by {method}, stopped early: {title} (Monte Carlo SE up to {error:.3f})",
                paper.index,
                [*columns, ("paper", plain(paper))],
            )


def table3(
    reps: int = 100,
    *,
    scale: float = 0.7,
    seed: int = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> ReplicatedTable:
    """Table 3: the slopes of the panel regression, Design 2, by WPC, by PC and with the true Σ.

    Besides the converged fits and their coverage, it gives the paper's alternating solver after
    1, 2 and 5 rounds, from the true β and from OLS.

    Parameters
    ----------
    reps, seed, n_jobs, progress
        As in `table2`.
    scale : float
        The standard deviation of the errors' coefficients a, b and c. The default is the one that
        matches Table 2. The paper prints 1, at which the true Σ is often singular to within
        rounding: those draws count as failed for that estimator alone.

    Returns
    -------
    ReplicatedTable
        Its ``frame`` is indexed by stop ("converged", or a start and the rounds taken from it, as
        in "true+1" and "OLS+5"), coefficient, statistic ("mean", "normalized_se", "coverage"),
        method, T and N.
    """
    study = Study(3, ["method", "T", "N"], reps, seed)
    scale = options.real("scale", scale, "a number, 0 or more")
    # An experiment for each method, so that a draw which defeats one still counts for the others.
    experiments: dict[Key, Experiment] = {
        (method, t, n): (partial(design2, n, t, scale=scale), partial(_estimates, method=method))
        for t, n in sizes(3)
        for method in (*_literal.METHODS, _ORACLE)
    }
    draws = study.run(experiments, n_jobs, progress)
    cells = [cell for key, part in draws.items() for cell in _cells(study, key, part)]
    frame = beside(cells, ["stop", "coefficient", "statistic", "method", "T", "N"], published(3))
    several_minima = pd.Series({key: part["local minima"].mean() for key, part in draws.items()})
    rivals = several_minima["PC"]
    notes = [
        f"The errors' coefficients a, b and c have standard deviation {scale:g}. The paper prints "
        "1; 0.7 was inferred from its Table 2.",
        "Fits have two factors and no additive effects. WPC is EWPC with a cross-validated C, and "
        f'"{_ORACLE}" weights by the inverse of the true error covariance. The normalized SE is '
        "the standard deviation over the draws times sqrt(NT).",
        f"The search for PC met more than one minimum in {rivals.min():.0%} to {rivals.max():.0%} "
        "of a row's draws, and kept the lowest.",
        '"true+2" is two rounds of the paper\'s alternation from the true slopes, and "OLS+2" two '
        "from pooled least squares. WPC keeps the weight of its converged fit. The frame and the "
        "CSV file have beta2 too, and each standard error.",
    ]
    tables = [*_converged_tables(frame), *_early_tables(frame)]
    return study.finish("Slopes in the Panel Regression (Design 2)", frame, tables, notes)
