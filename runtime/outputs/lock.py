"""One job at a time on each output. The system frees the lock of a job that is killed."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from pepcast.runtime.errors import InputError
from pepcast.runtime.outputs.atomic import hidden_path


@contextmanager
def sole_writer(output: Path) -> Iterator[None]:
    """Hold the lock of an existing folder, or of a file whose folder exists."""
    real = Path(os.path.realpath(output))
    path = hidden_path(real / "pepcast" if real.is_dir() else real, "lock")
    try:
        lock = FileLock(path).acquire(blocking=False)
    except Timeout:
        raise InputError(
            f"{output}: another job is writing here. Wait for it, or choose another output."
        ) from None
    with lock:
        try:
            yield
        finally:
            # Removed while held, so that it cannot be the next job's. Windows does so on release.
            with suppress(OSError):
                path.unlink()
