import multiprocessing
import socket
import subprocess
import sys

import pytest
from distributed import LocalCluster

from controller_core.errors import InvalidInput
from tests.support.trials import assert_same_traces
from trials import workers
from trials.arms import Arm
from trials.runner import run_trial
from trials.scenarios.files import STANDARD

TRIAL = {"controllers": Arm("gated"), "patients": "adult#001,drawn#0023", "days": 1, "seed": 100}


@pytest.fixture(scope="module")
def expected():
    return run_trial(STANDARD, **TRIAL).traces


@pytest.fixture
def cluster():
    with LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as scheduler_only:
        yield scheduler_only


def test_local_processes_give_the_same_results_and_end(expected):
    before, done = set(multiprocessing.active_children()), []
    result = run_trial(STANDARD, **TRIAL, workers=2, progress=lambda *counts: done.append(counts))
    assert_same_traces(result.traces, expected)
    assert done[-1] == (16, 16)
    assert set(multiprocessing.active_children()) <= before


def test_a_cluster_that_loses_a_worker_midway_gives_the_same_results(expected, cluster, tmp_path):
    command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address, "--no-nanny"]
    command += ["--nthreads=1", "--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
    command += [f"--local-directory={tmp_path}"]
    processes = {name: subprocess.Popen([*command, f"--name={name}"]) for name in ("one", "two")}
    killed = []

    def kill_a_busy_worker(done, total):
        busy = [worker.name for worker in cluster.scheduler.workers.values() if worker.processing]
        if busy and not killed:
            processes[busy[0]].kill()
            killed.append(done)

    try:
        cluster.wait_for_workers(2, timeout=120)
        result = run_trial(
            STANDARD, **TRIAL, scheduler=cluster.scheduler_address, progress=kill_a_busy_worker
        )
        assert len(cluster.scheduler.workers) == 1
    finally:
        for process in processes.values():
            process.kill()
            process.wait()
    assert 0 < killed[0] < 16
    assert_same_traces(result.traces, expected)


def test_a_cluster_without_workers_is_named(cluster, monkeypatch):
    monkeypatch.setattr(workers, "WAIT_FOR_WORKER_S", 0.1)
    with pytest.raises(InvalidInput, match="has no workers"):
        run_trial(**TRIAL, scheduler=cluster.scheduler_address)


def test_an_address_that_is_wrong_or_silent_is_named(monkeypatch):
    monkeypatch.setattr(workers, "CONNECT_S", 0.2)
    with pytest.raises(InvalidInput, match="is not an address"):
        run_trial(**TRIAL, scheduler="tpc://")
    with socket.socket() as silent, pytest.raises(InvalidInput, match="no Dask scheduler answers"):
        silent.bind(("127.0.0.1", 0))
        run_trial(**TRIAL, scheduler=f"tcp://127.0.0.1:{silent.getsockname()[1]}")
