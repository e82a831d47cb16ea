"""Criteria for the number of factors."""

from __future__ import annotations

import numpy as np

from wpcpanel._solvers.records import Array

CRITERIA = ("ic", "cp", "icp1", "icp2", "icp3", "er", "gr")
MAXIMISED = ("er", "gr")


def evaluate(variances: Array, eigenvalues: Array, n: int, t: int, nobs: int) -> dict[str, Array]:
    """Each criterion at k = 0, 1, ..., from the PC objective per observation at each k.

    With missing cells, the number of observations stands in for NT.
    """
    k = np.arange(len(variances))
    # Exact fits differ by rounding alone; the floor lets the penalty choose among them.
    variances = np.maximum(variances, max(1e-22 * variances[0], np.finfo(float).tiny))
    logs = np.log(variances)
    paper = (k * (n + t) - k**2) * np.log(nobs) / nobs
    per_factor, shorter = (n + t) / nobs, nobs / max(n, t)

    # Ahn and Horenstein's mock eigenvalue in front lets the ratios choose zero.
    values = np.concatenate([[eigenvalues.sum() / np.log(min(n, t))], eigenvalues, [0.0, 0.0]])
    values = np.maximum(values, max(1e-14 * values[0], np.finfo(float).tiny))
    growth = np.log1p(values[:-1] / np.cumsum(values[::-1])[::-1][1:])
    return {
        "ic": logs + paper,
        "cp": variances + variances[-1] * paper,
        "icp1": logs + k * per_factor * np.log(1 / per_factor),
        "icp2": logs + k * per_factor * np.log(shorter),
        "icp3": logs + k * np.log(shorter) / shorter,
        "er": values[k] / values[k + 1],
        "gr": growth[k] / growth[k + 1],
    }


def choose(criteria: dict[str, Array], usable: Array) -> dict[str, int]:
    """The best of the `usable` k under each criterion."""
    return {
        name: int(np.where(usable, -values if name in MAXIMISED else values, np.inf).argmin())
        for name, values in criteria.items()
    }
