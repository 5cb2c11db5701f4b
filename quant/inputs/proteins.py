"""Choose the proteins to quantify, and note beside each what a reader wants to know of it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from pepcast.conf.quant import QuantSettings
from pepcast.data.chemistry.parse_peptides import try_parse_peptides
from pepcast.data.experiments.intensities import Ions
from pepcast.data.experiments.protein_notes import read_protein_notes
from pepcast.data.proteome.decoys import DECOY_PREFIX
from pepcast.data.proteome.descriptions import KnownProteins, describe_groups, leaders
from pepcast.data.proteome.protein_names import are_contaminants
from pepcast.data.tables.read import TableSource
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError
from pepcast.runtime.outputs.atomic import StrPath

NOTES = ["description", "coverage", "unique_peptides"]


def of_wanted_proteins(
    ions: Ions,
    settings: QuantSettings,
    sources: Sequence[TableSource],
    fastas: Sequence[StrPath] = (),
) -> Ions:
    """Drop contaminants and proteins with too few peptides. Each ion must name one group.

    The table gains `unique_peptides`, and the other NOTES where the `sources` or `fastas` tell.
    """
    table = ions.table
    groups = table["proteins"]
    is_own = table.groupby("sequence")["proteins"].transform("nunique") == 1
    unique = table["sequence"].where(is_own).groupby(groups).transform("nunique").to_numpy()
    unwanted = {
        "a contaminant": are_contaminants(groups.str.removeprefix(DECOY_PREFIX)),
        f"fewer peptides than quant.min_peptides={settings.min_peptides}": (
            (unique < settings.min_peptides) & (settings.min_peptides > 1)
        ),
    }
    kept = np.ones(len(table), bool)
    for reason, marked in unwanted.items():
        named = groups[marked & kept].drop_duplicates()
        ledger.skip(
            "the proteins", reason, named[~named.str.startswith(DECOY_PREFIX)], routine=True
        )
        kept &= ~marked
    if not kept.any():
        raise InputError("No protein is left to quantify. Check quant.min_peptides and the search.")
    notes = _from_fasta(table, fastas) if fastas else _from_sources(groups, sources)
    return replace(ions, table=table.assign(**notes, unique_peptides=unique)).take(kept)


def protein_notes(ions: Ions) -> pd.DataFrame:
    """Those of the NOTES that the ions have, indexed by protein."""
    return ions.table.drop_duplicates("proteins").set_index("proteins").filter(NOTES)


def _from_fasta(table: pd.DataFrame, fastas: Sequence[StrPath]) -> dict[str, object]:
    known, groups = KnownProteins(fastas), table["proteins"]
    parsed = try_parse_peptides(table["sequence"].drop_duplicates())
    return {
        "description": describe_groups(groups, known.descriptions),
        "coverage": known.coverage(groups, parsed.peptides)(np.asarray(parsed.readable)),
    }


def _from_sources(groups: pd.Series, sources: Sequence[TableSource]) -> dict[str, object]:
    notes, names = read_protein_notes(sources), leaders(groups)
    return {column: notes[column].reindex(names).array for column in notes}
