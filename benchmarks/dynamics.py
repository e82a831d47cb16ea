"""The default fit beside a lagged outcome.

python benchmarks/dynamics.py planted [--reps 100] > benchmarks/results/coverage/planted.csv
python benchmarks/dynamics.py stress --reps 45 > benchmarks/results/coverage/stress.csv
"""

import argparse
import warnings
import zlib
from functools import cache, partial

import numpy as np
import pandas as pd
from known import real

from wpcpanel import IdentificationError, PanelIFE, WPCWarning
from wpcpanel.simulation import dynamic_design

LONG = ["Cigar", "Guns", "Gasoline", "Produc", "texas"]
SHORT = ["castle", "Municipalities", "Males", "Crime"]


@cache
def real_parts(name):
    """A real panel's slope, its residuals, and the rest of what moves its outcome.

    They come from least squares with the outcome's lag and two factors, or one in a short panel.
    """
    y, x, _ = real(name)
    model = PanelIFE(y[1:], np.array([y[:-1], x[1:]]))
    r = 2 if name in LONG else 1
    res = model.fit(r, method="pc", bias_correction=False, cov_type="robust")
    lag, slope = res.params
    u = res.resid.unstack(level=0).sort_index().to_numpy()
    rest = y[1:] - lag * y[:-1] - u
    rest -= np.nanmean(rest, axis=0)
    return slope, u * np.sqrt(res.nobs / res.df_resid), rest


def planted(name, signs_by, rng):
    """The real regressor, effects and factors, a lag of 0.5 or 0.8, and residuals of random sign.

    One sign for each year keeps all the residuals' correlation across entities. It also keeps
    their products across years, however many the entities, so each draw's errors are correlated
    over time by about 1/T. One sign for each cell keeps only the residuals' sizes.
    """
    slope, u, rest = real_parts(name)
    T, N = u.shape
    rho = rng.choice([0.5, 0.8])
    signs = rng.choice([-1, 1], (T, N if signs_by == "cell" else 1))
    level = np.nanmean(real(name).y, axis=0)
    y = [level]
    for shift in np.nan_to_num(rest + signs * u):
        y.append(level + rho * (y[-1] - level) + shift)
    endog = np.where(np.isnan(u), np.nan, y[1:])
    return PanelIFE(endog, np.array([real(name).x[1:], y[:-1]])), rho, slope, slope / (1 - rho)


def gaps(rng, t, n):
    """5% of the outcomes are missing, and each takes the next period's lag with it."""
    gone = rng.random((t + 1, n)) < 0.05
    return gone[1:] | gone[:-1]


def staggered(rng, t, n):
    """Half of the entities enter up to 7 periods late, and 40% leave up to 5 early."""
    periods = np.arange(t)[:, None]
    return (periods < rng.integers(-6, 8, n)) | (periods >= t - rng.integers(-6, 6, n))


def simulated(rng, lag=0.8, n=100, holes=None, rho=0.0, second_lags=False):
    """A panel of 20 periods with two factors, whose errors have the autocorrelation `rho`."""
    data = dynamic_design(n, 20 + second_lags, rng.integers(2**32), lagged_outcome=lag, rho=rho)
    endog = np.where(holes(rng, 20, n), np.nan, data.endog) if holes else data.endog
    if not second_lags:
        return PanelIFE(endog, data.exog), lag, 1, 1 / (1 - lag)
    x, past = data.exog
    model = PanelIFE(endog[1:], np.array([x[1:], x[:-1], past[1:], past[:-1]]))
    return model, lag + rho * (1 - lag), 1, 1 / (1 - lag)


DESIGNS = {
    "planted": {
        **{f"{name}, by year": partial(planted, name, "year") for name in LONG + SHORT},
        **{f"{name}, by cell": partial(planted, name, "cell") for name in SHORT},
    },
    "stress": {
        "0.95": partial(simulated, lag=0.95),
        "AR(1)": partial(simulated, lag=0.5, rho=0.3),
        "AR(1), second lags": partial(simulated, lag=0.5, rho=0.3, second_lags=True),
        "complete": partial(simulated, n=50),
        "gaps": partial(simulated, n=50, holes=gaps),
        "staggered": partial(simulated, n=50, holes=staggered),
    },
}
KNOWN_R = ["complete", "gaps", "staggered"]


def measure(model, persistence, slope, long_run, **options):
    """What one fit says of the sum of the lags, of x and of its long-run effect."""
    try:
        res = model.fit(progress=False, **options)
    except IdentificationError:
        return {}
    lags = [name in model._data.outcome_lags for name in model.exog_names]
    of_lags = res.t_test(np.array(lags, float))
    found = res.long_run()

    def covers(interval, truth):
        lower, upper = np.asarray(interval)[0]
        return lower <= truth <= upper

    return {
        "r": res.n_factors,
        "lag error": found.persistence - persistence,
        "lag se": found.persistence_se,
        "lag": covers(of_lags.conf_int(), persistence),
        "x error": res.params.iloc[0] - slope,
        "x se": res.bse.iloc[0],
        "x": covers(res.conf_int(), slope),
        "long run": covers(found.conf_int(), long_run),
        "serial_beside_lag": any(note.code == "serial_beside_lag" for note in found.notes),
        "near_unit_root": any(note.code == "near_unit_root" for note in found.notes),
    }


def summarise(part, name, reps, seed):
    """A row of a table. The columns after "refused" are over the draws that got an answer."""
    bare = []
    uncorrected = []
    for k in range(reps):
        rng = np.random.default_rng([seed, zlib.crc32(name.encode()), k])
        case = DESIGNS[part][name](rng)
        bare.append(measure(*case, n_factors=2 if name in KNOWN_R else "icp2"))
        if part == "planted":
            uncorrected.append(measure(*case, bias_correction=False, cov_type="sparse"))
    found = pd.DataFrame(bare).dropna(how="all").astype(float)
    T, N = case[0]._panel.shape
    row = {
        "N x T": f"{N} x {T}",
        "refused": f"{1 - len(found) / reps:.2f}",
        "r": f"{found['r'].mean():.1f}",
        "bias": f"{found['lag error'].mean():.3f}",
    }
    for what in ("lag", "x"):
        rmse = np.sqrt(np.mean(found[f"{what} error"] ** 2))
        row[what] = f"{found[what].mean():.2f} ({found[f'{what} se'].median() / rmse:.2f})"
    row["long run"] = f"{found['long run'].mean():.2f}"
    if part == "planted":
        before = pd.DataFrame(uncorrected).astype(float).mean()
        row["uncorrected: bias"] = f"{before['lag error']:.3f}"
        row["uncorrected: lag"] = f"{before['lag']:.2f}"
    else:
        row["warns of the errors"] = f"{found['serial_beside_lag'].mean():.2f}"
        row["warns of a unit root"] = f"{found['near_unit_root'].mean():.2f}"
    return row | {"draws": reps}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", choices=DESIGNS)
    parser.add_argument("--reps", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    warnings.simplefilter("ignore", WPCWarning)
    rows = {name: summarise(args.part, name, args.reps, args.seed) for name in DESIGNS[args.part]}
    print(pd.DataFrame(rows).T.to_csv(), end="")
