"""PanelATT against fect, and its growth with N and T. Times are CPU seconds."""

import os
import shutil
import subprocess
import time
import warnings

import numpy as np
from common import peak_bytes, report
from treatment_panels import load_turnout, long

from wpcpanel import PanelATT, WPCWarning

FECT = """
suppressMessages(library(fect))
d <- read.csv(file("stdin"))
cpu <- function(...) sum(system.time(suppressMessages(fect(
  Y ~ D, data = d, index = c("id", "time"), method = "ife", force = "two-way", CV = TRUE,
  r = c(0, 5), parallel = FALSE, seed = 1, ...)))[1:2])
alone <- min(cpu(se = FALSE), cpu(se = FALSE), cpu(se = FALSE))
cat("\\n", alone, cpu(se = TRUE, vartype = "jackknife"), cpu(se = TRUE, nboots = 200), "\\n")
"""


def cpu(job, runs):
    times = []
    for _ in range(runs):
        start = time.process_time()
        job()
        times.append(time.process_time() - start)
    return min(times)


def against_fect():
    rscript = shutil.which(os.environ.get("RSCRIPT", "Rscript"))
    try:
        data = load_turnout()
        done = subprocess.run(
            [rscript or "Rscript", "-e", FECT.replace("\n  ", " ").strip().replace("\n", ";")],
            input=data.to_csv(index=False),
            text=True,
            capture_output=True,
            check=True,
        )
    except (FileNotFoundError, subprocess.CalledProcessError) as error:
        print(f"PanelATT against fect: skipped, because {error!r:.80}")
        return
    alone, jackknife, bootstrap = map(float, done.stdout.strip().splitlines()[-1].split())

    def job(method):
        model = PanelATT.from_formula("Y ~ 1", data, treatment="D", entity="id", time="time")
        return model.fit(method, progress=False).conf_int()

    blp, ife = cpu(lambda: job("blp"), 10), cpu(lambda: job("ife"), 3)
    for label, theirs, ours in (
        ("blp: faster than fect's CV and 200 draws", bootstrap, blp),
        ("ife, CV and jackknife: faster than fect's", jackknife, ife),
        ("ife, CV and jackknife: faster than fect's CV alone", alone, ife),
    ):
        report(label, theirs / ours, f"{ours:.3f} s against {theirs:.2f} s", True)


def staggered(n, holes, t=20):
    """Two factors and random-walk errors. Half adopt, in the second half."""
    rng = np.random.default_rng(0)
    y = rng.standard_normal((t, 2)) @ rng.standard_normal((2, n))
    y += 0.5 * rng.standard_normal((t, n)).cumsum(axis=0)
    treated = np.arange(t)[:, None] >= rng.integers(t // 2, 3 * t // 2, n)
    return long(np.where(rng.random(y.shape) < holes, np.nan, y + treated), treated)


def growth():
    for label, holes, options, sizes in (
        ("blp", 0, {}, (10_000, 100_000)),
        ("blp, 10% holes", 0.1, {}, (10_000, 100_000)),
        ("ife, r = 2", 0, {"method": "ife", "n_factors": 2}, (10_000, 100_000)),
    ):
        times, peaks = [], []
        for n in sizes:
            data = staggered(n, holes)

            def job(data=data, options=options):
                return _model(data).fit(progress=False, **options).summary()

            # Tracing adds little to work on arrays this large, so one run gives both.
            times.append(cpu(lambda job=job, peaks=peaks: peaks.append(peak_bytes(job) / 1e6), 1))
        for what, (small, large), unit in (("time", times, "s"), ("memory", peaks, "MB")):
            detail = f"{small:.3g} and {large:.3g} {unit}"
            report(f"{label}: {what} from N = 10,000 to 100,000", large / small, detail)


def _model(data):
    return PanelATT.from_formula("y ~ 1", data, treatment="d", entity="id", time="time")


def long_panels():
    for n, holes in ((50, 0), (100, 0.05), (500, 0)):
        short, lengthy = (
            cpu(lambda data=data: str(_model(data).fit(progress=False)), 3)
            for data in (staggered(n, holes, t) for t in (30, 300))
        )
        label = f"blp, N = {n}, {holes:.0%} holes: T = 300 over T = 30"
        report(label, lengthy / short, f"{short:.3f} and {lengthy:.3f} s")


def attrition():
    rng, (t, n) = np.random.default_rng(0), (1000, 2000)
    data = long(rng.standard_normal((t, n)), (np.arange(t)[:, None] >= 500) & (np.arange(n) < 500))
    model = _model(data[data["time"] < rng.integers(100, 1100, n)[data["id"]]])
    peak = peak_bytes(lambda: model.fit(progress=False))
    report(
        "blp under attrition: memory over the grid's",
        peak / (8 * t * n),
        f"{peak / 1e6:.0f} MB",
    )


def run():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", WPCWarning)
        against_fect()
        growth()
        long_panels()
        attrition()


if __name__ == "__main__":
    run()
