"""Align runs, and lay frames on their identifications."""

import pandas as pd

from pepcast.data.experiments.design import Design
from pepcast.quant.ican.alignment import UNCHANGED, Alignment, align
from pepcast.runtime import ledger


def align_runs(landmarks: list[pd.DataFrame], reference: int, design: Design) -> list[Alignment]:
    alignments = []
    for place, marks in enumerate(landmarks):
        alignment = None if place == reference else align(marks, landmarks[reference])
        if alignment is None and place != reference:
            ledger.warn(
                f"{design.runs[place]} shares too few features with {design.runs[reference]} to "
                "be aligned, and keeps its own times. Check that the samples and gradients match."
            )
        unaligned = Alignment(UNCHANGED, pd.DataFrame({"rt": [], "reference_rt": []}))
        alignments.append(alignment or unaligned)
    return alignments
