"""The design as the editor holds it: rows of text, the first of which is the header."""

import csv
import io
from collections.abc import Sequence

from pepcast.data.experiments.design_table import COLUMNS
from pepcast.data.tables.sources import normal_name
from pepcast.ui.guessed_conditions import guess_conditions

Grid = list[list[str]]


def guessed_grid(runs: Sequence[str], channels: Sequence[str]) -> Grid:
    rows = zip(runs, guess_conditions(runs), strict=True)
    return with_channels([["run", "condition"], *map(list, rows)], channels)


def with_channels(grid: Grid, channels: Sequence[str]) -> Grid:
    """Give each run a row for each channel, or one row if there are none. What was typed stays."""
    header, run, channel = grid[0], _column(grid[0], "run") or 0, _column(grid[0], "channel")
    if channel is None and not channels:
        return grid
    if channel is None:
        channel = run + 1
        grid = [[*row[:channel], "", *row[channel:]] for row in grid]
        header = [*header[:channel], "channel", *header[channel:]]
    condition = _column(header, "condition")
    of_run: dict[str, dict[str, list[str]]] = {}
    for row in grid[1:]:
        of_run.setdefault(row[run], {}).setdefault(row[channel], row)
    rows = [header]
    for known in of_run.values():
        for name in channels or [""]:
            row = list(known.get(name) or next(iter(known.values())))
            row[channel] = name
            if condition is not None and name and name not in known:
                row[condition] = row[condition] if "" in known and row[condition] else name
            rows.append(row)
    return rows if channels else [[*row[:channel], *row[channel + 1 :]] for row in rows]


def with_pasted(grid: Grid, text: str, row: int, column: int) -> Grid:
    """Paste a spreadsheet's cells at a cell; the grid grows to take them.

    With a header, they go to the columns that it names. If it names the runs, they are the design.
    """
    lines = csv.reader(io.StringIO(text.rstrip("\r\n"), newline=None), delimiter="\t")
    block = _squared([[cell.strip() for cell in line] or [""] for line in lines])
    if not block:
        return grid
    header, width = list(grid[0]), len(block[0])
    if width > 1 and _column(block[0], "run") is not None:
        return block
    if len(block) > 1 and any(_column(block[0], name) is not None for name in COLUMNS):
        names, row = block.pop(0), 1
        header += [name for name in names if _place_of(name, header) is None]
        places = [_place_of(name, header) or 0 for name in names]
    else:
        places = list(range(column, column + width))
        header += [f"column {number + 1}" for number in range(len(header), column + width)]
    added: Grid = [[] for _ in range(len(grid), row + len(block))]
    grid = _squared([header, *grid[1:], *added])
    for target, cells in zip(grid[row:], block, strict=False):
        for place, cell in zip(places, cells, strict=True):
            target[place] = cell
    return grid


def _column(header: Sequence[str], name: str) -> int | None:
    """Where the column stands that a design's reader would take for `name`."""
    spelled = list(map(normal_name, header))
    aliases = map(normal_name, [*COLUMNS.get(name, []), name])
    return next((spelled.index(alias) for alias in aliases if alias in spelled), None)


def _place_of(name: str, header: Sequence[str]) -> int | None:
    return _column(header, "condition" if _column([name], "condition") == 0 else name)


def _squared(rows: Grid) -> Grid:
    width = max(map(len, rows), default=0)
    return [row + [""] * (width - len(row)) for row in rows]
