"""How often 95% intervals cover the truth, by covariance type and design.

    python benchmarks/intervals.py [--reps 400] [--jobs -1] [--output docs/coverage]

Coverage is averaged over the two coefficients, or is that of the lagged outcome where there is
one. The bootstraps dominate the time, so each has few draws and not every design gets every one.
"""

import argparse
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from wpcpanel import PanelIFE
from wpcpanel.simulation import design2, monte_carlo, strong_design

FORMULAS = {
    "sparse": ("sparse", {}),
    "separable": ("separable", {}),
    "diagonal": ("diagonal", {}),
    "unadjusted": ("unadjusted", {}),
    "robust": ("robust", {}),
    "cluster, entity": ("cluster", {}),
    "cluster, time": ("cluster", {"groups": "time"}),
    "cluster, both": ("cluster", {"groups": ["entity", "time"]}),
    "driscoll-kraay": ("driscoll-kraay", {}),
}
BOOTSTRAPS = {
    "bootstrap, parametric": ("ewpc", {"scheme": "parametric"}),
    "bootstrap, wild": ("ewpc", {"scheme": "wild"}),
    "bootstrap, wild blocks of 3": ("ewpc", {"scheme": "wild", "block_length": 3}),
    "bootstrap, entity": ("pc", {"scheme": "entity"}),
}
NOTES = {
    "correlation over time": "correlated over time",
    "short panel": "panel is short",
    "weak or missed factors": "weak or missed",
}
USUAL = [name for name in BOOTSTRAPS if "blocks" not in name]
LAGGED = partial(strong_design, 100, 20, lagged_outcome=0.5)
# Each design: its draw, the options of the fit, and its bootstraps.
DESIGNS = {
    "independent": (partial(strong_design, 75, 50), {"n_factors": 2}, USUAL),
    "8 factors": (partial(strong_design, 48, 33, r=8), {"n_factors": 8}, USUAL),
    "short": (partial(strong_design, 100, 12), {"n_factors": 2}, USUAL),
    "AR(1)": (partial(strong_design, 48, 33, rho=0.5), {"n_factors": 2}, list(BOOTSTRAPS)),
    "lagged": (LAGGED, {"n_factors": 2}, []),
    "lagged, corrected": (LAGGED, {"n_factors": 2, "bias_correction": "analytic"}, USUAL),
    "weak": (partial(design2, 75, 50), {"n_factors": 2}, USUAL),
    "weak, r chosen": (partial(design2, 150, 100), {}, []),
}


def measure(data, options, bootstraps, bootstrap_reps):
    model, row = PanelIFE(data.endog, data.exog), {}
    watched = slice(2, None) if len(data.params) > 2 else slice(None)
    seed = int(abs(data.errors[0, 0]) * 1e9)

    def covers(res):
        lower, upper = res.conf_int().to_numpy().T
        return np.mean(((lower <= data.params) & (data.params <= upper))[watched])

    for method in ("ewpc", "hwpc", "pc"):
        res = model.fit(method=method, **options)
        options = {**options, "n_factors": res.n_factors}
        for name, (cov_type, kwds) in FORMULAS.items():
            if method == "ewpc" or name in (
                "sparse",
                "separable",
                "cluster, entity",
                "driscoll-kraay",
            ):
                row[f"{method.upper()}: {name}"] = covers(
                    res.get_robustcov_results(cov_type, **kwds)
                )
        for name in bootstraps:
            if BOOTSTRAPS[name][0] == method:
                kwds = {
                    "reps": bootstrap_reps,
                    "seed": seed,
                    "progress": False,
                    **BOOTSTRAPS[name][1],
                }
                row[f"{method.upper()}: {name}"] = covers(
                    res.get_robustcov_results("bootstrap", **kwds)
                )
        row[f"bias: {method.upper()}"] = (res.params.to_numpy() - data.params)[watched][0]
        if method == "ewpc":
            notes = " ".join(res.notes)
            row |= {f"note: {name}": text in notes for name, text in NOTES.items()}
    return row


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--reps", type=int, default=400)
    parser.add_argument("--bootstrap-reps", type=int, default=49)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--output", type=Path, help="a folder for the tables, as CSV")
    args = parser.parse_args()
    columns = {}
    for name, (draw, options, bootstraps) in DESIGNS.items():
        estimate = partial(
            measure, options=options, bootstraps=bootstraps, bootstrap_reps=args.bootstrap_reps
        )
        runs = monte_carlo(draw, estimate, args.reps, n_jobs=args.jobs, progress=None)
        columns[name] = runs.table["mean"]
        print(f"{name}: {runs.n_failed} draws failed, {runs.n_not_converged} didn't converge")
        print(columns[name].round(3).to_dict(), flush=True)
    table = pd.DataFrame(columns).reindex(columns["AR(1)"].index)
    extra = table.index.str.startswith(("bias", "note"))
    for name, part in (("coverage", table[~extra]), ("notes", table[extra].sort_index())):
        print(part.to_string(float_format="%.3f", na_rep=""))
        if args.output:
            args.output.mkdir(parents=True, exist_ok=True)
            part.to_csv(args.output / f"{name}.csv", float_format="%.3f")


if __name__ == "__main__":
    main()
