"""Peptide ions with an intensity in each run, and the wide tables that hold them."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.data.chemistry.channels import without_isotopes
from pepcast.data.chemistry.parse_peptides import try_parse_peptides
from pepcast.data.experiments.design import Design, plain_name
from pepcast.data.experiments.faulty_results import refuse_faulty
from pepcast.data.identifications.accept import unwanted_proteins
from pepcast.data.tables.read import (
    TableSource,
    flags,
    may_be_cut,
    name_in_header,
    numbers,
    read_table,
    source_name,
)
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError

COLUMNS = {
    "peptide": [
        "Sequence", "Stripped.Sequence", "PEP.StrippedSequence", "Peptide Sequence", "peptide",
        "peptides", "Modified sequence", "Modified peptide", "Annotated Sequence", "EG.PrecursorId",
    ],
    "modified": ["Modified sequence", "Modified peptide", "EG.ModifiedSequence"],
    "charge": ["Precursor.Charge", "FG.Charge"],
    "faims": ["Compensation Voltage"],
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
_BASES = {"log2": 2.0, "log10": 10.0, "ln": np.e}
# A number that has lost two digits is a hundred times too small, give or take a real change.
_CUT_NUMBER_RATIO = 20
_RUN_COLUMNS = (
    r"intensity[ ._](?![lmh]( |$)).+|.+(?<!lfq)(?<!total) intensity",
    r".+\.(mzml|mzxml|raw|wiff2?|d|htrms)(\.gz|\.dia|\.eg\.totalquantity.*)?",
)
# Spectronaut's, MaxQuant's, and those of our matrices.
_CHANNEL_COLUMNS = (
    r"(?:\[\d+\] )?(?P<run>.+)\.EG\.(?P<channel>Channel\d)Quantity",
    r"intensity[ ._](?P<channel>[lmh])[ ._](?P<run>.+)",
    r"(?P<run>.+) (?P<channel>light|heavy|silac_\w+|dimethyl\d|mtraq\d|\S+@\S+)",
)
_ANNOTATION = re.compile(
    r"^(m/z|mz|rt|id|pep|start|end|unnamed.*)$|mass|score|length|count|value|time|mobility|position"
    r"|proteotypic|cleavage|probability"
)
_ROWS_TO_TELL_NUMBERS = 1_000
# Every search's results hold decoys and gaps. These reasons point to a fault.
UNUSUAL_SKIPS = ("no run", "no peptide", "no protein")


@dataclass(frozen=True)
class Ions:
    """Row `i` of `table` has `intensity[i, run]`: linear, and NaN if missing.

    `table` is indexed from 0, and has `sequence` (unmodified), `proteins` (joined by ";") and
    `genes`; but for counts of PSMs, also `peptide` and `charge` (0 if unknown). With a
    `protein_group`, the search has grouped the proteins.
    The runs are those of the design, in its order.
    """

    table: pd.DataFrame
    intensity: NDArray[np.float64]

    def __len__(self) -> int:
        return len(self.table)

    def take(self, rows: NDArray) -> "Ions":
        if rows.dtype == bool and rows.all():
            return self
        return Ions(self.table.iloc[rows].reset_index(drop=True), self.intensity[rows])

    def of_runs(self, runs: NDArray[np.bool_]) -> "Ions":
        return self if runs.all() else replace(self, intensity=self.intensity[:, runs])


def read_intensities(
    source: TableSource, design: Design, scale: str = "auto"
) -> tuple[Ions, Design]:
    """Read a table with a row for each peptide or ion, and a column for each run of the design.

    A table with a column for each sample instead gets the design of those.
    """
    name = source_name(source)
    refuse_faulty(source)
    raw = read_table(source, COLUMNS, ["peptide", "proteins"], others=True)
    columns = [column for column in raw.columns if column not in COLUMNS]
    if design.table.empty:
        design = Design.ungrouped(_columns_of_runs(raw[columns], name))
    design, found = _match(design, list(map(name_in_header, columns)), f"the columns of {name}")
    chosen = [columns[number] for number in found]
    intensity = np.column_stack([numbers(raw[column], source) for column in chosen])
    make_linear(
        intensity,
        scale,
        name,
        lambda row, column: f", line {raw.index[row]}, column {chosen[column]}",
    )
    if columns[-1] in chosen and len(raw):
        _refuse_cut_number(source, intensity[-1], chosen.index(columns[-1]), raw.index[-1])
    text = raw.filter(["peptide", "modified", "proteins", "genes"]).astype("str").fillna("")
    proteins = protein_lists(text["proteins"])
    named = unwanted_proteins(proteins)
    unusable = {
        "no peptide": (text["peptide"] == "").to_numpy(),
        "a decoy": _flag(raw, "decoy") | (named == "a decoy"),
        "a contaminant": _flag(raw, "contaminant") | (named == "a contaminant"),
        "no protein": (proteins == "").to_numpy(),
        "no intensity in any run of the design": np.isnan(intensity).all(axis=1),
    }
    usable = np.ones(len(raw), bool)
    for reason, marked in unusable.items():
        rows = marked & usable
        routine = reason not in UNUSUAL_SKIPS
        ledger.skip(name, reason, text["peptide"][rows], raw.index[rows], routine=routine)
        usable &= ~rows
    if not usable.any():
        raise InputError(f"{name}: no row can be used. Check that this is the right file.")
    modified = text.get("modified", text["peptide"])
    table = peptide_names(modified.where(modified != "", text["peptide"])).assign(
        sequence=sequences(text["peptide"]),
        charge=_charges(raw),
        proteins=proteins,
        genes=text.get("genes", ""),
    )
    if "faims" in raw:
        table["faims"] = np.nan_to_num(numbers(raw["faims"], source))
    return Ions(table.reset_index(drop=True), intensity).take(usable), design


def _match(design: Design, columns: list[str], where: str) -> tuple[Design, list[int]]:
    """A design of channels finds the columns that name a run and a channel."""
    for pattern in _CHANNEL_COLUMNS if (design.table["channel"] != "").all() else ():
        matches = (re.fullmatch(pattern, column, re.I) for column in columns)
        numbers = {(m["run"], m["channel"]): n for n, m in enumerate(matches) if m}
        runs, channels = (list(dict.fromkeys(key[side] for key in numbers)) for side in (0, 1))
        if len(channels) > 1 and len(numbers) == len(runs) * len(channels):
            design, pairs = design.match_channels(runs, channels, where)
            return design, [numbers[runs[run], channel] for run, channel in pairs]
    return design.match(columns, where)


def _columns_of_runs(others: pd.DataFrame, name: str) -> list[str]:
    """Without a design: the columns called intensities or named like files, else the numbers."""
    columns = [str(column) for column in others]
    for pattern in _RUN_COLUMNS:
        if found := [column for column in columns if re.fullmatch(pattern, plain_name(column))]:
            return found
    text = others.head(_ROWS_TO_TELL_NUMBERS).astype("str").fillna("")
    found = [
        column
        for column in columns
        if not _ANNOTATION.search(plain_name(column))
        and text[column].str.fullmatch(r"(?i)[\d\s.,'e+-]*|#?n/?an?|filtered").all()
        and text[column].str.contains(r"[1-9]").any()
    ]
    if not found:
        raise InputError(f"{name}: no column seems to hold a run's intensities. Give --design.")
    ledger.warn(
        f"{name}: with no design, these columns are taken for runs: {', '.join(found[:20])}"
        + (" and more." if len(found) > 20 else ".")
    )
    return found


def sequences(peptides: pd.Series) -> pd.Series:
    """Strip the modifications. A name that is no peptide we can read still names its ions."""
    parsed = try_parse_peptides(peptides)
    return parsed.peptides.stripped().set_axis(peptides.index).where(parsed.readable, peptides)


def peptide_names(peptides: pd.Series) -> pd.DataFrame:
    """Each `peptide` in ProForma, and its `sequence`; one that we cannot read stays as it is."""
    # Spectronaut's id of a precursor ends in its charge: _PEPTIDEK_.2
    parsed = try_parse_peptides(peptides.str.replace(r"_\.\d\d?$", "_", regex=True))
    spellings = {"peptide": parsed.peptides.proforma(), "sequence": parsed.peptides.stripped()}
    return pd.DataFrame(
        {
            column: names.set_axis(peptides.index).where(parsed.readable, peptides)
            for column, names in spellings.items()
        }
    )


def light_names(peptides: pd.Series) -> pd.Series:
    """Spell the channels of a peptide alike."""
    parsed = try_parse_peptides(peptides.str.replace(r"_\.\d\d?$", "_", regex=True))
    names = without_isotopes(parsed.peptides).proforma()
    return names.set_axis(peptides.index).where(parsed.readable, peptides)


def protein_lists(proteins: pd.Series) -> pd.Series:
    """Without spaces and empty names around each ";"."""
    codes, distinct = pd.factorize(proteins)
    tidy = distinct.str.replace(r"\s*;[\s;]*", ";", regex=True).str.strip(";")
    return pd.Series(tidy[codes], proteins.index)


def make_linear(
    intensity: NDArray[np.float64], scale: str, name: str, describe: Callable[[int, int], str]
) -> None:
    """Undo the logarithms that `scale` names, in place, and make 0 missing.

    `describe` says where in the file a row and a column of `intensity` are.
    """
    intensity[intensity == 0] = np.nan
    lowest = np.fmin.reduce(intensity, axis=None, initial=np.inf)
    highest = np.fmax.reduce(intensity, axis=None, initial=-np.inf)
    remedy = "For logarithms, set quant.intensity_scale=log2 (or log10, or ln)."
    if scale in _BASES:
        if highest > 2 * _LARGEST_LOGARITHM:
            raise InputError(
                f"{name}: {highest:g} is too large for a logarithm. Remove "
                f"quant.intensity_scale={scale}."
            )
        np.power(_BASES[scale], intensity, out=intensity)
    elif lowest < 0:
        row, column = np.argwhere(intensity < 0)[0]
        raise InputError(
            f"{name}{describe(row, column)}: {intensity[row, column]:g} is negative, as no "
            f"intensity is. {remedy}"
        )
    elif scale == "auto" and 1 < lowest <= highest < _LARGEST_LOGARITHM:
        raise InputError(
            f"{name}: every intensity is below {_LARGEST_LOGARITHM}, as logarithms are. {remedy} "
            "If they are not, set quant.intensity_scale=linear."
        )


def _refuse_cut_number(source: TableSource, row: NDArray, column: int, line: int) -> None:
    """A file that is cut inside its last cell has every cell, and only a small number shows it."""
    others = np.fmin.reduce(np.delete(row, column), initial=np.inf)
    if np.isfinite(others) and row[column] * _CUT_NUMBER_RATIO < others and may_be_cut(source):
        raise InputError(
            f"{source_name(source)}, line {line}: the file stops at {row[column]:g}, far below the "
            "rest of the row, so it seems cut short. Copy it again, or end the line if it is whole."
        )


def _flag(raw: pd.DataFrame, column: str) -> NDArray[np.bool_]:
    return flags(raw[column]) if column in raw else np.zeros(len(raw), bool)


def _charges(raw: pd.DataFrame) -> pd.Series | int:
    """0 where a row has none, or several."""
    if "charge" not in raw:
        return 0
    digits = raw["charge"].astype("str").str.extract(r"^\+?(\d\d?)(?:\+|[.,]0*)?$")[0]
    return pd.to_numeric(digits).fillna(0).astype(np.int64)


def name_forms(group: str) -> list[str]:
    """The names, in lower case, under which other files may list a protein group.

    `sp|P04637-2|P53_HUMAN` is also `p04637-2`, `p53_human` and `p04637`.
    """
    whole = [name.strip() for name in group.casefold().split(";")]
    parts = [part for name in whole for part in name.split("|") if part not in ("sp", "tr")]
    canonical = [re.sub(r"(?<=^[a-z]\d\w{3}\d)-\d+$", "", part) for part in parts]
    return [form for form in dict.fromkeys([*whole, *parts, *canonical]) if form]
