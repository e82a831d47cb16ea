"""How often 95% intervals cover the truth: on simulated panels.

    python benchmarks/intervals.py [--output benchmarks/results/coverage]

Resampling takes most of the time, so it is done on fewer panels than the formulas are.
"""

import argparse
from functools import partial
from pathlib import Path

import pandas as pd

from wpcpanel import PanelIFE
from wpcpanel.simulation import design2, monte_carlo, strong_design

EXOGENOUS = {
    "independent": partial(strong_design, 48, 33),
    "8 factors": partial(strong_design, 48, 33, r=8),
    "short": partial(strong_design, 100, 12),
    "AR(1)": partial(strong_design, 48, 33, rho=0.5),
    "weak": partial(design2, 75, 50),
}


def holds(found, truth):
    """Whether each interval holds its true value, and its length."""
    lower, upper = found.conf_int().to_numpy().T
    return (lower <= truth) & (truth <= upper), upper - lower


def resampled(res, data, draws):
    seed = int(abs(data.errors[0, 0]) * 1e9)
    again = partial(res.get_robustcov_results, seed=seed, progress=False)
    return {"bootstrap": again("bootstrap", reps=draws), "jackknife": again("jackknife")}


def exogenous(data, draws):
    model, r = PanelIFE(data.endog, data.exog), data.factors.shape[1]
    res, row = model.fit(r, progress=False), {}
    if draws:
        fits = {f"EWPC, {name}": fit for name, fit in resampled(res, data, draws).items()}
    else:
        pc = model.fit(r, method="pc", cov_type="sparse")
        fits = {
            "EWPC, the default": res,
            "EWPC, sparse": res.get_robustcov_results("sparse"),
            "EWPC, cluster": res.get_robustcov_results("cluster"),
            "PC, sparse": pc,
            "PC, cluster": pc.get_robustcov_results("cluster"),
            "weak_factor_intervals": model.weak_factor_intervals(r),
        }
        found = {note.code for note in res.summary().notes}
        row = {
            ("notes", "keeps the paper's s.e."): res.cov_type == "sparse",
            ("notes", "warns of weak factors"): "weak_factors" in found,
        }
    for name, fit in fits.items():
        covers, length = holds(fit, data.params)
        row |= {("coverage", name): covers.mean(), ("length", name): length.mean()}
    return row


def means(draw, measure, args):
    """Over every panel, also those in which a fit didn't converge; and the number of panels."""
    parts = []
    for reps, draws in (args.reps, 0), (args.resampled, args.draws):
        estimate = partial(measure, draws=draws)
        runs = monte_carlo(draw, estimate, reps, n_jobs=args.jobs, progress=None)
        parts.append(runs.draws.agg(["mean", "count"]).T)
    found = pd.concat(parts)
    return found.set_axis(pd.MultiIndex.from_tuples(found.index))


def tables(args):
    found = pd.concat({k: means(v, exogenous, args) for k, v in EXOGENOUS.items()}, axis=1)
    mean, count = (found.xs(name, axis=1, level=1) for name in ("mean", "count"))
    order = sorted(mean.loc["coverage"].index, key=lambda name: not name.startswith("EWPC"))
    panels = count.loc["coverage"].min(axis=1).astype(int)
    return {
        "coverage": mean.loc["coverage"].assign(panels=panels).loc[order],
        "length": mean.loc["length"].loc[order],
        "notes": mean.loc["notes"],
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--reps", type=int, default=400, help="panels for the formulas")
    parser.add_argument("--resampled", type=int, default=150, help="panels for resampling")
    parser.add_argument("--draws", type=int, default=99, help="draws of each bootstrap")
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--output", type=Path, help="a folder for the tables, as CSV")
    args = parser.parse_args()
    for name, table in tables(args).items():
        print(table.to_string(), flush=True)
        if args.output:
            args.output.mkdir(parents=True, exist_ok=True)
            table.to_csv(args.output / f"{name}.csv", float_format="%.2f")


if __name__ == "__main__":
    main()
