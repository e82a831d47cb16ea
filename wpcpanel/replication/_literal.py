"""The paper's steps exactly as printed, faults included. They serve replication alone."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.linalg import eigh

from wpcpanel._solvers.records import Array
from wpcpanel.panel._model import PanelIFE
from wpcpanel.panel._results import PanelIFEResults

N_FACTORS = 10
# The paper doesn't report its C. This one was inferred from the widths of its intervals.
THRESHOLD = 0.5
METHODS = {"WPC": "ewpc", "PC": "pc"}


def transformed(data: pd.DataFrame, trend: bool) -> Array:
    """The outcome and the eight dummies, 9 x T x N, projected off t and then demeaned both ways.

    t isn't orthogonal to the constant, so the two steps together remove each state's trend but
    leave its level behind, as a multiple of t - mean(t).
    """
    columns = pd.get_dummies(data["reform_bin"], drop_first=True, dtype=float)
    columns.insert(0, "divorce", data["divorce"])
    columns.index = pd.MultiIndex.from_frame(data[["year", "state"]])
    values = np.array([column.unstack().to_numpy() for _, column in columns.items()])
    if trend:
        t = np.arange(1.0, values.shape[1] + 1)
        values = values - np.outer(t, t) @ values / (t @ t)
    values = values - values.mean(axis=1, keepdims=True)
    return values - values.mean(axis=2, keepdims=True)


def fit(endog: Array, exog: Array, method: str, threshold: float | str) -> PanelIFEResults:
    """Fit transformed data as the paper does: ten factors, no more effects, no df correction."""
    return PanelIFE(endog, exog, effects="none").fit(
        N_FACTORS,
        method=METHODS[method],
        threshold=threshold,
        cov_type="sparse",
        debiased=False,
        progress=False,
    )


def misprinted_covariance(results: PanelIFEResults, exog: Array) -> Array:
    """The paper's covariance of β with M_F = I - F(F'F)⁻¹F'/T, which isn't a projection.

    It is Γ̃⁻¹/NT under EWPC, and the sandwich V₂/NT under PC.
    """
    F = results.factors.to_numpy()
    loadings = results.loadings.to_numpy()
    W = results.weight_matrix.to_numpy()
    T = len(F)

    # The last division by T is the misprint.
    M_F = np.eye(T) - F @ np.linalg.solve(F.T @ F, F.T) / T

    # A = W - WΛ(Λ'WΛ)⁻¹Λ'W
    weighted = W @ loadings
    A = W - weighted @ np.linalg.solve(loadings.T @ weighted, weighted.T)

    # With Z_k = M_F X_k A, the bread inverts tr(X_k'Z_l), and the meat is tr(Z_k Σ Z_l').
    Z = M_F @ exog @ A
    bread = np.linalg.inv(np.einsum("ktn,ltn->kl", exog, Z))
    if results.method == "ewpc":
        return bread
    sigma = results.error_cov.to_numpy()
    meat = np.einsum("ktn,ltn->kl", Z @ sigma, Z)
    return bread @ meat @ bread


def alternate(endog: Array, exog: Array, r: int, start: Array | None = None) -> Iterator[Array]:
    """β after each round of the paper's solver: principal components, then least squares.

    It starts from OLS unless `start` is given, and never stops. Whiten the data for a weighted fit.
    """
    t = len(endog)
    X = exog.reshape(len(exog), -1).T
    regress = np.linalg.pinv(X)
    params = regress @ endog.ravel() if start is None else start
    while True:
        # F spans the first r eigenvectors of (Y - Xβ)(Y - Xβ)'.
        rest = endog - np.tensordot(params, exog, 1)
        _, F = eigh(rest @ rest.T, subset_by_index=[t - r, t - 1])
        common = F @ (F.T @ rest)

        # β = (X'X)⁻¹ X'(Y - FΛ')
        params = regress @ (endog - common).ravel()
        yield params
