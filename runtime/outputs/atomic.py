"""Write files so that a final name never holds half a file."""

import errno
import glob
import json
import math
import os
import shutil
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from pepcast.runtime.errors import InputError

StrPath = str | os.PathLike[str]

# For each output that a job guards: what to call with the new file, just before it takes the name.
before_replacing: dict[Path, Callable[[Path], None]] = {}


@contextmanager
def atomic_path(path: StrPath) -> Iterator[Path]:
    """Yield a scratch path that takes the name `path` once the block has succeeded."""
    check_writable(Path(path))
    # Write through a link, as other programs do: it may point to a larger disk.
    final = Path(os.path.realpath(path))
    scratch = partial_path(final)
    try:
        with naming_full_disk(path):
            yield scratch
            flush_to_disk(scratch)
            _put_in_place(scratch, final)
    finally:
        scratch.unlink(missing_ok=True)


def _put_in_place(scratch: Path, final: Path) -> None:
    try:
        if final in before_replacing:
            before_replacing[final](scratch)
        scratch.replace(final)
    except PermissionError:
        kept = scratch.replace(unused_name(final, "new"))
        raise InputError(
            f"{final} cannot be replaced: another program may have it open. The finished result "
            f"is kept as {kept}. Close that program, and rename the result."
        ) from None


def hidden_path(path: Path, suffix: str) -> Path:
    # A name has at most 255 bytes.
    name = path.name.encode(errors="ignore")[:200].decode(errors="ignore")
    return path.with_name(f".{name}.{suffix}")


def partial_path(path: Path) -> Path:
    """A new hidden name under which to write `path`."""
    return hidden_path(path, f"{uuid.uuid4().hex[:8]}.partial")


def remove_partials(path: Path) -> None:
    """Remove what killed jobs left of `path`. Only the holder of its lock knows that they died."""
    stem = hidden_path(Path(os.path.realpath(path)), "")
    for partial in stem.parent.glob(f"{glob.escape(stem.name)}{'[0-9a-f]' * 8}.partial*"):
        remove(partial)


def remove(path: Path) -> None:
    """Remove a file or a folder, as far as that can be done."""
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    else:
        with suppress(OSError):
            path.unlink()


def unused_name(path: Path, tag: str) -> Path:
    """`table.TAG.tsv.gz` for `table.tsv.gz`, numbered if that is taken: the format stays known."""
    extension = "".join(path.suffixes[-2:]) if path.suffix.lower() == ".gz" else path.suffix
    stem = path.name.removesuffix(extension)[:200]
    candidate, number = path.with_name(f"{stem}.{tag}{extension}"), 1
    while os.path.lexists(candidate):
        number += 1
        candidate = path.with_name(f"{stem}.{tag}{number}{extension}")
    return candidate


@contextmanager
def naming_full_disk(output: StrPath) -> Iterator[None]:
    """Make a full disk an OSError that names the user's output, whichever library met it."""
    try:
        yield
    except Exception as error:
        for number in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            if not isinstance(error, InputError) and os.strerror(number) in str(error):
                raise OSError(number, os.strerror(number), os.fspath(output)) from error
        raise


def check_writable(path: Path) -> None:
    """Make the folder of the output file `path`, or say why it cannot be written."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give a file name for the output.")
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is a device or a pipe. Give a file name for the output.")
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
