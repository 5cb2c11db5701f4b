import threading
from dataclasses import replace

import pytest

from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError
from pepcast.runtime.parallel.shards import ShardStore, run_shards, shard_folder
from pepcast.runtime.settings import load_settings

LOCAL = replace(load_settings().executor, kind="local")


def store_in(folder):
    def save(result, path):
        path.write_text(str(result))

    return ShardStore(folder, str, save, lambda path: int(path.read_text()))


def each(work):
    return lambda shards, device: (work(shard, device) for shard in shards)


def test_saved_shards_are_not_redone_and_keep_their_reports(tmp_path):
    done = []

    def square(number, device):
        done.append(number)
        ledger.skip("test", "a reason", [number], [number])
        return number**2

    with ledger.recording():
        list(run_shards(each(square), [2, 4], store_in(tmp_path), LOCAL, ["cpu"]))
    store = store_in(tmp_path)
    with ledger.recording() as record:
        results = list(run_shards(each(square), [1, 2, 3, 4], store, LOCAL, ["cpu"]))
    assert (results, done, store.resumed) == ([1, 4, 9, 16], [2, 4, 1, 3], 2)
    assert [entry.lines for entry in record.skipped] == [[1], [2], [3], [4]]


def test_equal_shards_of_one_job_do_not_count_as_resumed(tmp_path):
    store = store_in(tmp_path)
    assert list(run_shards(each(lambda n, _: n), [0, 0], store, LOCAL, ["cpu"])) == [0, 0]
    assert store.resumed == 0


def test_devices_work_at_once_and_results_stay_in_order(tmp_path):
    both_busy, used = threading.Barrier(2, timeout=60), {}

    def work(number, device):
        both_busy.wait()
        used[number] = device
        return number

    assert list(run_shards(each(work), range(4), store_in(tmp_path), LOCAL, "ab")) == [0, 1, 2, 3]
    assert used == {0: "a", 1: "b", 2: "a", 3: "b"}


def test_shards_that_are_worked_on_together_are_saved_and_reported_apart(tmp_path):
    groups = []

    def work(numbers, device):
        groups.append(numbers)
        for number in numbers:
            ledger.skip("work", "a reason", [number])
            yield number**2

    def plan():
        for number in range(5):
            ledger.skip("plan", "a reason", [number])
            yield number

    with ledger.recording():
        list(run_shards(work, [0, 1], store_in(tmp_path), LOCAL, "a", together=3))
    store = store_in(tmp_path)
    with ledger.recording() as record:
        assert list(run_shards(work, plan(), store, LOCAL, "ab", together=3)) == [0, 1, 4, 9, 16]
    assert (sorted(groups), store.resumed) == ([[0, 1], [2], [3, 4]], 2)
    in_turn = [(source, [str(number)]) for number in range(5) for source in ("plan", "work")]
    assert [(entry.source, entry.items) for entry in record.skipped] == in_turn


def test_a_damaged_shard_is_redone(tmp_path):
    def run():
        return list(run_shards(each(lambda n, _: n + 1), [7], store_in(tmp_path), LOCAL, ["cpu"]))

    run()
    (tmp_path / "7/result").write_text("9")
    assert run() == [8]


def test_the_folder_outlives_an_interruption_and_a_mistyped_retry(tmp_path):
    output = tmp_path / "out.tsv"
    with pytest.raises(InputError), shard_folder(output):
        raise InputError("nothing to resume")
    assert not any(tmp_path.iterdir())
    with pytest.raises(KeyboardInterrupt), shard_folder(output) as folder:
        (folder / "shard").touch()
        raise KeyboardInterrupt
    with pytest.raises(InputError), shard_folder(output):
        raise InputError("a typo")
    assert list(tmp_path.rglob("*")) == [folder, folder / "shard"]
    with shard_folder(output):
        pass
    assert not any(tmp_path.iterdir())
