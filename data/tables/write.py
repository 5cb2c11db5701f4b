"""Write tables as TSV, CSV, Parquet or an Excel workbook, by extension."""

import gzip
import itertools
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pepcast.data.files import open_output
from pepcast.data.tables.workbook import write_workbook
from pepcast.runtime import ledger
from pepcast.runtime.outputs.atomic import StrPath, atomic_path
from pepcast.runtime.version import OUTPUT_FORMAT_VERSION

_OTHER_FORMATS = {
    *(".xls", ".xlsx", ".xlsm", ".ods", ".parquet", ".feather", ".json", ".xml", ".html", ".pdf"),
    *(".h5", ".hdf", ".hdf5", ".sqlite", ".db", ".zip", ".bz2", ".xz", ".zst"),
    *(".fasta", ".fa", ".faa", ".mzml", ".mzxml", ".mgf", ".raw", ".d", ".featurexml", ".mzid"),
    *(".blib", ".dlib", ".elib", ".msp", ".sptxt", ".speclib"),
}


def write_table(table: pd.DataFrame | Iterable[pd.DataFrame], path: StrPath) -> None:
    """Write a table, or its blocks, atomically. `.gz` compresses; other extensions give TSV."""
    blocks = [table] if isinstance(table, pd.DataFrame) else table
    name = Path(path).name.lower()
    extension = Path(name.removesuffix(".gz")).suffix
    is_binary = name.endswith((".parquet", ".xlsx"))
    if extension in _OTHER_FORMATS and not is_binary:
        ledger.warn(
            f"{path}: holds tab-separated text, whatever its name says. End the name in .tsv, "
            ".csv, .xlsx or .parquet."
        )
    if name.endswith(".xlsx"):
        with atomic_path(path) as scratch:
            write_workbook(map(_arrow, blocks), scratch, str(path))
        return
    with table_writer(path) as append:
        for block in blocks:
            append(block)


@contextmanager
def table_writer(path: StrPath) -> Iterator[Callable[[pd.DataFrame], None]]:
    """Yield a function that appends a block, to fill several text or Parquet tables at once."""
    name = Path(path).name.lower()
    with atomic_path(path) as scratch:
        if name.endswith(".parquet"):
            with _parquet_writer(scratch) as append:
                yield append
            return
        separator = "," if name.removesuffix(".gz").endswith(".csv") else "\t"
        numbers = itertools.count()
        with open_output(scratch, packed=name.endswith(".gz")) as handle:
            yield lambda block: write_rows(block, handle, separator, header=next(numbers) == 0)


def write_rows(
    rows: pd.DataFrame | pa.Table,
    handle: IO[bytes] | gzip.GzipFile,
    separator: str,
    *,
    header: bool,
) -> None:
    """Append rows as text. A cell that a spreadsheet would run as a formula gets a leading '."""
    from pyarrow import csv

    table = _arrow(rows) if isinstance(rows, pd.DataFrame) else rows
    if header:
        names = _quoted(_guarded(pa.array(table.column_names, pa.string())), separator)
        handle.write((separator.join(names.to_pylist()) + "\n").encode())
    columns = [_printable(column.combine_chunks()) for column in table.columns]
    buffer = pa.BufferOutputStream()
    try:
        options = csv.WriteOptions(include_header=False, delimiter=separator, quoting_style="none")
        csv.write_csv(pa.table(columns, names=table.column_names), buffer, options)
        handle.write(buffer.getvalue())
    except pa.ArrowInvalid:
        # Arrow quotes all text or none; some programs take no quotes that are not needed.
        cells = [_quoted(column.cast(pa.string()).fill_null(""), separator) for column in columns]
        lines = pc.binary_join_element_wise(*cells, separator).to_pylist()
        handle.write(("\n".join(lines) + "\n").encode())


def _arrow(frame: pd.DataFrame) -> pa.Table:
    return pa.Table.from_pandas(frame.rename(columns=str), preserve_index=False)


@contextmanager
def _parquet_writer(path: Path) -> Iterator[Callable[[pd.DataFrame], None]]:
    import pyarrow.parquet as pq

    with ExitStack() as stack:
        writer = None

        def append(block: pd.DataFrame) -> None:
            nonlocal writer
            table = _arrow(block)
            if writer is None:
                version = {b"pepcast.format_version": str(OUTPUT_FORMAT_VERSION)}
                # pandas cannot read back its own note on a column of Arrow lists.
                has_lists = any(map(pa.types.is_nested, table.schema.types))
                notes = {} if has_lists else table.schema.metadata
                schema = table.schema.with_metadata(notes | version)
                writer = stack.enter_context(pq.ParquetWriter(path, schema, compression="zstd"))
            writer.write_table(table.cast(writer.schema))

        yield append


def _printable(column: pa.Array) -> pa.Array:
    if pa.types.is_dictionary(column.type):
        return _printable(column.dictionary).take(column.indices)
    if pa.types.is_boolean(column.type):
        return pc.if_else(column, "True", "False")
    is_text = pa.types.is_string(column.type) or pa.types.is_large_string(column.type)
    return _guarded(column) if is_text else column


def _guarded(text: pa.Array) -> pa.Array:
    starts = pc.unique(pc.utf8_slice_codeunits(text, 0, 1)).to_pylist()
    if not set(starts) & set("=+-@'\t\r"):
        return text
    return pc.replace_substring_regex(text, r"^('*[=+\-@]|[\t\r])", r"'\1")


def _quoted(text: pa.Array, separator: str) -> pa.Array:
    needs_quotes = pc.match_substring_regex(text, f'["\n\r{separator}]')
    quoted = pc.binary_join_element_wise('"', pc.replace_substring(text, '"', '""'), '"', "")
    return pc.if_else(needs_quotes, quoted, text)
