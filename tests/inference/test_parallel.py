import time
from functools import partial

import joblib
import numpy as np
import pytest

from wpcpanel._inference.parallel import run_draws


def task():
    def draw(values, seed):  # local, so that it travels by value
        return np.random.default_rng(seed).choice(values)

    return partial(draw, np.arange(5000.0))


@pytest.mark.parametrize("backend", ["multiprocessing", "threading"])
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_every_backend_gives_the_serial_draws(backend, n_jobs):
    done = []
    with joblib.parallel_config(backend=backend):
        draws = run_draws(task(), 40, 0, n_jobs, done.append)
    assert draws == run_draws(task(), 40, 0, 1, int)
    assert sum(done) == 40


@pytest.mark.slow
def test_a_run_outlives_the_workers_that_hold_its_data():
    from distributed import Client, LocalCluster

    options = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": None}
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, processes=False, **options)
    with cluster, Client(cluster) as client, joblib.parallel_config(backend="dask"):
        first, done = list(cluster.workers.values()), []

        def lose_them(count):
            done.append(count)
            if len(done) == 1:
                cluster.scale(4)
                client.wait_for_workers(4)
                for worker in first:  # not retired, which would move their data
                    client.sync(worker.close)

        draw = task()

        def slow(seed):
            time.sleep(0.02)
            return draw(seed)

        draws = run_draws(slow, 64, 0, None, lose_them)
    assert draws == run_draws(task(), 64, 0, 1, int)
