"""Back up a file that stands in an output's way, unless the same command wrote it.

A table cannot say who wrote it, so the cache remembers. Whatever the cache does not know is kept.
"""

import filecmp
import hashlib
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from pepcast.runtime.atomic import unused_name
from pepcast.runtime.ledger import log
from pepcast.runtime.store import cache_folder


def is_result_of(output: Path, command: str) -> bool:
    """Whether `command` wrote this file, and nothing has changed it since."""
    try:
        return _note_of(output).read_text("utf-8") == _fingerprint(output, command)
    except (OSError, ValueError):
        return False


@contextmanager
def backing_up(output: Path, command: str) -> Iterator[None]:
    """The block may replace `output`; what stood there then lives on under another name."""
    real = Path(os.path.realpath(output))
    kept = None
    if real.is_file() and real.stat().st_size and not is_result_of(real, command):
        kept = _backup_of(real)
    try:
        yield
    finally:
        if kept is not None and _same_content(real, kept):
            # Windows refuses while another program has the file open under its first name.
            with suppress(OSError):
                kept.unlink()
        elif kept is not None:
            log.warning("%s may hold work of yours, and is kept as %s", output, kept.name)
    with suppress(OSError):
        fingerprint = _fingerprint(real, command)
        _note_of(real).parent.mkdir(parents=True, exist_ok=True)
        _note_of(real).write_text(fingerprint, "utf-8")


def _backup_of(path: Path) -> Path:
    # A job that was killed has left one.
    for other in path.parent.glob("*.earlier*"):
        if other != path and not other.is_symlink() and other.samefile(path):
            return other
    name = unused_name(path, "earlier")
    try:
        os.link(path, name)
    except OSError:
        try:
            shutil.copy2(path, name)
        except OSError:
            name.unlink(missing_ok=True)
            raise
    return name


def _same_content(path: Path, other: Path) -> bool:
    return path.is_file() and (path.samefile(other) or filecmp.cmp(path, other, shallow=False))


def _note_of(output: Path) -> Path:
    name = hashlib.sha256(os.fsencode(os.path.realpath(output))).hexdigest()
    return cache_folder("outputs") / name


def _fingerprint(output: Path, command: str) -> str:
    status = output.stat()
    return f"{command} {status.st_size} {status.st_mtime_ns}"
