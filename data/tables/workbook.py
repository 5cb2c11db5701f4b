"""Write a table as an Excel workbook."""

import io
import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pyarrow as pa

from pepcast.runtime import ledger

# Excel's limit, less the header.
MOST_ROWS_A_SHEET = 1_048_575
_MOST_CHARACTERS_A_CELL = 32_767


def write_workbook(blocks: Iterable[pa.Table], path: Path, name: str) -> None:
    """Rows past a sheet's limit go on in further sheets. `name` is the file's name for the user."""
    from xlsxwriter import Workbook

    # Made in memory, so that a full disk meets one plain write.
    content = io.BytesIO()
    with Workbook(content, {"in_memory": True, "use_zip64": True}) as workbook:
        sheet, row = None, 0
        for block in blocks:
            sheet = sheet or _new_sheet(workbook, block.column_names)
            for values in zip(*(column.to_pylist() for column in block.columns), strict=True):
                if row == MOST_ROWS_A_SHEET:
                    sheet, row = _new_sheet(workbook, block.column_names), 0
                    ledger.warn(f"{name}: too many rows for one sheet, so they go on in others.")
                row += 1
                for column, value in enumerate(values):
                    if isinstance(value, str) and len(value) > _MOST_CHARACTERS_A_CELL:
                        ledger.warn(f"{name}: Excel cuts the longest cells. A .tsv keeps them.")
                    _write_cell(sheet, row, column, value)
    path.write_bytes(content.getbuffer())


def _new_sheet(workbook: Any, header: list[str]) -> Any:
    sheet = workbook.add_worksheet()
    for column, name in enumerate(header):
        sheet.write_string(0, column, name)
    return sheet


def _write_cell(sheet: Any, row: int, column: int, value: Any) -> None:
    if isinstance(value, int | float) and math.isfinite(value):
        sheet.write(row, column, value)
    elif value not in (None, "") and not (isinstance(value, float) and math.isnan(value)):
        # `write` would store text that starts with "=" as a formula.
        sheet.write_string(row, column, str(value))
