"""Read a user's table by the names of its columns, however the file was saved."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from pepcast.data import ragged
from pepcast.data.file_format import Kind
from pepcast.data.file_kinds import require_kind
from pepcast.data.files import composed
from pepcast.data.tables.sources import (
    candidate_headers,
    iter_rows,
    lacks_last_line_break,
    normal_name,
)
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError
from pepcast.runtime.outputs.atomic import StrPath

TableSource: TypeAlias = StrPath | pd.DataFrame
# Our name for a column, and the names that files give it, best first.
Aliases = Mapping[str, Sequence[str]]

_USUAL_BLANKS = ("", "NA", "#N/A", "Filtered")
_NUMBER = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"
# Neither a thousand, such as 1,234, nor a list of charges, such as 2,3.
_SURE_DECIMAL = r"[+-]?(0{mark}\d+|\d\d+{mark}\d|\d+{mark}(\d\d|\d{{4,}}))"
_CELLS_AT_A_GLANCE = 200
_MISSING = r"(?i)^(|na|n/a|#n/a|nan|null|none|-|–|—|\?|#num!|#value!|#div/0!|filtered|[+-]?inf)$"


def source_name(source: TableSource) -> str:
    return "the DataFrame" if isinstance(source, pd.DataFrame) else str(source)


def header_names(source: TableSource) -> list[set[str]]:
    """For telling formats apart: the `normal_name`s in each row that could be the header."""
    if isinstance(source, str | os.PathLike):
        return [set(map(normal_name, row)) for row in candidate_headers(Path(source))]
    return [set(map(normal_name, source.columns))]


def has_columns(headers: Sequence[set[str]], *names: str) -> bool:
    """Whether one of the `header_names` holds all of these."""
    return any(header >= set(map(normal_name, names)) for header in headers)


def has_any(headers: Sequence[set[str]], names: Sequence[str]) -> bool:
    """Whether one of the `header_names` holds one of these."""
    return any(has_columns(headers, name) for name in names)


def read_table(
    source: TableSource, columns: Aliases, required: Sequence[str] = (), *, others: bool = False
) -> pd.DataFrame:
    """Read the `columns` that are there, under our names; with `others`, the rest under theirs.

    Names match without regard to case, spaces and punctuation. The index is the line number.
    Cells of a text file stay text, trimmed, and "" where empty: convert them with `numbers`
    and `flags`. Rows that are empty in every column read are dropped. Where one of the `others`
    repeats a name, its number is added, as in "r4 (column 8)".
    """
    blocks = list(iter_table(source, columns, required, others=others))
    return blocks[0] if len(blocks) == 1 else pd.concat(blocks)


def iter_table(
    source: TableSource, columns: Aliases, required: Sequence[str] = (), *, others: bool = False
) -> Iterator[pd.DataFrame]:
    """Like `read_table`, a block at a time."""
    require_kind(source, Kind.TABLE, "a table")
    aliases = {name: [*names, name] for name, names in columns.items()}
    header: dict[str, str] = {}

    def score(cells: list[str]) -> float:
        found = _match(cells, aliases)
        filled = sum(bool(cell.strip()) for cell in cells)
        return 1000 * sum(name in found for name in required) + len(found) + min(filled, 2) / 4

    def choose(cells: list[str]) -> dict[str, int]:
        found = _match(cells, aliases)
        _check_required(source, cells, [aliases[name] for name in required if name not in found])
        if others:
            for index, cell in enumerate(cells):
                if index not in found.values() and (name := composed(cell.strip())):
                    found[f"{name} (column {index + 1})" if name in found else name] = index
        if not found:
            _check_required(source, cells, list(aliases.values()))
        header.update({name: cells[index].strip() for name, index in found.items()})
        return found

    if isinstance(source, pd.DataFrame):
        found = choose(list(map(str, source.columns)))
        frame = source.iloc[:, list(found.values())].set_axis(list(found), axis=1)
        blocks = iter([frame.set_axis(pd.RangeIndex(1, len(frame) + 1))])
    else:
        blocks = iter_rows(Path(source), score, choose)
    for block in blocks:
        yield _tidy(block, header, keep_empty=isinstance(source, pd.DataFrame))


def name_in_header(column: str) -> str:
    """The name of one of the `others`, without the number that keeps it apart from its twin."""
    return re.sub(r" \(column \d+\)$", "", column)


def may_be_cut(source: TableSource) -> bool:
    """Whether this is a text file that stops in the middle of a line."""
    return not isinstance(source, pd.DataFrame) and lacks_last_line_break(Path(source))


def numbers(column: pd.Series, source: TableSource) -> NDArray[np.float64]:
    """Convert a column from `read_table`. Blank and NA give NaN; so does text, with a warning."""
    if not isinstance(column.dtype, pd.StringDtype):
        return pd.to_numeric(column, errors="coerce").to_numpy(np.float64, na_value=np.nan).copy()
    text = pa.array(column)
    if _has_thousands_points(text, source):
        ledger.warn(
            f"{source_name(source)}: the table has decimal commas, so the points in column "
            f"{column.name} are taken to mark thousands."
        )
        text = pc.replace_substring(text, ".", "")
    try:
        values = _floats(pc.if_else(pc.is_in(text, pa.array(_USUAL_BLANKS)), None, text))
    except pa.ArrowInvalid:
        text = _plain_decimals(text, column, source)
        valid = pc.match_substring_regex(text, _NUMBER)
        values = _floats(pc.if_else(valid, text, None))
        odd = np.array(pc.invert(pc.or_(valid, pc.match_substring_regex(text, _MISSING))), bool)
        if odd.any():
            ledger.warn(
                f"{source_name(source)}, line {column.index[odd][0]}: {column[odd].iloc[0][:40]!r} "
                f"in column {column.name} is no number. {odd.sum():,} such cells count as blank."
            )
    return np.where(np.isinf(values), np.nan, values)


def flags(column: pd.Series) -> NDArray[np.bool_]:
    """Convert a yes-or-no column: `+`, 1, true and yes are True."""
    true = ["+", "1", "1.0", "1,0", "true", "t", "yes", "y", "x", "wahr", "vrai", "verdadero"]
    codes, distinct = pd.factorize(column, use_na_sentinel=False)
    return np.asarray(distinct.astype("str").str.lower().isin(true))[codes]


def _floats(text: pa.Array) -> NDArray[np.float64]:
    return np.asarray(text.cast(pa.float64()))


def _match(cells: list[str], aliases: Mapping[str, list[str]]) -> dict[str, int]:
    column_of = {normal_name(cell): index for index, cell in reversed(list(enumerate(cells)))}
    found = {}
    for name, names in aliases.items():
        hits = [column_of[alias] for alias in map(normal_name, names) if alias in column_of]
        if hits:
            found[name] = hits[0]
    return found


def _check_required(source: TableSource, cells: list[str], missing: list[list[str]]) -> None:
    if missing:
        names = " or ".join(repr(name) for name in list(dict.fromkeys(missing[0]))[:4])
        seen = ", ".join(repr(cell.strip()[:30]) for cell in cells[:8])
        raise InputError(
            f"{source_name(source)}: no column {names} (the header begins {seen}). "
            "Add or rename the column, or check that this is the right file."
        )


def _tidy(block: pd.DataFrame, header: dict[str, str], *, keep_empty: bool) -> pd.DataFrame:
    block = block.copy(deep=False)
    empty = np.full(len(block), not keep_empty)
    repeats_header = np.full(len(block), not keep_empty)
    for name, column in block.items():
        if isinstance(column.dtype, pd.CategoricalDtype | pd.StringDtype) or (
            column.dtype == object and pd.api.types.infer_dtype(column) in ("string", "empty")
        ):
            block[name] = column = _trimmed(column.astype("str"))
            if empty.any():
                empty &= (column == "").to_numpy()
            if repeats_header.any():
                repeats_header &= (column == header[str(name)]).to_numpy()
        else:
            empty &= column.isna().to_numpy()
            repeats_header[:] = False
    # Files joined end to end repeat their header.
    dropped = empty | repeats_header
    return block[~dropped] if dropped.any() else block


def _trimmed(column: pd.Series) -> pd.Series:
    if not column.hasnans and all(map(_is_plain, pa.chunked_array(pa.array(column)).chunks)):
        return column
    text = pc.utf8_trim(pa.array(column).fill_null(""), " \t\n\0\u00a0\u200b\ufeff")
    if not pc.all(pc.string_is_ascii(text), min_count=0).as_py():
        text = pa.array(map(composed, text.to_pylist()), pa.large_string())
    if pc.any(pc.starts_with(text, "'")).as_py():
        # Undo the quote that keeps a spreadsheet from running a cell.
        text = pc.replace_substring_regex(text, r"^'('*[=+\-@])", r"\1")
    return pd.Series(pd.array(text, dtype="str"), index=column.index)


def _is_plain(text: pa.Array) -> bool:
    """Whether there is no space, quote or byte beyond ASCII, which is negative as int8."""
    return bool(ragged.text_to_bytes(text)[0].view(np.int8).min(initial=127) > ord("'"))


def _has_thousands_points(text: pa.Array, source: TableSource) -> bool:
    """Whether 12.345 is a whole number. Only the table's other columns can tell."""

    def could_be_grouped(cells: pa.Array) -> bool:
        grouped = pc.match_substring_regex(cells, r"^[+-]?[1-9]\d{0,2}\.\d{3}$")
        other = pc.match_substring_regex(cells.filter(pc.invert(grouped)), r"[.,]|\d{4}")
        return bool(pc.any(grouped).as_py()) and not pc.any(other).as_py()

    if isinstance(source, pd.DataFrame) or not Path(source).is_file():
        return False
    if not could_be_grouped(text[:_CELLS_AT_A_GLANCE]) or not could_be_grouped(text):
        return False
    status = Path(source).stat()
    version = status.st_ino, status.st_size, status.st_mtime_ns
    return _has_decimal_commas(Path(source), version)


@lru_cache(maxsize=1)
def _has_decimal_commas(path: Path, _version: tuple[int, ...]) -> bool:
    """Each column of each block may ask, so the file's first rows are read once."""
    cells = [cell.strip() for row in candidate_headers(path) for cell in row]
    has_commas = any(re.fullmatch(_SURE_DECIMAL.format(mark=","), cell) for cell in cells)
    has_points = any(re.fullmatch(_SURE_DECIMAL.format(mark=r"\."), cell) for cell in cells)
    return has_commas and not has_points


def _plain_decimals(text: pa.Array, column: pd.Series, source: TableSource) -> pa.Array:
    """Remove thousands separators, and make a decimal comma a point."""

    def occurs(pattern: str) -> bool:
        return bool(pc.any(pc.match_substring_regex(text, pattern)).as_py())

    text = pc.utf8_normalize(text, "NFKC")
    text = pc.replace_substring(pc.replace_substring_regex(text, "[ '’\u00a0\u202f]", ""), "−", "-")
    if not occurs(r"\d,\d"):
        return pc.replace_substring(text, ".", "") if occurs(r"^\d+(\.\d{3}){2,}$") else text
    comma_is_decimal = occurs(r"^[+-]?(\d*,(\d{1,2}|\d{4,})|(0|\d{4,}),\d+)$|,\d+[eE]|\.\d{3},\d")
    comma_groups = occurs(r",\d{3},\d{3}|,\d{3}\.\d")
    if comma_is_decimal and not comma_groups:
        text = pc.if_else(pc.match_substring(text, ","), pc.replace_substring(text, ".", ""), text)
        if occurs(r"\.\d{3},\d|^\d+(\.\d{3}){2,}$"):
            text = pc.replace_substring(text, ".", "")
        return pc.replace_substring(text, ",", ".")
    if not comma_is_decimal and (comma_groups or occurs(r"\d\.\d")):
        return pc.replace_substring(text, ",", "")
    first = column[np.array(pc.match_substring_regex(text, r"\d,\d"), bool)]
    raise InputError(
        f"{source_name(source)}, line {first.index[0]}: in {first.iloc[0]!r} (column "
        f"{column.name}) the comma could mark decimals or thousands. Save it with decimal points."
    )
