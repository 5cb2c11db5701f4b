"""The descriptions and coverages of proteins, in our searches and in other programs' tables."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import pandas as pd

from pepcast.data.experiments import intensities, reports
from pepcast.data.experiments.search_results import is_folder
from pepcast.data.proteome.descriptions import leaders
from pepcast.data.tables.read import TableSource, has_any, header_names, iter_table, numbers
from pepcast.runtime import ledger
from pepcast.runtime.outputs.folder import find_result

_PROTEINS = [*reports.COLUMNS["proteins"], *intensities.COLUMNS["proteins"]]
_DESCRIPTION = [
    "First.Protein.Description", "PG.ProteinDescriptions", "Protein Description", "description",
]  # fmt: skip


def read_protein_notes(sources: Sequence[TableSource]) -> pd.DataFrame:
    """Indexed by each group's leader: `description`, and a search's highest `coverage` in a run.

    A column that no source fills is left out.
    """
    with ledger.muted():
        blocks = [_by_leader(block) for source in sources for block in _notes(source)]
    if not blocks:
        return pd.DataFrame()
    return _by_leader(pd.concat(blocks).reset_index()).dropna(axis=1, how="all")


def _notes(source: TableSource) -> Iterator[pd.DataFrame]:
    columns = {"proteins": _PROTEINS, "description": _DESCRIPTION}
    if is_folder(source):
        # Other programs give coverage in per cent, or for each member of a group.
        source = find_result(Path(source), "search dia", "search ms1").path("proteins.tsv")
        columns["coverage"] = []
    if has_any(header_names(source), _DESCRIPTION):
        for raw in iter_table(source, columns):
            text = raw.reindex(columns=["proteins", "description"]).astype("str")
            coverage = numbers(raw["coverage"], source) if "coverage" in raw else float("nan")
            yield text.assign(proteins=leaders(text["proteins"].fillna("")), coverage=coverage)


def _by_leader(notes: pd.DataFrame) -> pd.DataFrame:
    notes = notes.assign(description=notes["description"].replace("", None))
    return notes.groupby("proteins").agg({"description": "first", "coverage": "max"})
