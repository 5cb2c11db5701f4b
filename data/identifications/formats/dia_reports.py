"""Read the reports of Spectronaut and DIA-NN."""

import numpy as np
import pandas as pd
import pyarrow as pa

from pepcast.data import ragged
from pepcast.data.identifications.entries import (
    Cells,
    as_entries,
    labelled_fragments,
    listed_fragments,
    run_names,
)
from pepcast.data.libraries.library import Library
from pepcast.data.tables.read import TableSource

SPECTRONAUT_PEPTIDE = [
    "FG.LabeledSequence", "EG.ModifiedPeptide", "EG.ModifiedSequence", "EG.PrecursorId",
    "PEP.StrippedSequence",
]  # fmt: skip
_SPECTRONAUT = {
    "peptide": SPECTRONAUT_PEPTIDE,
    "precursor": ["EG.PrecursorId"],
    "charge": ["FG.Charge"],
    "rt": ["EG.ApexRT", "EG.MeanApexRT"],
    "irt": ["EG.iRTEmpirical"],
    "proteins": ["PG.ProteinGroups", "PG.ProteinAccessions"],
    "genes": ["PG.Genes"],
    "decoy": ["EG.IsDecoy"],
    "run": ["R.FileName", "R.Raw File Name", "R.Label"],
    "score": ["EG.Cscore"],
    "q_value": ["EG.Qvalue"],
    "pep": ["EG.PEP"],
    "ion": ["F.FrgIon"],
    "series": ["F.FrgType"],
    "number": ["F.FrgNum"],
    "fragment_charge": ["F.Charge", "F.FrgZ"],
    "loss": ["F.FrgLossType"],
    "area": ["F.PeakArea", "F.NormalizedPeakArea", "F.PeakHeight", "F.MeasuredRelativeIntensity"],
}
_DIANN = {
    "peptide": ["Modified.Sequence"],
    "charge": ["Precursor.Charge"],
    "rt": ["RT"],
    "proteins": ["Protein.Ids", "Protein.Group"],
    "genes": ["Genes"],
    "decoy": ["Decoy"],
    "run": ["Run", "File.Name"],
    "score": ["CScore"],
    "run_q": ["Q.Value"],
    "global_q": ["Global.Q.Value"],
    "pep": ["PEP"],
    "ions": ["Fragment.Info"],
    "areas": ["Fragment.Quant.Raw"],
}


def read_spectronaut(source: TableSource) -> Library:
    """A report may have a row for each fragment, or repeat a precursor for each protein."""
    cells = Cells(source, _SPECTRONAUT, ["peptide"])
    in_minutes = "rt" in cells or "irt" not in cells
    # A precursor's id ends in its charge: _PEPTIDEK_.2
    peptide = cells.text("peptide").str.replace(r"\.\d\d?$", "", regex=True)
    suffix = pd.to_numeric(cells.text("precursor").str.extract(r"\.(\d\d?)$")[0])
    table = cells.entries(
        peptide=peptide.str.replace("\u00a0", " "),
        charge=cells.numbers("charge") if "charge" in cells else suffix,
        rt=cells.numbers("rt" if in_minutes else "irt"),
        run=run_names(cells.text("run")),
        # An imputed precursor has none.
        q_value=np.nan_to_num(cells.numbers("q_value"), nan=1) if "q_value" in cells else np.nan,
    )
    keys = table.columns.intersection(["run", "peptide", "charge", "decoy", "rt"]).tolist()
    precursor = table.groupby(keys, sort=False, dropna=False).ngroup().to_numpy()
    order = np.argsort(precursor, kind="stable")
    offsets = ragged.offsets_from_lengths(np.bincount(precursor))
    fragments = None
    if "area" in cells and ("ion" in cells or "number" in cells):
        peaks = labelled_fragments(_spectronaut_labels(cells), cells.numbers("area"))
        fragments = peaks.take(order), offsets
    return as_entries(
        table.iloc[order[offsets[:-1]]], fragments, "minutes" if in_minutes else "iRT"
    )


def read_diann(source: TableSource) -> Library:
    cells = Cells(source, _DIANN, ["peptide"])
    table = cells.entries(
        run=run_names(cells.text("run")),
        q_value=np.fmax(cells.numbers("run_q"), cells.numbers("global_q")),
    )
    if "ions" not in cells or "areas" not in cells:
        return as_entries(table)
    # y7^1/804.43;b3-noloss^1/286.14;
    labels = cells.text("ions").str.replace(r"/[^;]*", "", regex=True)
    return as_entries(table, listed_fragments(labels, cells.text("areas"), source))


def _spectronaut_labels(cells: Cells) -> pa.Array:
    ion = cells.text("ion") if "ion" in cells else cells.text("series") + cells.text("number")
    loss = ("-" + cells.text("loss").str.replace(r"\W", "", regex=True)).str.rstrip("-")
    charge = ("^" + cells.text("fragment_charge").str.slice(0, 1)).str.rstrip("^")
    return pa.array((ion + loss + charge).to_numpy(object), pa.large_string())
