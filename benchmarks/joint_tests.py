"""How often joint tests at 5% reject a true hypothesis of m restrictions, with G clusters.

    python benchmarks/joint_tests.py [draws]

The outcome is noise or a real outcome. The regressors and the instruments are noise, or a real
series dealt to the entities at random, and a random half of the clusters adopt a law without
effect. The target is 9% at most. A refused test is left out of its rate, and counted.
"""

import sys
import warnings
import zlib
from functools import partial

import known
import numpy as np
import pandas as pd

from wpcpanel import IdentificationError, PanelCCE, PanelIFE, WPCWarning, event_bins
from wpcpanel._results import hypotheses

TWO_WAY = {"n_factors": 0, "method": "pc", "cluster": "g"}
WITH_FACTORS = {"n_factors": 2, "method": "hwpc", "ar_order": 2, "cluster": "g"}
PERIODS = 24


def noise(sizes, rng):
    """Clusters of these sizes. A fifth of each variable's variance is its cluster's own."""
    groups = np.repeat(np.arange(len(sizes)), np.round(sizes).astype(int))

    def series():
        shared = rng.standard_normal((PERIODS, len(sizes)))[:, groups]
        return rng.standard_normal(shared.shape) + shared / 2

    return series(), series, groups


def real(name, rng):
    """A real outcome, and its regressor dealt anew for each series."""
    panel = known.real(name)
    groups = np.arange(panel.y.shape[1]) if panel.groups is None else panel.groups
    return panel.y, partial(known.dealt_series, panel, rng), groups


# Each design's panel, its fit, and its numbers of restrictions.
DESIGNS = {
    "6 equal clusters": (partial(noise, [3] * 6), TWO_WAY, (2, 4)),
    "12 equal clusters": (partial(noise, [2] * 12), TWO_WAY, (8,)),
    "12 clusters of 1 to 10": (partial(noise, np.geomspace(1, 10, 12)), TWO_WAY, (4, 8)),
    "30 clusters of 1 to 10": (partial(noise, np.geomspace(1, 10, 30)), TWO_WAY, (4, 12)),
    "Cigar, 46 states": (partial(real, "Cigar"), TWO_WAY, (4, 12)),
    "Cigar, with factors": (partial(real, "Cigar"), WITH_FACTORS, (8,)),
}


def _frame(panel, m, rng):
    y, series, groups = panel(rng)
    T, G = len(y), groups.max() + 1
    dates = np.where(rng.permutation(G) < G // 2, rng.integers(m + 2, T - 2, G), np.nan)
    z = {f"z{j}": series() for j in range(m)}
    useless = series() + 0.5 * y
    grids = {"y": y, "useless": useless, "strong": useless + sum(z.values()), **z}
    t, i = np.indices(y.shape).reshape(2, -1)
    frame = pd.DataFrame({name: grid.ravel() for name, grid in grids.items()})
    frame = frame.assign(t=t, i=i, g=groups[i])
    frame["since"] = event_bins(
        frame["t"], dates[groups[i]], width=1, last=1, leads=m, reference=-1
    )
    return frame


def _misses_zero(band):
    return ((band[0] > 0) | (band[1] < 0)).any()


def _tests(frame, m, options):
    """Each test, as a function that says whether it rejects."""

    def model(formula, kind=PanelIFE):
        return kind.from_formula(formula, frame, entity="i", time="t")

    z = " + ".join(f"z{j}" for j in range(m))
    lags = model(f"y ~ lag(z0, range({m}))").fit(**options)
    events = model("y ~ since").fit(**options)
    strong = model(f"y ~ [strong ~ {z}]").fit(**options)

    def wald(fit):
        return fit.f_test(np.eye(m)).pvalue < 0.05

    def first_stage():
        return model(f"y ~ [useless ~ {z}]").fit(**options).first_stage["pvalue"].iloc[0] < 0.05

    tests = {
        "Wald": lambda: wald(lags),
        "Wald, cluster": lambda: wald(lags.get_robustcov_results("cluster")),
        "response's band": lambda: _misses_zero(lags.response("z0").simultaneous_conf_int()),
        "pre-trend": lambda: events.pretrend_test().pvalue < 0.05,
        "pre-trend, cluster": lambda: (
            events.get_robustcov_results("cluster").pretrend_test().pvalue < 0.05
        ),
        "events' band": lambda: _misses_zero(events.simultaneous_conf_int()),
        "Anderson-Rubin": lambda: strong.anderson_rubin().pvalue < 0.05,
        "J": lambda: strong.j_test().pvalue < 0.05,
        "first stage": first_stage,
    }
    if m <= 8 and options is TWO_WAY:  # an entity's own regression has 2m + 2 coefficients
        tests["mean group"] = lambda: wald(model(f"y ~ {z}", PanelCCE).fit(cluster="g"))
    if frame["g"].nunique() <= 12:  # a fit for each cluster is dear
        tests["Wald, jackknife"] = lambda: wald(lags.get_robustcov_results("jackknife"))
    return tests


def _rejects(test):
    try:
        return float(test())
    except IdentificationError:
        return np.nan


def outcomes(design, m, draws, seed=0):
    """A row for each draw and a column for each test: 1 if it rejects, NaN if it is refused."""
    panel, options, _ = DESIGNS[design]
    rows = []
    for draw in range(draws):
        rng = np.random.default_rng([zlib.crc32(design.encode()), m, seed, draw])
        tests = _tests(_frame(panel, m, rng), m, options)
        rows.append({name: _rejects(test) for name, test in tests.items()})
    return pd.DataFrame(rows)


def tables(draws=100):
    """The shares that reject, and those that are refused, for each design and m."""
    runs = {
        (design, m): outcomes(design, m, draws)
        for design, (*_, counts) in DESIGNS.items()
        for m in counts
    }
    rejected = pd.DataFrame({key: run.mean() for key, run in runs.items()})
    refused = pd.DataFrame({key: run.isna().mean() for key, run in runs.items()})
    return [table.T.rename_axis(["design", "m"]) for table in (rejected, refused)]


if __name__ == "__main__":
    warnings.simplefilter("ignore", WPCWarning)
    hypotheses._BAND_DRAWS = 4000  # enough for a rate, and much faster
    for table in tables(*map(int, sys.argv[1:])):
        print(table.round(3).to_csv())
