"""Peptide lists: a `peptide` column, and where known a charge, a time and proteins."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from pepcast.data.chemistry.parse_peptides import skip_problems, try_parse_peptides
from pepcast.data.chemistry.peptides import Peptides
from pepcast.data.files import iter_lines, read_head
from pepcast.data.tables.read import (
    TableSource,
    flags,
    has_columns,
    header_names,
    numbers,
    read_table,
    source_name,
)
from pepcast.runtime.errors import InputError

COLUMNS = {
    "peptide": [
        "ModifiedPeptide", "ModifiedSequence", "ModifiedPeptideSequence", "EG.ModifiedPeptide",
        "FullUniModPeptideName", "PeptideModifiedSequence", "peptidoform", "proforma", "peptide",
        "peptides", "sequence", "PeptideSequence", "StrippedPeptide", "StrippedSequence", "seq",
    ],
    "charge": ["charge", "PrecursorCharge", "FG.Charge", "z"],
    "rt": ["rt", "RetentionTime", "RT (min)", "Retention time (min)", "iRT", "tr"],
    "proteins": ["proteins", "protein", "ProteinGroups", "Protein.Group", "ProteinId"],
    "genes": ["genes", "gene", "Gene names"],
    "decoy": ["decoy", "reverse"],
}  # fmt: skip
MAX_CHARGE = 100


class PeptideList(NamedTuple):
    """`table` is indexed by line, with `text` (as written), `peptide` (ProForma; "" if it cannot
    be read), `charge` (0 if unknown), `rt` (NaN if unknown), `proteins`, `genes` and `decoy`."""

    table: pd.DataFrame
    peptides: Peptides


def read_peptide_list(
    source: TableSource, fixed: Sequence[str], *, keep_unreadable: bool = False
) -> PeptideList:
    """Read a peptide list. Unreadable rows are reported, and dropped unless `keep_unreadable`."""
    raw = _headerless(source)
    if raw is None:
        # With the other columns, a row whose peptide is blank keeps its place.
        raw = read_table(source, COLUMNS, ["peptide"], others=keep_unreadable)
    text = raw["peptide"].astype("str").fillna("")
    charge = _charges(raw, text, source)
    odd = (charge < 0) | (charge > MAX_CHARGE) | (charge % 1 != 0)
    parsed = try_parse_peptides(text.mask(odd, ""), fixed)
    parsed.problems[odd] = f"the charge is no whole number from 1 to {MAX_CHARGE}"
    table = pd.DataFrame(
        {
            "text": text,
            "peptide": parsed.peptides.proforma().array,
            "charge": np.where(odd, 0, charge).astype(np.int64),
            "rt": numbers(raw["rt"], source) if "rt" in raw else np.nan,
            "proteins": raw["proteins"].astype("str").fillna("") if "proteins" in raw else "",
            "genes": raw["genes"].astype("str").fillna("") if "genes" in raw else "",
            "decoy": flags(raw["decoy"]) if "decoy" in raw else False,
        }
    )
    skip_problems(source_name(source), text, parsed.problems, raw.index)
    if not parsed.readable.any():
        raise InputError(
            f"{source_name(source)}: no peptide can be read. Write them as PEPTIDEK or "
            "AC[UNIMOD:4]M[Oxidation]K, under the header `peptide`."
        )
    if keep_unreadable:
        return PeptideList(table, parsed.peptides)
    return PeptideList(table[parsed.readable], parsed.peptides.take(parsed.readable))


def _charges(raw: pd.DataFrame, text: pd.Series, source: TableSource) -> np.ndarray:
    charge = np.full(len(raw), np.nan)
    if "charge" in raw:
        charge = numbers(raw["charge"].astype("str").fillna("").str.strip("+"), source)
    if text.str.contains("/", regex=False).any():
        suffix = pd.to_numeric(text.str.extract(r"/\+?(\d{1,2})$")[0]).to_numpy(np.float64)
        charge = np.where(np.isnan(charge), suffix, charge)
    return np.nan_to_num(charge)


def _headerless(source: TableSource) -> pd.DataFrame | None:
    """Read a file that holds one peptide a line and nothing else."""
    if isinstance(source, pd.DataFrame) or read_head(source, 4) in (b"PAR1", b"PK\x03\x04"):
        return None
    headers = header_names(source)
    if any(has_columns(headers, name) for name in COLUMNS["peptide"]):
        return None
    first = next((line.strip() for line in iter_lines(source) if line.strip()), "")
    if not re.search("[A-Z]{3}", first) or try_parse_peptides([first]).peptides.lengths[0] < 4:
        return None
    lines = pd.Series([line.strip() for line in iter_lines(source)], dtype="str")
    lines.index += 1
    return lines[lines != ""].to_frame("peptide")
