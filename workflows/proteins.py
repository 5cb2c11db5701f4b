"""What the two searches share about proteins: their descriptions, and the contaminants."""

from dataclasses import replace
from typing import Any

import pandas as pd

from pepcast.conf.schema import Settings
from pepcast.data.libraries.read import iter_library
from pepcast.data.proteome.descriptions import KnownProteins
from pepcast.data.proteome.enzymes import enzyme
from pepcast.data.tables.read import TableSource
from pepcast.runtime import ledger
from pepcast.runtime.outputs.atomic import StrPath


def with_contaminants_decided(settings: Settings, *, from_fasta: bool) -> Settings:
    """A search of a FASTA takes them unless told not to, or unless its entries are peptides."""
    wanted = settings.library.contaminants
    if wanted is None:
        wanted = from_fasta and enzyme(settings.digest.enzyme).name != "none"
    return replace(settings, library=replace(settings.library, contaminants=wanted and from_fasta))


def known_proteins(
    fastas: list[StrPath], library: TableSource | None, settings: Settings
) -> KnownProteins:
    known = KnownProteins(fastas)
    with ledger.muted():
        for block in [] if library is None else iter_library(library, settings.fixed_modifications):
            if "description" not in block.precursors:
                break
            known.learn(block.precursors)
    return known


def contaminant_share(hits: pd.DataFrame) -> float:
    """Of the intensity of one run's accepted hits."""
    intensity = hits.loc[hits["accepted"], "intensity"].astype(float)
    total, theirs = intensity.sum(), hits.loc[hits["accepted"] & hits["contaminant"], "intensity"]
    return round(float(theirs.sum() / total), 4) if total else 0.0


def contaminant_sentences(groups: int, runs: list[dict[str, Any]]) -> list[str]:
    if not groups:
        return []
    worst = max(runs, key=lambda run: run["contaminant_share"])
    share = f"{worst['contaminant_share']:.1%} of the identified signal"
    where = f"at most {share}, in {worst['run']}" if len(runs) > 1 else share
    return [f"Contaminants make {groups:,} of the protein groups, and {where}."]
