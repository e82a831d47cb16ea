"""Where estimated weights mislead: the bias and coverage of EWPC, and of what the default does.

python benchmarks/defaults.py [--reps 200] [--output benchmarks/results/placebo]
"""

import argparse
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from wpcpanel import PanelIFE, WPCWarning
from wpcpanel.simulation import monte_carlo

# An outcome given a coin x, the true coefficient, N and T.
DESIGNS = {
    "0/1, P = 0.01 + 0.04x": (lambda g, x: g.random(x.shape) < 0.01 + 0.04 * x, 0.04, 200, 30),
    "Poisson, mean 0.1 + 0.2x": (lambda g, x: g.poisson(0.1 + 0.2 * x), 0.2, 200, 30),
    "(1 + x) times a lognormal": (
        lambda g, x: (1 + x) * g.lognormal(size=x.shape),
        np.e**0.5,
        200,
        30,
    ),
    "its log": (lambda g, x: np.log(1 + x) + g.normal(size=x.shape), np.log(2), 200, 30),
    "normal, T = 3": (lambda g, x: x + g.normal(size=x.shape), 1, 500, 3),
    "normal, T = 5": (lambda g, x: x + g.normal(size=x.shape), 1, 500, 5),
}


def draw(name, seed):
    rng, (outcome, truth, n, t) = np.random.default_rng(seed), DESIGNS[name]
    x = rng.integers(2, size=(t, n)) * 1.0
    return PanelIFE(outcome(rng, x) * 1.0, x[None]), truth


def estimate(drawn):
    model, truth = drawn
    found = {}
    for name, options in {
        "EWPC": {"method": "ewpc", "cov_type": "sparse"},
        "default": {},
    }.items():
        res = model.fit(0, **options)
        lower, upper = res.conf_int().iloc[0]
        found[f"{name}: share of the truth"] = res.params.iloc[0] / truth
        found[f"{name}: coverage"] = lower <= truth <= upper
        if not options:
            found["default: is PC"] = res.method == "pc"
    return found


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--reps", type=int, default=200)
    parser.add_argument("--output", type=Path, help="a folder for defaults.csv")
    args = parser.parse_args()
    warnings.simplefilter("ignore", WPCWarning)
    runs = {
        name: monte_carlo(partial(draw, name), estimate, args.reps, progress=False)
        for name in DESIGNS
    }
    table = pd.DataFrame({name: run.draws.mean() for name, run in runs.items()}).T
    print(table.round(2).to_string(), {name: run.n_failed for name, run in runs.items()})
    if args.output:
        table.to_csv(args.output / "defaults.csv", float_format="%.2f")
