"""Work that is kept for later, in an output folder or in the user's cache.

An entry is named by a digest of all that it depends on, and is there whole or not at all. It holds
only what can be computed again, so one that is damaged, or of another version, counts as absent.
"""

import json
import os
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray
from platformdirs import user_cache_path

from pepcast.runtime import ledger
from pepcast.runtime.digest import checksum, digest, file_names
from pepcast.runtime.errors import InputError
from pepcast.runtime.outputs.atomic import flush_to_disk, partial_path, remove
from pepcast.runtime.version import VERSION

_RECORD = "stored.json"
_CACHE_BYTES = 2 * 2**30


@dataclass(frozen=True)
class Entry:
    """Tables, arrays and any other files in `folder`, which are read only when asked for."""

    folder: Path
    # Small values, kept as JSON.
    notes: dict[str, Any] = field(default_factory=dict)
    # What was skipped and warned of while it was made.
    reported: ledger.Ledger = field(default_factory=ledger.Ledger)
    checksums: dict[str, str] = field(default_factory=dict)

    @classmethod
    def write(cls, folder: Path, fill: Callable[["Entry"], object]) -> "Entry":
        """Store what `fill` puts into an empty entry, in place of any entry in `folder`."""
        draft = cls(partial_path(folder))
        try:
            draft.folder.mkdir(parents=True)
            with ledger.recording() as reported:
                fill(draft)
            record = {
                "version": VERSION,
                "notes": draft.notes,
                "reported": vars(reported) | {"skipped": list(map(asdict, reported.skipped))},
                "checksums": {n: checksum(draft.folder / n) for n in file_names(draft.folder)},
            }
            text = json.dumps(record, default=lambda value: value.tolist())
            (draft.folder / _RECORD).write_text(text, "utf-8")
            for name in file_names(draft.folder):
                flush_to_disk(draft.folder / name)
            remove(folder)
            draft.folder.rename(folder)
        except InputError:
            # What was skipped may be the cause.
            ledger.replay(reported)
            raise
        finally:
            remove(draft.folder)
        return cls._from_record(folder, json.loads(text))

    @classmethod
    def find(cls, folder: Path, *, verify: bool = True) -> "Entry | None":
        try:
            record = json.loads((folder / _RECORD).read_bytes())
            entry = cls._from_record(folder, record) if record["version"] == VERSION else None
        except (OSError, ValueError, KeyError, TypeError):
            return None
        files = entry.checksums.items() if entry and verify else ()
        return entry if all(checksum(folder / name) == sha for name, sha in files) else None

    @classmethod
    def _from_record(cls, folder: Path, record: dict[str, Any]) -> "Entry":
        reported = record["reported"]
        skipped = [ledger.Skipped(**each) for each in reported["skipped"]]
        reported = ledger.Ledger(skipped, reported["warnings"], Counter(reported["kept"]))
        return cls(folder, record["notes"], reported, dict(record["checksums"]))

    def __contains__(self, file: str) -> bool:
        return file in self.checksums

    def add_table(self, name: str, table: pd.DataFrame) -> None:
        arrow = pa.Table.from_pandas(table, preserve_index=False)
        pq.write_table(arrow, self.folder / f"{name}.parquet", use_dictionary=False)

    def table(self, name: str, columns: Sequence[str] | None = None) -> pd.DataFrame:
        with pq.ParquetFile(self.folder / f"{name}.parquet") as file:
            table = file.read(columns, use_threads=False)
        return table.to_pandas(ignore_metadata=True, types_mapper=_lists_stay_in_arrow)

    def add_arrays(self, name: str, arrays: Mapping[str, Any]) -> None:
        np.savez(self.folder / f"{name}.npz", **arrays)

    def arrays(self, name: str) -> dict[str, NDArray]:
        with np.load(self.folder / f"{name}.npz", allow_pickle=False) as arrays:
            return dict(arrays)


class Store:
    """A folder of entries. Beyond `most_bytes`, those that were used longest ago are dropped."""

    def __init__(self, folder: Path, most_bytes: int | None = None) -> None:
        self.folder, self.most_bytes = folder, most_bytes
        self._used: set[Path] = set()

    def locate(self, kind: str, *depends_on: Any) -> Path:
        """The folder of the entry that depends on just these contents. It now counts as used."""
        self._used.add(folder := self.folder / f"{kind}-{digest(*depends_on)}")
        with suppress(OSError):
            os.utime(folder)
        return folder

    def get(self, folder: Path, fill: Callable[[Entry], object]) -> Entry:
        """The entry, made by `fill` unless it is there. Either way, its reports are passed on."""
        entry = Entry.find(folder) or self.put(folder, fill)
        ledger.replay(entry.reported)
        return entry

    def put(self, folder: Path, fill: Callable[[Entry], object]) -> Entry:
        entry = Entry.write(folder, fill)
        if self.most_bytes is not None:
            # Another job may be dropping entries too.
            with suppress(FileNotFoundError):
                self._drop_oldest(self.most_bytes)
        return entry

    def entries(self, kind: str) -> list[Entry]:
        """For their notes: their files are not verified."""
        found = (Entry.find(folder, verify=False) for folder in self.folder.glob(f"{kind}-*"))
        return [entry for entry in found if entry]

    def remove_unused(self, but: Iterable[Entry] = ()) -> None:
        for path in set(self.folder.glob("*")) - self._used - {entry.folder for entry in but}:
            remove(path)

    def _drop_oldest(self, most_bytes: int) -> None:
        for path in sorted(self.folder.iterdir(), key=lambda path: -path.stat().st_mtime_ns):
            most_bytes -= size_of(path)
            if most_bytes < 0 and path not in self._used:
                remove(path)


class CachedArrays:
    """Arrays in the user's cache, for which a cache that fails costs only time."""

    def __init__(self, kind: str, *depends_on: Any) -> None:
        self._cache = user_cache()
        self._folder = self._cache.locate(kind, *depends_on)

    def read(self) -> dict[str, NDArray]:
        with suppress(OSError):
            if entry := Entry.find(self._folder):
                return entry.arrays("arrays")
        return {}

    def write(self, arrays: Mapping[str, NDArray]) -> None:
        with suppress(OSError):
            self._cache.put(self._folder, lambda entry: entry.add_arrays("arrays", arrays))


def user_cache() -> Store:
    """It may be impossible to write, and be deleted at any time: expect an OSError of any use."""
    return Store(cache_folder("predictions"), _CACHE_BYTES)


def cache_folder(subject: str) -> Path:
    chosen = os.environ.get("PEPCAST_CACHE")
    return (Path(chosen) if chosen else user_cache_path("pepcast", appauthor=False)) / subject


def size_of(path: Path) -> int:
    """The bytes of a file, or of a folder's files."""
    return sum(file.stat().st_size for file in (path, *path.rglob("*")) if file.is_file())


def _lists_stay_in_arrow(kind: pa.DataType) -> pd.ArrowDtype | None:
    return pd.ArrowDtype(kind) if pa.types.is_nested(kind) else None
