"""pepcast's own library: Parquet, with a row for each precursor and its fragments in lists."""

import itertools
import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pepcast.data import ragged
from pepcast.data.chemistry.masses import LOSSES
from pepcast.data.files import open_binary, read_head
from pepcast.data.libraries.entries import RT_SCALES
from pepcast.data.libraries.formats.output import Output
from pepcast.data.libraries.library import OTHER_LOSS, Fragments, Library
from pepcast.data.tables.read import TableSource, source_name
from pepcast.runtime.errors import InputError
from pepcast.runtime.limits import MAX_LIBRARY_VALUES_PER_BYTE
from pepcast.runtime.outputs.atomic import StrPath, to_json

# Version 1 has no `ion_mobility`.
FORMAT_VERSION = 2
_METADATA_KEY = b"pepcast.library"
_BLOCK_ROWS = 65_536
_PRECURSORS = pa.schema(
    {
        "peptide": pa.large_string(),
        "charge": pa.int64(),
        "mz": pa.float64(),
        "rt": pa.float64(),
        "proteins": pa.large_string(),
        "genes": pa.large_string(),
        "decoy": pa.bool_(),
        "ion_mobility": pa.float64(),
    }
)
_MAY_BE_BLANK = ("rt", "ion_mobility")
# The column that holds each field of Fragments.
_LISTS = {f"fragment_{field.name}": field.name for field in fields(Fragments)}


def write_native(blocks: Iterable[Library], output: Output) -> None:
    import pyarrow.parquet as pq

    blocks = iter(blocks)
    first = next(blocks)
    schema = _to_table(first).schema
    scales = set()
    with pq.ParquetWriter(
        output.scratch,
        schema,
        compression="zstd",
        use_dictionary=["charge", *(f"{name}.list.element" for name in list(_LISTS)[2:])],
        write_statistics=["mz", "rt", "decoy"],
        write_page_checksum=True,
    ) as writer:
        for library in itertools.chain([first], blocks):
            writer.write_table(_conformed(_to_table(library), schema), _BLOCK_ROWS)
            if library.precursors["rt"].notna().any():
                scales.add(library.rt_scale)
        header = {
            "format_version": FORMAT_VERSION,
            "rt_scale": scales.pop() if len(scales) == 1 else "unknown",
            "provenance": dict(output.provenance),
        }
        writer.add_key_value_metadata({_METADATA_KEY: to_json(header)})


def save_block(library: Library, path: Path) -> None:
    """Save a block for the same job to read again: Arrow's own format, which needs no encoding."""
    table = _to_table(library).replace_schema_metadata({"rt_scale": library.rt_scale})
    with path.open("wb") as file, pa.ipc.new_file(file, table.schema) as writer:
        writer.write_table(table)


def load_block(path: Path) -> Library:
    """Read what `save_block` wrote; ValueError if it is damaged."""
    table = pa.ipc.open_file(path.read_bytes()).read_all()
    table.validate(full=True)
    return _from_table(table, table.schema.metadata[b"rt_scale"].decode())


def to_frame(library: Library) -> pd.DataFrame:
    """The table of a native file, as pandas reads it."""
    frame = _to_table(library).to_pandas()
    frame.attrs["rt_scale"] = library.rt_scale
    return frame


def has_native_columns(source: TableSource) -> bool:
    """Also true of a native library that was filtered in pandas, and has lost its header."""
    if isinstance(source, pd.DataFrame):
        return set(_LISTS) <= set(source.columns)
    if read_head(source, 4) != b"PAR1":
        return False
    with _opened(source) as file:
        return set(_LISTS) <= set(file.schema_arrow.names) or _header(file, source) is not None


def read_header(source: TableSource) -> dict[str, Any] | None:
    """The `format_version`, `rt_scale` and `provenance` of a native library; else None."""
    if isinstance(source, pd.DataFrame) or read_head(source, 4) != b"PAR1":
        return None
    with _opened(source) as file:
        return _header(file, source)


def iter_native(source: TableSource) -> Iterator[Library]:
    if isinstance(source, pd.DataFrame):
        with _explained(source):
            scale = source.attrs.get("rt_scale")
            table = pa.Table.from_pandas(source, preserve_index=False)
            yield _from_table(table, scale if scale in RT_SCALES else "unknown")
        return
    with _opened(source) as file:
        header = _header(file, source) or {"rt_scale": "unknown"}
        _check_size(file.metadata)
        for group in range(file.num_row_groups):
            # Asked for all groups at once, Arrow holds on to those that it has read.
            for batch in file.iter_batches(_BLOCK_ROWS, [group]):
                yield _from_table(pa.Table.from_batches([batch]), header["rt_scale"])


@contextmanager
def _explained(source: TableSource) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError, RecursionError) as error:
        cause = str(error).partition("\n")[0][:200]
        raise InputError(
            f"{source_name(source)}: not a readable Parquet library ({cause}). "
            "Copy it again, or build it again."
        ) from None


@contextmanager
def _opened(path: StrPath) -> Iterator[Any]:
    import pyarrow.parquet as pq

    with open_binary(path) as handle, _explained(path):
        yield pq.ParquetFile(handle, page_checksum_verification=True, pre_buffer=False)


def _header(file: Any, path: StrPath) -> dict[str, Any] | None:
    stored = (file.metadata.metadata or {}).get(_METADATA_KEY)
    if stored is None:
        return None
    header: dict[str, Any] = json.loads(stored)
    if header["format_version"] not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"{path}: a library of format version {header['format_version']}, and this pepcast "
            f"reads up to version {FORMAT_VERSION}. Update pepcast."
        )
    if header["rt_scale"] not in RT_SCALES or not isinstance(header["provenance"], dict):
        raise ValueError("its header is damaged")
    return header


def _check_size(metadata: Any) -> None:
    for group in map(metadata.row_group, range(metadata.num_row_groups)):
        columns = [group.column(index) for index in range(group.num_columns)]
        stored = sum(column.total_compressed_size for column in columns)
        if max(column.num_values for column in columns) > MAX_LIBRARY_VALUES_PER_BYTE * stored:
            raise ValueError(f"it unpacks to over {MAX_LIBRARY_VALUES_PER_BYTE} values a byte")


def _to_table(library: Library) -> pa.Table:
    table = pa.Table.from_pandas(library.precursors, preserve_index=False)
    columns = {field.name: table[field.name].cast(field.type) for field in _PRECURSORS}
    columns |= {name: table[name] for name in table.column_names if name not in columns}
    offsets = pa.array(library.offsets, pa.int32())
    for name, field in _LISTS.items():
        columns[name] = pa.ListArray.from_arrays(offsets, getattr(library.fragments, field))
    return pa.table(columns)


def _conformed(table: pa.Table, schema: pa.Schema) -> pa.Table:
    """The first block decides which further columns the file has."""
    present = set(table.column_names)
    columns = [table[f.name] if f.name in present else pa.nulls(len(table), f.type) for f in schema]
    return pa.table(columns, names=schema.names).cast(schema)


def _from_table(table: pa.Table, rt_scale: str) -> Library:
    if "ion_mobility" not in table.column_names:
        table = table.append_column("ion_mobility", pa.nulls(len(table), pa.float64()))
    columns = {field.name: table[field.name].cast(field.type) for field in _PRECURSORS}
    for name in ("proteins", "genes"):
        columns[name] = columns[name].fill_null("")
    if any(column.null_count for name, column in columns.items() if name not in _MAY_BE_BLANK):
        raise ValueError("a precursor has a blank cell")
    columns |= {n: table[n] for n in table.column_names if n not in columns and n not in _LISTS}
    precursors = pa.table(columns).to_pandas()
    lengths = [np.asarray(pc.list_value_length(table[name]).fill_null(0)) for name in _LISTS]
    if any((other != lengths[0]).any() for other in lengths):
        raise ValueError("the lists of a precursor's fragments differ in length")
    fragments = Fragments(*(_flat(table[name], field) for name, field in _LISTS.items()))
    is_loss = (fragments.loss < len(LOSSES)) | (fragments.loss == OTHER_LOSS)
    numbers = (fragments.mz, fragments.intensity, precursors["mz"])
    if not (is_loss.all() and all(np.isfinite(values).all() for values in numbers)):
        raise ValueError("it holds an m/z, an intensity or a loss that cannot be")
    return Library(precursors, fragments, ragged.offsets_from_lengths(lengths[0]), rt_scale)


def _flat(lists: pa.ChunkedArray, field: str) -> np.ndarray:
    dtype = getattr(Fragments.empty(), field).dtype
    values = pc.list_flatten(lists).cast(pa.from_numpy_dtype(dtype))
    if values.null_count:
        raise ValueError(f"a fragment has no {field}")
    # A copy, as numba compiles anew for the read-only arrays that Arrow gives.
    return np.array(values, dtype)
