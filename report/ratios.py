"""The ratios between the channels of labelled runs."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from pepcast.report.axes import axis_around
from pepcast.report.blocks import Block, Figure, Panel, Table
from pepcast.report.browser import browser
from pepcast.report.chart import colour, histogram
from pepcast.report.details import Details
from pepcast.report.levels import Levels
from pepcast.report.run_names import named_runs, short_names

_MOST_RUNS_OVERLAID = 6


def _measured(ratios: pd.DataFrame) -> pd.DataFrame:
    """With `log2`, and the `pair` of channels."""
    ratios = ratios[ratios["ratio"].between(0, np.inf, "neither")]
    pair = (
        ratios["channel"] + " / " + ratios["reference"] if "channel" in ratios else "heavy / light"
    )
    return ratios.assign(log2=np.log2(ratios["ratio"].astype(float)), pair=pair)


def _distributions(ratios: pd.DataFrame, counted: str) -> Iterator[Block]:
    ratios = _measured(ratios)
    if ratios.empty:
        return
    each = ratios.groupby(["run", "pair"])["log2"].agg(["size", "median", "std"]).reset_index()
    each.columns = pd.Index(["Run", "Channels", counted, "Median log2 ratio", "SD"])
    yield Table.of(f"Ratios of {counted.lower()}", each, "As measured, with no normalisation.")
    for pair, rows in ratios.groupby("pair", sort=False):
        yield _histogram(rows, str(pair), counted)


def _histogram(ratios: pd.DataFrame, pair: str, counted: str) -> Figure:
    runs = dict(iter(ratios.groupby("run")["log2"]))
    if len(runs) > _MOST_RUNS_OVERLAID:
        runs = {"all runs": ratios["log2"]}
    labels = zip(short_names(list(runs)), runs.values(), strict=True)
    series = {label: (values, colour(index)) for index, (label, values) in enumerate(labels)}
    reach = max(ratios["log2"].abs().quantile(0.99), 1.0)
    chart = histogram(axis_around(f"log2 ({pair})", [-reach, reach]), counted, series)
    chart.guide((0, 0), (0, chart.y.high))
    return chart.figure(f"{counted}: {pair}", "The dashed line is 1:1.")


def _proteins(details: Details) -> Iterator[Block]:
    ratios = _measured(details.of_the_proteins(details.table("protein_ratios"), "proteins"))
    if ratios.empty:
        return
    keys = ["pair", "proteins"]
    figures = {"genes": "first", "run": "count", "precursors": "max", "log2": "median"}
    rows = ratios.groupby(keys).agg(figures).reset_index()
    headings = {"proteins": "Protein group", "genes": "Genes", "pair": "Channels", "run": "Runs"}
    headings |= {"precursors": "Precursors", "log2": "Median log2 ratio"}
    runs = named_runs([row["run"] for row in details.searched_runs])
    levels = Levels(ratios.assign(intensity=ratios["ratio"]), keys, runs, measure="ratio")
    yield browser(
        "Protein ratios",
        "protein_ratios.tsv has each run's. A median over runs does not undo a label swap.",
        rows.sort_values("precursors", ascending=False, kind="stable"),
        headings,
        [levels] if len(runs) > 1 else [],
        protein="proteins",
    )


PANELS = (
    Panel("Ratios", partial(_distributions, counted="Proteins"), ["protein_ratios"]),
    Panel("Ratios", partial(_distributions, counted="Precursors"), ["silac"]),
    Panel("Ratios", _proteins, ["protein_ratios"], of_proteins=True),
)
