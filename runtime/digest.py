"""Digests of contents: of files, for run.json, and of all that a stored result depends on."""

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from pepcast.runtime.version import VERSION


def digest(*parts: Any) -> str:
    """Changes with pepcast's version and with the contents of `parts`.

    They may be paths, tables, arrays, networks and plain values, in any containers or dataclasses.
    """
    total = hashlib.sha256()
    for piece in _pieces([VERSION, *parts]):
        total.update(b"%d:" % len(piece))
        total.update(piece)
    return total.hexdigest()[:32]


def checksum(path: Path) -> str | None:
    """SHA-256 of a file, or of a folder's names and contents; None if it cannot be read."""
    try:
        if not path.is_dir():
            status = path.stat()
            return _sha256(path.resolve(), status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    except OSError:
        return None
    listing = "".join(f"{checksum(path / name)}  {name}\n" for name in file_names(path))
    return hashlib.sha256(listing.encode(errors="surrogateescape")).hexdigest()


def file_names(folder: Path) -> list[str]:
    """Of the files in `folder` and below it."""
    return sorted(p.relative_to(folder).as_posix() for p in folder.rglob("*") if p.is_file())


# A search asks for each run's several times, and hundreds of runs take minutes to read.
@cache
def _sha256(path: Path, *_version: int) -> str:
    with path.open("rb") as handle:
        return hashlib.file_digest(handle, "sha256").hexdigest()


def _pieces(value: Any) -> Iterator[Any]:
    if isinstance(value, str | bytes | int | float | np.generic | None):
        yield repr(value).encode()
    elif isinstance(value, list | tuple):
        yield b"[%d" % len(value)
        for item in value:
            yield from _pieces(item)
    elif isinstance(value, np.ndarray) and value.dtype != object:
        yield f"{value.dtype}{value.shape}".encode()
        yield np.ascontiguousarray(value).reshape(-1).view(np.uint8)
    elif isinstance(value, pd.Series) and not isinstance(value.dtype, np.dtype):
        for batch in pa.table({"": value.astype("str").array}).combine_chunks().to_batches():
            yield batch.serialize()
    else:
        yield from _pieces(_unpacked(value))


def _unpacked(value: Any) -> Any:
    if isinstance(value, Path):
        return checksum(value)
    if isinstance(value, pd.DataFrame):
        return value.attrs, list(value.items())
    if isinstance(value, pd.Series):
        return value.astype("str") if value.dtype == object else value.to_numpy()
    if isinstance(value, np.ndarray):
        return value.tolist()
    if isinstance(value, Mapping):
        return list(value.items())
    if is_dataclass(value):
        return [(field.name, getattr(value, field.name)) for field in fields(value)]
    if hasattr(value, "state_dict"):
        return {name: weights.cpu().numpy() for name, weights in value.state_dict().items()}
    raise TypeError(f"a {type(value).__name__} has no digest")
