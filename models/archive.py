"""Models in one zip file: weights and cards alone. One that is read may be from anyone."""

import re
import zipfile
import zlib
from collections.abc import Iterable
from pathlib import Path

from pepcast.conf.model import KINDS
from pepcast.runtime.errors import InputError

# Of all its models together, unpacked. The largest that pepcast trains is a tenth of this.
MAX_UNPACKED_BYTES = 2**30
_MAX_PACKING_RATIO = 200
# In a folder or not, as a zip that was made by hand may have them.
_MODEL_FILE = re.compile(rf"(?:.*[/\\])?((?:{'|'.join(KINDS)})\.(?:safetensors|json))")
_ESCAPE = re.compile(r"^[/\\]|^[A-Za-z]:|(?:^|[/\\])\.\.(?:[/\\]|$)")
_CHUNK_BYTES = 2**20


def pack(files: Iterable[Path], path: Path) -> None:
    """With no dates or owners, so that the same models give the same file."""
    with zipfile.ZipFile(path, "w") as archive:
        for file in files:
            entry = zipfile.ZipInfo(file.name)
            entry.external_attr = 0o644 << 16
            archive.writestr(entry, file.read_bytes(), zipfile.ZIP_DEFLATED)


def unpack(path: Path, folder: Path) -> None:
    """Write the models' files, and no other, into `folder`, under names that are ours."""
    try:
        with zipfile.ZipFile(path) as archive:
            for name, entry in _model_entries(archive, path).items():
                # zipfile stops at the size that the entry states.
                with archive.open(entry) as packed, (folder / name).open("wb") as file:
                    while chunk := packed.read(_CHUNK_BYTES):
                        file.write(chunk)
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, OSError) as error:
        raise _refusal(path, f"not a readable zip of models ({str(error)[:100]})") from None


def _model_entries(archive: zipfile.ZipFile, path: Path) -> dict[str, zipfile.ZipInfo]:
    entries: dict[str, zipfile.ZipInfo] = {}
    for entry in archive.infolist():
        if _ESCAPE.search(entry.filename):
            raise _refusal(path, f"{entry.filename[:80]!r} points outside the archive")
        if not (match := _MODEL_FILE.fullmatch(entry.filename)):
            continue
        if entries.setdefault(match[1], entry) is not entry:
            raise _refusal(path, f"holds {match[1]} twice")
        # zipfile unpacks the other methods without a bound.
        if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise _refusal(path, f"{match[1]} is packed by an unusual method")
    size = sum(entry.file_size for entry in entries.values())
    if size > min(MAX_UNPACKED_BYTES, _MAX_PACKING_RATIO * path.stat().st_size):
        raise _refusal(path, f"unpacks to {size:,} bytes, far more than such models take")
    if not entries:
        raise _refusal(path, "holds no model")
    return entries


def _refusal(path: Path, fault: str) -> InputError:
    return InputError(f"{path}: {fault}. Give a folder of models, or a zip from `pepcast share`.")
