"""Output folders: filled out of sight, then put in place with their run.json."""

import hashlib
import json
import shutil
import signal
import threading
import time
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pepcast.conf.schema import Settings
from pepcast.runtime.atomic import flush_to_disk, make_folder, refuse_overwriting, write_json
from pepcast.runtime.errors import InputError
from pepcast.runtime.ledger import Ledger, log
from pepcast.runtime.settings import settings_as_dict
from pepcast.runtime.version import OUTPUT_FORMAT_VERSION, VERSION

RUN_RECORD = "run.json"
REPORT = "report.html"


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
    earlier = [output / name for name in _earlier_outputs(output)]
    if not update:
        for path in earlier:
            refuse_overwriting(path, inputs)
    staging = output / f".{uuid.uuid4().hex[:8]}.partial"
    (staging / "details").mkdir(parents=True)
    try:
        yield staging
        _move_into_place(staging, output, inputs, [] if update else earlier)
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
    write_json(record, job.folder / RUN_RECORD)


def read_run_record(folder: Path) -> dict[str, Any]:
    path = folder / RUN_RECORD
    try:
        record = json.loads(path.read_bytes())
        version = int(record["format_version"])
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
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
        names = [str(name) for name in read_run_record(output).get("outputs", [])]
    except (InputError, TypeError):
        return []
    # run.json may have been edited: nothing outside the folder is ours to remove.
    return [name for name in names if (output / name).resolve().is_relative_to(output.resolve())]


def _move_into_place(
    staging: Path, output: Path, inputs: Sequence[Path], earlier: Sequence[Path]
) -> None:
    # run.json goes last: it vouches for the files that it lists.
    sources = sorted(_files(staging), key=lambda path: path == staging / RUN_RECORD)
    targets = [output / source.relative_to(staging) for source in sources]
    for source, target in zip(sources, targets, strict=True):
        refuse_overwriting(target, inputs)
        if target.is_dir():
            raise InputError(f"{target} is a folder, but the job writes a file. Move it away.")
        flush_to_disk(source)
        make_folder(target.parent)
    with _uninterrupted():
        for source, target in zip(sources, targets, strict=True):
            source.replace(target)
        for path in set(earlier) - set(targets):
            if path.is_file():
                path.unlink()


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
