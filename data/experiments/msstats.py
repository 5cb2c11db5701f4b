"""The long table that MSstats' `dataProcess` takes."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pepcast.data.experiments.design import Design
from pepcast.data.experiments.intensities import Ions

_ROWS_AT_ONCE = 500_000


def msstats_blocks(ions: Ions, design: Design) -> Iterator[pd.DataFrame]:
    """Its ten columns, with a row for every ion and run; a missing intensity is blank.

    MSstats takes a BioReplicate that recurs in several conditions for one subject.
    """
    table, subjects = ions.table, design.table["subject"]
    # A feature may occur once in a run, but FAIMS voltages and ICan's frames repeat a precursor.
    repeat = table.groupby(["peptide", "charge"]).cumcount()
    features = pd.DataFrame(
        {
            "ProteinName": table["proteins"],
            "PeptideSequence": table["peptide"],
            "PrecursorCharge": table["charge"].astype("Int64").mask(table["charge"] == 0),
            "FragmentIon": ("ion" + (repeat + 1).astype("str")).where(repeat > 0, "NA"),
            "ProductCharge": "NA",
            "IsotopeLabelType": "L",
        }
    )
    runs = pd.DataFrame(
        {
            "Condition": design.conditions,
            "BioReplicate": subjects.where(subjects != "", design.table["run"]),
            "Run": design.runs,
        }
    ).astype("category")
    step = max(_ROWS_AT_ONCE // len(runs), 1)
    for start in range(0, len(ions), step):
        intensity = ions.intensity[start : start + step]
        rows, columns = np.divmod(np.arange(intensity.size), len(runs))
        own = features.iloc[start : start + step].astype("category")
        parts = (own.iloc[rows].reset_index(drop=True), runs.iloc[columns].reset_index(drop=True))
        yield pd.concat(parts, axis=1).assign(Intensity=intensity.ravel())
