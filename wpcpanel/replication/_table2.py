"""Table 2: how well PC, HWPC and EWPC recover the factors of Design 1."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.linalg import subspace_angles

from wpcpanel._results import options
from wpcpanel._solvers.records import Array
from wpcpanel.factor._model import FactorModel
from wpcpanel.replication import _moments
from wpcpanel.replication._experiment import Draws, Experiment, Key, Study
from wpcpanel.replication._published import published, sizes
from wpcpanel.replication._result import ReplicatedTable, beside
from wpcpanel.replication._typesetting import pick, side_by_side, which_constant
from wpcpanel.simulation import SimulatedPanel, design1

_METHODS = ("PC", "HWPC", "EWPC")
_STATISTICS = {
    "loadings": "canonical correlation of the loadings",
    "factors": "canonical correlation of the factors",
    "rmse": "RMSE of the common component",
}


def canonical_correlation(estimate: Array, truth: Array) -> float:
    """The smallest canonical correlation between two sets of columns."""
    angles = subspace_angles(estimate - estimate.mean(axis=0), truth - truth.mean(axis=0))
    return float(np.cos(angles.max()))


def _accuracy(data: SimulatedPanel, threshold: float | str) -> dict[str, float]:
    model = FactorModel(data.endog, demean=False)
    found = {}
    for method in _METHODS:
        fit = model.fit(2, method=method, threshold=threshold, progress=False)
        found[f"{method} loadings"] = canonical_correlation(fit.loadings.to_numpy(), data.loadings)
        found[f"{method} factors"] = canonical_correlation(fit.factors.to_numpy(), data.factors)
        found[f"{method} rmse"] = np.sqrt(np.mean((fit.common.to_numpy() - data.common) ** 2))
    return found


def gains(draws: Draws) -> Iterator[tuple[str, str, _moments.Measured]]:
    """For each statistic, each method's paired gain on the one that the paper ranks below it."""
    for statistic in _STATISTICS:
        for worse, better in pairwise(_METHODS):
            change = draws[f"{better} {statistic}"] - draws[f"{worse} {statistic}"]
            gain = -change if statistic == "rmse" else change
            yield statistic, better, _moments.mean(gain)


def _verdict(frame: pd.DataFrame, draws: Mapping[Key, Draws], scale: float) -> str:
    rmse = pick(frame, scale=scale, statistic="rmse")
    gaps = (rmse["computed"] / rmse["published"] - 1).abs()
    close = (gaps <= 0.1).sum()
    experiments = [part for key, part in draws.items() if key[0] == scale]
    steps = [gain for part in experiments for _, _, gain in gains(part)]
    held = sum(gain > 0 for gain, _ in steps)
    overturned = sum(gain < -2 * error for gain, error in steps)
    return (
        f"At scale {scale:g}, {close} of the {len(rmse)} RMSEs are within 10% of the paper's. Of "
        f"its {len(steps)} rankings of HWPC over PC and of EWPC over HWPC, {held} hold, and "
        f"{overturned} are reversed by more than two Monte Carlo standard errors of the paired "
        "difference."
    )


def table2(
    reps: int = 100,
    *,
    scales: Sequence[float] = (1.0, 0.7),
    threshold: float | str = "cv",
    seed: int = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> ReplicatedTable:
    """Table 2: the accuracy of PC, HWPC and EWPC in the pure factor model, Design 1.

    Parameters
    ----------
    reps : int
        Draws for each row, two or more. The paper has 100.
    scales : sequence of float
        Standard deviations of the errors' coefficients a, b and c. The paper prints 1, and its
        numbers lie close to those of 0.7.
    threshold : float or "cv"
        EWPC's constant C, or cross-validation.
    seed, n_jobs
        As in `~wpcpanel.simulation.monte_carlo`. The table doesn't depend on `n_jobs`.
    progress : bool, optional
        Show a progress bar, as in `~wpcpanel.PanelIFE.fit`.

    Returns
    -------
    ReplicatedTable
        Its ``frame`` is indexed by scale, statistic ("loadings", "factors", "rmse"), method, T
        and N.
    """
    study = Study(2, ["scale", "T", "N"], reps, seed)
    if np.ndim(scales) != 1 or not len(scales):
        raise ValueError(f"scales={scales!r} must list one scale or more, as (1.0, 0.7) does.")
    scales = [options.real("scale", scale, "a number, 0 or more") for scale in scales]
    scales = list(dict.fromkeys(scales))
    constant = options.thresholding(threshold, "soft", "auto", 1).constant
    experiments: dict[Key, Experiment] = {
        (scale, t, n): (
            partial(design1, n, t, scale=scale),
            partial(_accuracy, threshold=threshold),
        )
        for scale in scales
        for t, n in sizes(2)
    }
    draws = study.run(experiments, n_jobs, progress)
    cells = [
        study.cell(key, _moments.mean(part[f"{method} {name}"]), method=method, statistic=name)
        for key, part in draws.items()
        for name in _STATISTICS
        for method in _METHODS
    ]
    frame = beside(cells, ["scale", "statistic", "method", "T", "N"], published(2))
    tables = [
        side_by_side(f"Scale {scale:g}: {title}", pick(frame, scale=scale, statistic=name))
        for scale in scales
        for name, title in _STATISTICS.items()
    ]
    notes = [
        "The scale is the standard deviation of the errors' coefficients a, b and c, which are "
        "drawn anew in each draw. The paper prints 1; 0.7 was inferred from its numbers.",
        "Each canonical correlation is the smaller of the two. EWPC uses the soft threshold with "
        f"{which_constant(constant)}.",
        *(_verdict(frame, draws, scale) for scale in scales),
    ]
    return study.finish("Accuracy in the Factor Model (Design 1)", frame, tables, notes)
