"""The tables of all the runs of an MS1 search, and what is accepted in them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.conf.ms1 import Ms1Settings
from pepcast.search.ms1.intensities import protein_intensities
from pepcast.search.ms1.run_summary import Ms1Result
from pepcast.search.ms1.search import identify_proteins, pool_runs
from pepcast.search.ms1.space import SearchSpace
from pepcast.search.ms1.tables import ResultTables
from pepcast.search.stats.acceptance import with_accepted, with_combined_q
from pepcast.search.stats.entrapment import entrapment_curve

_FEATURE = {"rt": float, "intensity": float, "charge": int, "faims": float, "mz": float}
_FEATURE |= {"ppm": float, "rt_error": float}
# Blank for a run without ion mobility.
_MOBILITY = {"ion_mobility": float, "mobility_error": float}
COLUMNS: dict[str, dict[str, Any]] = {
    "proteins": {
        "proteins": "str", "genes": "str", "peptides": int, "score": float, "q_value": float,
        "decoy": bool, "intensity": float, "theoretical": int, "coverage": float,
        "peptide_fdr": float,
    },
    "peptides": {
        "peptide": "str", "proteins": "str", "score": float, "q_value": float, "decoy": bool,
        **_FEATURE, **_MOBILITY, "leader": int,
    },
    "matches": {
        "peptide": "str", "proteins": "str", "score": float, "quality": int, "decoy": bool,
        **_FEATURE, "feature": int, "assigned": "str", **_MOBILITY,
    },
}  # fmt: skip


def result_table(kind: str, run: str, table: pd.DataFrame | None) -> pd.DataFrame:
    """Give a run's proteins, peptides or matches their columns; None gives no rows."""
    columns = COLUMNS[kind]
    table = (pd.DataFrame() if table is None else table).reindex(columns=list(columns))
    table = table.astype(columns)
    table.insert(0, "run", pd.Series(run, index=table.index, dtype="str"))
    return table


@dataclass(frozen=True)
class Ms1Experiment:
    """Each table has `accepted`. Those of proteins are indexed by the row of each group's leader.

    `combined` scores the proteins once on the matches of all runs; it is None for one run.
    """

    space: SearchSpace
    runs: list[str]
    proteins: pd.DataFrame
    peptides: pd.DataFrame
    combined: pd.DataFrame | None

    @classmethod
    def of(
        cls, space: SearchSpace, results: Mapping[str, Ms1Result], settings: Ms1Settings
    ) -> "Ms1Experiment":
        proteins, peptides = (
            pd.concat(result_table(kind, run, own.tables.get(kind)) for run, own in results.items())
            for kind in ("proteins", "peptides")
        )
        proteins["intensity"] = _intensities(proteins, results)
        combined = with_accepted(_combined(space, results, settings)) if len(results) > 1 else None
        proteins = with_accepted(with_combined_q(proteins, combined))
        groups = proteins[["run", "proteins", "genes", "accepted"]].assign(leader=proteins.index)
        groups = groups.rename(columns={"proteins": "protein_group"}).reset_index(drop=True)
        peptides = peptides.merge(groups, "left", ["run", "leader"]).drop(columns="leader")
        if peptides["ion_mobility"].isna().all():
            peptides = peptides.drop(columns=list(_MOBILITY))
        return cls(space, list(results), proteins, peptides, combined)

    @property
    def overall(self) -> pd.DataFrame:
        """The experiment's list, with each protein group once."""
        return self.proteins if self.combined is None else self.combined

    def accepted_counts(self) -> pd.DataFrame:
        """The number of each run's accepted `proteins`, and of their `peptides`."""
        accepted = self.proteins[self.proteins["accepted"]].groupby("run")["peptides"]
        return accepted.agg(proteins="size", peptides="sum").reindex(self.runs, fill_value=0)

    def matrix(self) -> pd.DataFrame:
        """The intensities of the leaders of the accepted groups, in every run that reports them."""
        leaders = self.overall.index[self.overall["accepted"]]
        matrix = self.proteins.pivot(columns="run", values="intensity")
        names = self.space.proteins.loc[leaders, ["accession", "gene"]]
        names = names.set_axis(["proteins", "genes"], axis=1)
        return pd.concat([names, matrix.reindex(leaders, columns=self.runs)], axis=1)

    def entrapment(self) -> pd.DataFrame | None:
        """The curve of the estimated false share; None unless some targets are entrapment."""
        planted = self.space.proteins["entrapment"].to_numpy()
        others = len(planted) // 2 - planted.sum()
        if not planted.any() or not others:
            return None
        targets = self.overall[~self.overall["decoy"]]
        entrapped = planted[targets.index.to_numpy(np.int64)]
        return entrapment_curve("protein", targets["q_value"], entrapped, planted.sum() / others)


def _intensities(proteins: pd.DataFrame, results: Mapping[str, Ms1Result]) -> NDArray[np.float64]:
    ions = [own.tables["ions"].assign(run=run) for run, own in results.items() if own.evidence]
    if not ions:
        return np.full(len(proteins), np.nan)
    by_run = protein_intensities(pd.concat(ions, ignore_index=True)).unstack()
    cells = pd.MultiIndex.from_arrays([proteins["run"], proteins.index])
    return by_run.reindex(cells).to_numpy(np.float64)


def _combined(
    space: SearchSpace, results: Mapping[str, Ms1Result], settings: Ms1Settings
) -> pd.DataFrame:
    evidence = [result.evidence for result in results.values() if result.evidence is not None]
    table = None
    if evidence:
        pooled = pool_runs(evidence)
        assignment = identify_proteins(space, pooled, settings)
        table = ResultTables(space, pooled.matches, assignment).proteins()
    return result_table("proteins", "", table).drop(columns=["run", "intensity"])
