"""SQLite files: reading a user's without trusting it, and writing our own."""

import itertools
import os
import shutil
import sqlite3
import tempfile
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path, PurePath
from typing import Any
from urllib.parse import quote

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.data import ragged
from pepcast.data.files import open_binary
from pepcast.data.libraries.entries import NO_RT, stated_retention
from pepcast.data.libraries.formats.output import Output
from pepcast.data.libraries.library import Fragments, Library
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError
from pepcast.runtime.limits import (
    MAX_LIBRARY_RECORD_BYTES,
    MAX_LIBRARY_VALUES_PER_BYTE,
    MAX_SQLITE_STEPS_PER_BYTE,
)
from pepcast.runtime.outputs.atomic import StrPath

MAGIC = b"SQLite format 3\0"
# What the format has no place for. Other programs ignore this table.
NOTES = "PepcastPrecursors"

_BLOCK_ROWS = 50_000
_BLOCK_PEAKS = 2_000_000
_STEPS_PER_CALL = 10_000


class Database:
    """A user's file, open for reading."""

    def __init__(self, path: StrPath, connection: sqlite3.Connection, size: int) -> None:
        self.path, self.connection, self.size = path, connection, size
        # A view or a virtual table has no pages of its own, and would run the file's code.
        stored = "SELECT lower(name) FROM sqlite_master WHERE type = 'table' AND rootpage > 0"
        self._tables = {name for (name,) in connection.execute(stored)}

    def has(self, *tables: str) -> bool:
        return self._tables >= {table.lower() for table in tables}

    def columns(self, table: str) -> set[str]:
        """The names, in lower case. Older schemas lack some."""
        described = self.connection.execute(f"SELECT * FROM {table} LIMIT 0").description
        return {column[0].lower() for column in described}

    def filled(self, table: str, columns: Sequence[str]) -> list[str]:
        """Those of the `columns` that are there, and not blank or 0 in every row."""
        present = self.columns(table)
        query = f"SELECT 1 FROM {table} WHERE {{}} NOT IN (0, '', x'') LIMIT 1".format
        return [
            name
            for name in columns
            if name.lower() in present and self.connection.execute(query(name)).fetchone()
        ]

    def notes(self, key: str, spelled: str) -> str:
        """A join that gives `note.proforma`, `.genes` and `.scale` to rows that we wrote."""
        if self.has(NOTES):
            return f"LEFT JOIN {NOTES} note ON note.id = {key} AND note.spelled = {spelled}"
        return "LEFT JOIN (SELECT NULL proforma, NULL genes, NULL scale) note"

    def entries(
        self, query: str, decode: Callable[[Any], tuple[bytes, bytes]], byte_order: str
    ) -> Iterator[tuple[pd.DataFrame, Fragments, ragged.Offsets]]:
        """Yield blocks of rows, with the float64 m/z and float32 intensities that `decode` gives.

        The first four columns of `query` go to `decode`, and the fifth names the peptide.
        """
        cursor = self.connection.execute(query)
        names = [column[0] for column in cursor.description[4:]]
        spectra = self._decoded(cursor, decode)
        while block := list(_one_block(spectra)):
            rows, mz, intensity = zip(*block, strict=True)
            # A damaged array may hold a signalling NaN.
            with np.errstate(invalid="ignore"):
                fragments = unlabelled(
                    np.frombuffer(b"".join(mz), f"{byte_order}f8").astype(np.float64),
                    np.frombuffer(b"".join(intensity), f"{byte_order}f4").astype(np.float32),
                )
            offsets = ragged.offsets_from_lengths([len(blob) // 8 for blob in mz])
            yield pd.DataFrame(rows, columns=names, dtype=object), fragments, offsets

    def _decoded(
        self, cursor: sqlite3.Cursor, decode: Callable[[Any], tuple[bytes, bytes]]
    ) -> Iterator[tuple[tuple, bytes, bytes]]:
        peaks_left = MAX_LIBRARY_VALUES_PER_BYTE * self.size
        for row in cursor:
            try:
                mz, intensity = decode(row[:4])
                if len(mz) != 2 * len(intensity) or len(intensity) % 4:
                    raise ValueError
            except (ValueError, TypeError, zlib.error):
                ledger.skip(self.path, "its peaks are damaged", [row[4]])
                continue
            peaks_left -= len(mz) // 8
            if peaks_left < 0:
                raise sqlite3.DataError(f"over {MAX_LIBRARY_VALUES_PER_BYTE} peaks a byte")
            yield row[4:], mz, intensity


@contextmanager
def open_database(path: StrPath) -> Iterator[Database]:
    """Open read-only, with limits on the size of a value and on the work that a query may do."""
    with ExitStack() as stack:
        file = _unpacked(Path(path), stack).resolve()
        journal = Path(f"{file}-wal")
        # Unless told that the file cannot change, SQLite makes lock files beside it.
        mode = "mode=ro" if journal.exists() else "mode=ro&immutable=1"
        size = sum(part.stat().st_size for part in (file, journal) if part.exists())
        calls, allowed = itertools.count(), size * MAX_SQLITE_STEPS_PER_BYTE // _STEPS_PER_CALL
        try:
            connection = sqlite3.connect(f"{sqlite_uri(file)}?{mode}", uri=True)
            stack.callback(connection.close)
            connection.text_factory = lambda text: text.decode(errors="replace")
            connection.setlimit(sqlite3.SQLITE_LIMIT_LENGTH, MAX_LIBRARY_RECORD_BYTES)
            connection.set_progress_handler(lambda: next(calls) > allowed, _STEPS_PER_CALL)
            connection.executescript("PRAGMA trusted_schema = OFF; PRAGMA cell_size_check = ON")
            yield Database(path, connection, size)
        except (sqlite3.Error, UnicodeDecodeError) as error:
            if str(error) == "interrupted" and next(calls) <= allowed:
                # Ctrl-C inside the progress handler arrives as this error.
                raise KeyboardInterrupt from None
            cause = str(error).replace("interrupted", "reading it does not end")[:200]
            raise InputError(
                f"{path}: not a readable .blib or .dlib library ({cause}). Export or copy it again."
            ) from None


def sqlite_uri(path: PurePath) -> str:
    """Unlike `as_uri`, this keeps a Windows share's server in the path: SQLite takes no host."""
    text = path.as_posix()
    return "file://" + quote(os.fsencode(text if text.startswith("/") else f"/{text}"), safe="/:")


def inflate(blob: bytes, size: int) -> bytes:
    """Unpack a blob that should hold `size` bytes, and never unpack more."""
    if not 0 <= size <= MAX_LIBRARY_RECORD_BYTES:
        raise ValueError
    unpacked = zlib.decompressobj().decompress(blob, size + 1)
    if len(unpacked) != size:
        raise ValueError
    return unpacked


def unlabelled(mz: NDArray[np.float64], intensity: NDArray[np.float32]) -> Fragments:
    return Fragments(mz, intensity, *(np.zeros(len(mz), np.uint8) for _ in range(4)))


def to_precursors(rows: pd.DataFrame, scale: str) -> tuple[pd.DataFrame, str]:
    """Give the cells their types, as SQLite lets any column hold anything. Also the RT scale."""
    text = rows[["peptide", "proforma", "proteins", "genes", "scale"]]
    text = text.where(text.map(lambda cell: isinstance(cell, str)), "").astype("str")
    numbers = rows[rows.columns.intersection(["charge", "mz", "rt", "ion_mobility", "ccs"])]
    numbers = numbers.where(numbers.map(lambda cell: isinstance(cell, int | float))).astype(float)
    if (text["scale"] != "").any():
        numbers["rt"], scale = stated_retention(numbers["rt"].to_numpy(), text["scale"])
    return pd.concat([text, numbers], axis=1).assign(decoy=rows["decoy"] == 1), scale


@contextmanager
def new_database(output: Output, schema: str) -> Iterator[sqlite3.Connection]:
    with editing(output.scratch, output.name) as connection:
        connection.executescript(
            f"""{schema}; CREATE TABLE {NOTES}
            (id INTEGER PRIMARY KEY, spelled TEXT, proforma TEXT, genes TEXT, scale TEXT)"""
        )
        yield connection


@contextmanager
def editing(scratch: Path, name: str) -> Iterator[sqlite3.Connection]:
    """For a file that takes its place only when it is whole, and so needs no journal."""
    try:
        with closing(sqlite3.connect(scratch)) as connection:
            connection.executescript("PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF")
            yield connection
            connection.commit()
    except sqlite3.OperationalError as error:
        raise OSError(f"{name}: {error}") from None


def insert(connection: sqlite3.Connection, table: str, **columns: Any) -> None:
    """Add rows. A column is a sequence, or one value for all rows; NaN becomes NULL."""
    cells = [
        itertools.repeat(column)
        if isinstance(column, str | int | float)
        else (column if isinstance(column, list) else column.tolist())
        for column in columns.values()
    ]
    marks = ", ".join("?" * len(columns))
    statement = f"INSERT INTO {table} ({', '.join(columns)}) VALUES ({marks})"
    connection.executemany(statement, zip(*cells, strict=False))


def insert_notes(
    connection: sqlite3.Connection, library: Library, ids: NDArray, spelled: pd.Series
) -> None:
    table = library.precursors
    scale = np.where(table["rt"].isna(), NO_RT, library.rt_scale)
    notes = {"proforma": table["peptide"], "genes": table["genes"], "scale": scale}
    insert(connection, NOTES, id=ids, spelled=spelled, **notes)


def to_blobs(values: NDArray, offsets: Sequence[int] | NDArray, dtype: str) -> list[bytes]:
    data, ends = values.astype(dtype).tobytes(), np.asarray(offsets) * np.dtype(dtype).itemsize
    return [data[start:end] for start, end in itertools.pairwise(ends.tolist())]


def each_protein(library: Library) -> pd.Series:
    """One accession a row, indexed by its precursor."""
    accessions = library.precursors["proteins"].str.split(";").explode()
    return accessions[accessions != ""]


def _one_block(spectra: Iterable[tuple[tuple, bytes, bytes]]) -> Iterator[tuple]:
    peaks = 0
    for spectrum in itertools.islice(spectra, _BLOCK_ROWS):
        yield spectrum
        peaks += len(spectrum[1]) // 8
        if peaks >= _BLOCK_PEAKS:
            return


def _unpacked(path: Path, stack: ExitStack) -> Path:
    """SQLite needs a plain file, so a gzipped one is unpacked for as long as it is read."""
    with path.open("rb") as handle:
        if handle.read(len(MAGIC)) == MAGIC:
            return path
    copy = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="pepcast"))) / "library"
    with open_binary(path) as packed, copy.open("wb") as plain:
        shutil.copyfileobj(packed, plain)
    return copy
