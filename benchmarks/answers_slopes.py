"""Known answers for PanelCCE and its tests, on real panels.

    python benchmarks/answers_slopes.py [table ...] [--draws 100] [--output FOLDER]

The tables are `designs`, `tests` and `lagged`. PanelIFE is slower, and gets a fifth of the draws.
"""

import argparse
import warnings
from contextlib import suppress
from functools import partial
from pathlib import Path

import known
import numpy as np
import pandas as pd
from known import Case, judge, verdict
from scipy import stats

from wpcpanel import IdentificationError, PanelCCE, WPCWarning, cd_test, cips_test

# Those of known.py with 14 periods or more, the first five with 23 or more.
LONG = ["Cigar", "Guns", "SumHes", "driving", "mortality"]
PANELS = [*LONG, "Produc", "countymurders", "Gasoline", "texas", "USSeatBelts", "prison"]
BEST = "mg, ar_order=2"


def judged(results, case):
    doubts = {"delayed_effect", "unequal_slopes"}
    return verdict(results, case, warned=any(note.code in doubts for note in results.notes))


def recommended(case):
    return {BEST: judged(case.model(kind=PanelCCE).fit(ar_order=2, **case.cluster), case)}


def textbook(case):
    model = case.model(kind=PanelCCE)
    return {method: judged(model.fit(method), case) for method in ("mg", "pooled")}


def estimators(case):
    return textbook(case) | recommended(case)


def with_filtered_pooling(case):
    pooled = case.model(kind=PanelCCE).fit("pooled", ar_order=2)
    return estimators(case) | {"pooled, ar_order=2": judged(pooled, case)}


def with_total(case):
    found = recommended(case)
    with suppress(IdentificationError):  # three lags need 16 periods
        results = case.model("y ~ lag(x, range(4))", PanelCCE).fit(ar_order=2)
        found[f"{BEST}, total of three lags"] = verdict(results.long_run(), case)
    return found


def every_call(case):
    return textbook(case) | with_total(case)


def shared_slope(case):
    results = case.model().fit(ar_order=2, progress=False)
    return {"PanelIFE, ar_order=2": judged(results, case)}


def by_group(panel, rng):
    """Slopes that differ between groups of entities, and are shared within them."""
    x = known.dealt_series(panel, rng)
    slopes = rng.normal(1, 0.5, panel.groups.max() + 1)[panel.groups]
    return Case(panel.y + slopes * x, x, 1.0, panel.groups)


def come_and_go(panel, rng):
    """Slopes differ. Entities miss up to a fifth of the periods at each end."""
    case = known.slopes_differ(panel, rng)
    t, n = case.y.shape
    periods = np.arange(t)[:, None]
    late, early = rng.integers(t // 5 + 1, size=(2, n))
    return case._replace(y=np.where((periods < late) | (periods >= t - early), np.nan, case.y))


# Each: the design, the calls, and whether cells are missing.
DESIGNS = {
    "slopes differ": (known.slopes_differ, with_filtered_pooling, False),
    "flipped": (known.flipped, with_filtered_pooling, False),
    "instant": (known.instant, every_call, False),
    "slopes differ, a tenth missing": (known.slopes_differ, estimators, True),
    "slopes differ, entities come and go": (come_and_go, textbook, False),
    "delayed": (known.delayed, with_total, False),
    "noisy": (known.noisy, with_total, False),
}
WITH_SHARED_SLOPE = ("slopes differ", "instant", "delayed", "noisy")


def designs(draws, panels=PANELS):
    found = {}
    for name in panels:
        for label, (design, calls, holes) in DESIGNS.items():
            parts = [judge(name, design, calls, draws, holes)]
            if label in WITH_SHARED_SLOPE and name != "mortality":  # where a fit takes seconds
                parts.append(judge(name, design, shared_slope, max(draws // 5, 2)))
            found[label, name] = pd.concat(parts)
        if known.real(name).groups is not None:
            found["slopes by group, with cluster=", name] = judge(
                name, by_group, recommended, draws
            )
    return pd.concat(found, names=["design", "panel"])


def tested(test):
    """A test as a verdict: it covers if it doesn't reject at 5%."""
    return {"error": test.statistic, "se": 1.0, "covers": test.pvalue > 0.05, "warned": False}


def equal_slopes(case):
    return {"homogeneity_test": tested(case.model(kind=PanelCCE).fit().homogeneity_test())}


def own_slopes(case):
    results = case.model(kind=PanelCCE).fit(ar_order=2)
    errors, se = results.slopes["x"] - case.truth, results.slopes_se["x"]
    covers = errors.abs() < stats.t.ppf(0.975, results.df_resid / results.n_entities) * se
    one = {"error": errors.std(), "se": se.median(), "covers": covers.mean(), "warned": False}
    return {"homogeneity_test": tested(results.homogeneity_test()), "slopes_se": one}


def three_regressors(case):
    """The case's regressor, dealt twice more."""
    w, z = (np.roll(case.x, shift, axis=1) for shift in (1, 2))
    results = PanelCCE(case.y + w - z, [case.x, w, z]).fit()
    return {"homogeneity_test": tested(results.homogeneity_test())}


def _changes(panel):
    return np.diff(pd.DataFrame(panel.y).interpolate(limit_direction="both"), axis=0)


def unrelated(panel, rng):
    """Each entity's changes, net of the period's, are turned in time and in sign on their own."""
    changes = _changes(panel)
    changes -= changes.mean(axis=1, keepdims=True)
    t, n = changes.shape
    turned = changes[(np.arange(t)[:, None] + rng.integers(t, size=n)) % t, np.arange(n)]
    y = np.vstack([np.zeros(n), turned * rng.choice([-1, 1], n)]).cumsum(axis=0)
    return Case(y, known.dealt_series(panel, rng), 0.0)


def dependence(case):
    frame, keys = case.frame(), {"entity": "i", "time": "t"}
    return {
        "cd_test of changes": tested(cd_test(frame, "diff(y)", **keys)),
        "cd_test of levels": tested(cd_test(frame, "y", **keys)),
        "results.cd_test": tested(case.model(kind=PanelCCE).fit(ar_order=2).cd_test()),
    }


def autoregressive(panel, rng, root=1.0, drift=0.0):
    """Whole periods of changes are drawn with replacement, and get an autocorrelation of 0.4.

    The entities share a `drift`, in standard deviations of the changes.
    """
    changes = _changes(panel)
    shocks = (changes - changes.mean(axis=0))[rng.integers(len(changes), size=len(panel.y))]
    y = shocks.copy()
    for t in range(1, len(y)):
        shocks[t] += 0.4 * shocks[t - 1]
        y[t] = root * y[t - 1] + shocks[t]
    y += drift * changes.std() * np.arange(len(y))[:, None]
    return Case(y + np.nanmean(panel.y, axis=0) + 0 * panel.y, panel.x, 0.0)


def unit_root(case):
    """With 19 draws of the null, a test at 5% has its level, but less power than with more."""
    seed = int(abs(np.nansum(case.y)) * 1e6) % 2**32
    test = cips_test(case.frame(), "y", entity="i", time="t", reps=19, seed=seed)
    return {"cips_test": tested(test)}


def planted_lag(panel, rng, rho=0.5, spread=0.15):
    """y = ρ_i lag(y) + dealt + the outcome's real changes, with ρ_i within `spread` of `rho`.

    The changes keep their period means. The rest get a sign in each period, so they don't persist.
    """
    changes = _changes(panel)
    changes -= changes.mean(axis=0)
    common = changes.mean(axis=1, keepdims=True)
    shocks = common + (changes - common) * rng.choice([-1, 1], (len(changes), 1))
    x = known.dealt_series(panel, rng)
    x -= x[0]
    own = rho + rng.uniform(-spread, spread, x.shape[1])
    y = np.zeros_like(x)
    for t in range(1, len(y)):
        y[t] = own * y[t - 1] + x[t] + shocks[t - 1]
    return Case(np.where(np.isnan(panel.y), np.nan, y), x, rho)


def equal_dynamics(case):
    results = case.model("y ~ lag(y) + x", PanelCCE).fit(bias_correction=False)
    return {"homogeneity_test": tested(results.homogeneity_test())}


# Each: the design, the calls, and whether cells are missing.
TESTS = {
    "equal slopes": (known.instant, own_slopes, False),
    "equal slopes, flipped": (known.flipped, equal_slopes, False),
    "equal slopes, three regressors": (known.instant, three_regressors, False),
    "equal slopes, a tenth missing": (known.instant, equal_slopes, True),
    "equal slopes, lagged outcome": (partial(planted_lag, spread=0), equal_dynamics, False),
    "slopes differ": (known.slopes_differ, equal_slopes, False),
    "slopes differ, a tenth missing": (known.slopes_differ, equal_slopes, True),
    "unrelated entities": (unrelated, dependence, False),
    "unit root": (autoregressive, unit_root, False),
    "unit root, common drift": (partial(autoregressive, drift=1.0), unit_root, False),
    "root of 0.7": (partial(autoregressive, root=0.7), unit_root, False),
}


def tests(draws, panels=PANELS):
    found = {
        (label, name): judge(name, design, calls, draws, holes)
        for label, (design, calls, holes) in TESTS.items()
        for name in panels
    }
    return pd.concat(found, names=["design", "panel"])


def dynamics(case):
    """The long-run effect is the ratio of the mean coefficients."""
    model = case.model("y ~ lag(y) + x", PanelCCE)
    results = model.fit()
    long_run = results.long_run()
    persists = any(note.code == "serial_beside_lag" for note in results.notes)
    return {
        "lag, uncorrected": verdict(model.fit(bias_correction=False), case),
        "lag": verdict(results, case, warned=persists),
        "x": verdict(results, case._replace(truth=1), row=1),
        "long run": verdict(long_run, case._replace(truth=1 / (1 - case.truth))),
        "lag, pooled": verdict(model.fit("pooled"), case),
    }


def lagged(draws, panels=PANELS):
    """The panels that aren't `LONG` are refused."""
    found = {
        (f"lag of {rho}", name): judge(name, partial(planted_lag, rho=rho), dynamics, draws)
        for rho in (0.5, 0.8)
        for name in panels
        if name in LONG
    }
    return pd.concat(found, names=["design", "panel"])


def table(draws, panels=PANELS):
    """A row for each design, panel and call. A test's `coverage` is how often it accepts."""
    return pd.concat([designs(draws, panels), tests(draws, panels), lagged(draws, panels)])


def targets(found):
    """Each target's figure, its bound, and whether it is met."""
    covers = found["coverage"].unstack("panel")
    rows = {
        "the mean slope covers, at worst": (covers.loc["slopes differ", BEST].min(), 0.92, 1),
        "flipped placebos rejected, at worst": (1 - covers.loc["flipped", BEST].min(), 0.11, -1),
    }
    for design, call in [
        ("slopes differ, a tenth missing", "mg"),
        ("slopes differ, entities come and go", "mg"),
        ("slopes differ", "pooled"),
        ("flipped", "mg"),
        ("flipped", "pooled"),
        ("lag of 0.5", "lag"),
        ("lag of 0.8", "lag"),
    ]:
        rows[f"{design}: {call} covers"] = covers.loc[design, call].mean(), 0.9, 1
    rejects = 1 - covers.xs("homogeneity_test", level="call")
    rows["equal slopes rejected"] = rejects.filter(like="equal", axis=0).mean(axis=None), 0.08, -1
    rows["power"] = rejects.loc["slopes differ"].mean(), 0.9, 1
    rows["power, 23 periods or more"] = rejects.loc["slopes differ"].filter(LONG).mean(), 0.9, 1
    frame = pd.DataFrame(rows, ["figure", "target", "sign"]).T
    return frame.assign(met=(frame["figure"] - frame["target"]) * frame.pop("sign") >= 0)


def for_manual(name, found):
    by_call = found.groupby(["design", "call"], sort=False)
    if name == "tests":
        columns = {
            "Rejects": 1 - by_call["coverage"].mean(),
            "Lowest": 1 - by_call["coverage"].max(),
            "Highest": 1 - by_call["coverage"].min(),
        }
    else:
        columns = {
            "Bias": by_call["bias"].mean(),
            "Coverage": by_call["coverage"].mean(),
            "Lowest coverage": by_call["coverage"].min(),
            "SE / RMSE": by_call["SE / RMSE"].median(),
            "Warned": by_call["warned"].mean(),
        }
    if name == "designs":
        ratios = found["RMSE"] / found["RMSE"].xs(BEST, level="call")
        columns["Relative RMSE"] = ratios.groupby(["design", "call"]).median()
    return pd.DataFrame(columns, by_call.size().index).rename_axis(["Design", "Call"])


def main():
    tables = {"designs": designs, "tests": tests, "lagged": lagged}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", default=list(tables))
    parser.add_argument("--draws", type=int, default=100)
    parser.add_argument("--output", type=Path)
    args, whole = parser.parse_args(), []
    warnings.simplefilter("ignore", WPCWarning)
    for name in args.tables:
        found = tables[name](args.draws)
        print(found.round(3).to_string(), flush=True)
        whole.append(found)
        found = for_manual(name, found)
        if args.output:
            (found.round(2) + 0.0).to_csv(args.output / f"{name}.csv", float_format="%.2f")
    if len(whole) == len(tables):
        print(targets(pd.concat(whole)).round(3))


if __name__ == "__main__":
    main()
