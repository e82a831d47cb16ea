"""Seeded draws, run through joblib, whose results don't depend on the workers."""

from __future__ import annotations

import pickle
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from wpcpanel._solvers.records import Array
from wpcpanel._solvers.threads import one_thread

Result = TypeVar("Result")


def _run_batch(task: Callable[..., Any] | Array, seed: int, draws: range) -> list[Any]:
    function = pickle.loads(task.tobytes()) if isinstance(task, np.ndarray) else task
    # One BLAS thread keeps workers off each other's cores, and rounds alike everywhere.
    with one_thread(strict=True):
        return [function(np.random.SeedSequence(seed, spawn_key=(draw,))) for draw in draws]


def run_draws(
    task: Callable[[np.random.SeedSequence], Result],
    reps: int,
    seed: int,
    n_jobs: int | None,
    advance: Callable[[int], object],
) -> list[Result]:
    """Call `task` with each draw's own seed. `advance` hears how many more draws are done.

    `n_jobs` None leaves the choice to the active ``joblib.parallel_config``.
    """
    import cloudpickle
    import joblib

    payload: Callable[..., Any] | Array = task
    size, workers = 1, joblib.effective_n_jobs(n_jobs)
    if workers > 1:
        # As one array the data reach each worker once: Dask scatters it, and loky maps it.
        payload = np.frombuffer(cloudpickle.dumps(task), np.uint8)
        size = max(1, min(25, reps // (8 * workers)))
    batches = (range(start, min(start + size, reps)) for start in range(0, reps, size))
    parallel = joblib.Parallel(n_jobs=n_jobs, return_as="generator", batch_size=1)
    results: list[Result] = []
    for done in parallel(joblib.delayed(_run_batch)(payload, seed, draws) for draws in batches):
        results.extend(done)
        advance(len(done))
    return results
