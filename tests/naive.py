"""The formulas, written out plainly. Panels here are N x T, as in the paper."""

import numpy as np
from scipy.linalg import sqrtm
from scipy.signal import lfilter


def off(columns):
    """The projection off these columns."""
    return np.eye(len(columns)) - columns @ np.linalg.pinv(columns)


def shrink(z, tau, rule):
    size, sign = abs(z), np.sign(z)
    if size <= tau:
        return 0.0
    if rule == "hard":
        return z
    if rule == "soft" or (rule == "scad" and size <= 2 * tau):
        return sign * (size - tau)
    if rule == "scad":
        return (2.7 * z - sign * 3.7 * tau) / 1.7 if size <= 3.7 * tau else z
    return sign * (size - tau) / (1 - 1 / 3) if size <= 3 * tau else z


def pairwise(resid):
    """Covariances over the periods that each pair shares (NaN is missing), and their number."""
    seen, filled = np.isfinite(resid) * 1.0, np.nan_to_num(resid)
    counts = seen @ seen.T
    return filled @ filled.T / np.maximum(counts, 1), counts


def omega(resid):
    n = len(resid)
    return np.sqrt(np.log(n) / np.maximum(pairwise(resid)[1], 1)) + 1 / np.sqrt(n)


def thresholded(resid, constant, rule="soft", rates=None):
    cov, rates = pairwise(resid)[0], omega(resid) if rates is None else rates
    result = np.diag(np.diag(cov))
    for i in range(len(cov)):
        for j in range(i):
            scale = np.sqrt(cov[i, i] * cov[j, j])
            entry = shrink(np.clip(cov[i, j], -scale, scale), constant * scale * rates[i, j], rule)
            result[i, j] = result[j, i] = entry
    return result


def cv_loss(resid, constant, rule):
    unit = resid / np.sqrt(np.nanmean(resid**2, axis=1, keepdims=True))
    loss, t = 0.0, resid.shape[1]
    for held in np.array_split(np.arange(t), min(5, t // 2)):
        trained = thresholded(np.delete(unit, held, axis=1), constant, rule, omega(resid))
        cov, counts = pairwise(unit[:, held])
        loss += np.sum(counts / len(held) * (trained - cov) ** 2)
    return loss


def components(cells, weight, r):
    """F, Λ and V."""
    n, t = cells.shape
    values, vectors = np.linalg.eigh(cells.T @ weight @ cells)
    factors = np.sqrt(t) * vectors[:, ::-1][:, :r]
    return factors, cells @ factors / t, values[::-1][:r] / (n * t)


def alternate(endog, exog, weight, r, params, rounds=20_000):
    """The paper's algorithm: principal components given β, and GLS given the components."""
    gram = np.einsum("kit,lit->kl", exog, weight @ exog)
    for _ in range(rounds):
        factors, loadings, _ = components(endog - np.tensordot(params, exog, 1), weight, r)
        moments = np.einsum("kit,it->k", exog, weight @ (endog - loadings @ factors.T))
        params, previous = np.linalg.solve(gram, moments), params
        if np.abs(params - previous).max() < 1e-14:
            break
    return params, factors, loadings


def kronecker(exog, weight, factors, loadings):
    """Z and A_F of the paper's section 5.2."""
    across = weight - weight @ loadings @ np.linalg.solve(
        loadings.T @ weight @ loadings, loadings.T @ weight
    )
    return exog.reshape(len(exog), -1).T, np.kron(across, off(factors))


def newey_west(factors, resid, lags):
    """Ψ of one series."""
    t = len(resid)
    psi = sum(resid[s] ** 2 * np.outer(factors[s], factors[s]) for s in range(t)) / t
    for lag in range(1, lags + 1):
        for s in range(lag, t):
            cross = resid[s] * resid[s - lag] * np.outer(factors[s], factors[s - lag])
            psi += (1 - lag / (lags + 1)) * (cross + cross.T) / t
    return psi


def bias_terms(exog, resid, weight, factors, loadings, lags, serial_lags):
    """B·B1, B·B2 and B·B3 under two-way effects, whitened by the symmetric root."""
    n, t = resid.shape
    root, ones = sqrtm(weight).real, np.ones((t, 1))
    constant, e, white = root @ np.ones((n, 1)), root @ resid, root @ loadings
    xs = [off(constant) @ root @ x @ off(ones) for x in exog]
    m_f, m_l = off(np.hstack([ones, factors])), off(np.hstack([constant, white]))
    k, p_f = np.linalg.pinv(white @ factors.T, rcond=1e-10), np.eye(t) - m_f
    gap = np.arange(t) - np.arange(t)[:, None]
    b1 = [np.sum(p_f * ((gap > 0) & (gap <= lags)) * (e.T @ x)) for x in xs]
    b2 = [np.sum(e**2, axis=1) @ np.diag(m_l @ x @ k) for x in xs]
    b3 = [np.trace((e.T @ e * (abs(gap) <= serial_lags)) @ m_f @ x.T @ k.T) for x in xs]
    zs = np.array([(m_l @ x @ m_f).ravel() for x in xs])
    return np.linalg.solve(zs @ zs.T, np.array([b1, b2, b3]).T)


def observed_weight(cov, weights):
    """The weight of the stacked N x T cells: each period's inverse observed block."""
    n, t = weights.shape
    full = np.zeros((n, t, n, t))
    for s in range(t):
        seen = np.flatnonzero(weights[:, s])
        roots = np.sqrt(weights[seen, s])
        block = np.linalg.inv(cov[np.ix_(seen, seen)]) * np.outer(roots, roots)
        full[seen[:, None], s, seen, s] = block
    return full.reshape(n * t, n * t)


def tangent(over_time, over_entities):
    """Dummies for each entity's coefficients on `over_time`, and each period's on the other."""
    t, n = len(over_time), len(over_entities)
    return np.hstack([np.kron(np.eye(n), over_time), np.kron(over_entities, np.eye(t))])


def autocovariance(coefs, positions):
    """Ω of a stationary autoregression with unit innovations, from its moving average."""
    weights = lfilter([1], np.append(1, -np.asarray(coefs)), np.arange(40_000) == 0)
    lags = np.abs(np.subtract.outer(positions, positions))
    return np.array([weights[k:] @ weights[: len(weights) - k] for k in range(lags.max() + 1)])[
        lags
    ]


def observed_product_weight(cov, over_time, weights):
    """The weight of the stacked N x T cells: the inverse of the observed block of Σ ⊗ Ω."""
    seen, roots = np.flatnonzero(weights), np.sqrt(weights.ravel())
    full = np.zeros((weights.size, weights.size))
    full[np.ix_(seen, seen)] = np.linalg.inv(np.kron(cov, over_time)[np.ix_(seen, seen)])
    return full * np.outer(roots, roots)
