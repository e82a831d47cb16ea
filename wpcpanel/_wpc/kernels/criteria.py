"""Criteria for the number of factors."""

from __future__ import annotations

import numpy as np

from wpcpanel._solvers.records import Array

# Each criterion's name, and how it is printed.
CRITERIA = {label.lower(): label for label in ("IC", "CP", "ICp1", "ICp2", "ICp3", "ER", "GR")}
MAXIMISED = ("er", "gr")


def evaluate(variances: Array, eigenvalues: Array, n: int, t: int, nobs: int) -> dict[str, Array]:
    """Each criterion at k = 0, 1, ..., from V_k, the PC objective per observation.

    IC = log V_k + g_k and CP = V_k + V_max g_k, with g_k = [k(N + T) - k²] log(NT) / NT (the
    paper's section 5.5). ICp1 to ICp3 are Bai and Ng's (2002). ER = μ_k / μ_k+1 and GR are ratios
    of the eigenvalues μ (Ahn and Horenstein 2013). With missing cells, nobs stands in for NT.
    Where V_k is NaN, so is every criterion.
    """
    k = np.arange(len(variances))
    known = ~np.isnan(variances)
    # Exact fits differ by rounding alone; the floor lets the penalty choose among them.
    variances = np.maximum(variances, max(1e-22 * variances[0], np.finfo(float).tiny))
    logs = np.log(variances)
    paper = (k * (n + t) - k**2) * np.log(nobs) / nobs
    per_factor = (n + t) / nobs
    shorter = nobs / max(n, t)

    # Ahn and Horenstein's mock eigenvalue in front lets the ratios choose zero.
    values = np.concatenate([[eigenvalues.sum() / np.log(min(n, t))], eigenvalues, [0.0, 0.0]])
    values = np.maximum(values, max(1e-14 * values[0], np.finfo(float).tiny))
    growth = np.log1p(values[:-1] / np.cumsum(values[::-1])[::-1][1:])
    return {
        "ic": logs + paper,
        "cp": variances + variances[known][-1] * paper,
        "icp1": logs + k * per_factor * np.log(1 / per_factor),
        "icp2": logs + k * per_factor * np.log(shorter),
        "icp3": logs + k * np.log(shorter) / shorter,
        "er": np.where(known, values[k] / values[k + 1], np.nan),
        "gr": np.where(known, growth[k] / growth[k + 1], np.nan),
    }


def choose(criteria: dict[str, Array], usable: Array) -> dict[str, int]:
    """The best of the `usable` k under each criterion."""
    return {
        name: int(np.where(usable, -values if name in MAXIMISED else values, np.inf).argmin())
        for name, values in criteria.items()
    }
