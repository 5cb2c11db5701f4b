"""The tables of all the runs of an MS1 search."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pepcast.conf.ms1 import Ms1Settings
from pepcast.search.ms1.run_summary import Ms1Result
from pepcast.search.ms1.search import identify_proteins, pool_runs
from pepcast.search.ms1.space import SearchSpace
from pepcast.search.ms1.tables import ResultTables
from pepcast.search.stats.fdr import ACCEPTED_Q

_FEATURE = {"rt": float, "intensity": float, "charge": int, "faims": float, "mz": float}
_FEATURE |= {"ppm": float, "rt_error": float}
COLUMNS: dict[str, dict[str, Any]] = {
    "proteins": {
        "proteins": "str", "genes": "str", "peptides": int, "score": float, "q_value": float,
        "decoy": bool, "intensity": float, "theoretical": int, "coverage": float,
        "peptide_fdr": float,
    },
    "peptides": {
        "peptide": "str", "proteins": "str", "score": float, "q_value": float, "decoy": bool,
        **_FEATURE,
    },
    "matches": {
        "peptide": "str", "proteins": "str", "score": float, "quality": int, "decoy": bool,
        **_FEATURE, "feature": int, "assigned": "str",
    },
}  # fmt: skip


def result_table(kind: str, run: str, table: pd.DataFrame | None) -> pd.DataFrame:
    """Give a run's proteins, peptides or matches their public columns; None gives no rows."""
    columns = COLUMNS[kind]
    table = pd.DataFrame(columns=list(columns)) if table is None else table[list(columns)]
    table = table.astype(columns)
    table.insert(0, "run", pd.Series(run, index=table.index, dtype="str"))
    return table


def combined_proteins(
    space: SearchSpace, results: Mapping[str, Ms1Result], settings: Ms1Settings
) -> pd.DataFrame:
    evidence = [result.evidence for result in results.values() if result.evidence is not None]
    table = None
    if evidence:
        pooled = pool_runs(evidence)
        assignment = identify_proteins(space, pooled, settings)
        table = ResultTables(space, pooled.matches.assign(intensity=np.nan), assignment).proteins()
    return result_table("proteins", "", table).drop(columns="run")


def protein_matrix(space: SearchSpace, proteins: pd.DataFrame, runs: list[str]) -> pd.DataFrame:
    """Intensities of the group leaders that reach 1% in some run, wherever they are reported."""
    leaders = proteins.index[(proteins["q_value"] <= ACCEPTED_Q) & ~proteins["decoy"]].unique()
    matrix = proteins.pivot(columns="run", values="intensity").reindex(leaders, columns=runs)
    names = space.proteins.loc[leaders, ["accession", "gene"]]
    return pd.concat([names.set_axis(["proteins", "genes"], axis=1), matrix], axis=1)
