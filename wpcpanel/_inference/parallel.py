"""Seeded draws, run through joblib, whose results don't depend on the workers."""

from __future__ import annotations

import pickle
from collections.abc import Callable, Iterator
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


def _shared(task: Callable[..., Any], backend: Any) -> Any:
    """The task with its data, in the form in which it reaches each worker once."""
    import cloudpickle

    pickled = cloudpickle.dumps(task)
    if not type(backend).__name__.startswith("Dask"):
        return np.frombuffer(pickled, np.uint8)  # joblib maps an array into each process
    # joblib would scatter an array to one worker, and lose it with that worker. The scheduler
    # keeps a task's arguments, so it can make this one's result again. That is large on purpose.
    import dask

    with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 TB"}):
        return backend.client.submit(np.frombuffer, pickled, np.uint8, pure=False)


def _in_rounds(calls: list[Any], n_jobs: int | None, size: int) -> Iterator[list[Any]]:
    """Results from a backend that returns nothing until it is done, as multiprocessing's."""
    import joblib

    with joblib.Parallel(n_jobs=n_jobs, batch_size=1) as parallel:
        for start in range(0, len(calls), size):
            yield from parallel(calls[start : start + size])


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
    import joblib

    backend = joblib.parallel.get_active_backend()[0]
    workers = joblib.effective_n_jobs(n_jobs)
    payload = task
    size = 1
    if workers > 1:
        payload = _shared(task, backend)
        size = max(1, min(25, reps // (8 * workers)))
    batches = (range(start, min(start + size, reps)) for start in range(0, reps, size))
    calls = [joblib.delayed(_run_batch)(payload, seed, draws) for draws in batches]
    if backend.supports_return_generator:
        finished = joblib.Parallel(n_jobs=n_jobs, return_as="generator", batch_size=1)(calls)
    else:
        finished = _in_rounds(calls, n_jobs, 4 * workers)
    results: list[Result] = []
    for done in finished:
        results.extend(done)
        advance(len(done))
    return results
