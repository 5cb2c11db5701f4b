import json
import os
import shutil
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

from pepcast.runtime import digest as digests
from pepcast.runtime import ledger
from pepcast.runtime.digest import digest
from pepcast.runtime.store import CachedArrays, Entry, Store

TABLE = pd.DataFrame({"peptide": ["AK", "CK", None], "rt": [1.0, np.nan, 3.0]})


@dataclass
class Options:
    ppm: float


def fill(entry):
    entry.add_table("hits", TABLE)
    entry.add_arrays("measured", {"area": np.eye(2, dtype="f4")})
    (entry.folder / "library.bin").write_bytes(bytes(10_000))
    entry.notes.update(count=np.int64(3), error=float("nan"))
    ledger.skip("a.mzML", "empty", ["scan=1"], [4])
    ledger.warn("Few hits.")
    ledger.keep("scans", 7)


def never(_entry):
    pytest.fail("it was computed again")


def test_all_that_differs_has_its_own_digest():
    scaled = TABLE.copy()
    scaled.attrs["rt_scale"] = "iRT"
    values = [
        *(None, "None", 1, 1.0, "1", True, ["ab", "c"], ["a", "bc"], [["a"], "b"], [["a", "b"]]),
        *(np.zeros(4), np.zeros((2, 2)), np.zeros(4, "i8"), np.zeros(0), np.array(["a", None])),
        *(np.arange(5_000), np.where(np.arange(5_000) == 2_500, 0, np.arange(5_000))),
        *(TABLE, TABLE[::-1], TABLE[:2], TABLE[1:], TABLE.add_prefix("x"), scaled),
        *(TABLE.assign(peptide=["A", "KCK", None]), TABLE.assign(peptide=["AK", "CK", ""])),
        *(Options(10), Options(20), {"a": 1}, {"b": 1}),
    ]
    assert len(set(map(digest, values))) == len(values)
    assert digest(pd.concat([TABLE[:1], TABLE[1:]])) == digest(TABLE)
    with pytest.raises(TypeError, match="no digest"):
        digest(lambda: 1)


def test_a_path_counts_by_its_contents_and_the_version_counts(tmp_path, monkeypatch):
    (first := tmp_path / "first").mkdir()
    for name in ("run.json", "rt.safetensors"):
        (first / name).write_text("a")
    second = shutil.copytree(first, tmp_path / "second")
    assert (before := digest(first)) == digest(second)
    (second / "rt.safetensors").write_text("b")
    assert digest(second) != before
    monkeypatch.setattr(digests, "VERSION", "0.2.0")
    assert digest(first) != before


def test_an_entry_gives_back_its_values_and_its_reports(tmp_path):
    store, records = Store(tmp_path), []
    for maker in (fill, never):
        with ledger.recording() as record:
            entry = store.get(store.locate("run", 1), maker)
        records.append(record)
    pd.testing.assert_frame_equal(entry.table("hits"), TABLE)
    np.testing.assert_array_equal(entry.arrays("measured")["area"], np.eye(2), strict=False)
    assert entry.notes["count"] == 3 and np.isnan(entry.notes["error"]) and "library.bin" in entry
    assert records[0] == records[1] and records[1].kept == {"scans": 7}
    assert (records[1].warnings, records[1].skipped[0].lines) == (["Few hits."], [4])


@pytest.mark.parametrize("fault", ["changed", "missing", "record", "version"])
def test_a_damaged_entry_or_another_versions_is_absent(tmp_path, fault):
    folder = Entry.write(tmp_path / "run-1", fill).folder
    record = json.loads((folder / "stored.json").read_text())
    {
        "changed": lambda: (folder / "library.bin").write_bytes(b"x" * 10_000),
        "missing": (folder / "hits.parquet").unlink,
        "record": lambda: (folder / "stored.json").write_text("[]"),
        "version": lambda: (folder / "stored.json").write_text(
            json.dumps(record | {"version": "0.2.0"})
        ),
    }[fault]()
    assert Entry.find(folder) is None


def test_a_failed_write_leaves_the_old_entry_alone(tmp_path):
    folder = Entry.write(tmp_path / "run-1", fill).folder
    with pytest.raises(ZeroDivisionError):
        Entry.write(folder, lambda entry: fill(entry) or 1 / 0)
    assert list(tmp_path.iterdir()) == [folder] and Entry.find(folder)


def test_beyond_its_limit_a_store_drops_what_was_used_longest_ago(tmp_path):
    def use(key, limit=None):
        store = Store(tmp_path, limit)
        with ledger.muted():
            return store.get(store.locate("run", key), fill).folder

    folders = [use(key) for key in range(3)]
    for age, folder in enumerate(folders):
        os.utime(folder, (age, age))
    use(0)
    newest = use(3, limit=40_000)
    assert set(tmp_path.iterdir()) == {folders[0], folders[2], newest}
    assert [use(4, limit=1)] == list(tmp_path.iterdir())


def test_a_cache_that_is_deleted_or_cannot_be_written_costs_only_time(tmp_path, monkeypatch):
    monkeypatch.setenv("PEPCAST_CACHE", str(cache := tmp_path / "cache"))
    (cached := CachedArrays("times", 1)).write({"rt": np.ones(2)})
    assert CachedArrays("times", 1).read()["rt"].tolist() == [1, 1]
    shutil.rmtree(cache)
    cache.write_text("no folder")
    cached.write({"rt": np.ones(2)})
    assert cached.read() == {}
