"""Back up a file that stands in an output's way, unless the same command wrote it.

A table cannot say who wrote it, so the cache remembers. Whatever the cache does not know is kept.
"""

import filecmp
import hashlib
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from pepcast.runtime.ledger import log
from pepcast.runtime.outputs.atomic import before_replacing, unused_name
from pepcast.runtime.store import cache_folder


def is_result_of(output: Path, command: str) -> bool:
    """Whether `command` wrote this file, and nothing has changed it since."""
    try:
        return _note_of(output).read_text("utf-8") == _fingerprint(output, command)
    except (OSError, ValueError):
        return False


@contextmanager
def backing_up(output: Path, command: str) -> Iterator[None]:
    """The block may write `output` with `atomic_path`."""
    real = Path(os.path.realpath(output))

    def prepare(new: Path) -> None:
        back_up(real, command, new)
        # The new file keeps its size and time when it takes the name.
        with suppress(OSError):
            _note_of(real).parent.mkdir(parents=True, exist_ok=True)
            _note_of(real).write_text(_fingerprint(new, command), "utf-8")

    before_replacing[real] = prepare
    try:
        yield
    finally:
        before_replacing.pop(real, None)


def back_up(output: Path, command: str, new: Path | None = None) -> None:
    """Move `output` to another name, unless nothing would be lost with it."""
    if not output.is_file() or not output.stat().st_size or is_result_of(output, command):
        return
    if new is None or not filecmp.cmp(output, new, shallow=False):
        kept = output.replace(unused_name(output, "earlier"))
        log.warning("%s may hold work of yours, and is kept as %s", output, kept.name)


def _note_of(output: Path) -> Path:
    name = hashlib.sha256(os.fsencode(os.path.realpath(output))).hexdigest()
    return cache_folder("outputs") / name


def _fingerprint(output: Path, command: str) -> str:
    status = output.stat()
    return f"{command} {status.st_size} {status.st_mtime_ns}"
