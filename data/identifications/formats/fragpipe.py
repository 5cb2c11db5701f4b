"""Read FragPipe's psm.tsv, ion.tsv and combined_ion.tsv. Their times are in seconds."""

import re

import numpy as np
import pandas as pd

from pepcast.data.chemistry.masses import mz_to_mass
from pepcast.data.identifications.entries import Cells, as_entries
from pepcast.data.libraries.library import Library
from pepcast.data.tables.read import TableSource

_SHARED = {
    "peptide": ["Peptide", "Peptide Sequence"],
    "modifications": ["Assigned Modifications"],
    "charge": ["Charge"],
    "protein": ["Protein"],
    "mapped": ["Mapped Proteins"],
    "genes": ["Gene"],
}
_PSMS = _SHARED | {
    "mass": ["Calculated Peptide Mass"],
    "seconds": ["Retention"],
    "ion_mobility": ["Ion Mobility"],
    "decoy": ["Is Decoy"],
    "contaminant": ["Is Contaminant"],
    "name": ["Spectrum"],
    "score": ["Hyperscore"],
    "probability": ["Probability", "PeptideProphet Probability"],
    "q_value": ["Qvalue"],
}
_IONS = _SHARED | {"precursor_mz": ["M/Z"]}
# In the tables of ions, a run's name stands before each of these.
_OF_A_RUN = re.compile(
    r"(?i)(.*?)[ ._]?(apex.retention.time|apex.ion.mobility|match.type|spectral.count)"
)


def read_psms(source: TableSource) -> Library:
    cells = Cells(source, _PSMS, ["peptide", "modifications"])
    # run.first_scan.last_scan.charge
    name = cells.text("name").str.extract(r"^(.*)\.(\d{1,15})\.\d+\.\d+$")
    table = cells.entries(
        **cells.peptides(),
        rt=cells.numbers("seconds") / 60,
        proteins=_proteins(cells),
        run=name[0].fillna(""),
        scan=pd.to_numeric(name[1]),
        pep=1 - cells.numbers("probability"),
        # FragPipe writes only what passed its own FDR filter.
        q_value=np.nan_to_num(cells.numbers("q_value")),
    )
    return as_entries(table)


def read_ions(source: TableSource) -> Library:
    """An entry for each ion in each run that has it."""
    cells = Cells(source, _IONS, ["peptide", "modifications"], others=True)
    ions = cells.entries(
        **cells.peptides(),
        mass=mz_to_mass(cells.numbers("precursor_mz"), cells.numbers("charge")),
        proteins=_proteins(cells),
    )
    columns: dict[str, dict[str, str]] = {}
    for name in cells.table.columns:
        if match := _OF_A_RUN.fullmatch(name):
            columns.setdefault(match[1], {})[re.sub(r"[\W_]", " ", match[2].lower())] = name
    runs = [_in_run(cells, ions, names).assign(run=run) for run, names in columns.items()]
    if not runs:
        return as_entries(ions)
    found = pd.concat(runs)
    absent = ions[~ions.index.isin(found.index)].assign(problem="identified in no run", run="")
    return as_entries(pd.concat([found, absent]).sort_index(kind="stable"))


def _in_run(cells: Cells, ions: pd.DataFrame, names: dict[str, str]) -> pd.DataFrame:
    seconds, mobility, count = (
        cells.numbers(names.get(name, ""))
        for name in ("apex retention time", "apex ion mobility", "spectral count")
    )
    match_type = cells.text(names.get("match type", "")).str.upper().to_numpy()
    transferred = (match_type == "MBR") | ((count == 0) & (seconds > 0))
    ions = ions.assign(
        rt=np.where(seconds > 0, seconds / 60, np.nan),
        ion_mobility=mobility,
        problem=np.where(transferred, "matched between runs, with no spectrum", ions["problem"]),
    )
    return ions[(match_type == "MS/MS") | (count > 0) | (seconds > 0)]


def _proteins(cells: Cells) -> pd.Series:
    mapped = cells.text("mapped").str.replace(r",\s*", ";", regex=True)
    return (cells.text("protein") + ";" + mapped).str.strip(";")
