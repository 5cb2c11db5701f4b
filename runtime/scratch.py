"""Hidden names for work in progress, which tell whose they are, so that a kill leaves no litter."""

import os
import re
import shutil
import socket
import time
import uuid
import zlib
from contextlib import suppress
from functools import cache
from pathlib import Path

# SQLite adds a suffix for its journal.
_NAME = re.compile(r"\..*\.([0-9a-f]{8})-(\d{1,9})-[0-9a-f]{8}\.partial(?:-\w+)?")
_STAGING = re.compile(r"[/\\]+\.job\.[0-9a-f]{8}-\d+-[0-9a-f]{8}\.partial")
# Whether a process on another machine still lives cannot be asked.
_ABANDONED_AFTER_SECONDS = 14 * 24 * 3600


def scratch_path(folder: Path, name: str) -> Path:
    """A new hidden path in `folder`. What dead processes left there is removed first."""
    with suppress(OSError):
        for entry in list(os.scandir(folder)):
            if _is_abandoned(entry):
                _remove(entry)
    return folder / f".{name[:50]}.{_machine()}-{os.getpid()}-{uuid.uuid4().hex[:8]}.partial"


def as_finally_named(text: str) -> str:
    """Spell the paths in `text` as they will be once the job that holds them has finished."""
    return _STAGING.sub("", text)


@cache
def _machine() -> str:
    """Identify the space in which process ids mean the same: a host, or a container on it."""
    space = socket.gethostname()
    with suppress(OSError):
        space += str(Path("/proc/self/ns/pid").readlink())
    return f"{zlib.crc32(space.encode()):08x}"


def _is_abandoned(entry: os.DirEntry[str]) -> bool:
    match = _NAME.fullmatch(entry.name)
    if match is None:
        return False
    # On Windows, os.kill cannot probe a process without ending it.
    if match[1] != _machine() or os.name != "posix":
        return time.time() - entry.stat(follow_symlinks=False).st_mtime > _ABANDONED_AFTER_SECONDS
    try:
        os.kill(int(match[2]), 0)
    except OSError as error:
        return isinstance(error, ProcessLookupError)
    return False


def _remove(entry: os.DirEntry[str]) -> None:
    if entry.is_dir(follow_symlinks=False):
        shutil.rmtree(entry, ignore_errors=True)
    else:
        with suppress(OSError):
            Path(entry).unlink()
