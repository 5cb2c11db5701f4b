"""The rows of a table, from delimited text, Excel or Parquet, before any column has a meaning."""

import csv
import io
import itertools
import re
import zipfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from pepcast.data.file_format import format_of
from pepcast.data.files import iter_text_blocks, open_binary
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError
from pepcast.runtime.limits import (
    GZIP_RATIO_APPLIES_FROM_BYTES,
    MAX_GZIP_RATIO,
    MAX_LINE_BYTES,
    MAX_ROWS_ABOVE_HEADER,
    MAX_WORKBOOK_CELLS,
)

# Given the header's cells, says which to read.
ColumnChooser = Callable[[list[str]], dict[str, int]]
# Given a row, says how much it looks like the header.
HeaderScore = Callable[[list[str]], float]

_SEPARATORS = "\t,;|"
_PARQUET_ROWS = 262_144
_ROWS_LOOKED_AT = 200
# A list of fewer rows was typed, and may leave out its last cells.
_MIN_ROWS_TO_TELL_CUT = 5


def normal_name(name: object) -> str:
    """A column's name without case, spaces or punctuation."""
    return re.sub(r"[\W_]+", "", str(name).casefold())


def candidate_headers(path: Path) -> list[list[str]]:
    """The rows that could be the header."""
    name = format_of(path).name
    if name == "parquet":
        return [_parquet(path).schema_arrow.names]
    if name == "xlsx":
        return [row for rows in _sheets(path, MAX_ROWS_ABOVE_HEADER + 1) for row in rows]
    return [row for _, _, row in _text_rows(next(iter_text_blocks(path, 2**20), b""))]


def iter_rows(path: Path, score: HeaderScore, choose: ColumnChooser) -> Iterator[pd.DataFrame]:
    """Yield blocks of the chosen columns, indexed by line number. There is at least one."""
    name = format_of(path).name
    if name == "parquet":
        return _parquet_blocks(path, choose)
    if name == "xlsx":
        return _excel_blocks(path, score, choose)
    if name == "xls":
        raise InputError(f"{path}: an old Excel workbook (.xls). Save it as .xlsx or as text.")
    return _text_blocks(path, score, choose)


def _parquet(path: Path) -> "pa.parquet.ParquetFile":
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(open_binary(path))
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        # A row takes at least eight bytes once it is read, however well it was packed.
        _refuse_bomb(path, sum(max(group.total_byte_size, 8 * group.num_rows) for group in groups))
        return file
    except (pa.ArrowException, OSError, ValueError) as error:
        raise _damaged(path, "Parquet", error) from None


def _refuse_bomb(path: Path, unpacked: int) -> None:
    if unpacked > max(GZIP_RATIO_APPLIES_FROM_BYTES, MAX_GZIP_RATIO * path.stat().st_size):
        raise ValueError(f"it unpacks to over {MAX_GZIP_RATIO} times its size")


def _parquet_blocks(path: Path, choose: ColumnChooser) -> Iterator[pd.DataFrame]:
    file = _parquet(path)
    names = file.schema_arrow.names
    chosen = {name: names[index] for name, index in choose(names).items()}
    try:
        batches = file.iter_batches(_PARQUET_ROWS, columns=list(dict.fromkeys(chosen.values())))
        row = 1
        for batch in batches if file.metadata.num_rows else [file.schema_arrow.empty_table()]:
            batch.validate(full=True)
            frame = pa.table({new: batch.column(old) for new, old in chosen.items()}).to_pandas()
            yield frame.set_axis(pd.RangeIndex(row, row + len(frame)))
            row += len(frame)
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise _damaged(path, "Parquet", error) from None
    finally:
        file.close(force=True)


def _damaged(path: Path, kind: str, error: Exception) -> InputError:
    cause = str(error).partition("\n")[0]
    return InputError(f"{path}: not a readable {kind} file ({cause}). Save or copy it again.")


def _sheets(path: Path, most_rows: int | None = None) -> list[list[list[str]]]:
    import openpyxl

    with open_binary(path) as handle:
        try:
            _refuse_bomb(path, sum(entry.file_size for entry in zipfile.ZipFile(handle).infolist()))
            book = openpyxl.load_workbook(handle, read_only=True, data_only=True)
            return _cells(book, most_rows)
        except (InputError, MemoryError):
            raise
        except Exception as error:  # openpyxl meets a damaged file with errors of every kind.
            raise _damaged(path, "Excel", error) from None


def _cells(book: Any, most_rows: int | None) -> list[list[list[str]]]:
    sheets: list[list[list[str]]] = []
    count = 0
    for sheet in book.worksheets:
        # The stated size is often wrong, and then rows are lost or invented.
        sheet.reset_dimensions()
        sheets.append([])
        for row in itertools.islice(sheet.values, most_rows):
            # An empty row costs about the memory of ten cells.
            count += len(row) + 10
            if count > MAX_WORKBOOK_CELLS:
                raise ValueError(f"it has over {MAX_WORKBOOK_CELLS:,} cells")
            sheets[-1].append(["" if cell is None else str(cell) for cell in row])
    return sheets


def _top(rows: list[list[str]]) -> list[list[str]]:
    return rows[: MAX_ROWS_ABOVE_HEADER + 1]


def _excel_blocks(path: Path, score: HeaderScore, choose: ColumnChooser) -> Iterator[pd.DataFrame]:
    options = [(rows, i) for rows in _sheets(path) for i in range(len(_top(rows)))]
    if not options:
        raise InputError(f"{path}: the workbook is empty. Check the path, or export it again.")
    rows, at = max(options, key=lambda option: score(option[0][option[1]]))
    body = rows[at + 1 :]
    yield _frame(body, range(at + 2, at + 2 + len(body)), choose(rows[at]))


def _text_rows(block: bytes) -> Iterator[tuple[int, str, list[str]]]:
    """Yield (line from 0, separator, cells) for each way to split each of the first lines."""
    for number, line in enumerate(block.split(b"\n", MAX_ROWS_ABOVE_HEADER + 1)[:-1]):
        text = line.decode().replace("\0", "")
        separators = [separator for separator in _SEPARATORS if separator in text]
        # R's write.table puts spaces between quoted cells, unless it is told otherwise.
        for separator in separators or [" " if '" "' in text else "\t"]:
            yield number, separator, next(_csv_reader(text, separator), [])


def _csv_reader(text: str, separator: str) -> Any:
    csv.field_size_limit(2 * MAX_LINE_BYTES)
    return csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=separator != "\t")


def _text_blocks(path: Path, score: HeaderScore, choose: ColumnChooser) -> Iterator[pd.DataFrame]:
    blocks = _whole_records(iter_text_blocks(path))
    first = next(blocks, b"")
    if not first.strip():
        raise InputError(f"{path}: the file is empty. Check the path, or export it again.")
    at, separator, header = max(_text_rows(first), key=lambda row: score(row[2]))
    body = first.split(b"\n", at + 1)[-1]
    first_rows = _first_rows(body, separator)
    if _has_row_names(first_rows, len(header), body):
        header = ["", *header]
    chosen = choose(header)
    line, last = at + 2, body
    for block in itertools.chain([body], blocks):
        lines = block.count(b"\n")
        frame = _regular_block(block, separator, len(header), chosen)
        if frame is not None and len(frame) == lines:
            yield frame.set_axis(pd.RangeIndex(line, line + lines))
        else:
            yield _irregular_block(path, block, separator, len(header), chosen, line)
        line, last = line + lines, block
    if len(first_rows) >= _MIN_ROWS_TO_TELL_CUT and min(map(len, first_rows)) >= len(header):
        _refuse_cut_row(path, last, separator, len(header), line - 1)


def _first_rows(body: bytes, separator: str) -> list[list[str]]:
    lines = body[: 2**20].split(b"\n")[:-1][:_ROWS_LOOKED_AT]
    text = b"\n".join(lines).decode().replace("\0", "")
    return [cells for cells in _csv_reader(text, separator) if any(map(str.strip, cells))]


def _has_row_names(rows: list[list[str]], width: int, body: bytes) -> bool:
    """R's write.table starts each row with its number or quoted name, which has no header."""
    # A separator at the end of each row gives one more cell too, but an empty one.
    if any(len(cells) != width + 1 for cells in rows) or not any(c[-1].strip() for c in rows):
        return False
    names = [cells[0].strip() for cells in rows]
    looks_like_r = body.startswith(b'"') or all(map(str.isdigit, names))
    return looks_like_r and len(set(names)) == len(names)


def _refuse_cut_row(path: Path, block: bytes, separator: str, width: int, line: int) -> None:
    """In a table of whole rows, a last one that is short and has no line break was cut."""
    text = block[block.rfind(b"\n", 0, -1) + 1 :].decode().replace("\0", "")
    cells: list[str] = next(_csv_reader(text, separator), [])
    # A quoted cell may span lines, and a note under the table has no separator.
    is_row = len(cells) > 1 and text.count('"') % 2 == 0
    if is_row and len(cells) < width and lacks_last_line_break(path):
        raise InputError(
            f"{path}, line {line}: the file stops after {len(cells)} of {width} cells, so it seems "
            "cut short. Copy it again, or end the line if it is whole."
        )


def lacks_last_line_break(path: Path) -> bool:
    if format_of(path).name != "text":
        return False
    end = b""
    with open_binary(path) as handle:
        while chunk := handle.read(2**22):
            end = (end + chunk[-8:])[-8:]
    # UTF-16 has a null byte beside each line break.
    return not end.rstrip(b"\0 \x1a").endswith((b"\n", b"\r"))


def _whole_records(blocks: Iterator[bytes]) -> Iterator[bytes]:
    """Join two blocks where the cut fell inside a quoted cell."""
    for block in blocks:
        yield block + next(blocks, b"") if b'"' in block and block.count(b'"') % 2 else block


def _regular_block(
    block: bytes, separator: str, width: int, chosen: dict[str, int]
) -> pd.DataFrame | None:
    """The fast path, for a block in which every line has every cell."""
    from pyarrow import csv as arrow_csv

    if separator != "\t" and f'{separator} "'.encode() in block:
        return None
    wanted = list(dict.fromkeys(map(str, chosen.values())))
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(block),
            arrow_csv.ReadOptions(column_names=list(map(str, range(width))), block_size=2**22),
            arrow_csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(
                include_columns=wanted, column_types=dict.fromkeys(wanted, pa.large_string())
            ),
        )
    except pa.ArrowInvalid:
        return None
    return pa.table({name: table[str(index)] for name, index in chosen.items()}).to_pandas()


def _irregular_block(
    path: Path, block: bytes, separator: str, width: int, chosen: dict[str, int], line: int
) -> pd.DataFrame:
    text = block.decode().replace("\0", "")
    reader, texts = _csv_reader(text, separator), text.split("\n")
    rows, lines, start = [], [], line
    for cells in reader:
        end = line + reader.line_num
        swallowed = sum(cell.count(separator) for cell in cells) if end - start > 1 else 0
        if swallowed >= max(width - 1, 1) and not (
            len(cells) == width and _is_well_quoted(texts[start - line : end - line], separator)
        ):
            raise InputError(
                f"{path}, line {start}: a quote opens here and runs over the next rows. "
                "Remove it or close it."
            )
        if any(cell.strip() for cell in cells[width:]):
            ledger.skip(path, "more cells than the header has", [separator.join(cells)], [start])
        elif cells:
            rows.append(cells)
            lines.append(start)
        start = end
    return _frame(rows, lines, chosen)


def _is_well_quoted(lines: list[str], separator: str) -> bool:
    """Whether each quote closes where a cell ends, as a stray one hardly does."""
    try:
        list(csv.reader(lines, delimiter=separator, strict=True))
    except csv.Error:
        return False
    return True


def _frame(rows: list[list[str]], lines: Sequence[int], chosen: dict[str, int]) -> pd.DataFrame:
    columns = {
        name: pd.array([row[index] if index < len(row) else "" for row in rows], dtype="str")
        for name, index in chosen.items()
    }
    return pd.DataFrame(columns, index=np.asarray(lines, dtype=np.int64))
