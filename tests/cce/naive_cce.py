"""The manual's formulas, an entity at a time, on a long frame with columns i, t, y and the x's."""

from types import SimpleNamespace

import numpy as np
import pandas as pd


def simulate(n=14, t=24, seed=0, holes=0.0, spread=0.5, gap=None):
    rng = np.random.default_rng(seed)
    factor = rng.standard_normal((t, 1)).cumsum(axis=0)
    x, w, e = rng.standard_normal((3, t, n)) + factor * rng.uniform(0.5, 1.5, (3, 1, n))
    y = (1 + spread * rng.standard_normal(n)) * x - w + e + rng.standard_normal(n)
    keys = {"i": np.tile(np.arange(n), t), "t": np.repeat(np.arange(t), n)}
    data = pd.DataFrame({**keys, "y": y.ravel(), "x": x.ravel(), "w": w.ravel()})
    data["group"] = data["i"] % 5
    return data[(rng.random(len(data)) >= holes) & (data["t"] != gap)]


def shifted(frame, lag):
    """A frame indexed by (i, t), `lag` periods earlier."""
    i, t = frame.index.get_level_values("i"), frame.index.get_level_values("t")
    return frame.reindex(pd.MultiIndex.from_arrays([i, t - lag])).set_axis(frame.index)


def off(columns, values):
    return values - columns @ np.linalg.lstsq(columns, values, rcond=1e-11)[0]


def period_effects(frame, terms):
    """The coefficients of the periods' dummies, beside each entity's intercept and trend."""
    i, t = (frame.index.get_level_values(level) for level in "it")
    periods = pd.get_dummies(t, dtype=float)
    own = [pd.get_dummies(i, dtype=float).mul((t / t.max()) ** k, axis=0) for k in range(terms)]
    columns = np.hstack([periods, *own])
    effects = np.linalg.pinv(columns, rcond=1e-11)[: periods.shape[1]] @ frame.to_numpy()
    return pd.DataFrame(effects, periods.columns, frame.columns)


def entities(frame, names, averaged, terms, lags, leave):
    means, found = period_effects(frame[averaged], terms), {}
    for i, rows in frame.groupby("i"):
        t = rows.index.get_level_values("t").to_numpy()
        common = [t[:, None] ** np.arange(terms), *(means.reindex(t - k) for k in range(lags + 1))]
        has = ~np.isnan(h := np.hstack(common)).any(axis=1)
        if (df := has.sum() - h.shape[1] - len(names)) > 0 and i not in leave:
            x, y = (off(h[has], rows[c].to_numpy()[has]) for c in (names, "y"))
            b = np.linalg.solve(x.T @ x, x.T @ y)
            found[i] = SimpleNamespace(t=t[has], x=x, y=y, a=x.T @ x, b=b, df=df)
    return found


def pooled(fits):
    return np.linalg.solve(sum(f.a for f in fits), sum(f.x.T @ f.y for f in fits))


def spread(parts):
    sums = pd.concat(parts).groupby(level=0).sum().to_numpy()
    return sums.T @ sums * len(sums) / (len(sums) - 1)


def cce(
    data,
    names,
    method="mg",
    averaged=None,
    terms=1,
    lags=0,
    phi=(),
    robust=True,
    by=None,
    leave=(),
):
    averaged = ["y", *names] if averaged is None else averaged
    frame = data.set_index(["i", "t"])[list(dict.fromkeys(["y", *names, *averaged]))].dropna()
    frame = (frame - sum(c * shifted(frame, k + 1) for k, c in enumerate(phi))).dropna()
    found = entities(frame, names, averaged, terms, lags, leave)
    fits, n = found.values(), len(found)
    mean, total = np.mean([f.b for f in fits], axis=0), sum(f.a for f in fits)
    parts, gaps, cells = [], [], []
    for i, f in found.items():
        bread = np.linalg.inv(total if method == "pooled" else n * f.a)
        group = i if by is None else data.loc[data["i"] == i, by].iloc[0]
        parts.append(pd.DataFrame([bread @ f.a @ (f.b - mean)], [group]))
        gaps.append(parts[-1] - (f.b - mean) / n)
        index = pd.MultiIndex.from_product([[group], f.t])
        cells.append(pd.DataFrame(f.x @ bread * (f.y - f.x @ mean)[:, None], index))
    cov = spread(parts)
    if robust:
        c = pd.concat(cells).groupby(level=[0, 1]).sum()
        rho = np.maximum(1, (c.groupby(level=1).sum() ** 2).sum() / (c**2).sum())
        cov = cov * np.sqrt(np.outer(rho, rho))
    params = pooled(fits) if method == "pooled" else mean
    if robust:
        gap = params - mean
        bias = np.sign(gap) * np.sqrt(np.maximum(gap**2 - np.diag(spread(gaps)), 0))
        cov = cov + np.outer(bias, bias)
    return SimpleNamespace(params=params, cov=cov, fits=found)


def bartlett(fit, resid, periods):
    lags, scores = int(4 * (periods / 100) ** (2 / 9)), fit.x * resid[:, None]
    return scores.T @ np.maximum(1 - abs(fit.t - fit.t[:, None]) / (lags + 1), 0) @ scores


def dispersion(pooled, periods):
    pairs = [
        (f.a @ np.linalg.inv(bartlett(f, f.y - f.x @ pooled.params, periods)) @ f.a, f.b)
        for f in pooled.fits.values()
    ]
    centre = np.linalg.solve(sum(w for w, _ in pairs), sum(w @ b for w, b in pairs))
    return sum((b - centre) @ w @ (b - centre) for w, b in pairs)
