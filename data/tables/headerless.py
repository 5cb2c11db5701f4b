"""Peptide lists without a header."""

import re
from collections.abc import Collection
from pathlib import Path

import pandas as pd

from pepcast.data.chemistry.parse_peptides import try_parse_peptides
from pepcast.data.file_format import format_of
from pepcast.data.files import iter_lines
from pepcast.data.tables.sources import candidate_headers, iter_rows, normal_name
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError

# A shorter word at the top of a file is a title.
_SHORTEST_PEPTIDE = 4


def read_headerless(path: Path, header_names: Collection[str]) -> pd.Series | None:
    """The peptides, by line, of a file that has one a line and no header; else None.

    PEPTIDE is a header and a peptide. It is the header only in the first line.
    """
    saved_as = format_of(path).name
    rows = [] if saved_as == "parquet" else [_filled(row) for row in candidate_headers(path)]
    rows = [row for row in rows if row]
    names = set(map(normal_name, header_names))
    if not rows or not _is_peptide(rows[0][0]):
        return None
    if _is_header(rows[0], names) or (len(rows[0]) == 1 and normal_name(rows[0][0]) in names):
        if rows[0] in (["PEPTIDE"], ["PEPTIDES"]):
            ledger.warn(
                f"{path}: the first line, {rows[0][0]}, is taken for the header. If it is a "
                "peptide, put the line `peptide` above it."
            )
        return None
    for index, row in enumerate(rows):
        if _is_header(row, names):
            above = [cells[0] for cells in rows[:index] if _is_peptide(cells[0])]
            ledger.skip(path, "above the header", dict.fromkeys(above))
            return None
    if len(rows[0]) > 1:
        raise InputError(
            f"{path}: has several columns but no header (it begins {rows[0][0][:40]!r}). Add a "
            "first line that names them, such as `peptide`, `charge` and `rt`."
        )
    lines = _workbook_column(path) if saved_as == "xlsx" else _text_lines(path)
    return lines[lines != ""]


def _filled(row: list[str]) -> list[str]:
    return [cell.strip() for cell in row if cell.strip()]


def _is_peptide(text: str) -> bool:
    is_spelled_so = re.search("[A-Z]{3}", text) is not None
    return is_spelled_so and try_parse_peptides([text]).peptides.lengths[0] >= _SHORTEST_PEPTIDE


def _is_header(row: list[str], names: set[str]) -> bool:
    """Whether the row names the peptides' column, and could not be a row of data."""
    named = [cell for cell in row if normal_name(cell) in names]
    if not named:
        return False
    others_are_words = len(row) > 1 and not any(re.match(r"[-+]?\d+\b[^/]?", cell) for cell in row)
    return others_are_words or not re.fullmatch("[A-Z]+", named[0])


def _text_lines(path: Path) -> pd.Series:
    lines = pd.Series(list(iter_lines(path)), dtype="str").str.strip(' \t,;"\u00a0')
    return lines.set_axis(lines.index + 1)


def _workbook_column(path: Path) -> pd.Series:
    first: list[str] = []

    def choose(cells: list[str]) -> dict[str, int]:
        first.extend(_filled(cells))
        return {"peptide": next(index for index, cell in enumerate(cells) if cell.strip())}

    rest = pd.concat(iter_rows(path, lambda cells: bool(_filled(cells)), choose))["peptide"]
    line = rest.index[0] - 1 if len(rest) else 1
    return pd.concat([pd.Series(first, [line], dtype="str"), rest.str.strip()])
