"""Read the PSM tables of Sage, ProteinPilot and Proteome Discoverer."""

import numpy as np
import pandas as pd

from pepcast.data.files import file_stem
from pepcast.data.identifications.entries import Cells, as_entries, run_names
from pepcast.data.libraries.library import Library
from pepcast.data.tables.read import TableSource, flags, source_name

_SAGE = {
    "peptide": ["peptide"],
    "charge": ["charge"],
    "mass": ["calcmass"],
    "rt": ["rt"],
    "ion_mobility": ["ion_mobility"],
    "proteins": ["proteins"],
    "label": ["label"],
    "is_decoy": ["is_decoy"],
    "run": ["filename"],
    "spectrum": ["scannr"],
    "rank": ["rank"],
    "score": ["sage_discriminant_score", "hyperscore"],
    "q_value": ["spectrum_q"],
    "log_pep": ["posterior_error"],
}
_PROTEINPILOT = {
    "peptide": ["Sequence"],
    "modifications": ["Modifications"],
    "charge": ["Theor z", "Prec z", "Obs z"],
    "mass": ["Theor MW"],
    "rt": ["Acq Time", "Time"],
    "proteins": ["Accessions"],
    "locus": ["Spectrum"],
    "score": ["Sc"],
    "confidence": ["Conf"],
}
_DISCOVERER = {
    "peptide": ["Sequence", "Annotated Sequence"],
    "modifications": ["Modifications"],
    "charge": [
        "Charge", "Charge (by Search Engine): Sequest HT", "Charge (by Search Engine): Mascot",
    ],
    "rt": [
        "RT [min]", "RT in min", "Top Apex RT [min]", "RT [min] (by Search Engine): Sequest HT",
        "RT [min] (by Search Engine): Mascot",
    ],
    "proteins": ["Protein Accessions", "Master Protein Accessions", "Protein Group Accessions"],
    "contaminant": ["Contaminant"],
    "run": ["Spectrum File"],
    "scan": ["First Scan"],
    "rank": ["Rank"],
    "score": ["XCorr", "Ions Score"],
    "q_value": ["Percolator q-Value", "Qvality q-value", "q-Value"],
    "pep": ["Percolator PEP", "Qvality PEP", "PEP"],
    "confidence": ["Confidence"],
}  # fmt: skip


def read_sage(source: TableSource) -> Library:
    cells = Cells(source, _SAGE, ["peptide"])
    # A target is labelled 1 and a decoy -1; in Parquet there is a flag instead.
    decoy = (cells.numbers("label") != 1) if "label" in cells else flags(cells.text("is_decoy"))
    table = cells.entries(
        decoy=decoy,
        run=run_names(cells.text("run")),
        pep=10 ** np.minimum(cells.numbers("log_pep"), 0),
    )
    return as_entries(table)


def read_proteinpilot(source: TableSource) -> Library:
    cells = Cells(source, _PROTEINPILOT, ["peptide"])
    confidence = pd.Series(cells.numbers("confidence"))
    # file.sample.period.cycle.experiment
    locus = cells.text("locus")
    file = locus.str.extract(r"^(\d+)\.")[0].fillna("1")
    hypotheses = confidence.groupby(locus.to_numpy()).rank(method="first", ascending=False)
    table = cells.entries(
        **cells.peptides(),
        run=file_stem(source_name(source)) + "#" + file,
        spectrum=locus.str.replace(
            r"^\d+\.(\d+)\.(\d+)\.(\d+)\.(\d+)$",
            r"sample=\1 period=\2 cycle=\3 experiment=\4",
            regex=True,
        ),
        rank=np.where(locus == "", 1, hypotheses),
        pep=1 - confidence.to_numpy() / 100,
    )
    return as_entries(table)


def read_discoverer(source: TableSource) -> Library:
    """An export of the PSMs, or of the peptide groups."""
    cells = Cells(source, _DISCOVERER, ["peptide"])
    table = cells.entries(**cells.peptides(), run=run_names(cells.text("run")))
    if "q_value" not in cells and "pep" not in cells:
        doubtful = cells.text("confidence").str.lower().isin(["medium", "low"])
        table.loc[doubtful, "problem"] = "below the search's own threshold"
    return as_entries(table)
