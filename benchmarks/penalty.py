"""Is the estimate right, and do its intervals cover, under the penalty on the missing cells?

Each row plants a slope of one on the observed cells of public panels that are ragged.

real     The panel's own outcome, plus a regressor that is an AR(1) in each entity.
strong   Two simulated factors, which the regressor shares, and independent errors.
huge     The same with factors ten times the size, where the penalty pulls hardest.

    python benchmarks/penalty.py [--draws 50] [design ...]
"""

import argparse
import warnings

import numpy as np
from panels import UNBALANCED

from wpcpanel import PanelIFE, WPCWarning

NAMES = ("EmplUK", "USSeatBelts", "gapminder_unfiltered", "wbd_example")
PC, HELD = {"method": "pc"}, {"missing_penalty": 0.001}
ROWS = [
    ("real", {**PC, "cov_type": "cr3"}),
    ("real", {"method": "hwpc", "ar_order": 1, **HELD}),
    ("strong", {**PC, "missing_penalty": 0}),
    ("strong", {**PC, **HELD}),
    ("strong", {"method": "hwpc", "missing_penalty": 0}),
    ("strong", {"method": "hwpc", **HELD}),
    ("huge", {**PC, "missing_penalty": 0}),
    ("huge", {**PC, **HELD}),
]


def draw(design, outcome, rng):
    t, n = outcome.shape
    exog = rng.standard_normal((t, n))
    if design == "real":
        for period in range(1, t):
            exog[period] += 0.8 * exog[period - 1]
        return outcome + exog, exog[None]
    factors, loadings = rng.standard_normal((t, 2)), 1.5 * rng.standard_normal((n, 2))
    exog += factors * [0.5, -0.2] @ loadings.T
    common = (10 if design == "huge" else 1) * factors @ loadings.T
    return exog + common + rng.standard_normal((t, n)) + 0 * outcome, exog[None]


def row(design, options, outcome, draws):
    found = []
    for seed in range(draws):
        model = PanelIFE(*draw(design, outcome, np.random.default_rng(seed)))
        res = model.fit(2, n_starts=1, progress=False, **options)
        low, high = res.conf_int().to_numpy()[0]
        found.append([res.params.iloc[0] - 1, low < 1 < high, res.missing_penalty > 0])
    errors, covered, held = np.array(found).T
    return (
        f"bias {errors.mean():8.4f}  RMSE {np.sqrt(np.mean(errors**2)):.4f}  "
        f"coverage {covered.mean():.2f}  penalised {held.mean():4.0%}"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("designs", nargs="*")
    parser.add_argument("--draws", type=int, default=50)
    args = parser.parse_args()
    warnings.simplefilter("ignore", WPCWarning)
    panels = {panel.name: panel.model()._panel for panel in UNBALANCED if panel.name in NAMES}
    for design, options in ROWS:
        if design in (args.designs or [design]):
            print(design, options)
            for name, panel in panels.items():
                outcome = np.where(panel.observed, panel.values[0], np.nan)
                print(f"  {name:<22}{row(design, options, outcome, args.draws)}", flush=True)


if __name__ == "__main__":
    main()
