"""run.json: what a job read, wrote and found. A folder may hold the results of several commands.

The latest result's record stands in the folder itself. That of each other command stands in
`earlier/COMMAND/`, with its report and those of its files whose names a later job needed.
"""

import hashlib
import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pepcast.runtime.digest import checksum
from pepcast.runtime.errors import InputError
from pepcast.runtime.version import OUTPUT_FORMAT_VERSION

RUN_RECORD = "run.json"
REPORT = "report.html"
DETAILS = "details"
EARLIER = "earlier"
SKIPPED = "skipped.tsv"
BACKUPS = f"{EARLIER}/files"


@dataclass(frozen=True)
class Result:
    """One command's result in `folder`. Its record stands in `home`."""

    folder: Path
    home: Path
    record: dict[str, Any]

    @property
    def command(self) -> str:
        return command_family(str(self.record.get("command", "")))

    @property
    def names(self) -> list[str]:
        """Its files, as the job named them."""
        outputs = self.record.get("outputs")
        listed = [str(name) for name in outputs] if isinstance(outputs, list) else []
        return [*listed, REPORT, RUN_RECORD]

    def checksum(self, name: str) -> str | None:
        """That which its file was written with; None if the record does not say."""
        if name == RUN_RECORD:
            is_unchanged = self.record.get("sha256") == record_checksum(self.record)
            return checksum(self.path(name)) if is_unchanged else None
        written = self.record.get("output_sha256")
        return written.get(name) if isinstance(written, dict) else None

    def path(self, name: str) -> Path:
        """Where its file of this name stands today, or would stand if it had one."""
        if self.home == self.folder or (self.home / name).exists() or name not in self.names:
            return self.home / name
        latest = _result(self.folder, self.folder)
        is_taken = latest is not None and name in latest.names
        return (self.home if is_taken else self.folder) / name


def command_family(command: str) -> str:
    """`train rt` and `train fragment` are one command, which adds to its earlier result."""
    first = command.partition(" ")[0]
    return first if first in ("train", "finetune") else command


def folder_name(command: str) -> str:
    return re.sub(r"\W+", "_", command_family(command)) or "unknown"


def results_in(folder: Path) -> list[Result]:
    """The readable results in `folder`, the latest first."""
    homes = [folder, *sorted(path.parent for path in (folder / EARLIER).glob(f"*/{RUN_RECORD}"))]
    found = (_result(folder, home) for home in homes if home != folder / BACKUPS)
    return [result for result in found if result]


def parse_run_record(folder: Path) -> dict[str, Any]:
    path = folder / RUN_RECORD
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


def record_checksum(record: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(record | {"sha256": None}).encode()).hexdigest()


def _result(folder: Path, home: Path) -> Result | None:
    try:
        return Result(folder, home, parse_run_record(home))
    except InputError:
        return None
