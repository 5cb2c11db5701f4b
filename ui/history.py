"""The jobs that were run in a folder, and whether what they wrote is still theirs."""

import hashlib
import json
import os
import time
import uuid
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from pepcast._commands import COMMANDS
from pepcast.runtime.errors import InputError
from pepcast.runtime.outputs.atomic import write_json
from pepcast.runtime.outputs.record import (
    EARLIER,
    REPORT,
    RUN_RECORD,
    folder_name,
    results_in,
)
from pepcast.ui.workspace import Workspace

_FOLDER = ".pepcast/jobs"
_MOST_JOBS = 200
# The folder may be a whole share, so the look for results made in a terminal stays shallow.
_SEARCH_DEPTH, _MOST_FOLDERS = 2, 2_000
# Of each end of an output. A library may be too large to read whole at every look.
_FINGERPRINT_BYTES = 2**16
UNDER_WAY = ("waiting", "held", "running", "stopping")


@dataclass
class JobRecord:
    """One job. `fields` is its form, which a job from a terminal lacks."""

    command: str
    command_line: str = ""
    fields: dict[str, str] | None = None
    output: str | None = None
    state: str = "waiting"
    seconds: int | None = None
    lines: list[str] = field(default_factory=list)
    headline: list[str] = field(default_factory=list)
    report: str | None = None
    # The fields that its error names.
    faulty: list[str] = field(default_factory=list)
    # The output's fingerprint, which a copy of the folder keeps. Release 0.2 kept its time.
    written: str | int | None = None
    queued: float = field(default_factory=time.time)
    name: str = field(default_factory=lambda: uuid.uuid4().hex)


class History:
    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        # Jobs may write the same bytes. The output is then the last one's.
        self._last_writers: dict[tuple[str | None, str | int | None], str] = {}

    def save(self, record: JobRecord) -> None:
        # A folder that cannot remember can still run jobs.
        with suppress(OSError, InputError):
            write_json(asdict(record), self._workspace.resolve(f"{_FOLDER}/{record.name}.json"))

    def earlier(self) -> list[JobRecord]:
        """The page's own jobs, and the folders of results made without it, oldest first."""
        records = list(self._saved())
        known = {(each.output, each.written) for each in records}
        records += [each for each in self._found() if (each.output, each.written) not in known]
        records.sort(key=lambda record: record.queued)
        self._last_writers = {(each.output, each.written): each.name for each in records}
        return records[-_MOST_JOBS:]

    def note_output(self, record: JobRecord) -> None:
        """Take what now stands under the job's output for its own."""
        record.written = next(map(_fingerprint, self._stamps(record)), None)
        self._last_writers[record.output, record.written] = record.name

    def links(self, record: JobRecord) -> dict[str, Any]:
        """The job's `report` and `file`, or what has become of them: `outcome`."""
        if record.state != "done" or record.output is None:
            return {"report": self._link(record.report), "file": None, "outcome": None}
        stamps = self._stamps(record)
        own = next((path for path in stamps if _fingerprint(path) == record.written), None)
        if own is None or self._last_writers[record.output, record.written] != record.name:
            return {"report": None, "file": None, "outcome": "replaced" if stamps else "removed"}
        if own.name == RUN_RECORD:
            return {"report": self._link(own.with_name(REPORT)), "file": None, "outcome": None}
        return {"report": None, "file": self._link(own), "outcome": None}

    def _stamps(self, record: JobRecord) -> list[Path]:
        """The files that could vouch for the job's output."""
        if record.output is None or not self._workspace.holds(record.output):
            return []
        output = self._workspace.resolve(record.output)
        set_aside = output / EARLIER / folder_name(record.command) / RUN_RECORD
        return [path for path in (output, output / RUN_RECORD, set_aside) if path.is_file()]

    def _link(self, path: str | Path | None) -> str | None:
        is_served = path is not None and self._workspace.holds(path)
        return self._workspace.relative(str(path)) if is_served else None

    def _saved(self) -> Iterator[JobRecord]:
        for path in (self._workspace.root / _FOLDER).glob("*.json"):
            with suppress(OSError, ValueError, TypeError, RecursionError):
                record = JobRecord(**json.loads(path.read_bytes()))
                if _is_sound(record):
                    record.state = "interrupted" if record.state in UNDER_WAY else record.state
                    if isinstance(record.written, int):
                        self._migrate(record, record.written, saved=path.stat().st_mtime_ns)
                    yield record

    def _migrate(self, record: JobRecord, written: int, saved: int) -> None:
        """A job is saved as it ends, so a much later time shows a copy, whose times differ."""
        is_copy = saved - written > 60e9
        stamps = [path for path in self._stamps(record) if is_copy or _modified(path) == written]
        record.written = _fingerprint(stamps[-1]) if stamps else "another job's"
        record.output = record.output and self._workspace.relative(record.output)
        self.save(record)

    def _found(self) -> Iterator[JobRecord]:
        for folder in self._folders_of_results():
            for result in results_in(folder):
                with suppress(KeyError, TypeError):
                    stamp = result.home / RUN_RECORD
                    yield JobRecord(
                        result.command,
                        output=self._workspace.relative(str(folder)),
                        state="done",
                        lines=[f"warning: {text}" for text in result.record["warnings"]],
                        headline=list(map(str, result.record["summary"]["headline"])),
                        written=_fingerprint(stamp),
                        queued=(_modified(stamp) or 0) / 1e9,
                    )

    def _folders_of_results(self) -> Iterator[Path]:
        root = self._workspace.root
        for number, (folder, folders, files) in enumerate(os.walk(root)):
            if number == _MOST_FOLDERS:
                return
            if RUN_RECORD in files and (Path(folder) / RUN_RECORD).is_file():
                yield Path(folder)
            goes_deeper = len(Path(folder).relative_to(root).parts) < _SEARCH_DEPTH
            folders[:] = [n for n in folders if goes_deeper and n[0] != "." and n != EARLIER]


def title_of(command: str) -> str:
    return next((each.title for each in COMMANDS if each.name == command), command)


def _is_sound(record: JobRecord) -> bool:
    texts = [
        record.command,
        record.command_line,
        record.state,
        record.output or "",
        record.report or "",
    ]
    return (
        all(isinstance(text, str) for text in (*texts, *record.lines, *record.headline))
        and isinstance(record.written, str | int | None)
        and isinstance(record.fields, dict)
        and isinstance(record.queued, int | float)
    )


def _fingerprint(path: Path) -> str | None:
    try:
        with path.open("rb") as file:
            head, size = file.read(_FINGERPRINT_BYTES), file.seek(0, os.SEEK_END)
            file.seek(max(0, size - _FINGERPRINT_BYTES))
            return f"{size} {hashlib.sha256(head + file.read()).hexdigest()}"
    except OSError:
        return None


def _modified(path: Path) -> int | None:
    try:
        return path.stat().st_mtime_ns
    except OSError:
        return None
