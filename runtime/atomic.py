"""Write files so that a final name never holds half a file."""

import json
import math
import os
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pepcast.runtime.errors import InputError

StrPath = str | os.PathLike[str]


@contextmanager
def atomic_path(path: StrPath) -> Iterator[Path]:
    """Yield a scratch path that takes the name `path` once the block has succeeded."""
    final = Path(path)
    check_writable(final)
    scratch = final.with_name(f".{final.name[:100]}.{uuid.uuid4().hex[:8]}.partial")
    try:
        yield scratch
        flush_to_disk(scratch)
        scratch.replace(final)
    finally:
        scratch.unlink(missing_ok=True)


def check_writable(path: Path) -> None:
    """Make the folder of the output file `path`, or say why it cannot be written."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give a file name for the output.")
    make_folder(path.parent)


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"{folder}: cannot make this folder ({error.strerror}). Choose another output."
        ) from None
    if not os.access(folder, os.W_OK):
        raise InputError(f"{folder}: no permission to write here. Choose another output.")


def flush_to_disk(path: Path) -> None:
    # Without this, a power cut can leave the new name on an empty file.
    with path.open("rb+") as handle:
        os.fsync(handle.fileno())


def refuse_overwriting(output: Path, inputs: Iterable[Path]) -> None:
    if output.exists() and any(path.exists() and output.samefile(path) for path in inputs):
        raise InputError(f"{output} is also an input. Choose another output.")


def write_json(content: Any, path: StrPath) -> None:
    with atomic_path(path) as scratch:
        scratch.write_text(to_json(content) + "\n", encoding="utf-8")


def to_json(content: Any) -> str:
    """Spell `content` as strict JSON: numpy values become plain ones, and NaN becomes null."""
    return json.dumps(_plain(content), indent=2, allow_nan=False, default=str)


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
