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
    table = ions.table
    # A feature may occur once in a run, but FAIMS voltages and ICan's frames repeat a precursor.
    repeat = table.groupby(["peptide", "charge"]).cumcount()
    features = pd.DataFrame(
        {
            "ProteinName": table["proteins"],
            "PeptideSequence": table["peptide"],
            "PrecursorCharge": table["charge"].astype("Int64").mask(table["charge"] == 0),
            "FragmentIon": ("ion" + (repeat + 1).astype("str")).where(repeat > 0, "NA"),
            "ProductCharge": "NA",
        }
    )
    runs = _runs(design).astype("category")
    step = max(_ROWS_AT_ONCE // len(runs), 1)
    for start in range(0, len(ions), step):
        intensity = ions.intensity[start : start + step]
        rows, columns = np.divmod(np.arange(intensity.size), len(runs))
        own = features.iloc[start : start + step].astype("category")
        parts = (own.iloc[rows].reset_index(drop=True), runs.iloc[columns].reset_index(drop=True))
        yield pd.concat(parts, axis=1).assign(Intensity=intensity.ravel())


def _runs(design: Design) -> pd.DataFrame:
    """To MSstats, H is the standard in the run of one sample, L. So channels that are compared
    are runs of their own, and their real run pairs them as a subject does."""
    table = design.table
    is_heavy = table["is_reference"]
    if not design.has_tests and (table["file"].value_counts() == 2).all():
        is_heavy = table["file"].duplicated()
    samples = table[~is_heavy]
    subjects = table["file"] if design.blocks_runs else table["run"]
    runs = pd.DataFrame(
        {
            "IsotopeLabelType": np.where(is_heavy, "H", "L"),
            "Condition": table["condition"],
            "BioReplicate": design.subjects.where(design.subjects != "", subjects),
            "Run": table["run"],
        }
    )
    if is_heavy.any():
        own = pd.Series(samples.index, samples["file"])[table["file"]].to_numpy()
        runs = runs.iloc[own].set_axis(runs.index).assign(IsotopeLabelType=runs["IsotopeLabelType"])
        runs["Run"] = table["file"]
    return runs
