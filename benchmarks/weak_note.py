"""How often the summary says that factors may be weak.

python benchmarks/weak_note.py [--reps 200] > benchmarks/results/coverage/weak_note.csv
"""

import argparse
from functools import partial

import numpy as np
import pandas as pd

from wpcpanel import PanelIFE
from wpcpanel.datasets import simulate_reform_panel
from wpcpanel.simulation import design2, monte_carlo, strong_design


def simulated(design, n, t, seed, irrelevant=0, **options):
    data = design(n, t, seed, **options)
    # Persistent regressors without an effect, which persistent errors seem to pin down.
    more = np.random.default_rng([seed, 1]).standard_normal((irrelevant, t, n)).cumsum(axis=1)
    return PanelIFE(data.endog, np.concatenate([data.exog, more]))


def reform(seed):
    table = simulate_reform_panel(seed)
    return PanelIFE.from_formula("divorce ~ C(reform_bin)", table, entity="state", time="year")


STRONG = partial(simulated, strong_design, 48, 33)
# Each design's model, and its r.
DESIGNS = {
    "strong": (STRONG, 2),
    "reform panel": (reform, 2),
    "AR(1) at 0.8": (partial(STRONG, rho=0.8), 2),
    "AR(1) at 0.5, 20 regressors": (partial(STRONG, rho=0.5, irrelevant=18), 2),
    "a strong factor missed": (STRONG, 1),
    "Design 2, 75 x 50, true r": (partial(simulated, design2, 75, 50), 2),
    "Design 2, 75 x 50, no factors": (partial(simulated, design2, 75, 50), 0),
    "Design 2, 150 x 100, true r": (partial(simulated, design2, 150, 100), 2),
}


def measure(model, r):
    checks = model.fit(r).diagnostics()
    return {
        "a move over two standard errors": checks.added_factors.abs().max().max() > 2,
        "the note": any(note.code == "weak_factors" for note in checks.warnings),
    }


def summarise(name, reps):
    draw, r = DESIGNS[name]
    found = monte_carlo(draw, partial(measure, r=r), reps, progress=None).draws.mean()
    return {**found.map("{:.2f}".format), "draws": reps}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--reps", type=int, default=200)
    reps = parser.parse_args().reps
    print(pd.DataFrame({name: summarise(name, reps) for name in DESIGNS}).T.to_csv(), end="")
