"""Ion intensities from the output folders of `search dia` and `search ms1`."""

from collections.abc import Iterable, Iterator, Sequence, Set
from pathlib import Path

import numpy as np
import pandas as pd

from pepcast.data.experiments.design import Design
from pepcast.data.experiments.intensities import Ions, sequences
from pepcast.data.proteome.decoys import DECOY_PREFIX
from pepcast.data.tables.read import TableSource, flags, iter_table, numbers, source_name
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError
from pepcast.runtime.folder import read_run_record

_NUMBERS = ("charge", "faims", "intensity", "q_value", "global_q_value")
_TEXT = ("run", "peptide", "proteins", "genes", "assigned")
_ION = ("run", "peptide", "charge", "proteins", "intensity")


def read_dia_ions(sources: Sequence[TableSource], design: Design, fdr: float) -> Ions:
    """The precursors accepted at `fdr`, from result folders or their precursors.tsv."""
    tables = [_table_of(source, "search dia", "precursors.tsv") for source in sources]
    columns = _columns_of_runs(tables, design)
    protein_tables = [_table_of(s, "search dia", "proteins.tsv") for s in sources if _is_folder(s)]
    accepted = set(_identified(protein_tables, columns, fdr))

    def confident(block: pd.DataFrame) -> pd.DataFrame:
        q_values = block.filter(["q_value", "global_q_value"]).max(axis=1)
        block = block[~block["decoy"] & ~(q_values > fdr)]
        usable = block["proteins"] != ""
        if len(protein_tables) == len(sources):
            usable &= _members(block["proteins"]).isin(accepted).groupby(level=0).any()
        ledger.skip("the precursors", "of no identified protein", block["peptide"][~usable])
        return block[usable]

    ions = _pivot(map(confident, _blocks(tables, _ION, columns)), ["peptide", "charge"], design)
    if not len(ions):
        raise InputError(
            f"{source_name(sources[0])}: no precursor of a protein was quantified at {fdr:.0%} "
            "FDR. Check the search's report, or raise quant.dia_fdr."
        )
    return ions


def read_ms1_ions(
    sources: Sequence[TableSource], design: Design, fdr: float, *, assigned_only: bool
) -> Ions:
    """A row for each ion and protein: those identified at `fdr`, their homologues, and decoys."""
    for source in sources:
        if not _is_folder(source):
            raise InputError(
                f"{source_name(source)}: is no folder. Give the output folder of `search ms1`."
            )
    tables = [_table_of(source, "search ms1", "matches.parquet") for source in sources]
    columns = _columns_of_runs(tables, design)
    protein_tables = [_table_of(source, "search ms1", "proteins.tsv") for source in sources]
    genes = _identified(protein_tables, columns, fdr)
    if not genes:
        raise InputError(
            f"{source_name(sources[0])}: no protein was identified at {fdr:.0%} FDR in the runs "
            "of the design. Check the search's report."
        )

    def matches() -> Iterator[pd.DataFrame]:
        for block in _blocks(tables, (*_ION, "faims", "assigned"), columns):
            yield block[block["assigned"] != ""] if assigned_only else block

    links = _links(matches(), "assigned" if assigned_only else "proteins", genes.keys())
    blocks = (block[block["peptide"].isin(links["peptide"])] for block in matches())
    ions = _pivot(blocks, ["peptide", "charge", "faims"], design)
    table = ions.table.drop(columns="proteins").reset_index(names="ion").merge(links, on="peptide")
    table["genes"] = table["proteins"].map(genes).fillna("")
    table["decoy"] = table["proteins"].str.startswith(DECOY_PREFIX)
    return Ions(table, ions.intensity[table["ion"]])


def _links(matches: Iterable[pd.DataFrame], column: str, identified: Set[str]) -> pd.DataFrame:
    """Pair peptides with the identified proteins, any that share one with those, and decoys."""
    links = pd.DataFrame({"peptide": [], "proteins": []}, dtype="str")
    for block in matches:
        links = pd.concat([links, block[["peptide"]].assign(proteins=block[column])])
        links = links.drop_duplicates(ignore_index=True)
    members = _members(links["proteins"])
    links = links.loc[members.index].assign(proteins=members.array).drop_duplicates()
    related = links["peptide"].isin(links["peptide"][links["proteins"].isin(identified)])
    targets = links["proteins"][related].drop_duplicates()
    return links[links["proteins"].isin(pd.concat([targets, DECOY_PREFIX + targets]))]


def _is_folder(source: TableSource) -> bool:
    return not isinstance(source, pd.DataFrame) and Path(source).is_dir()


def _table_of(source: TableSource, command: str, name: str) -> TableSource:
    if not _is_folder(source):
        return source
    if (written_by := read_run_record(Path(source)).get("command")) != command:
        raise InputError(
            f"{source}: was written by `{written_by}`. Give the output folder of `{command}`."
        )
    return Path(source) / name


def _columns_of_runs(tables: Sequence[TableSource], design: Design) -> dict[str, int]:
    """Map the results' name of each run to its place in the design."""
    names: list[str] = []
    for table in tables:
        blocks = iter_table(table, {"run": []}, ["run"])
        names += dict.fromkeys(run for b in blocks for run in b["run"].astype("str").unique())
    places = design.locate(names, "the runs that have search results")
    columns = {names[place]: column for column, place in enumerate(places)}
    ledger.skip("the search results", "a run not in the design", sorted({*names} - {*columns}))
    return columns


def _blocks(
    tables: Sequence[TableSource], required: Sequence[str], columns: dict[str, int]
) -> Iterator[pd.DataFrame]:
    """Yield the rows of the design's runs, typed, with each run's place as `column`."""
    for table in tables:
        names = {*required, "genes", "decoy", "q_value", "global_q_value"}
        for raw in iter_table(table, {name: [] for name in sorted(names)}, required):
            block = raw.filter(_TEXT).astype("str").fillna("")
            for name in raw.columns.intersection(_NUMBERS):
                block[name] = numbers(raw[name], table)
            block["decoy"] = flags(raw["decoy"]) if "decoy" in raw else False
            block["genes"] = block.get("genes", "")
            block["column"] = block["run"].map(columns)
            yield block.dropna(subset="column")


def _identified(
    tables: Sequence[TableSource], columns: dict[str, int], fdr: float
) -> dict[str, str]:
    """The genes of each target protein that any run accepts at `fdr`."""
    genes: dict[str, str] = {}
    for block in _blocks(tables, ("run", "proteins", "q_value"), columns):
        block = block[~block["decoy"] & (block["q_value"] <= fdr)]
        members = _members(block["proteins"])
        genes.update(zip(members, block["genes"][members.index], strict=True))
    return genes


def _members(groups: pd.Series) -> pd.Series:
    return groups.str.split(";").explode().astype("str")


def _pivot(blocks: Iterable[pd.DataFrame], keys: list[str], design: Design) -> Ions:
    """Take each ion's highest intensity in each run, holding no more than the result."""
    table = pd.DataFrame(columns=[*keys, "proteins", "genes"])
    intensity = np.empty((0, len(design.runs)))
    for block in blocks:
        block = block[block["intensity"] > 0].fillna(dict.fromkeys(keys[1:], 0))
        new = block[table.columns]
        table = (pd.concat([table, new]) if len(table) else new).drop_duplicates(keys)
        known = pd.MultiIndex.from_frame(table[keys])
        rows = known.get_indexer(pd.MultiIndex.from_frame(block[keys]))
        added = ((0, len(table) - len(intensity)), (0, 0))
        intensity = np.pad(intensity, added, constant_values=np.nan)
        np.fmax.at(intensity, (rows, block["column"].to_numpy(np.int64)), block["intensity"].array)
    table = table.reset_index(drop=True)
    return Ions(table.assign(sequence=sequences(table["peptide"].astype("str"))), intensity)
