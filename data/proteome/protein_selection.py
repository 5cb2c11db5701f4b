"""Narrow a proteome to the proteins on a list, or to those whose transcripts are expressed."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.data.file_format import Kind, format_of
from pepcast.data.file_kinds import require_kind
from pepcast.data.files import iter_lines
from pepcast.data.proteome.proteins import Proteins
from pepcast.data.tables.read import flags, has_columns, header_names, numbers, read_table
from pepcast.data.tables.sources import candidate_headers, normal_name
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError
from pepcast.runtime.outputs.atomic import StrPath

_NAME_COLUMNS = {
    "proteins": [
        "protein", "accession", "accessions", "Entry", "UniProt", "UniprotID", "ProteinId",
        "Protein IDs", "Protein.Group", "ProteinGroups", "PG.ProteinGroups",
    ],
    "transcript": ["transcript_id", "target_id", "tracking_id"],
    "gene_id": ["FBgn#", "Ensembl", "Ensembl gene id"],
    "gene": ["genes", "gene_name", "gene names", "gene_symbol", "symbol", "gene_short_name"],
    "id": ["name", "identifier"],
}  # fmt: skip
_LEVEL_UNITS = ("rpkm", "fpkm", "tpm")
# Ensembl, FlyBase and NCBI name a protein's gene and transcript in its header.
_HEADER_FIELD = re.compile(r"\b(?:gene|transcript|parent|locus_tag|protein_id)[:=]([^\s;\]]+)")
_LISTED_AT_Q = 0.01


def listed_proteins(proteins: Proteins, path: Path) -> Proteins:
    """Keep the proteins that a list, or a table of results, names by accession or gene."""
    return named_proteins(proteins, read_protein_names(path), path)[0]


def named_proteins(
    proteins: Proteins, names: pd.Series, source: StrPath
) -> tuple[Proteins, list[str]]:
    """The proteins with these names, and the names that fit none. `names` is indexed by line."""
    names = _split(names).drop_duplicates()
    known = _identifiers(proteins)
    unknown = names[~_plain(names).isin(known)]
    ledger.skip(source, "names no protein of the FASTA", unknown, unknown.index)
    return proteins.take(_named(proteins, known, names, source)), unknown.tolist()


def expressed_proteins(proteins: Proteins, path: Path, least: float) -> Proteins:
    """Keep the proteins whose gene or transcript has a mean level of at least `least`."""
    levels = _read_levels(path)
    names = levels.index.to_frame(index=False)
    known = _identifiers(proteins)
    covered = _named(proteins, known, _split(names.stack()), path)
    if not covered.all():
        ledger.warn(
            f"{path} has no row for {np.sum(~covered):,} of {len(proteins):,} proteins, such as "
            f"{proteins.accessions[~covered][0]}. They count as not expressed."
        )
    expressed = known[known.isin(_plain(_split(names[levels.to_numpy() >= least].stack())))]
    if expressed.empty:
        raise InputError(f"{path}: no protein reaches a level of {least:g}. Lower digest.min_rpkm.")
    return proteins.take(np.unique(expressed.index))


def read_protein_names(path: Path) -> pd.Series:
    """The cells or lines that name proteins, by line; of a search's table, the accepted ones."""
    require_kind(path, Kind.TABLE, "a list of proteins")
    if _has_name_column(path) or format_of(path).name != "text":
        table = read_table(
            path, {**_NAME_COLUMNS, "q_value": [], "accepted": [], "decoy": ["reverse"]}
        )
        _require_names(path, table)
        if "accepted" in table:
            table = table[flags(table["accepted"])]
        elif "q_value" in table:
            table = table[~(numbers(table["q_value"], path) > _LISTED_AT_Q)]
        if "decoy" in table:
            table = table[~flags(table["decoy"])]
        return table[next(name for name in _NAME_COLUMNS if name in table)]
    lines = pd.Series(list(iter_lines(path)), dtype="str")
    lines.index += 1
    return lines[~lines.str.startswith("#")]


def _read_levels(path: Path) -> pd.Series:
    """The mean level over the samples, indexed by the names that the table gives."""
    # R and pandas leave the first column without a name.
    unnamed = [] if _has_name_column(path) else [next(iter(candidate_headers(path)), [""])[0]]
    table = read_table(path, {**_NAME_COLUMNS, "id": _NAME_COLUMNS["id"] + unnamed}, others=True)
    _require_names(path, table)
    names = [name for name in _NAME_COLUMNS if name in table]
    samples = [column for column in table if column not in names]
    with_unit = ([c for c in samples if unit in normal_name(c)] for unit in _LEVEL_UNITS)
    columns = next(filter(None, with_unit), None) or _numeric(table[samples], path)
    if not columns:
        raise InputError(f"{path}: no column of levels. Add one that is named RPKM, FPKM or TPM.")
    levels = pd.DataFrame({column: numbers(table[column], path) for column in columns})
    keys = [table[name].astype("str").fillna("").to_numpy() for name in names]
    return levels.mean(axis=1).groupby(keys).mean()


def _numeric(samples: pd.DataFrame, path: Path) -> list[str]:
    with ledger.muted():
        columns = [name for name in samples if np.isfinite(numbers(samples[name], path)).any()]
    if len(columns) > 1:
        ledger.warn(
            f"{path} has no column named RPKM, FPKM or TPM, so the level is the mean of: "
            f"{', '.join(columns[:10])}{' and more' if len(columns) > 10 else ''}."
        )
    return columns


def _has_name_column(path: Path) -> bool:
    headers = header_names(path)
    spellings = (name for ours, theirs in _NAME_COLUMNS.items() for name in (ours, *theirs))
    return any(has_columns(headers, name) for name in spellings)


def _require_names(path: Path, table: pd.DataFrame) -> None:
    if not any(name in table for name in _NAME_COLUMNS):
        raise InputError(f"{path}: no column of names. Head it `protein`, `gene` or `transcript`.")


def _named(
    proteins: Proteins, known: pd.Series, names: pd.Series, path: StrPath
) -> NDArray[np.bool_]:
    named = np.zeros(len(proteins), bool)
    named[known.index[known.isin(_plain(names))]] = True
    if not named.any():
        raise InputError(
            f"{path}: names no protein of the FASTA. Use its accessions or genes, "
            f"such as {proteins.accessions[0]}."
        )
    return named


def _identifiers(proteins: Proteins) -> pd.Series:
    """Every name that a protein goes by, indexed by the protein's number."""

    def names(accession: str, gene: str, header: str) -> str:
        word = header.split(maxsplit=1)[0]
        parts = [part for part in word.split("|") if len(part) > 3]
        return ",".join([accession, gene, word, *parts, *_HEADER_FIELD.findall(header)])

    columns = (proteins.accessions, proteins.genes, proteins.headers)
    return _plain(_split(pd.Series(list(map(names, *columns)))))


def _split(cells: pd.Series) -> pd.Series:
    names = cells.astype("str").fillna("").str.split(r"[\s,;\"]+", regex=True).explode()
    return names[names != ""].astype("str")


def _plain(names: pd.Series) -> pd.Series:
    """Without case, and without the version of an Ensembl or RefSeq name."""
    return names.str.upper().str.replace(r"^(ENS\w+|[A-Z]{2}_\d+)\.\d+$", r"\1", regex=True)
