"""Peptide ions with an intensity in each run, and the wide tables that hold them."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.data.chemistry.parse_peptides import try_parse_peptides
from pepcast.data.experiments.design import Design
from pepcast.data.identifications.accept import unwanted_proteins
from pepcast.data.tables.read import TableSource, flags, numbers, read_table, source_name
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError

COLUMNS = {
    "peptide": [
        "Sequence", "Stripped.Sequence", "PEP.StrippedSequence", "Peptide Sequence", "peptide",
        "peptides", "Modified sequence", "Modified peptide", "Annotated Sequence", "EG.PrecursorId",
    ],
    "proteins": [
        "proteins", "Protein.Group", "PG.ProteinGroups", "Protein groups", "protein", "Protein IDs",
        "Master Protein Accessions", "Protein Accessions", "accessions", "accession", "ProteinId",
    ],
    "genes": ["genes", "Gene names", "PG.Genes", "gene"],
    "decoy": ["reverse", "decoy"],
    "contaminant": ["Potential contaminant", "contaminant"],
}  # fmt: skip
# No intensity on a linear scale stays below this in every run; every log intensity does.
_LARGEST_LOGARITHM = 45


@dataclass(frozen=True)
class Ions:
    """Row `i` of `table` has `intensity[i, run]`: linear, and NaN if missing.

    `table` is indexed from 0, and has `sequence` (unmodified), `proteins` (joined by ";") and
    `genes`. The runs are those of the design, in its order.
    """

    table: pd.DataFrame
    intensity: NDArray[np.float64]

    def __len__(self) -> int:
        return len(self.table)

    def take(self, rows: NDArray) -> "Ions":
        return Ions(self.table.iloc[rows].reset_index(drop=True), self.intensity[rows])

    def of_runs(self, runs: NDArray[np.bool_]) -> "Ions":
        return replace(self, intensity=self.intensity[:, runs])


def read_intensities(source: TableSource, design: Design) -> Ions:
    """Read a table with a row for each peptide or ion, and a column for each run of the design."""
    name = source_name(source)
    raw = read_table(source, COLUMNS, ["peptide", "proteins"], others=True)
    columns = [column for column in raw.columns if column not in COLUMNS]
    chosen = [columns[place] for place in design.locate(columns, f"the columns of {name}")]
    intensity = np.column_stack([numbers(raw[column], source) for column in chosen])
    _check_linear(intensity, chosen, raw.index, name)
    intensity[intensity == 0] = np.nan
    text = raw[[column for column in ("peptide", "proteins", "genes") if column in raw]]
    text = text.astype("str").fillna("")
    proteins = text["proteins"].str.replace(r"\s*;[\s;]*", ";", regex=True).str.strip(";")
    named = unwanted_proteins(proteins)
    unusable = {
        "no peptide": (text["peptide"] == "").to_numpy(),
        "a decoy": _flag(raw, "decoy") | (named == "a decoy"),
        "a contaminant": _flag(raw, "contaminant") | (named == "a contaminant"),
        "no protein": (proteins == "").to_numpy(),
        "no intensity in any run of the design": np.isnan(intensity).all(axis=1),
    }
    usable = np.ones(len(raw), bool)
    for reason, rows in unusable.items():
        ledger.skip(name, reason, text["peptide"][rows & usable], raw.index[rows & usable])
        usable &= ~rows
    if not usable.any():
        raise InputError(f"{name}: no row can be used. Check the columns that the design names.")
    table = pd.DataFrame(
        {
            "sequence": sequences(text["peptide"]),
            "proteins": proteins,
            "genes": text.get("genes", ""),
        }
    )
    return Ions(table, intensity).take(usable)


def sequences(peptides: pd.Series) -> pd.Series:
    """Strip the modifications. A name that is no peptide we can read still names its ions."""
    parsed = try_parse_peptides(peptides)
    return parsed.peptides.stripped().set_axis(peptides.index).where(parsed.readable, peptides)


def _flag(raw: pd.DataFrame, column: str) -> NDArray[np.bool_]:
    return flags(raw[column]) if column in raw else np.zeros(len(raw), bool)


def _check_linear(intensity: NDArray, columns: list[str], lines: pd.Index, name: str) -> None:
    remedy = "Give intensities on a linear scale, not logarithms."
    if (intensity < 0).any():
        row, column = np.argwhere(intensity < 0)[0]
        raise InputError(
            f"{name}, line {lines[row]}: {intensity[row, column]:g} in column {columns[column]} "
            f"is negative. {remedy}"
        )
    given = intensity[intensity > 0]
    if len(given) and given.max() < _LARGEST_LOGARITHM and given.min() > 1:
        ledger.warn(f"{name}: every intensity is below {_LARGEST_LOGARITHM}. {remedy}")


def name_forms(group: str) -> list[str]:
    """The names, in lower case, under which other files may list a protein group.

    `sp|P04637-2|P53_HUMAN` is also `p04637-2`, `p53_human` and `p04637`.
    """
    whole = [name.strip() for name in group.casefold().split(";")]
    parts = [part for name in whole for part in name.split("|") if part not in ("sp", "tr")]
    canonical = [re.sub(r"(?<=^[a-z]\d\w{3}\d)-\d+$", "", part) for part in parts]
    return [form for form in dict.fromkeys([*whole, *parts, *canonical]) if form]
