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
class Entry:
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

    def save(self, entry: Entry) -> None:
        # A folder that cannot remember can still run jobs.
        with suppress(OSError, InputError):
            write_json(asdict(entry), self._workspace.resolve(f"{_FOLDER}/{entry.name}.json"))

    def earlier(self) -> list[Entry]:
        """The page's own jobs, and the folders of results made without it, oldest first."""
        entries = list(self._saved())
        known = {(each.output, each.written) for each in entries}
        entries += [each for each in self._found() if (each.output, each.written) not in known]
        entries.sort(key=lambda entry: entry.queued)
        self._last_writers = {(each.output, each.written): each.name for each in entries}
        return entries[-_MOST_JOBS:]

    def note_output(self, entry: Entry) -> None:
        """Take what now stands under the job's output for its own."""
        entry.written = next(map(_fingerprint, self._stamps(entry)), None)
        self._last_writers[entry.output, entry.written] = entry.name

    def links(self, entry: Entry) -> dict[str, Any]:
        """The job's `report` and `file`, or what has become of them: `outcome`."""
        if entry.state != "done" or entry.output is None:
            return {"report": self._link(entry.report), "file": None, "outcome": None}
        stamps = self._stamps(entry)
        own = next((path for path in stamps if _fingerprint(path) == entry.written), None)
        if own is None or self._last_writers[entry.output, entry.written] != entry.name:
            return {"report": None, "file": None, "outcome": "replaced" if stamps else "removed"}
        if own.name == RUN_RECORD:
            return {"report": self._link(own.with_name(REPORT)), "file": None, "outcome": None}
        return {"report": None, "file": self._link(own), "outcome": None}

    def _stamps(self, entry: Entry) -> list[Path]:
        """The files that could vouch for the job's output."""
        if entry.output is None or not self._workspace.holds(entry.output):
            return []
        output = self._workspace.resolve(entry.output)
        set_aside = output / EARLIER / folder_name(entry.command) / RUN_RECORD
        return [path for path in (output, output / RUN_RECORD, set_aside) if path.is_file()]

    def _link(self, path: str | Path | None) -> str | None:
        is_served = path is not None and self._workspace.holds(path)
        return self._workspace.relative(str(path)) if is_served else None

    def _saved(self) -> Iterator[Entry]:
        for path in (self._workspace.root / _FOLDER).glob("*.json"):
            with suppress(OSError, ValueError, TypeError, RecursionError):
                entry = Entry(**json.loads(path.read_bytes()))
                if _is_sound(entry):
                    entry.state = "interrupted" if entry.state in UNDER_WAY else entry.state
                    if isinstance(entry.written, int):
                        self._migrate(entry, entry.written, saved=path.stat().st_mtime_ns)
                    yield entry

    def _migrate(self, entry: Entry, written: int, saved: int) -> None:
        """A job is saved as it ends, so a much later time shows a copy, whose times differ."""
        is_copy = saved - written > 60e9
        stamps = [path for path in self._stamps(entry) if is_copy or _modified(path) == written]
        entry.written = _fingerprint(stamps[-1]) if stamps else "another job's"
        entry.output = entry.output and self._workspace.relative(entry.output)
        self.save(entry)

    def _found(self) -> Iterator[Entry]:
        for folder in self._folders_of_results():
            for result in results_in(folder):
                with suppress(KeyError, TypeError):
                    record = result.home / RUN_RECORD
                    yield Entry(
                        result.command,
                        output=self._workspace.relative(str(folder)),
                        state="done",
                        lines=[f"warning: {text}" for text in result.record["warnings"]],
                        headline=list(map(str, result.record["summary"]["headline"])),
                        written=_fingerprint(record),
                        queued=(_modified(record) or 0) / 1e9,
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


def _is_sound(entry: Entry) -> bool:
    texts = [entry.command, entry.command_line, entry.state, entry.output or "", entry.report or ""]
    return (
        all(isinstance(text, str) for text in (*texts, *entry.lines, *entry.headline))
        and isinstance(entry.written, str | int | None)
        and isinstance(entry.fields, dict)
        and isinstance(entry.queued, int | float)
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
