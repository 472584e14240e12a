import multiprocessing
import os
import signal
import time

import numpy as np
import pytest
from distributed import LocalCluster

from testbed.runtime import workers
from testbed.runtime.workers import WorkerError, Workers


@pytest.fixture(autouse=True)
def pool_at_once(monkeypatch):
    monkeypatch.setattr(workers, "_WORTH_A_POOL", 0)


def test_an_interruption_does_not_wait_for_the_tasks_under_way():
    """Each of them would take a day."""
    before = set(multiprocessing.active_children())
    with pytest.raises(KeyboardInterrupt), Workers(2) as pool:
        for done, _ in enumerate(pool.map(time.sleep, [(0,), (0,), *[(86400,)] * 20])):
            if done:
                raise KeyboardInterrupt
    assert set(multiprocessing.active_children()) == before


def test_leaving_early_while_large_results_are_on_their_way():
    with Workers(2) as pool:
        results = pool.map(bytes, [(2**23,)] * 50)
        assert [len(next(results)) for _ in range(3)] == [2**23] * 3


def test_a_worker_that_dies_is_named():
    with pytest.raises(WorkerError, match="fewer --workers"), Workers(2) as pool:
        list(pool.map(signal.raise_signal, [(signal.SIGCONT,), (signal.SIGKILL,)]))


def test_a_task_that_kills_dask_workers_is_named():
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 100}
    with (
        LocalCluster(
            1, 1, scheduler_kwargs={"allowed_failures": 0, "dashboard": False}, **local
        ) as cluster,
        pytest.raises(WorkerError, match="a task killed every worker"),
        Workers(scheduler=cluster.scheduler_address) as pool,
    ):
        list(pool.map(os._exit, [(1,)]))


def test_a_mistyped_count_does_not_swamp_the_machine():
    with pytest.warns(UserWarning, match="swamp"):
        assert Workers(200_000).count == 8 * workers.all_cores()


def test_long_tasks_are_all_shared_out_but_a_lone_one_is_not():
    with Workers(2) as pool:
        assert list(pool.map(os.getpid, [()], long_tasks=True)) == [os.getpid()]
    with Workers(2) as pool:
        assert os.getpid() not in list(pool.map(os.getpid, [()] * 3, long_tasks=True))


def test_no_more_tasks_are_drawn_than_may_run_at_once():
    drawn = []
    tasks = ((drawn.append(n) or np.full(2**15, n),) for n in range(20))
    with Workers(2) as pool:
        for done, total in enumerate(pool.map(np.sum, tasks, at_once=3)):
            assert total == done * 2**15 and len(drawn) <= done + 3


@pytest.mark.parametrize("count", [1, 2])
def test_a_task_runs_meanwhile_if_there_is_a_core_for_it(count):
    with Workers(count) as pool:
        assert (pool.meanwhile(os.getpid, ())() == os.getpid()) == (count == 1)
