"""The jobs that were run in a folder, and whether what they wrote is still theirs."""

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
    command_family,
    folder_name,
    results_in,
)
from pepcast.ui.workspace import Workspace

_FOLDER = ".pepcast/jobs"
_MOST_JOBS = 200
# The folder may be a whole share, so the look for results made in a terminal stays shallow.
_SEARCH_DEPTH, _MOST_FOLDERS = 2, 2_000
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
    # When the output was written, in nanoseconds. Another time means another job's output.
    written: int | None = None
    queued: float = field(default_factory=time.time)
    name: str = field(default_factory=lambda: uuid.uuid4().hex)


class History:
    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace

    def save(self, entry: Entry) -> None:
        # A folder that cannot remember can still run jobs.
        with suppress(OSError, InputError):
            write_json(asdict(entry), self._workspace.resolve(f"{_FOLDER}/{entry.name}.json"))

    def earlier(self) -> list[Entry]:
        """The page's own jobs, and the folders of results made without it, oldest first."""
        entries = list(self._saved())
        known = {(command_family(each.command), each.written) for each in entries}
        entries += [each for each in self._found() if (each.command, each.written) not in known]
        return sorted(entries, key=lambda entry: entry.queued)[-_MOST_JOBS:]

    def written(self, entry: Entry) -> int | None:
        """When the output that now stands under the job's name was written."""
        return _modified(self._stamps(entry)[0]) if self._stamps(entry) else None

    def links(self, entry: Entry) -> dict[str, Any]:
        """The job's `report` and `file`, or what has become of them: `outcome`."""
        if entry.state != "done" or entry.output is None:
            return {"report": self._link(entry.report), "file": None, "outcome": None}
        for stamp in self._stamps(entry):
            if _modified(stamp) == entry.written and stamp.name == RUN_RECORD:
                return {
                    "report": self._link(stamp.with_name(REPORT)),
                    "file": None,
                    "outcome": None,
                }
            if _modified(stamp) == entry.written:
                return {"report": None, "file": self._link(stamp), "outcome": None}
        outcome = "replaced" if self._stamps(entry) else "removed"
        return {"report": None, "file": None, "outcome": outcome}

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
                    yield entry

    def _found(self) -> Iterator[Entry]:
        for folder in self._folders_of_results():
            for result in results_in(folder):
                with suppress(KeyError, TypeError):
                    written = _modified(result.home / RUN_RECORD) or 0
                    yield Entry(
                        result.command,
                        output=self._workspace.relative(str(folder)),
                        state="done",
                        lines=[f"warning: {text}" for text in result.record["warnings"]],
                        headline=list(map(str, result.record["summary"]["headline"])),
                        written=written,
                        queued=written / 1e9,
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
        and isinstance(entry.fields, dict)
        and isinstance(entry.queued, int | float)
    )


def _modified(path: Path) -> int | None:
    try:
        return path.stat().st_mtime_ns
    except OSError:
        return None
