"""Read MaxQuant's msms.txt, evidence.txt and peptides.txt."""

import re
from functools import cache

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.data.chemistry.masses import mz_to_mass
from pepcast.data.chemistry.modifications import resolve_modification
from pepcast.data.identifications.entries import Cells, as_entries, listed_fragments
from pepcast.data.libraries.library import Library
from pepcast.data.tables.modification_column import spell_peptides
from pepcast.data.tables.read import TableSource

WINDOWS = {"nterm_window": ["N-term cleavage window"], "cterm_window": ["C-term cleavage window"]}
_COLUMNS = WINDOWS | {
    "modified": ["Modified sequence"],
    "sequence": ["Sequence", "Modified sequence"],
    "modifications": ["Modifications"],
    "charge": ["Charge"],
    "mass": ["Mass"],
    "isolated_mz": ["MS/MS m/z"],
    "reporter": ["Reporter intensity 0", "Reporter intensity 1"],
    "rt": ["Retention time"],
    "ion_mobility": ["1/K0"],
    "ccs": ["CCS"],
    "intensity": ["Intensity"],
    "proteins": ["Proteins"],
    "genes": ["Gene names"],
    "decoy": ["Reverse", "Decoy"],
    "contaminant": ["Potential contaminant", "Contaminant"],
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
_ABBREVIATION = r"\(([a-z]{2})\)"
# The lightest isobaric tag, iTRAQ's, has 144 Da.
_LIGHTEST_TAG_DA = 140


def read_maxquant(source: TableSource) -> Library:
    cells = Cells(source, _COLUMNS, ["sequence"])
    transferred = cells.text("type").str.upper().str.contains("MATCH", regex=False)
    if "modified" in cells:
        peptide = _unabbreviated(cells.text("modified"), cells.text("modifications"))
        mass, problems = cells.numbers("mass"), np.full(len(peptide), "", object)
    else:
        peptide, problems = spell_peptides(cells.text("sequence"), cells.text("modifications"))
        # Without the modified sequence, the mass has nothing to confirm.
        mass = np.full(len(peptide), np.nan)
    table = cells.entries(
        peptide=peptide,
        mass=mass,
        tagged_mass=_tagged_mass(cells, mass),
        instrument=(cells.text("analyzer") + " " + cells.text("fragmentation")).str.strip(),
        problem=np.where(transferred, "matched between runs, with no spectrum", problems),
        **{name: cells.text(name) for name in WINDOWS if name in cells},
    )
    if "matches" not in cells or "intensities" not in cells:
        return as_entries(table)
    # A star marks the loss from a modification, where other programs mean ammonia.
    labels = cells.text("matches").str.replace("*", "-H3PO4", regex=False)
    return as_entries(table, listed_fragments(labels, cells.text("intensities"), source))


def _tagged_mass(cells: Cells, stated: NDArray) -> NDArray[np.float64]:
    """In a search with reporter ions, `Mass` leaves out the tags."""
    isolated = mz_to_mass(cells.numbers("isolated_mz"), cells.numbers("charge"))
    is_tagged = ("reporter" in cells) & (isolated - stated > _LIGHTEST_TAG_DA)
    return np.where(is_tagged, isolated, np.nan)


def _unabbreviated(peptides: pd.Series, modifications: pd.Series) -> pd.Series:
    """Before version 1.6, a tag is the first two letters of a name: (ly) is Lys4, Lys6 or Lys8."""
    rows = np.flatnonzero(peptides.str.contains(r"\([a-z]{2}\)") & (modifications != ""))
    if len(rows) == 0:
        return peptides
    tags_of = cache(_tags_by_abbreviation)

    def spell(peptide: str, cell: str) -> str:
        return re.sub(_ABBREVIATION, lambda found: tags_of(cell).get(found[1], found[0]), peptide)

    spelled = peptides.copy()
    spelled.iloc[rows] = list(map(spell, peptides.iloc[rows], modifications.iloc[rows]))
    return spelled


def _tags_by_abbreviation(cell: str) -> dict[str, str]:
    """Read `Oxidation (M),2 Lys8+TMT6`. An abbreviation that fits two names is left out."""
    names = [re.sub(r"^\d+ ", "", name.strip()) for name in re.split("[,;]", cell)]
    starts = [name[:2].lower() for name in names]
    tags = {}
    for start, name in zip(starts, names, strict=True):
        parts = [re.sub(r"^(TMT|iTRAQ)(\d+)$", r"\1\2plex", part) for part in name.split("+")]
        if starts.count(start) == 1 and all(map(_is_known, parts)):
            tags[start] = "".join(f"[{part}]" for part in parts)
    return tags


def _is_known(name: str) -> bool:
    try:
        resolve_modification(name, "")
    except ValueError:
        return False
    return True
