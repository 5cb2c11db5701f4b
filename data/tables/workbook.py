"""Write a table as an Excel workbook."""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pyarrow as pa

from pepcast.runtime import ledger

# Excel's limit, less the header.
MOST_ROWS_A_SHEET = 1_048_575


def write_workbook(blocks: Iterable[pa.Table], path: Path, name: str) -> None:
    """Rows past a sheet's limit go on in further sheets. `name` is the file's name for the user."""
    from openpyxl import Workbook

    workbook = Workbook(write_only=True)
    sheet, rows = None, 0
    for block in blocks:
        sheet = sheet or _new_sheet(workbook, block.column_names)
        for row in zip(*(column.to_pylist() for column in block.columns), strict=True):
            if rows == MOST_ROWS_A_SHEET:
                sheet, rows = _new_sheet(workbook, block.column_names), 0
                ledger.warn(f"{name}: too many rows for one sheet, so they go on in further ones.")
            sheet.append([_cell(sheet, value) for value in row])
            rows += 1
    workbook.save(path)


def _new_sheet(workbook: Any, header: list[str]) -> Any:
    sheet = workbook.create_sheet(f"Sheet{len(workbook.sheetnames) + 1}")
    sheet.append([_cell(sheet, name) for name in header])
    return sheet


def _cell(sheet: Any, value: Any) -> Any:
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    if isinstance(value, float) and math.isnan(value):
        return None
    if value is None or (isinstance(value, int | float) and math.isfinite(value)):
        return value
    cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("?", str(value)))
    # Text that starts with "=" would otherwise be stored as a formula.
    cell.data_type = "s"
    return cell
