"""PanelCCE's CPU time, beside R's plm and pydcce, and as N grows.

    python benchmarks/slopes_speed.py [--rscript PATH] [--pydcce PYTHON]

Each time runs from a long table in memory to the mean group and its standard errors. A peer is
timed once, in its own process, and only if its interpreter is given.
"""

import argparse
import subprocess
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from common import frame, report, seconds

from wpcpanel import PanelCCE, WPCWarning

FORMULA = "y ~ x1 + x2"
# Each prints its CPU seconds and its first slope.
PLM = f"""
suppressMessages(library(plm))
data <- read.csv(commandArgs(TRUE)[1])
took <- system.time(fit <- pcce({FORMULA}, data, index = c("id", "time"), model = "mg"))
cat(sum(took[1:2]), format(coef(fit)[1], digits = 12))
"""
PYDCCE = """
import sys, time, pandas, pydcce
data = pandas.read_csv(sys.argv[1])
start = time.process_time()
fit = pydcce.CCE(data, "y", ["x1", "x2"], "id", "time").fit()
print(time.process_time() - start, fit.coefficients["x1"])
"""


def panel(n, t, balanced):
    data = frame(n, t)[["id", "time", "y", "x1", "x2"]]
    return data if balanced else data[np.random.default_rng(0).random(len(data)) > 0.1]


def fit(data, **options):
    return PanelCCE.from_formula(FORMULA, data, entity="id", time="time").fit(**options)


def cpu(data, **options):
    return seconds(lambda: fit(data, **options), budget=1.0, clock=time.process_time)


def peer(command, data):
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(path := Path(folder) / "panel.csv", index=False)
        done = subprocess.run([*command, path], capture_output=True, text=True, check=True)
    return map(float, done.stdout.split()[-2:])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rscript", help="an Rscript that has plm")
    parser.add_argument("--pydcce", help="a Python that has pydcce")
    args = parser.parse_args()
    warnings.simplefilter("ignore", WPCWarning)
    peers = [("plm", [args.rscript, "-e", PLM]), ("pydcce", [args.pydcce, "-c", PYDCCE])]
    for balanced, shape in ((True, "balanced"), (False, "10% missing")):
        data = panel(2000, 40, balanced)
        ours, slope = cpu(data), fit(data).params["x1"]
        for name, command in peers:
            if command[0]:
                theirs, their_slope = peer(command, data)
                detail = f"{theirs:.2f} s and {ours:.3f} s; slopes {their_slope - slope:.0e} apart"
                report(f"{name} over ours, 2,000 x 40, {shape}", theirs / ours, detail, True)
        small, large = panel(10_000, 30, balanced), panel(100_000, 30, balanced)
        for order in (0, 2):
            short, long = cpu(small, ar_order=order), cpu(large, ar_order=order)
            label = f"100,000 over 10,000 x 30, {shape}, ar_order={order}"
            report(label, long / short, f"{long:.2f} s and {short:.3f} s")


if __name__ == "__main__":
    main()
