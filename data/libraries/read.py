"""Read a spectral library of any format, which is told by content."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import pandas as pd

from pepcast.data.file_format import Kind, format_of
from pepcast.data.file_kinds import require_kind
from pepcast.data.files import text_head
from pepcast.data.libraries.entries import checked_library, joined
from pepcast.data.libraries.formats import native
from pepcast.data.libraries.formats.blib import is_blib, iter_blib_entries, unread_blib_columns
from pepcast.data.libraries.formats.database import open_database
from pepcast.data.libraries.formats.dlib import is_dlib, iter_dlib_entries, unread_dlib_columns
from pepcast.data.libraries.formats.mgf import is_mgf_library, iter_mgf_entries, unread_mgf_keys
from pepcast.data.libraries.formats.msp import iter_msp_entries, unread_msp_keys
from pepcast.data.libraries.formats.speclib import (
    is_speclib,
    iter_speclib_entries,
    unread_speclib_fields,
)
from pepcast.data.libraries.formats.table_reader import (
    is_library_table,
    iter_table_entries,
    read_table_entries,
    unread_table_columns,
)
from pepcast.data.libraries.library import Library
from pepcast.data.tables.programs import program_of
from pepcast.data.tables.read import TableSource, has_any, header_names, source_name
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError
from pepcast.runtime.outputs.atomic import StrPath

_READABLE = "Give a .parquet, .blib, .dlib, .speclib, MSP or MGF library, or a table of fragments."
_SIGNS_OF_FRAGMENTS = [
    "PrecursorMz", "Q1", "FragmentMz", "ProductMz", "Q3", "FragmentType", "ion", "Annotation",
]  # fmt: skip
_ADVICE = {
    Kind.FASTA: "`pepcast library` predicts one from it.",
    Kind.IDENTIFICATIONS: "`pepcast library --measured` builds one from it.",
}


def is_library(source: TableSource) -> bool:
    kind = _kind(source)
    if kind == "sqlite" and not isinstance(source, pd.DataFrame):
        with open_database(source) as database:
            return is_blib(database) or is_dlib(database)
    return kind in ("native", "msp", "mgf", "speclib") or (
        kind == "table" and is_library_table(source)
    )


def read_library(source: TableSource, fixed: Sequence[str]) -> Library:
    """Read a whole library. Repeated spectra of a precursor stay separate rows.

    `fixed` rules fill bare sites only where the precursor m/z agrees, or is absent.
    """
    return joined(list(_blocks(source, fixed, streaming=False)))


def iter_library(source: TableSource, fixed: Sequence[str]) -> Iterator[Library]:
    """Like `read_library`, a block at a time. There is at least one, and none is empty."""
    return _blocks(source, fixed, streaming=True)


def read_provenance(source: TableSource) -> dict[str, Any]:
    """What a native library says of its making; empty for any other."""
    header = native.read_header(source)
    return {} if header is None else dict(header["provenance"])


def unread_columns(source: TableSource) -> list[str]:
    """What a readable library holds beyond the columns of a Library, by the file's own names."""
    kind = _kind(source)
    if kind == "native":
        return []
    # Reading the library reports what is wrong with it.
    with ledger.muted():
        if kind == "table" or isinstance(source, pd.DataFrame):
            return unread_table_columns(source)
        if kind == "sqlite":
            with open_database(source) as database:
                return (unread_blib_columns if is_blib(database) else unread_dlib_columns)(database)
        finders = {"msp": unread_msp_keys, "mgf": unread_mgf_keys, "speclib": unread_speclib_fields}
        return finders[kind](source)


def _kind(source: TableSource) -> str:
    if native.has_native_columns(source):
        return "native"
    if isinstance(source, pd.DataFrame):
        return "table"
    if is_speclib(source):
        return "speclib"
    name = format_of(source).name
    if name == "mgf" and not is_mgf_library(text_head(source)):
        return "spectra"
    return name if name in ("sqlite", "mgf", "msp", "xml") else "table"


def _blocks(source: TableSource, fixed: Sequence[str], *, streaming: bool) -> Iterator[Library]:
    name, kind = source_name(source), _kind(source)
    blocks: Iterable[Library]
    if kind == "native" and native.read_header(source) is not None:
        blocks = native.iter_native(source)
    else:
        entries = filter(len, _entries(source, kind, streaming=streaming))
        blocks = (checked_library(name, block, fixed) for block in entries)
    found = False
    for library in filter(len, blocks):
        found = True
        yield library
    if not found:
        raise InputError(f"{name}: no precursor can be used. {_READABLE}")


def _entries(source: TableSource, kind: str, *, streaming: bool) -> Iterable[Library]:
    if kind == "native":
        return native.iter_native(source)
    if kind == "table" or isinstance(source, pd.DataFrame):
        require_kind(source, Kind.LIBRARY | Kind.TABLE, "a spectral library", _ADVICE)
        _refuse_results(source)
        return iter_table_entries(source) if streaming else [read_table_entries(source)]
    if kind == "xml":
        raise InputError(f"{source}: libraries in XML cannot be read. {_READABLE}")
    if kind == "spectra":
        raise InputError(f"{source}: these spectra name no peptide (`SEQ=`). {_READABLE}")
    readers = {
        "msp": iter_msp_entries,
        "mgf": iter_mgf_entries,
        "speclib": iter_speclib_entries,
        "sqlite": _sqlite,
    }
    return readers[kind](source)


def _refuse_results(source: TableSource) -> None:
    """A list of ions has an m/z and an intensity too, which would pass for one fragment's."""
    if is_library_table(source):
        return
    program, headers = program_of(source), header_names(source)
    if program is not None and program.intensity_export:
        cause = f"{program.description}, not a library. {program.intensity_export}"
    elif program is not None:
        cause = f"{program.description}, and has no fragments."
    elif has_any(headers, ["mz"]) and not has_any(headers, _SIGNS_OF_FRAGMENTS):
        cause = "a list of precursors, and has no fragments."
    else:
        return
    raise InputError(
        f"{source_name(source)}: this is {cause} `pepcast library --measured FILE` builds a "
        "library from identifications, with `--spectra RUN...` where they lack fragments."
    )


def _sqlite(path: StrPath) -> Iterator[Library]:
    with open_database(path) as database:
        if not is_blib(database) and not is_dlib(database):
            raise InputError(f"{path}: this SQLite file is no .blib or .dlib. {_READABLE}")
        yield from (iter_blib_entries if is_blib(database) else iter_dlib_entries)(database)
