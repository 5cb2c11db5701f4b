"""Pack a table, and the points behind its rows, for the page's script to search and plot."""

import base64
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pepcast.report.blocks import Browser

# These keep a cohort's page to a few megabytes; the result tables hold everything.
MOST_ROWS = 20_000
MOST_POINTS = 200_000

_PLOT_COLUMNS = {
    "chromatogram": ["trace", "rt", "intensity"],
    "mirror": ["label", "mz", "observed", "predicted"],
    "runs": ["run", "condition", "intensity"],
}


@dataclass
class Evidence:
    """Points for a plot of plots.js. `keys` are the columns that tie a point to its row."""

    plot: str
    points: pd.DataFrame
    keys: Sequence[str]


def browser(
    title: str,
    caption: str,
    rows: pd.DataFrame,
    columns: Mapping[str, str],
    evidence: Sequence[Evidence] = (),
) -> Browser:
    """Show {column: heading} of `rows`, which come best first. Empty columns are left out."""
    if len(rows) >= MOST_ROWS:
        caption += f" This page holds only the first {MOST_ROWS:,} rows."
        rows = rows.iloc[:MOST_ROWS]
    shown = [name for name in columns if name in rows and _has_values(rows[name])]
    content = {
        "rows": len(rows),
        "columns": [{"heading": columns[name], **_pack(rows[name], "f8")} for name in shown],
        "evidence": [_pack_evidence(rows, each) for each in evidence if len(each.points)],
    }
    return Browser(title, caption, content)


def _has_values(column: pd.Series) -> bool:
    return bool((column.notna() & (column != "")).any())


def _pack_evidence(rows: pd.DataFrame, evidence: Evidence) -> dict[str, Any]:
    """Row i's points are those from offsets[groups[i]] to offsets[groups[i] + 1]."""
    keys = list(evidence.keys)
    both = pd.concat([rows[keys], evidence.points[keys]])
    # Numbered in order of appearance, so the cap falls on the last rows.
    groups = both.groupby(keys, sort=False, dropna=False).ngroup().to_numpy()
    of_row, of_point = groups[: len(rows)], groups[len(rows) :]
    sizes = np.bincount(of_point, minlength=len(rows))[: of_row.max(initial=-1) + 1]
    sizes[np.cumsum(sizes) > MOST_POINTS] = 0
    points = evidence.points.iloc[np.argsort(of_point, kind="stable")[: sizes.sum()]]
    return {
        "plot": evidence.plot,
        "groups": _pack_numbers(of_row, "u4"),
        "offsets": _pack_numbers(np.concatenate([[0], np.cumsum(sizes)]), "u4"),
        "columns": {name: _pack(points[name], "f4") for name in _PLOT_COLUMNS[evidence.plot]},
    }


def _pack(column: pd.Series, precision: str) -> dict[str, Any]:
    if pd.api.types.is_bool_dtype(column):
        column = column.map({True: "yes", False: "no"})
    if pd.api.types.is_numeric_dtype(column):
        return _pack_numbers(column.to_numpy(float, na_value=np.nan), precision)
    codes, names = pd.factorize(column.astype("str").fillna(""))
    return {"names": names.tolist(), **_pack_numbers(codes, "u1" if len(names) <= 256 else "u4")}


def _pack_numbers(values: np.ndarray, kind: str) -> dict[str, Any]:
    return {"kind": kind, "bytes": base64.b64encode(values.astype(f"<{kind}").tobytes()).decode()}
