"""Lay out run.json: the job's figures, and what it read, skipped and was told."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from markupsafe import Markup

from pepcast.report.blocks import Table
from pepcast.report.number_format import NumberFormat

_MOST_KEY_FIGURES = 5
_HEADINGS = {"ppm": "Fragment tolerance (ppm)"}


def spell(value: Any) -> str:
    """A value of run.json, as a reader would write it."""
    if value is None:
        return "–"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | float) and math.isfinite(value):
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
    if isinstance(value, list):
        return ", ".join(map(spell, value))
    if isinstance(value, dict):
        return "; ".join(f"{_words(key)} {spell(item)}" for key, item in value.items())
    return str(value)


def cells(table: Table) -> list[list[tuple[str, Any]]]:
    """Each cell's text, and its number if it stands in a column of numbers."""
    columns = []
    for column in zip(*table.rows, strict=True):
        known = [value for value in column if value is not None]
        if known and all(type(value) in (int, float) for value in known):
            style = NumberFormat.of(known)
            columns.append([("–", "") if v is None else (style.spell(v), v) for v in column])
        else:
            columns.append([(v if isinstance(v, Markup) else spell(v), None) for v in column])
    return [list(row) for row in zip(*columns, strict=True)]


def key_figures(summary: Mapping[str, Any]) -> list[tuple[str, str]]:
    """The first counts of the summary, as (name, value)."""
    numbers = [
        (key, value)
        for key, value in summary.items()
        if type(value) is int and key != "stored_runs"
    ]
    return [(_words(key), spell(value)) for key, value in numbers[:_MOST_KEY_FIGURES]]


def record_tables(record: Mapping[str, Any]) -> list[Table]:
    summary = {key: value for key, value in record["summary"].items() if key != "headline"}
    listings = {key: rows for key, value in summary.items() if (rows := _as_rows(value))}
    figures = {key: value for key, value in summary.items() if key not in listings}
    skipped = [[entry["source"], entry["reason"], entry["count"]] for entry in record["skipped"]]
    inputs = [[entry["path"], entry["sha256"]] for entry in record["inputs"]]
    # Spelt as overrides, so that a line can be pasted into a command.
    settings = [[key, _as_override(value)] for key, value in _leaves(record["settings"], ".")]
    tables = [
        Table(
            "Figures",
            ["Figure", "Value"],
            [[_words(k), spell(v)] for k, v in _leaves(figures, ": ")],
        ),
        *(_listing(_words(key).capitalize(), rows) for key, rows in listings.items()),
        Table("Used", ["What", "Count"], list(record["kept"].items())),
        Table("Skipped", ["Source", "Reason", "Count"], skipped),
        Table("Inputs", ["File", "SHA-256"], inputs),
        Table("Timings", ["Stage", "Seconds"], list(record["timings"].items())),
        Table("Settings", ["Setting", "Value"], settings),
    ]
    return [table for table in tables if table.rows]


def _as_rows(value: Any) -> list[dict[str, Any]]:
    """The rows of a summary entry that is a table, such as the counts of each run."""
    if isinstance(value, dict) and all(isinstance(item, dict) for item in value.values()):
        return [{"": key, **item} for key, item in value.items()]
    is_table = isinstance(value, list) and all(isinstance(item, dict) for item in value)
    return value if is_table else []


def _listing(title: str, rows: list[dict[str, Any]]) -> Table:
    keys = list(dict.fromkeys(key for row in rows for key in row))
    header = [_HEADINGS.get(key, _words(key).capitalize()) for key in keys]
    return Table(title, header, [[row.get(key) for key in keys] for row in rows])


def _leaves(tree: Mapping[str, Any], joint: str) -> Iterator[tuple[str, Any]]:
    for key, value in tree.items():
        if isinstance(value, dict):
            yield from ((f"{key}{joint}{path}", leaf) for path, leaf in _leaves(value, joint))
        else:
            yield key, value


def _as_override(value: Any) -> str:
    if isinstance(value, list):
        return f"[{','.join(map(_as_override, value))}]"
    return "null" if value is None else str(value).lower() if type(value) is bool else str(value)


def _words(key: str) -> str:
    return key.replace("_", " ")
