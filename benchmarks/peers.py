"""PC with given r against StatsPAI and fect, each timed from a data frame to coefficients."""

import os
import shutil
import subprocess
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from common import FORMULA, PC, frame, report, seconds

from wpcpanel import PanelIFE, datasets

FECT = """
args <- commandArgs(TRUE)
suppressMessages(library(fect))
d <- read.csv(args[1])
f <- reformulate(grep("^x", names(d), value = TRUE), "y")
times <- c()
repeat {
  start <- Sys.time()
  fit <- interFE(f, data = d, index = c("id", "time"), r = as.integer(args[2]),
                 force = "two-way", se = FALSE, tol = 1e-9)
  times <- c(times, as.numeric(Sys.time() - start, units = "secs"))
  if (sum(times) > 4) break
}
cat("\\n", sprintf("%.17g", c(median(times), fit$beta)), "\\n")
"""


def statspai(data, r):
    try:
        from statspai import interactive_fe
    except ImportError:
        return None
    # It has no additive effects, so it gets demeaned data, and isn't charged for that.
    data, names = data.copy(), [c for c in data if c.startswith("x")]
    for key in ("id", "time"):
        data[["y", *names]] -= data.groupby(key)[["y", *names]].transform("mean")

    def job():
        return interactive_fe(data, "y", names, "id", "time", n_factors=r, robust=False).params

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return seconds(job), job().to_numpy()


def fect(data, r):
    rscript = shutil.which(os.environ.get("RSCRIPT", "Rscript"))
    if (
        not rscript
        or subprocess.run([rscript, "-e", "library(fect)"], capture_output=True).returncode
    ):
        return None
    with tempfile.TemporaryDirectory() as folder:
        script, table = Path(folder, "fit.R"), Path(folder, "panel.csv")
        script.write_text(FECT)
        data.to_csv(table, index=False)
        output = subprocess.check_output([rscript, script, table, str(r)], text=True)
    elapsed, *params = map(float, output.strip().splitlines()[-1].split())
    return elapsed, np.array(params)


def panels():
    """Name, our formula and frame, the peers' frame, and r."""
    try:
        divorce = datasets.load_divorce().rename(
            columns={"state": "id", "year": "time", "divorce": "y"}
        )
    except (FileNotFoundError, ImportError) as error:
        print(f"divorce skipped: {error}")
    else:
        dummies = pd.get_dummies(divorce["reform_bin"].cat.codes, "x", drop_first=True, dtype=float)
        numeric = divorce[["id", "time", "y"]].join(dummies)
        yield "divorce, r = 10", "y ~ C(reform_bin)", divorce, numeric, 10
    for n, t in ((500, 100), (3000, 60)):
        data = frame(n, t)
        yield f"{n:,} x {t}", FORMULA, data, data, 3


def run():
    for name, formula, data, numeric, r in panels():

        def ours(n_starts, formula=formula, data=data, r=r):
            model = PanelIFE.from_formula(formula, data, entity="id", time="time")
            return model.fit(r, n_starts=n_starts, **PC).params.to_numpy()

        minimum = ours(100)
        for peer in (statspai, fect):
            label = f"{name}: faster than {peer.__name__}"
            n_starts = 1 if peer is statspai and name.startswith("divorce") else None
            if (theirs := peer(numeric, r)) is None:
                print(f"{label}: skipped, because {peer.__name__} isn't installed")
                continue
            elapsed = seconds(lambda n_starts=n_starts: ours(n_starts))
            gaps = [abs(params - minimum).max() for params in (ours(n_starts), theirs[1])]
            detail = (
                f"{elapsed:.4f} s against {theirs[0]:.3f} s; distance from the minimum "
                f"{gaps[0]:.0e} against {gaps[1]:.0e}"
            )
            report(label + ", one start" * bool(n_starts), theirs[0] / elapsed, detail, True)
