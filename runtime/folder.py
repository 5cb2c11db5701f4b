"""Output folders: filled out of sight, then put in place with their run.json."""

import hashlib
import json
import shutil
import signal
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pepcast.conf.schema import Settings
from pepcast.runtime.atomic import (
    flush_to_disk,
    make_folder,
    naming_full_disk,
    refuse_overwriting,
    to_json,
    write_json,
)
from pepcast.runtime.errors import InputError
from pepcast.runtime.ledger import Ledger, log
from pepcast.runtime.scratch import as_finally_named, scratch_path
from pepcast.runtime.settings import settings_as_dict
from pepcast.runtime.version import OUTPUT_FORMAT_VERSION, VERSION

RUN_RECORD = "run.json"
REPORT = "report.html"
# A finished job's files wait here to be moved, with a list of the earlier files that must go.
_FINISHED, _OUTDATED = ".finished", ".outdated.json"


@dataclass
class Job:
    """A running job. It writes into `folder`, which is not yet the user's output folder."""

    folder: Path
    summary: dict[str, Any] = field(default_factory=dict)
    timings: dict[str, float] = field(default_factory=dict)

    @property
    def details(self) -> Path:
        """Where the Parquet tables go that the report is drawn from."""
        return self.folder / "details"

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        """Announce and time one stage of the work."""
        log.debug("%s", name)
        start = time.perf_counter()
        yield
        self.timings[name] = round(self.timings.get(name, 0.0) + time.perf_counter() - start, 3)


@contextmanager
def staged_folder(output: Path, inputs: Sequence[Path], *, update: bool) -> Iterator[Path]:
    """Yield a hidden folder whose files move into `output` once the block has succeeded.

    Files that an earlier job left there go, unless `update`; the user's own files stay.
    """
    is_new = not output.exists()
    make_folder(output)
    _move_into_place(output)
    earlier = [] if update else _earlier_outputs(output)
    _refuse_removing_inputs(output, earlier, inputs)
    staging = scratch_path(output, "job")
    try:
        with naming_full_disk(output):
            (staging / "details").mkdir(parents=True)
            yield staging
            _commit(staging, output, inputs, earlier)
    finally:
        shutil.rmtree(staging, ignore_errors=True)
        if is_new and not any(output.iterdir()):
            output.rmdir()


def write_run_record(
    job: Job, command: str, inputs: Sequence[Path], settings: Settings, ledger: Ledger
) -> None:
    record = {
        "format_version": OUTPUT_FORMAT_VERSION,
        "version": VERSION,
        "command": command,
        "summary": job.summary,
        "warnings": ledger.warnings,
        "kept": dict(ledger.kept),
        "skipped": [
            {"source": source, "reason": reason, "count": count}
            for (source, reason), count in ledger.skipped_counts().items()
        ],
        "inputs": [{"path": str(path), "sha256": checksum(path)} for path in inputs],
        "outputs": [path.relative_to(job.folder).as_posix() for path in _files(job.folder)],
        "timings": job.timings,
        "settings": settings_as_dict(settings),
    }
    # A job inside another, as in the demo, reads and writes in the outer one's hidden folder.
    write_json(json.loads(as_finally_named(to_json(record))), job.folder / RUN_RECORD)


def read_run_record(folder: Path) -> dict[str, Any]:
    path = folder / RUN_RECORD
    with suppress(OSError):
        _move_into_place(folder)
    try:
        record = json.loads(path.read_bytes())
        version = int(record["format_version"])
    except (OSError, ValueError, KeyError, TypeError, RecursionError, OverflowError):
        raise InputError(
            f"{folder}: no readable {RUN_RECORD}. Give a folder that pepcast has written."
        ) from None
    if version > OUTPUT_FORMAT_VERSION:
        raise InputError(f"{path}: written by a newer pepcast (format {version}). Upgrade.")
    return dict(record)


def checksum(path: Path) -> str | None:
    """SHA-256 of a file; None for a folder or a missing file."""
    try:
        with path.open("rb") as handle:
            return hashlib.file_digest(handle, "sha256").hexdigest()
    except OSError:
        return None


def _files(folder: Path) -> list[Path]:
    return sorted(path for path in folder.rglob("*") if path.is_file())


def _earlier_outputs(output: Path) -> list[str]:
    try:
        return [str(name) for name in read_run_record(output).get("outputs", [])]
    except (InputError, TypeError):
        return []


def _refuse_removing_inputs(output: Path, earlier: Sequence[str], inputs: Sequence[Path]) -> None:
    inside = [path for path in inputs if _lies_in(path, output)]
    for name in earlier:
        refuse_overwriting(output / name, inputs)
        for path in inside:
            if _lies_in(output / name, path):
                raise InputError(
                    f"{path} is an input, and would be replaced. Choose another output."
                )


def _commit(staging: Path, output: Path, inputs: Sequence[Path], earlier: Sequence[str]) -> None:
    """Check all that could stop the move, then make the job final by one rename."""
    names = [source.relative_to(staging).as_posix() for source in _files(staging)]
    for name in names:
        target = output / name
        refuse_overwriting(target, inputs)
        if target.is_dir():
            raise InputError(f"{target} is a folder, but the job writes a file. Move it away.")
        flush_to_disk(staging / name)
        make_folder(target.parent)
        if not _lies_in(target.parent, output):
            raise InputError(f"{target.parent} is a link that leaves the output. Move it away.")
    write_json(sorted(set(earlier) - set(names)), staging / _OUTDATED)
    with _uninterrupted():
        shutil.rmtree(output / _FINISHED, ignore_errors=True)
        staging.rename(output / _FINISHED)
        _move_into_place(output)


def _move_into_place(output: Path) -> None:
    """Move a finished job's files out. After a kill half way, the next call completes the move."""
    finished = output / _FINISHED
    if finished.is_symlink() or not (finished / _OUTDATED).is_file():
        return
    # run.json goes last: it vouches for the files that it lists.
    for source in sorted(_files(finished), key=lambda path: path == finished / RUN_RECORD):
        target = output / source.relative_to(finished)
        if source.name != _OUTDATED and _lies_in(target.parent, output):
            # A reader in another process may be completing the same move.
            with suppress(FileNotFoundError):
                source.replace(target)
    with suppress(FileNotFoundError, ValueError, TypeError):
        for name in json.loads((finished / _OUTDATED).read_bytes()):
            if _lies_in(output / name, output) and (output / name).is_file():
                (output / name).unlink()
    shutil.rmtree(finished, ignore_errors=True)


def _lies_in(path: Path, folder: Path) -> bool:
    # Lists and links in a folder may have been edited: nothing outside it is ours to touch.
    return path.resolve().is_relative_to(folder.resolve())


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold back Ctrl-C and SIGTERM, so that old and new results do not mix."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    held: list[int] = []
    handlers = {
        number: signal.signal(number, lambda received, _: held.append(received))
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler or signal.SIG_DFL)
        for received in held:
            signal.raise_signal(received)
