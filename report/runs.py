"""A search's runs in the order of acquisition, to show which one was bad, and why."""

from collections.abc import Iterator
from html import escape

import numpy as np
import pandas as pd
from markupsafe import Markup

from pepcast.report.axes import axis_around, axis_between, axis_from_zero
from pepcast.report.blocks import Block, Figure, Panel, Table
from pepcast.report.chart import BLUE, GREY, ORANGE, Chart
from pepcast.report.details import Details, as_frame
from pepcast.report.hit_evidence import PRECURSOR
from pepcast.report.run_names import abbreviated

_FIGURES = {
    "acquired": "Acquired",
    "precursors": "Precursors",
    "peptides": "Peptides",
    "proteins": "Proteins",
    "mass_offset_ppm": "Mass error (ppm)",
    "peak_width_seconds": "Peak width (s)",
    "points_per_peak": "Points per peak",
    "drift": "Time drift (s)",
    "signal": "Signal",
    "contaminant_share": "Contaminants (%)",
}
# An axis about zero reaches at least this far, so that noise does not look like a drift.
_LEAST_REACH = {"mass_offset_ppm": 2.0, "drift": 5.0}
_FEWEST_RUNS_PLOTTED = 3
_PEPTIDES_FOR_DRIFT = 2_000
_OVER_TIME = {"signal": ("Signal over time", GREY), "hits": ("Hits over time", BLUE)}
_WIDTH, _HEIGHT = 120, 26


def _runs(details: Details) -> Iterator[Block]:
    if not details.searched_runs:
        return
    runs = pd.DataFrame(details.searched_runs)
    runs["flags"] = ["; ".join(row.get("flags", [])) for row in details.searched_runs]
    if len(runs) > 1 and not details.is_infusion:
        runs["drift"] = runs["run"].map(_time_drifts(details)).astype(float).round(1) + 0.0
    runs = runs.dropna(axis=1, how="all")
    if "contaminant_share" in runs:
        runs["contaminant_share"] = (100 * runs["contaminant_share"]).round(2)
    is_dated = "acquired" in runs and bool(runs["acquired"].notna().all())
    if is_dated:
        runs = runs.sort_values("acquired", kind="stable", ignore_index=True)
    yield _run_table(runs, details)
    if len(runs) >= _FEWEST_RUNS_PLOTTED:
        hits = "precursors" if "precursors" in runs else "proteins"
        for column in (hits, "mass_offset_ppm", "peak_width_seconds", "drift", "contaminant_share"):
            if column in runs:
                yield _trend(runs, column, is_dated=is_dated)
        if not is_dated:
            yield "The runs are in the order given: not every file says when it was acquired."


def _time_drifts(details: Details) -> pd.Series:
    """The seconds by which each run's precursors elute later than they usually do."""
    fullest = max(details.row_groups("hits", ["peptide"]), key=len, default=None)
    if fullest is None:
        return pd.Series(dtype=float)
    peptides = as_frame([fullest])["peptide"].iloc[:: len(fullest) // _PEPTIDES_FOR_DRIFT + 1]
    parts = details.row_groups("hits", ["run", *PRECURSOR, "rt"], where=("peptide", peptides))
    hits = as_frame(list(parts))
    if hits.empty:
        return pd.Series(dtype=float)
    times = hits.groupby(PRECURSOR)["rt"]
    later = (hits["rt"] - times.transform("median")).where(times.transform("count") > 1)
    # A median would move in steps of a whole cycle.
    of_run = (60 * later).groupby(hits["run"])
    return of_run.agg(lambda seconds: seconds.clip(*seconds.quantile([0.1, 0.9])).mean())


def _run_table(runs: pd.DataFrame, details: Details) -> Table:
    headings = {"run": "Run"} | {key: text for key, text in _FIGURES.items() if key in runs}
    table = runs[list(headings)].rename(columns=headings)
    table["Run"] = pd.Series(abbreviated(runs["run"].tolist()), dtype=object)
    if "acquired" in runs:
        table["Acquired"] = runs["acquired"].str[: len("2024-05-18 06:16")]
    caption = "Mass error is as measured, before correction."
    if "peak_width_seconds" in runs:
        caption += " Peak width is at half height."
    if "points_per_peak" in runs:
        is_ms1 = details.record["command"] == "search ms1"
        caption += f" Points are counted within {'that width' if is_ms1 else 'the bounds'}."
    if "drift" in runs:
        caption += " Drift is how much later the same precursors elute than in the median run."
    if "contaminant_share" in runs:
        caption += " Contaminants are a share of the identified signal."
    if "channels" in runs:
        caption += " A run's counts are summed over its channels."
        channels = pd.DataFrame(runs["channels"].tolist())
        table[[f"Precursors, {name}" for name in channels]] = channels
    timeline = details.table("timeline").dropna()
    if len(timeline):
        span = timeline["rt"].min(), timeline["rt"].max()
        of_run = dict(iter(timeline.groupby("run")))
        for column, (heading, tint) in _OVER_TIME.items():
            tallest = timeline[column].max()
            lines = [
                _sparkline(of_run.get(run), column, span, tallest, tint) for run in runs["run"]
            ]
            table[heading] = pd.Series(lines, dtype=object)
        caption += f" The curves share their scales, from {span[0]:.1f} to {span[1]:.1f} min."
    if runs["flags"].any():
        table["Flagged for"] = runs["flags"]
    return Table.of("Each run", table, caption, runs["flags"] != "")


def _trend(runs: pd.DataFrame, column: str, *, is_dated: bool) -> Figure:
    heading, values, order = _FIGURES[column], runs[column].astype(float), runs.index + 1
    y = axis_from_zero(heading, values)
    if reach := _LEAST_REACH.get(column):
        y = axis_around(heading, values, [-reach, reach])
    name = "Run, in the order of acquisition" if is_dated else "Run, in the order given"
    chart = Chart(axis_between(name, 0.5, len(runs) + 0.5, whole=True), y)
    chart.guide((chart.x.low, chart.x.high), [values.median()] * 2)
    chart.line(order, values, GREY)
    names = runs["run"] + ", " + runs["acquired"] if is_dated else runs["run"]
    flagged = runs["flags"] != ""
    chart.markers(order[~flagged], values[~flagged], names[~flagged], BLUE, radius=4)
    if flagged.any():
        chart.markers(order[flagged], values[flagged], names[flagged], ORANGE, "flagged", radius=4)
    return chart.figure(
        f"{heading.partition(' (')[0]} by run", "Point at a run for its name. Dashed: the median."
    )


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


PANELS = (Panel("Runs", _runs, [], streams=True),)
