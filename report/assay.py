"""An assay: which proteins fell short, how many targets elute at once, and why each was chosen."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pepcast.report.axes import axis_around, axis_from_zero
from pepcast.report.blocks import Block, Panel, Table
from pepcast.report.browser import browser
from pepcast.report.chart import BLUE, ORANGE, Chart

_TIME_LABELS = {"minutes": "Retention time (min)", "iRT": "Retention time (iRT)"}


def _proteins(proteins: pd.DataFrame) -> Iterator[Block]:
    short = proteins[proteins["shortfall"] != ""].sort_values("peptides", kind="stable")
    if short.empty:
        yield "Every protein has all its peptides."
        return
    yield Table(
        "Proteins that fell short",
        ["Protein", "Gene", "Peptides", "Why"],
        short[["proteins", "genes", "peptides", "shortfall"]].to_numpy().tolist(),
        "Those with no peptide at all are marked.",
        flagged=np.flatnonzero(short["peptides"] == 0).tolist(),
    )


def _schedule(schedule: pd.DataFrame, peptides: pd.DataFrame) -> Iterator[Block]:
    scale, counts = schedule["scale"].iloc[0], schedule["precursors"].to_numpy()
    time = axis_around(_TIME_LABELS.get(scale, "Retention time"), schedule["rt"])
    chart = Chart(time, axis_from_zero("Precursors", counts, whole=True))
    chart.steps(schedule["rt"], counts[:-1], BLUE, "")
    yield chart.figure(
        "Targets at once",
        f"Light and heavy precursors whose windows, {schedule['window'].iloc[0]:.3g} wide, are "
        f"open: at most {counts.max():,}. The cycle time is this number times the time of a scan.",
    )
    chart = Chart(time, axis_around("Precursor m/z", peptides["mz"]))
    seen = peptides["identifications"] > 0
    for rows, colour, label in ((~seen, BLUE, "predicted"), (seen, ORANGE, "identified")):
        if rows.any():
            part = peptides[rows]
            names = part["peptide"] + ", " + part["proteins"]
            chart.markers(part["rt"], part["mz"], names, colour, label)
    yield chart.figure("Targets in time and m/z", "Point at a target for its name.")


def _peptides(peptides: pd.DataFrame, fragments: pd.DataFrame) -> Iterator[Block]:
    def listed(marked: pd.Series) -> pd.Series:
        labels = fragments[marked].groupby("peptide")["label"].agg(" ".join)
        return labels.reindex(peptides["peptide"], fill_value="").set_axis(peptides.index)

    chosen, shared = fragments["is_transition"], fragments["is_shared"]
    rows = peptides.assign(
        chosen=listed(chosen), shared=listed(chosen & shared), avoided=listed(~chosen & shared)
    )
    columns = {
        "proteins": "Protein",
        "genes": "Gene",
        "peptide": "Peptide",
        "charge": "Charge",
        "identifications": "Times identified",
        "cleavage_probability": "Chance of cleavage",
        "detectability": "Chance to be seen",
        "liabilities": "Liabilities",
        "chosen": "Transitions",
        "shared": "Shared",
        "avoided": "Avoided",
    }
    caption = (
        "Why each was chosen: it is unique in the FASTA, and its protein's best by these figures, "
        "identified ones first. A fragment is avoided if a neighbour in m/z and time has one at "
        "the same m/z, unless fewer than three transitions would be left."
    )
    yield browser("Peptides", caption, rows, columns)


PANELS = (
    Panel("Proteins of the assay", _proteins, ["assay_proteins"]),
    Panel("Schedule", _schedule, ["assay_schedule", "assay_peptides"]),
    Panel("Peptides and transitions", _peptides, ["assay_peptides", "assay_fragments"]),
)
