"""Panels and measurements that the speed benchmarks share."""

import json
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd

PC = {"method": "pc", "cov_type": "unadjusted", "progress": False}
FORMULA = "y ~ x1 + x2 + x3 + x4 + x5"

RECORDS = Path(__file__).with_name("speed.json")
# Ratios move by a third between machines, so one has regressed only if it is this much worse.
SLACK = 2
MEASURED = {}
REGRESSED = []


def arrays(n, t, seed=0):
    """Five regressors correlated with three factors; errors correlated between neighbours."""
    rng = np.random.default_rng(seed)
    factors, loadings = rng.standard_normal((t, 3)), rng.standard_normal((n, 3))
    exog = rng.standard_normal((5, t, n))
    for x in exog:
        x += factors * rng.uniform(0.2, 0.8, 3) @ loadings.T
    shocks = rng.standard_normal((t, n + 1))
    errors = (shocks[:, 1:] + 0.6 * shocks[:, :-1]) * rng.uniform(0.5, 1.5, n)
    return np.tensordot(np.arange(1.0, 6), exog, 1) + factors @ loadings.T + errors, exog


def punched(endog, share):
    """The outcome with this share of its cells missing at random."""
    return np.where(np.random.default_rng(1).random(endog.shape) < share, np.nan, endog)


def frame(n, t):
    endog, exog = arrays(n, t)
    columns = {
        "id": np.repeat(np.arange(n), t),
        "time": np.tile(np.arange(t), n),
        "y": endog.T.ravel(),
    }
    return pd.DataFrame(columns | {f"x{k + 1}": x.T.ravel() for k, x in enumerate(exog)})


def seconds(job, budget=2.0, least=3, clock=time.perf_counter):
    """The median time of a job, after one run that warms it up."""
    job()
    times, end = [], clock() + budget
    while len(times) < least or clock() < end:
        start = clock()
        job()
        times.append(clock() - start)
    return float(np.median(times))


def in_turn(jobs, budget=4.0, least=3, clock=time.perf_counter):
    """Each job's median time. They take turns, so that a change in the machine's load hits all."""
    for job in jobs:
        job()
    times, end = [[] for _ in jobs], clock() + budget
    while len(times[0]) < least or clock() < end:
        for job, own in zip(jobs, times, strict=True):
            start = clock()
            job()
            own.append(clock() - start)
    return [float(np.median(own)) for own in times]


def peak_bytes(job):
    """The most that a job has allocated at once, beyond its inputs."""
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def report(label, ratio, detail, at_least=False):
    """Print a ratio beside its record. An indented label continues the last one that isn't."""
    if label.startswith(" "):
        key = f"{list(MEASURED)[-1].partition(' /')[0]} / {label.strip()}"
    else:
        key = label
    MEASURED[key] = float(f"{ratio:.3g}")
    record = json.loads(RECORDS.read_text()).get(key, np.nan)
    slowdown = record / ratio if at_least else ratio / record
    if slowdown > SLACK:
        REGRESSED.append(key)
    verdict = "REGRESSED" if slowdown > SLACK else ""
    print(f"{label:<62}{ratio:8.2f}x  was {record:<7g}{verdict:<10}{detail}", flush=True)
