"""Give a library's precursors their proteins, and those their descriptions."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from pepcast.data import ragged
from pepcast.data.libraries.library import Library
from pepcast.data.proteome.descriptions import KnownProteins, describe_each, descriptions_of
from pepcast.data.proteome.digest import join_names
from pepcast.data.proteome.enzymes import Enzyme, cleavage_sites
from pepcast.data.proteome.locate import locate
from pepcast.data.proteome.proteins import Proteins
from pepcast.runtime import ledger
from pepcast.runtime.outputs.atomic import StrPath


def with_descriptions(blocks: Iterator[Library], fastas: Sequence[StrPath]) -> Iterator[Library]:
    """Add the `description` of each precursor's proteins, if the `fastas` are given."""
    descriptions = pd.Series(KnownProteins(fastas).descriptions if fastas else {}, dtype="str")
    for block in blocks:
        if fastas:
            text = describe_each(block.precursors["proteins"], descriptions)
            block = replace(block, precursors=block.precursors.assign(description=text))
        yield block


def with_proteins(
    blocks: Iterable[Library], proteins: Proteins, protease: Enzyme
) -> Iterator[Library]:
    """Name the proteins that hold each target. One that is in none keeps the names that it has.

    Only a peptide's best places count: those with most ends that the enzyme makes, and of these
    the ones that need no I for an L.
    """
    starts, stops = proteins.chains
    is_end = np.zeros(len(proteins.residues) + 1, np.int64)
    after_methionine = starts[proteins.residues[starts] == ord("M")] + 1
    for ends in (cleavage_sites(proteins, protease) + 1, starts, after_methionine, stops):
        is_end[ends] = 1
    descriptions, targets, missing = pd.Series(descriptions_of(proteins), dtype="str"), 0, 0
    for block in filter(len, blocks):
        table, peptides = block.precursors, block.peptides
        row, start, length = locate(peptides, proteins)
        places, offsets = ragged.gather_spans(start, length)
        own = peptides.residues[ragged.gather_rows(peptides.offsets, row)[0]]
        swaps = np.bincount(ragged.row_of_each(offsets), own != proteins.residues[places], len(row))
        merit = pd.Series(2 * (is_end[start] + is_end[start + length]) + (swaps == 0))
        decoy = table["decoy"].to_numpy(bool)
        best = (merit == merit.groupby(row).transform("max")).to_numpy() & ~decoy[row]
        row, protein = row[best], proteins.protein_of(start[best])
        names = join_names(row, proteins.accessions[protein], len(table))
        found = names != ""
        named = table.assign(
            proteins=names.where(found, table["proteins"]),
            genes=join_names(row, proteins.genes[protein], len(table)).where(found, table["genes"]),
            description=describe_each(names, descriptions).where(
                found, table.get("description", "")
            ),
        )
        targets, missing = targets + int((~decoy).sum()), missing + int((~found & ~decoy).sum())
        yield replace(block, precursors=named)
    if missing:
        ledger.warn(
            f"{missing:,} of {targets:,} precursors are in no protein of the FASTA, and keep the "
            "proteins that they had, if any."
        )
