"""The ions of a search that are fit to be quantified."""

from collections.abc import Iterable, Iterator, Sequence, Set

import pandas as pd

from pepcast.data.experiments.design import Design
from pepcast.data.experiments.intensities import Ions
from pepcast.data.experiments.search_results import (
    columns_of_runs,
    is_folder,
    iter_blocks,
    pivot,
    table_of,
)
from pepcast.data.proteome.decoys import DECOY_PREFIX
from pepcast.data.tables.read import TableSource, source_name
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError

_ION = ("run", "peptide", "charge", "proteins", "intensity")


def read_dia_ions(sources: Sequence[TableSource], design: Design, fdr: float) -> Ions:
    """The precursors accepted at `fdr`, from result folders or their precursors.tsv."""
    tables = [table_of(source, "search dia", "precursors.tsv") for source in sources]
    columns = columns_of_runs(tables, design)
    protein_tables = [table_of(s, "search dia", "proteins.tsv") for s in sources if is_folder(s)]
    accepted = set(_identified(protein_tables, columns, fdr))

    def confident(block: pd.DataFrame) -> pd.DataFrame:
        q_values = block.filter(["q_value", "global_q_value"]).max(axis=1)
        block = block[~block["decoy"] & ~(q_values > fdr)]
        usable = block["proteins"] != ""
        if len(protein_tables) == len(sources):
            usable &= _members(block["proteins"]).isin(accepted).groupby(level=0).any()
        ledger.skip("the precursors", "of no identified protein", block["peptide"][~usable])
        return block[usable]

    ions = pivot(map(confident, iter_blocks(tables, _ION, columns)), ["peptide", "charge"], design)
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
        if not is_folder(source):
            raise InputError(
                f"{source_name(source)}: is no folder. Give the output folder of `search ms1`."
            )
    tables = [table_of(source, "search ms1", "matches.parquet") for source in sources]
    columns = columns_of_runs(tables, design)
    protein_tables = [table_of(source, "search ms1", "proteins.tsv") for source in sources]
    genes = _identified(protein_tables, columns, fdr)
    if not genes:
        raise InputError(
            f"{source_name(sources[0])}: no protein was identified at {fdr:.0%} FDR in the runs "
            "of the design. Check the search's report."
        )

    def matches() -> Iterator[pd.DataFrame]:
        for block in iter_blocks(tables, (*_ION, "faims", "assigned"), columns):
            yield block[block["assigned"] != ""] if assigned_only else block

    links = _links(matches(), "assigned" if assigned_only else "proteins", genes.keys())
    blocks = (block[block["peptide"].isin(links["peptide"])] for block in matches())
    ions = pivot(blocks, ["peptide", "charge", "faims"], design)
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


def _identified(
    tables: Sequence[TableSource], columns: dict[str, int], fdr: float
) -> dict[str, str]:
    """The genes of each target protein that any run accepts at `fdr`."""
    genes: dict[str, str] = {}
    for block in iter_blocks(tables, ("run", "proteins", "q_value"), columns):
        block = block[~block["decoy"] & (block["q_value"] <= fdr)]
        members = _members(block["proteins"])
        genes.update(zip(members, block["genes"][members.index], strict=True))
    return genes


def _members(groups: pd.Series) -> pd.Series:
    return groups.str.split(";").explode().astype("str")
