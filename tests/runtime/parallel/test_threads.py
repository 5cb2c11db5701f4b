import json
import os
import subprocess
import sys
import threading

import pytest

from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError
from pepcast.runtime.parallel import threads
from pepcast.runtime.parallel.threads import (
    available_cores,
    limited_threads,
    map_reporting_in_order,
    prefetched,
    thread_count,
)
from pepcast.runtime.settings import load_settings


def test_the_setting_wins_over_the_environment_but_not_over_the_cores(monkeypatch):
    monkeypatch.setattr("joblib.cpu_count", lambda: 16)
    monkeypatch.setattr(threads, "_loaded_pools", list)
    monkeypatch.setenv("OMP_NUM_THREADS", "4,2")
    for setting, count in [(None, 4), (8, 8), (100, 16)]:
        with limited_threads(setting):
            assert thread_count() == count
    assert (thread_count(), os.environ["OMP_NUM_THREADS"]) == (4, "4,2")
    with pytest.raises(InputError, match="threads"):
        load_settings(["threads=0"])


COUNT_THREADS = """
import json, os, pepcast, numpy, pyarrow, threadpoolctl
from pepcast.runtime.parallel.threads import limited_threads

def counts():
    blas = [p["num_threads"] for p in threadpoolctl.threadpool_info() if p["user_api"] == "blas"]
    return {"arrow": pyarrow.cpu_count(), "blas": max(blas)}

before = counts()
with limited_threads(1):
    import scipy.linalg, torch
    inside = counts() | {"torch, loaded late": torch.get_num_threads()}
import numba
torch.set_num_threads(2)
with limited_threads(1):
    inside |= {"numba": numba.get_num_threads(), "torch": torch.get_num_threads()}
print(json.dumps([before, inside, counts(), torch.get_num_threads(), numba.get_num_threads()]))
"""


@pytest.mark.skipif(available_cores() < 2, reason="one core")
def test_every_library_obeys_the_limit_and_gets_its_threads_back():
    free = {name: value for name, value in os.environ.items() if "NUM_THREADS" not in name}
    free = {name: value for name, value in free.items() if "SPINCOUNT" not in name}
    command, showing = [sys.executable, "-c", COUNT_THREADS], {"OMP_DISPLAY_ENV": "verbose"}
    done = subprocess.run(command, env=free | showing, capture_output=True, text=True, check=True)
    before, inside, after, torch_after, numba_after = json.loads(done.stdout)
    assert set(inside.values()) == {1}
    assert min(*before.values(), numba_after) > 1 and (after, torch_after) == (before, 2)
    if sys.platform == "linux":
        assert "GOMP_SPINCOUNT = '1000'" in done.stderr


def test_the_users_own_way_of_waiting_stays(monkeypatch):
    monkeypatch.setattr(os, "environ", {"OMP_WAIT_POLICY": "ACTIVE"})
    threads.shorten_spinning()
    assert "GOMP_SPINCOUNT" not in os.environ


def test_items_are_made_ahead_and_their_reports_and_errors_arrive():
    second_made = threading.Event()

    def items():
        yield 1
        ledger.warn("from the thread")
        second_made.set()
        yield 2
        raise InputError("a bad item")

    with ledger.recording() as record:
        ahead = prefetched(items(), 1)
        assert next(ahead) == 1 and second_made.wait(60)
        assert next(ahead) == 2
        with pytest.raises(InputError, match="a bad item"):
            next(ahead)
    assert record.warnings == ["from the thread"]


def test_reports_keep_the_order_of_the_items_when_a_later_one_ends_first():
    second_is_done = threading.Event()

    def work(number):
        assert number or second_is_done.wait(60)
        ledger.skip("work", "a reason", [number])
        second_is_done.set()
        return -number

    with ledger.recording() as record:
        assert list(map_reporting_in_order(work, range(4), 2)) == [0, -1, -2, -3]
    assert [entry.items for entry in record.skipped] == [["0"], ["1"], ["2"], ["3"]]
