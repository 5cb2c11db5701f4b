import os
import sys

import pytest

from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError
from pepcast.runtime.parallel import executors
from pepcast.runtime.parallel.executors import run_tasks
from pepcast.runtime.settings import load_settings


def square(number):
    if number < 0:
        raise InputError("a bad task")
    ledger.keep("numbers", 1)
    ledger.skip("tasks", "odd", [number] * (number % 2))
    return number**2, os.getpid()


def test_dask_gives_what_one_process_gives():
    psutil = pytest.importorskip("psutil")
    pytest.importorskip("distributed")
    outcomes = {}
    for kind in ("local", "dask"):
        executor = load_settings([f"executor={kind}", "executor.workers=1"]).executor
        with ledger.recording() as record:
            results = run_tasks(square, [*range(7), -1], executor)
            squares, processes = zip(*(next(results) for _ in range(7)), strict=True)
            sockets = psutil.Process().net_connections()
            with pytest.raises(InputError, match="a bad task"):
                next(results)
        assert (os.getpid() in processes) == (kind == "local")
        assert {each.laddr.ip for each in sockets if each.status == "LISTEN"} <= {"127.0.0.1"}
        outcomes[kind] = squares, record
    assert outcomes["dask"] == outcomes["local"]
    assert outcomes["dask"][1].kept == {"numbers": 7}


class CountsItsTasks:
    done = 0

    def __call__(self, _):
        self.done += 1
        return self.done


def test_the_work_is_sent_to_a_worker_once():
    pytest.importorskip("distributed")
    executor = load_settings(["executor=dask", "executor.workers=1"]).executor
    assert sorted(run_tasks(CountsItsTasks(), range(4), executor)) == [1, 2, 3, 4]


def test_a_cluster_with_no_worker_is_not_waited_for_for_ever(monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(executors, "_POLL_SECONDS", 0.05)
    monkeypatch.setattr(executors, "_CLUSTER_PATIENCE", 0.1)
    with distributed.LocalCluster(n_workers=0, dashboard_address=None) as cluster:
        settings = load_settings(
            {"executor": "dask", "executor.address": cluster.scheduler_address}
        )
        with pytest.raises(InputError, match="no worker"):
            list(run_tasks(square, [1], settings.executor))


def test_without_dask_the_message_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match="`dask` extra"):
        list(run_tasks(square, [1], load_settings(["executor=dask"]).executor))
