"""Pack a table, and the points behind its rows, for the page's script to search and plot."""

import base64
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd

from pepcast.report.blocks import Browser
from pepcast.report.number_format import NumberFormat

# These keep a cohort's page to a few megabytes; the result tables hold everything.
MOST_ROWS = 20_000
MOST_POINTS = 200_000

_PLOT_COLUMNS = {"mirror": ["label", "mz", "observed", "predicted"]}


class Plots(Protocol):
    """What plots.js draws for the chosen row."""

    def packed_for(self, rows: pd.DataFrame) -> dict[str, Any] | None: ...


@dataclass
class Evidence:
    """Points for a plot of plots.js. `keys` are the columns that tie a point to its row."""

    plot: str
    points: pd.DataFrame
    keys: Sequence[str]

    def packed_for(self, rows: pd.DataFrame) -> dict[str, Any] | None:
        """Row i's points are those from offsets[groups[i]] to offsets[groups[i] + 1]."""
        if self.points.empty:
            return None
        of_row, of_point = group_numbers(rows, self.points, self.keys)
        sizes = np.bincount(of_point, minlength=len(rows))[: of_row.max(initial=-1) + 1]
        sizes[np.cumsum(sizes) > MOST_POINTS] = 0
        points = self.points.iloc[np.argsort(of_point, kind="stable")[: sizes.sum()]]
        return {
            "plot": self.plot,
            "groups": pack_numbers(of_row, "u4"),
            "offsets": pack_offsets(sizes),
            "columns": {name: pack(points[name], "f4") for name in _PLOT_COLUMNS[self.plot]},
        }


def browser(
    title: str,
    caption: str,
    rows: pd.DataFrame,
    columns: Mapping[str, str],
    evidence: Sequence[Plots] = (),
    *,
    protein: str | None = None,
    narrows: str | None = None,
    unlisted: str = "",
) -> Browser:
    """Show {column: heading} of `rows`, which come best first. Empty columns are left out.

    A heading that ends in (%) takes shares. A column whose heading is "" is packed but not shown,
    and one named `why` is said under the chosen row. `unlisted` is said where no row matches.

    `protein` is the column that names a row's protein group. Choosing a row narrows the table
    with the title `narrows` to that group.
    """
    if len(rows) > MOST_ROWS:
        caption += f" This page holds only the first {MOST_ROWS:,} rows."
        rows = rows.iloc[:MOST_ROWS]
    shown = [name for name in columns if name in rows and _has_values(rows[name])]
    content = {
        "rows": len(rows),
        "columns": [_pack_column(rows[name], columns[name]) for name in shown],
        "evidence": [packed for each in evidence if (packed := each.packed_for(rows))],
        "protein": protein,
        "narrows": narrows,
        "unlisted": unlisted,
    }
    return Browser(title, caption, content)


def group_numbers(
    rows: pd.DataFrame, points: pd.DataFrame, keys: Sequence[str]
) -> tuple[np.ndarray, np.ndarray]:
    """Number the keys in the order of `rows`, so that a cap falls on the last rows."""
    both = pd.concat([rows[list(keys)], points[list(keys)]])
    groups = both.groupby(list(keys), sort=False, dropna=False).ngroup().to_numpy()
    return groups[: len(rows)], groups[len(rows) :]


def pack(column: pd.Series, precision: str) -> dict[str, Any]:
    if pd.api.types.is_bool_dtype(column):
        column = column.map({True: "yes", False: "no"})
    if pd.api.types.is_numeric_dtype(column):
        return pack_numbers(column.to_numpy(float, na_value=np.nan), precision)
    codes, names = pd.factorize(column.astype("str").fillna(""))
    return {"names": names.tolist(), **pack_numbers(codes, "u1" if len(names) <= 256 else "u4")}


def pack_numbers(values: np.ndarray, kind: str) -> dict[str, Any]:
    return {"kind": kind, "bytes": base64.b64encode(values.astype(f"<{kind}").tobytes()).decode()}


def pack_offsets(sizes: np.ndarray) -> dict[str, Any]:
    return pack_numbers(np.concatenate([[0], np.cumsum(sizes)]), "u4")


def _pack_column(column: pd.Series, heading: str) -> dict[str, Any]:
    if heading.endswith("(%)"):
        column = (100 * column).round(1)
    packed = {"key": column.name, "heading": heading, **pack(column, "f8")}
    if "names" not in packed:
        values = column.to_numpy(float, na_value=np.nan)
        is_probability = str(column.name).endswith(("p_value", "q_value"))
        packed["format"] = asdict(NumberFormat.of(values, is_probability=is_probability))
    return packed


def _has_values(column: pd.Series) -> bool:
    if column.name == "contaminant":
        return bool(column.any())
    return bool((column.notna() & (column != "")).any())
