"""Read MaxQuant's msms.txt, evidence.txt and peptides.txt."""

import numpy as np

from pepcast.data.identifications.entries import Cells, as_entries, listed_fragments
from pepcast.data.libraries.library import Library
from pepcast.data.tables.read import TableSource

SEQUENCE = ["Sequence", "Modified sequence"]
WINDOWS = {"nterm_window": ["N-term cleavage window"], "cterm_window": ["C-term cleavage window"]}
_COLUMNS = WINDOWS | {
    "modified": ["Modified sequence"],
    "sequence": SEQUENCE,
    "charge": ["Charge"],
    "mass": ["Mass"],
    "rt": ["Retention time"],
    "proteins": ["Proteins"],
    "genes": ["Gene names"],
    "decoy": ["Reverse", "Decoy"],
    "contaminant": ["Potential contaminant"],
    "run": ["Raw file"],
    "scan": ["Scan number", "MS/MS scan number"],
    "score": ["Score"],
    "pep": ["PEP"],
    "type": ["Type"],
    "analyzer": ["Mass analyzer"],
    "fragmentation": ["Fragmentation"],
    "matches": ["Matches"],
    "intensities": ["Intensities"],
}


def read_maxquant(source: TableSource) -> Library:
    cells = Cells(source, _COLUMNS, ["sequence"])
    transferred = cells.text("type").str.upper().str.contains("MATCH", regex=False)
    table = cells.entries(
        peptide=cells.text("modified" if "modified" in cells else "sequence"),
        # Without the modified sequence, the mass has nothing to confirm.
        mass=cells.numbers("mass") if "modified" in cells else np.nan,
        instrument=(cells.text("analyzer") + " " + cells.text("fragmentation")).str.strip(),
        problem=np.where(transferred, "matched between runs, with no spectrum", ""),
        **{name: cells.text(name) for name in WINDOWS if name in cells},
    )
    if "matches" not in cells or "intensities" not in cells:
        return as_entries(table)
    # A star marks the loss from a modification, where other programs mean ammonia.
    labels = cells.text("matches").str.replace("*", "-H3PO4", regex=False)
    return as_entries(table, listed_fragments(labels, cells.text("intensities"), source))
