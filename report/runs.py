"""A row for each run of a search, to show which one was bad, and why."""

from collections.abc import Iterator
from html import escape
from typing import Any

import numpy as np
import pandas as pd
from markupsafe import Markup

from pepcast.report.blocks import Block, Panel, Table
from pepcast.report.chart import BLUE, GREY
from pepcast.report.details import Details

_FIGURES = {
    "precursors": "Precursors",
    "peptides": "Peptides",
    "proteins": "Proteins",
    "mass_offset_ppm": "Mass error (ppm)",
    "peak_width_seconds": "Peak width (s)",
    "points_per_peak": "Points across a peak",
    "signal": "Signal",
}
_OVER_TIME = {"signal": ("Signal over time", GREY), "hits": ("Hits over time", BLUE)}
_WIDTH, _HEIGHT = 120, 26


def _run_table(details: Details) -> Iterator[Block]:
    runs = details.record["summary"].get("runs")
    is_search = details.record["command"].startswith("search")
    if details.proteins is not None or not is_search or not isinstance(runs, list):
        return
    figures = [key for key in _FIGURES if any(row.get(key) is not None for row in runs)]
    header = ["Run", *(_FIGURES[key] for key in figures)]
    rows: list[list[Any]] = [[row["run"], *map(row.get, figures)] for row in runs]
    caption = "Mass error is as measured, before correction. Peak width is at half height."
    if "points_per_peak" in figures:
        is_ms1 = details.record["command"] == "search ms1"
        caption += f" Points are counted within {'that width' if is_ms1 else 'the bounds'}."
    timeline = details.table("timeline").dropna()
    if len(timeline):
        span = timeline["rt"].min(), timeline["rt"].max()
        of_run = dict(iter(timeline.groupby("run")))
        for column, (heading, tint) in _OVER_TIME.items():
            header.append(heading)
            tallest = timeline[column].max()
            for row in rows:
                row.append(_sparkline(of_run.get(row[0]), column, span, tallest, tint))
        caption += f" The curves share their scales, from {span[0]:.1f} to {span[1]:.1f} min."
    flagged = [number for number, row in enumerate(runs) if row.get("flags")]
    if flagged:
        header.append("Unlike the others")
        for row, run in zip(rows, runs, strict=True):
            row.append("; ".join(run.get("flags", [])))
    yield Table("Each run", header, rows, caption, flagged)


def _sparkline(
    timeline: pd.DataFrame | None, column: str, span: tuple[float, float], tallest: float, tint: str
) -> Markup | None:
    if timeline is None:
        return None
    across = _WIDTH * (timeline["rt"].to_numpy(float) - span[0]) / (span[1] - span[0] or 1)
    down = _HEIGHT * (1 - timeline[column].to_numpy(float) / (tallest or 1))
    across, down = np.pad(across, 1, "edge"), np.pad(down, 1, constant_values=_HEIGHT)
    points = " ".join(f"{x:.0f} {y:.1f}" for x, y in zip(across, down, strict=True))
    return Markup(
        f'<svg class="spark" viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img" '
        f'aria-label="{escape(column)} over time"><path fill="{tint}" d="M{points}"/></svg>'
    )


PANELS = (Panel("Runs", _run_table, [], streams=True),)
