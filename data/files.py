"""Open files, whatever their compression and text encoding."""

import codecs
import io
import itertools
import unicodedata
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, cast

from isal import igzip, isal_zlib

from pepcast.runtime.errors import InputError
from pepcast.runtime.limits import GZIP_RATIO_APPLIES_FROM_BYTES, MAX_GZIP_RATIO, MAX_LINE_BYTES
from pepcast.runtime.outputs.atomic import StrPath

BLOCK_BYTES = 12 * 2**20
_SUSPECT_RATIO = 20
_ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]
_EVIDENCE_BYTES = 1024


class _Gunzipped(io.RawIOBase):
    """A gzip stream that turns damage, and a bomb, into an InputError."""

    def __init__(self, path: Path, packed: BinaryIO) -> None:
        self._path, self._packed = path, packed
        self._stream = igzip.IGzipFile(fileobj=packed)
        self._has_looked_ahead = False

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        return int(self._stream.seek(offset, whence))

    def tell(self) -> int:
        return int(self._stream.tell())

    def readinto(self, buffer: Any) -> int:
        try:
            count = int(self._stream.readinto(buffer))
            if not self._has_looked_ahead and self.tell() > _SUSPECT_RATIO * self._packed.tell():
                self._look_ahead()
        except (EOFError, OSError, zlib.error, isal_zlib.error) as error:  # type: ignore[misc]
            raise InputError(
                f"{self._path}: the gzip file is damaged or cut short ({error}). Copy it again."
            ) from None
        self._refuse_bomb()
        return count

    def _look_ahead(self) -> None:
        """Unpacking costs far less than parsing, so find a bomb before any of it is parsed."""
        self._has_looked_ahead, position = True, self.tell()
        self.seek(position + 2 * GZIP_RATIO_APPLIES_FROM_BYTES)
        self._refuse_bomb()
        self.seek(position)

    def _refuse_bomb(self) -> None:
        if self.tell() > max(GZIP_RATIO_APPLIES_FROM_BYTES, MAX_GZIP_RATIO * self._packed.tell()):
            raise InputError(
                f"{self._path}: unpacks to over {MAX_GZIP_RATIO} times its size, as no real data "
                "does. If the file is sound, unpack it first."
            )

    def close(self) -> None:
        self._packed.close()
        super().close()


def open_binary(path: StrPath) -> BinaryIO:
    """Open a file for reading; gzip is told by content, and unpacked on the way."""
    try:
        handle = Path(path).open("rb")  # noqa: SIM115
    except OSError as error:
        raise InputError(f"{path}: cannot be opened ({error.strerror}). Check the path.") from None
    if handle.peek(2)[:2] == b"\x1f\x8b":
        return cast(BinaryIO, io.BufferedReader(_Gunzipped(Path(path), handle), 2**18))
    return handle


@contextmanager
def open_output(path: Path, *, packed: bool) -> Iterator[BinaryIO]:
    """Open a file for writing, as gzip if `packed`: with no name or time, so the same each run."""
    with path.open("wb") as file:
        if not packed:
            yield file
            return
        with igzip.IGzipFile("", "wb", 2, file, mtime=0) as handle:
            yield cast(BinaryIO, handle)


def read_head(path: StrPath, size: int = 65536) -> bytes:
    """The first bytes of the unpacked file, for telling its format."""
    with open_binary(path) as handle:
        return handle.read(size)


def text_head(path: StrPath, size: int = 65536) -> str:
    """The first characters of the file, for telling its format."""
    return next(iter_utf8(path, size), b"").decode()


def iter_utf8(path: StrPath, size: int) -> Iterator[bytes]:
    """Yield the file's text as valid UTF-8, without a BOM, in pieces of about `size` bytes."""
    with open_binary(path) as handle:
        # ASCII reads alike in each encoding but UTF-16, which has null bytes.
        while (chunk := handle.read(size)) and chunk.isascii() and b"\0" not in chunk:
            yield chunk
        if chunk:
            import chardet

            chunk += handle.read(_EVIDENCE_BYTES)
            found = chardet.detect(chunk, include_encodings=_ENCODINGS, max_bytes=len(chunk))
            chunks = itertools.chain([chunk], iter(lambda: handle.read(size), b""))
            yield from map(
                str.encode, codecs.iterdecode(chunks, found["encoding"] or "utf-8", "replace")
            )


def iter_text_blocks(path: StrPath, size: int = BLOCK_BYTES) -> Iterator[bytes]:
    """Yield the file as blocks of whole lines: valid UTF-8, no BOM, every line ending in LF."""
    rest = b""
    for chunk in iter_utf8(path, size):
        block = rest + chunk
        # A CR at the very end may be half of a CRLF.
        cut = max(block.rfind(b"\n"), block.rfind(b"\r", 0, len(block) - 1)) + 1
        block, rest = block[:cut], block[cut:]
        if len(rest) > MAX_LINE_BYTES:
            raise InputError(
                f"{path}: a line is over {MAX_LINE_BYTES >> 20} MB long. Check that it is text."
            )
        if block:
            yield _with_line_feeds(block)
    if rest:
        yield _with_line_feeds(rest + b"\n")


def iter_lines(path: StrPath) -> Iterator[str]:
    """Yield the lines of a text file, without their endings."""
    for block in iter_text_blocks(path, 2**20):
        yield from block[:-1].decode().split("\n")


def file_stem(path: StrPath) -> str:
    """The name of a run: its file name without `.gz` and the extension."""
    name = composed(Path(path).name)
    return Path(name[:-3] if name.lower().endswith(".gz") else name).stem


def composed(text: str) -> str:
    """Spell an accented letter as one character; macOS stores two, and names must match."""
    return unicodedata.normalize("NFC", text)


def _with_line_feeds(block: bytes) -> bytes:
    if b"\r" not in block:
        return block
    return block.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
