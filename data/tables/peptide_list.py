"""Peptide lists: a `peptide` column, and where known a charge, a time, a mobility and proteins."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.data.chemistry.masses import mass_to_mz
from pepcast.data.chemistry.parse_peptides import skip_problems, try_parse_peptides
from pepcast.data.chemistry.peptides import Peptides
from pepcast.data.file_format import Kind
from pepcast.data.file_kinds import require_kind
from pepcast.data.tables import mobility_columns, modification_column, time_columns
from pepcast.data.tables.headerless import read_headerless
from pepcast.data.tables.modification_column import Spelled, spell_peptides, spells_modifications
from pepcast.data.tables.read import TableSource, flags, numbers, read_table, source_name
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError

_MODIFIED = [
    "ModifiedPeptide", "ModifiedSequence", "ModifiedPeptideSequence", "EG.ModifiedPeptide",
    "EG.ModifiedSequence", "FullUniModPeptideName", "PeptideModifiedSequence", "peptidoform",
    "proforma",
]  # fmt: skip
_PLAIN = [
    "peptide", "peptides", "sequence", "PeptideSequence", "StrippedPeptide", "StrippedSequence",
    "seq", "Annotated Sequence",
]  # fmt: skip
COLUMNS = {
    "peptide": [*_MODIFIED, *_PLAIN],
    "sequence": _PLAIN,
    "charge": ["charge", "PrecursorCharge", "FG.Charge", "z"],
    **time_columns.COLUMNS,
    "collision_energy": ["collision_energy", "NCE", "CE"],
    "intensity": ["intensity", "share"],
    # How well a peptide was detected; 0 for not at all.
    "level": ["level"],
    "proteins": [
        "proteins", "protein", "ProteinGroups", "Protein.Group", "ProteinId",
        "Master Protein Accessions",
    ],
    "genes": ["genes", "gene", "Gene names"],
    "decoy": ["decoy", "reverse"],
    **modification_column.COLUMNS,
    **mobility_columns.COLUMNS,
}  # fmt: skip
MAX_CHARGE = 100


class PeptideList(NamedTuple):
    """`table` is indexed by line, with `text` (as written), `peptide` (ProForma; "" if it cannot
    be read), `charge` (0 if unknown), `rt`, `ion_mobility` (1/K0) and `collision_energy` (NaN if
    unknown), `proteins`, `genes` and `decoy`; and any `intensity` and `level`, as written. Its
    `attrs["rt_scale"]` is what the header says."""

    table: pd.DataFrame
    peptides: Peptides


def read_peptide_list(
    source: TableSource,
    fixed: Sequence[str],
    *,
    keep_unreadable: bool = False,
    wanted: str = "a list of peptides",
) -> PeptideList:
    """Read a peptide list. Unreadable rows are reported, and dropped unless `keep_unreadable`.

    `wanted` tells the user who gave another kind of file what the command takes.
    """
    require_kind(source, Kind.TABLE, wanted)
    name = source_name(source)
    raw = _read_cells(source, keep_unreadable)
    text, problems = peptide_texts(raw, name)
    charge = _charges(raw, text, source)
    odd = (charge < 0) | (charge > MAX_CHARGE) | (charge % 1 != 0)
    problems[odd] = f"the charge is no whole number from 1 to {MAX_CHARGE}"
    parsed = try_parse_peptides(text.mask(problems != "", ""), fixed)
    charge = np.where(odd, 0, charge).astype(np.int64)

    def values(column: str) -> NDArray[np.float64]:
        return numbers(raw[column], source) if column in raw else np.full(len(raw), np.nan)

    ion_mobility = values("ion_mobility")
    rt, rt_scale = time_columns.stated_times(raw, source)
    if "ion_mobility" in raw or "ccs" in raw:
        mz = mass_to_mz(parsed.peptides.masses(), np.where(charge > 0, charge, np.nan))
        ccs = np.where(parsed.readable, values("ccs"), np.nan)
        ion_mobility = mobility_columns.stated_mobility(name, ion_mobility, ccs, mz, charge)
    table = pd.DataFrame(
        {
            "text": text,
            "peptide": parsed.peptides.proforma().array,
            "charge": charge,
            "rt": rt,
            "ion_mobility": ion_mobility,
            "collision_energy": values("collision_energy"),
            "proteins": _text(raw, "proteins"),
            "genes": _text(raw, "genes"),
            "decoy": flags(raw["decoy"]) if "decoy" in raw else False,
            **{name: raw[name] for name in ("intensity", "level") if name in raw},
        }
    )
    table.attrs["rt_scale"] = rt_scale
    skip_problems(name, text, np.where(problems != "", problems, parsed.problems), raw.index)
    if not parsed.readable.any():
        raise InputError(
            f"{name}: no peptide can be read. Write them as PEPTIDEK or "
            "AC[UNIMOD:4]M[Oxidation]K, under the header `peptide`."
        )
    if keep_unreadable:
        return PeptideList(table, parsed.peptides)
    return PeptideList(table[parsed.readable], parsed.peptides.take(parsed.readable))


def peptide_texts(cells: pd.DataFrame, source: str) -> Spelled:
    """Each row's `peptide`, with the modifications that the table lists beside it."""
    text, plain = _text(cells, "peptide"), _text(cells, "sequence")
    # FragPipe leaves its modified peptide blank where nothing is modified.
    text = text.mask(text == "", plain)
    sites = _text(cells, "mod_sites") if "mod_sites" in cells else None
    listed = _text(cells, "modifications")
    spelled = spell_peptides(text, listed, sites)
    if "modifications" in cells:
        twice = (listed != "") & (spelled.texts == plain) & spells_modifications(plain)
        if twice.any():
            ledger.warn(
                f"{source}, line {twice.idxmax()}: {twice.sum():,} peptides have modifications in "
                "their sequence and in a column too. Only those in the sequence are used."
            )
    return spelled


def _read_cells(source: TableSource, keep_blank: bool) -> pd.DataFrame:
    if not isinstance(source, pd.DataFrame):
        lines = read_headerless(Path(source), COLUMNS["peptide"])
        if lines is not None:
            return lines.to_frame("peptide")
    # With the other columns, a row whose peptide is blank keeps its position.
    return read_table(source, COLUMNS, ["peptide"], others=keep_blank)


def _text(cells: pd.DataFrame, column: str) -> pd.Series:
    if column not in cells:
        return pd.Series("", cells.index, dtype="str")
    return cells[column].astype("str").fillna("")


def _charges(raw: pd.DataFrame, text: pd.Series, source: TableSource) -> np.ndarray:
    charge = np.full(len(raw), np.nan)
    if "charge" in raw:
        charge = numbers(_text(raw, "charge").str.strip("+"), source)
    if text.str.contains("/", regex=False).any():
        suffix = pd.to_numeric(text.str.extract(r"/\+?(\d{1,2})$")[0]).to_numpy(np.float64)
        charge = np.where(np.isnan(charge), suffix, charge)
    return np.nan_to_num(charge)
