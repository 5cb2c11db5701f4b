"""Read the reports of Spectronaut, DIA-NN and Skyline."""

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
from pepcast.data.libraries.library import Fragments, Library
from pepcast.data.tables import mobility_columns
from pepcast.data.tables.programs import SKYLINE_PEPTIDE, SPECTRONAUT_PEPTIDE
from pepcast.data.tables.read import TableSource

SPECTRONAUT = {
    "peptide": SPECTRONAUT_PEPTIDE,
    "precursor": ["EG.PrecursorId"],
    "charge": ["FG.Charge"],
    "rt": ["EG.ApexRT", "EG.MeanApexRT"],
    "irt": ["EG.iRTEmpirical"],
    **mobility_columns.COLUMNS,
    "proteins": ["PG.ProteinGroups", "PG.ProteinAccessions"],
    "genes": ["PG.Genes"],
    "decoy": ["EG.IsDecoy"],
    "run": ["R.FileName", "R.Raw File Name", "R.Label"],
    "score": ["EG.Cscore"],
    "intensity": ["FG.Quantity"],
    "q_value": ["EG.Qvalue"],
    "pep": ["EG.PEP"],
    "ion": ["F.FrgIon"],
    "series": ["F.FrgType"],
    "number": ["F.FrgNum"],
    "fragment_charge": ["F.Charge", "F.FrgZ"],
    "loss": ["F.FrgLossType"],
    "area": ["F.PeakArea", "F.NormalizedPeakArea", "F.PeakHeight", "F.MeasuredRelativeIntensity"],
}
DIANN = {
    "peptide": ["Modified.Sequence"],
    "charge": ["Precursor.Charge"],
    "rt": ["RT"],
    "ion_mobility": ["IM"],
    "proteins": ["Protein.Ids", "Protein.Group"],
    "genes": ["Genes"],
    "decoy": ["Decoy"],
    "run": ["Run", "File.Name"],
    "score": ["CScore"],
    "intensity": ["Precursor.Quantity"],
    "run_q": ["Q.Value"],
    "global_q": ["Global.Q.Value"],
    "pep": ["PEP"],
    "ions": ["Fragment.Info"],
    "areas": ["Fragment.Quant.Raw"],
}
# Since version 1.9, each fragment has columns of its own. DIA-NN writes 12 unless told otherwise.
_DIANN_FRAGMENTS = [(f"Fr.{number}.Id", f"Fr.{number}.Quantity") for number in range(64)]
SKYLINE = {
    "peptide": SKYLINE_PEPTIDE,
    # These spell a precursor, with its isotope labels; the others spell only its peptide.
    "labelled": [name for name in SKYLINE_PEPTIDE if name.startswith("Modified")],
    "label_type": ["Isotope Label Type"],
    "charge": ["Precursor Charge"],
    "rt": ["Best Retention Time", "Peptide Retention Time", "Retention Time"],
    **mobility_columns.COLUMNS,
    "proteins": ["Protein Accession", "Protein Name", "Protein"],
    "genes": ["Protein Gene"],
    "decoy": ["Is Decoy"],
    "run": ["File Name", "Replicate Name", "Replicate"],
    "q_value": ["Detection Q Value", "annotation_QValue"],
    "ion": ["Fragment Ion"],
    "fragment_charge": ["Product Charge"],
    "area": ["Area"],
}


def read_spectronaut(source: TableSource) -> Library:
    """A report may have a row for each fragment, or repeat a precursor for each protein."""
    cells = Cells(source, SPECTRONAUT, ["peptide"])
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
    peaks = None
    if "area" in cells and ("ion" in cells or "number" in cells):
        peaks = labelled_fragments(_spectronaut_labels(cells), cells.numbers("area"))
    keys = ["run", "peptide", "charge", "decoy", "rt"]
    return _by_precursor(table, keys, peaks, "minutes" if in_minutes else "iRT")


def read_diann(source: TableSource) -> Library:
    numbered: dict[str, list[str]] = {name: [] for pair in _DIANN_FRAGMENTS for name in pair}
    cells = Cells(source, DIANN | numbered, ["peptide"])
    table = cells.entries(
        run=run_names(cells.text("run")),
        q_value=np.fmax(cells.numbers("run_q"), cells.numbers("global_q")),
    )
    if pairs := [(ion, area) for ion, area in _DIANN_FRAGMENTS if ion in cells and area in cells]:
        labels = np.column_stack([cells.text(ion).to_numpy(object) for ion, _ in pairs])
        areas = np.column_stack([cells.numbers(area) for _, area in pairs])
        peaks = labelled_fragments(pa.array(labels.ravel(), pa.large_string()), areas.ravel())
        return as_entries(table, (peaks, np.arange(len(table) + 1) * len(pairs)))
    if "ions" in cells and "areas" in cells:
        # y7^1/804.43;b3-noloss^1/286.14;
        return as_entries(table, listed_fragments(cells.text("ions"), cells.text("areas"), source))
    return as_entries(table)


def read_skyline(source: TableSource) -> Library:
    """A report has a row for each precursor in each run, or for each of its transitions."""
    cells = Cells(source, SKYLINE, ["peptide"])
    is_light = cells.text("label_type").str.lower().isin(["", "light"])
    has_times = "rt" in cells and not np.isnan(cells.numbers("rt")).all()
    problems = np.select(
        [~is_light & ("labelled" not in cells), np.isnan(cells.numbers("rt")) & has_times],
        ["its label is not written; export Modified Sequence", "no peak in this run"],
        "",
    )
    proteins = cells.text("proteins")
    # OpenSWATH's libraries name a group 2/P1/P2.
    counted = proteins.str.replace(r"^\d+/", "", regex=True).str.replace("/", ";")
    table = cells.entries(
        proteins=proteins.mask(proteins.str.match(r"\d+/"), counted),
        run=run_names(cells.text("run")),
        problem=problems,
    )
    peaks = None
    if "ion" in cells and "area" in cells:
        # A loss is written y7 -98, or y7 -18.
        ion = cells.text("ion").str.replace(r" |\.\d*$", "", regex=True)
        labels = ion + ("^" + cells.text("fragment_charge").str.slice(0, 1)).str.rstrip("^")
        peaks = labelled_fragments(
            pa.array(labels.to_numpy(object), pa.large_string()), cells.numbers("area")
        )
    return _by_precursor(table, ["run", "peptide", "charge", "decoy", "problem"], peaks, "minutes")


def _by_precursor(
    table: pd.DataFrame, keys: list[str], peaks: Fragments | None, rt_scale: str
) -> Library:
    """Join the rows that agree in `keys`; each row has one of the `peaks`."""
    present = table.columns.intersection(keys).tolist()
    precursor = table.groupby(present, sort=False, dropna=False).ngroup().to_numpy()
    order = np.argsort(precursor, kind="stable")
    offsets = ragged.offsets_from_lengths(np.bincount(precursor))
    fragments = None if peaks is None else (peaks.take(order), offsets)
    return as_entries(table.iloc[order[offsets[:-1]]], fragments, rt_scale)


def _spectronaut_labels(cells: Cells) -> pa.Array:
    ion = cells.text("ion") if "ion" in cells else cells.text("series") + cells.text("number")
    loss = ("-" + cells.text("loss").str.replace(r"\W", "", regex=True)).str.rstrip("-")
    charge = ("^" + cells.text("fragment_charge").str.slice(0, 1)).str.rstrip("^")
    return pa.array((ion + loss + charge).to_numpy(object), pa.large_string())
