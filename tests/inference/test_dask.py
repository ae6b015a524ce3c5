"""A cluster on loopback gives the serial numbers, also when a worker dies."""

import os
import signal
import threading
import time

import pytest
from helpers import indexed, messy_panel
from joblib import parallel_config
from numpy.testing import assert_array_equal

import skpanel as sp
from skpanel._numerics.groups import multistart as search
from skpanel.inference import entity_bootstrap

distributed = pytest.importorskip("distributed")
X, Y = indexed(messy_panel(n_firms=60))


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=2, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def tasks_done(client):
    return client.run(lambda dask_worker: dask_worker.state.executed_count)


def bootstrap(n_boot):
    return entity_bootstrap(sp.FixedEffects(), X, Y, n_boot=n_boot, random_state=0)


@pytest.mark.parametrize(
    "run",
    [
        lambda: bootstrap(40).draws,
        lambda: sp.GroupFixedEffects(6, random_state=0).fit(X, Y).start_objectives_,
        lambda: (
            sp.GroupFixedEffectsCV([2, 3, 9], random_state=0)
            .fit(X, Y)
            .cv_results_["mean_test_score"]
        ),
        lambda: sp.LatentGroupRegressor([2, 3], random_state=0).fit(X, Y).coef_,
    ],
    ids=["replications", "starts", "folds", "summed likelihood"],
)
@pytest.mark.filterwarnings("ignore::skpanel.exceptions.SelectionWarning")
@pytest.mark.slow
def test_equals_the_serial_run(client, run, monkeypatch):
    monkeypatch.setattr(search, "_WORTH_THREADS", 0)
    before = sum(tasks_done(client).values())
    with parallel_config(backend="dask"):
        spread = run()
    assert sum(tasks_done(client).values()) > before
    assert_array_equal(spread, run())


@pytest.mark.parametrize("n_killed", [1, 2])
@pytest.mark.slow
def test_killed_workers_lose_no_replication(client, n_killed):
    client.wait_for_workers(2)
    before, victims = (
        sum(tasks_done(client).values()),
        list(client.run(os.getpid).values()),
    )
    progress = []

    def kill():
        while (done := sum(tasks_done(client).values()) - before) < 10:
            time.sleep(0.01)
        progress.append(done)
        for pid in victims[:n_killed]:
            os.kill(pid, signal.SIGKILL)

    killer = threading.Thread(target=kill, daemon=True)
    killer.start()
    with parallel_config(backend="dask"):
        result = bootstrap(200)
    killer.join()
    assert progress[0] < 200
    assert_array_equal(result.draws, bootstrap(200).draws)
