"""Read MetaMorpheus' .psmtsv. Bars separate the readings of an ambiguous match."""

import numpy as np
import pandas as pd

from pepcast.data.identifications.entries import Cells, as_entries, listed_fragments, run_names
from pepcast.data.libraries.library import Library
from pepcast.data.tables.read import TableSource, numbers

_COLUMNS = {
    "peptide": ["Full Sequence"],
    "charge": ["Precursor Charge"],
    "masses": ["Peptide Monoisotopic Mass", "Monoisotopic Mass"],
    "rt": ["Scan Retention Time"],
    "ion_mobility": ["1/K0"],
    "proteins": ["Protein Accession", "Accession"],
    "genes": ["Gene Name"],
    "label": ["Decoy/Contaminant/Target"],
    "run": ["File Name"],
    "scan": ["Scan Number"],
    "score": ["Score"],
    "q_value": ["QValue"],
    "pep": ["PEP"],
    "peaks": ["Matched Ion Intensities"],
}
# [Common Variable:Oxidation on M]; a name may hold brackets, as Fe[III] does.
_TAG = r"\[[^\[\]:]*:((?:[^\[\]]|\[[^\[\]]*\])*?) on [^\[\]]*\]"
# MetaMorpheus' own names and UniProt's, as Unimod's.
_NAMES = {
    r"Phospho(serine|threonine|tyrosine)": "Phospho",
    r"N\d?-acetyl[a-z]+": "Acetyl",
    r"(N6|Omega-N)-methyl[a-z]+|Methylation": "Methyl",
    r"N6,N6-dimethyllysine|A?[sS]ymmetric dimethylarginine|Dimethylation": "Dimethyl",
    r"N6,N6,N6-trimethyllysine|Trimethylation": "Trimethyl",
    r"N6-succinyllysine|Succinylation": "Succinyl",
    r"Hydroxylation|\d-hydroxy[a-z]+": "Oxidation",
    r"Citrullin(e|ation)": "Deamidated",
    r"Ammonia loss": "Ammonia-loss",
    r"Water Loss": "Dehydrated",
    r"TMT6-plex|TMT1[01]": "TMT6plex",
    r"TMT1[68]": "TMTpro",
}


def read_metamorpheus(source: TableSource) -> Library:
    cells = Cells(source, _COLUMNS, ["peptide"])
    peptide = cells.text("peptide").str.replace(_TAG, r"[\1]", regex=True)
    for pattern, name in _NAMES.items():
        peptide = peptide.str.replace(rf"\[(?:{pattern})\]", f"[{name}]", regex=True)
    label, genes = cells.text("label").str.upper(), cells.text("genes")
    is_ambiguous = peptide.str.contains("|", regex=False)
    table = cells.entries(
        peptide=peptide,
        mass=numbers(cells.text("masses").str.replace(r"\|.*", "", regex=True), source),
        proteins=cells.text("proteins").str.replace("|", ";"),
        genes=genes.str.replace(r"primary:|, [^|]*", "", regex=True).str.replace("|", ";"),
        decoy=label.str.contains("D", regex=False),
        contaminant=label.str.fullmatch(r"C(\|C)*"),
        run=run_names(cells.text("run")),
        problem=np.where(is_ambiguous, "several peptides match equally well", ""),
    )
    return as_entries(table, listed_fragments(*_peaks(cells.text("peaks")), source))


def _peaks(cells: pd.Series) -> tuple[pd.Series, pd.Series]:
    """Split `[y1+1:3403, (y9-97.98)+2:512];[b2+1:264]` into labels and intensities."""
    peaks = cells.str.replace(r"[\[\]()]", "", regex=True).str.replace(r",\s", ";", regex=True)
    peaks = peaks.str.replace(";+", ";", regex=True)
    labels = peaks.str.replace(r"\+(\d+):[^;]*", r"^\1", regex=True)
    for mass, loss in (("97.98", "H3PO4"), ("18.01", "H2O"), ("17.03", "NH3")):
        labels = labels.str.replace(f"-{mass}", f"-{loss}", regex=False)
    return labels, peaks.str.replace(r"[^;]*:", "", regex=True)
