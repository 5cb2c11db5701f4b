"""What a search keeps in its output folder, so that a kill or one more run repeats no work."""

import hashlib
import json
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from pepcast.runtime import ledger
from pepcast.runtime.atomic import to_json
from pepcast.runtime.errors import InputError
from pepcast.runtime.record import checksum, files_in
from pepcast.runtime.scratch import scratch_path
from pepcast.runtime.version import VERSION
from pepcast.search.dia.experiment.stored import StoredRun, space_needed

_MOST_NAMED = 5


class Store:
    """An entry is a folder or a file, named by its kind and a hash of all that it depends on."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        # For a library that is too large for memory. It goes when the job ends.
        self.scratch = scratch_path(folder, "library")
        # The runs that this job had to search for the whole library.
        self.searched: set[str] = set()
        self._used: set[Path] = set()
        self._checksums: dict[Path, str | None] = {}

    def entry(self, kind: str, *depends_on: Any) -> Path:
        key = hashlib.sha256(to_json([VERSION, *depends_on]).encode()).hexdigest()
        self._used.add(path := self.folder / f"{kind}-{key[:24]}")
        return path

    def checksum(self, path: Path) -> str | None:
        if path not in self._checksums:
            self._checksums[path] = checksum(path)
        return self._checksums[path]

    def run_names(self) -> set[str]:
        return {run.name for run in self._runs()}

    def check_space(self, runs: Mapping[str, Path]) -> None:
        """Refuse to start on a disk that is sure to fill, and warn at once of one that may."""
        stored = self.run_names()
        least, usual = space_needed([_size(runs[name]) for name in runs.keys() - stored])
        output = next(folder for folder in self.folder.parents if folder.exists())
        free = shutil.disk_usage(output).free
        problem = (
            f"{self.folder.parents[1]}: the disk has {free / 1e6:,.0f} MB free, and this search "
            f"may need {usual / 1e6:,.1f} MB."
        )
        if free <= least:
            raise InputError(f"{problem} Make room, or choose another output.")
        if free < usual:
            ledger.log.warning("%s If it fills, make room and give the command again.", problem)

    def remove_outdated(self, runs: Iterable[str]) -> None:
        """Remove what this job did not use, but for the stored runs that it left out."""
        given = set(runs)
        left_out = {run.folder for run in self._runs() if run.name not in given}
        for path in set(self.folder.glob("[a-z]*-*")) - self._used - left_out:
            with suppress(OSError):
                if path.is_dir():
                    shutil.rmtree(path)
                else:
                    path.unlink()

    def _runs(self) -> list[StoredRun]:
        return [run for folder in self.folder.glob("run-*") if (run := StoredRun.find(folder))]


@contextmanager
def open_store(folder: Path) -> Iterator[Store]:
    store = Store(folder)
    try:
        yield store
    finally:
        shutil.rmtree(store.scratch, ignore_errors=True)
        # A job that stored nothing leaves nothing.
        with suppress(OSError):
            folder.rmdir()
        with suppress(OSError):
            folder.parent.rmdir()


def warn_of_left_out(held: set[str], given: Iterable[str]) -> None:
    if names := sorted(held - set(given)):
        listed = ", ".join(names[:_MOST_NAMED]) + (", …" if len(names) > _MOST_NAMED else "")
        ledger.warn(
            f"The output folder holds runs that this command leaves out, and so do its tables: "
            f"{listed} ({len(names):,} in all). Name them too, to have them back."
        )


def read_note(path: Path) -> Any:
    """The content of a JSON entry; None if it is not there, or damaged."""
    try:
        return json.loads(path.read_bytes())
    except (OSError, ValueError):
        return None


def _size(run: Path) -> int:
    return sum(file.stat().st_size for file in (files_in(run) if run.is_dir() else [run]))
