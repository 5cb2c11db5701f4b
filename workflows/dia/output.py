"""Write the tables of a DIA search, and sum it up."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from pepcast.conf.dia import DiaSettings
from pepcast.data.tables.write import write_table
from pepcast.runtime import ledger
from pepcast.runtime.folder import Job
from pepcast.search.dia.assays import Assays
from pepcast.search.dia.experiment.entrapment import IDENTITY, entrapment_curves
from pepcast.search.dia.experiment.proteins import link_peptides, protein_table, with_groups
from pepcast.search.dia.experiment.results import (
    confident,
    peptide_table,
    precursor_table,
    spectrum_table,
)
from pepcast.search.dia.experiment.targets import choose_targets, inclusion_list
from pepcast.search.dia.run.search import DiaResult
from pepcast.search.run_result import joined_tables
from pepcast.search.stats.fdr import ACCEPTED_Q, REPORTED_Q

_SCORES_DRAWN, _HITS_LISTED = 60_000, 20_000


@dataclass(frozen=True)
class Tables:
    """Every kept candidate of each level, best first."""

    precursors: pd.DataFrame
    peptides: pd.DataFrame
    proteins: pd.DataFrame

    @classmethod
    def of(cls, results: dict[str, DiaResult], assays: Assays, settings: DiaSettings) -> "Tables":
        precursors = precursor_table(results, assays, settings)
        peptides = peptide_table(precursors, settings)
        links = link_peptides(peptides, assays.decoys_name_proteins)
        proteins = protein_table(peptides, precursors, links, settings)
        return cls(with_groups(precursors, links), with_groups(peptides, links), proteins)

    @property
    def levels(self) -> dict[str, pd.DataFrame]:
        return {"precursor": self.precursors, "peptide": self.peptides, "protein": self.proteins}


def write_results(
    job: Job, tables: Tables, results: dict[str, DiaResult], assays: Assays, settings: DiaSettings
) -> None:
    names = list(results)
    for level, table in tables.levels.items():
        shown = _reported(table).drop(columns=["charge", "mz"] if level == "peptide" else [])
        write_table(shown, job.folder / f"{level}s.tsv")
    if (spectra := spectrum_table(results, assays)) is not None:
        write_table(_reported(spectra), job.folder / "spectra.tsv")
    if len(names) > 1:
        for level, keys in (
            ("peptide", ["peptide", "proteins"]),
            ("protein", ["proteins", "genes"]),
        ):
            matrix = _matrix(tables.levels[level], keys, names)
            write_table(matrix, job.folder / f"{level}_matrix.tsv")
    if settings.targets.write:
        _write_targets(job, tables, settings)
    _write_details(job, tables, results)


def summarise(
    job: Job, tables: Tables, results: dict[str, DiaResult], assays: Assays
) -> dict[str, Any]:
    """Count targets at 1%; over several runs, those that also pass the global 1%."""
    sure = {level: confident(table) for level, table in tables.levels.items()}
    counts = {f"{level}s": len(t.drop_duplicates(IDENTITY[level])) for level, t in sure.items()}
    runs = [
        {"run": name}
        | {f"{level}s": int((table["run"] == name).sum()) for level, table in sure.items()}
        | result.summary
        for name, result in results.items()
    ]
    where = f"{len(runs)} runs" if len(runs) > 1 else runs[0]["run"]
    headline = [
        f"Found {counts['precursors']:,} precursors, {counts['peptides']:,} peptides and "
        f"{counts['proteins']:,} protein groups at 1% FDR in {where}."
    ]
    _explain_empty(tables, runs)
    summary: dict[str, Any] = {"headline": headline, **counts, "runs": runs}
    if (curves := entrapment_curves(tables.levels, results, assays)) is not None:
        write_table(curves, job.details / "entrapment.parquet")
        at_claim = curves[curves["claimed"] == ACCEPTED_Q].set_index("level")
        summary["entrapment"] = at_claim.to_dict("index")
        level = "peptide" if "peptide" in at_claim.index else at_claim.index[0]
        check = at_claim.loc[level]
        headline.append(
            f"Entrapment: {check['entrapped']:,.0f} of {check['accepted']:,.0f} {level}s cannot be "
            f"in the sample, for an estimated false share of {check['estimated']:.2%} "
            "at a claimed 1%."
        )
    return summary


def _reported(table: pd.DataFrame) -> pd.DataFrame:
    shown = table[table["q_value"] <= REPORTED_Q].drop(columns="row", errors="ignore")
    return shown.sort_values("run", kind="stable")


def _matrix(table: pd.DataFrame, keys: list[str], runs: list[str]) -> pd.DataFrame:
    sure = confident(table)
    wide = sure.pivot(index=keys[0], columns="run", values="intensity").reindex(columns=runs)
    names = sure.drop_duplicates(keys[0]).set_index(keys[0], drop=False).loc[wide.index, keys]
    return pd.concat([names, wide], axis=1)


def _write_targets(job: Job, tables: Tables, settings: DiaSettings) -> None:
    peptides = confident(tables.peptides)
    if settings.targets.per_protein is not None:
        peptides = peptides[peptides["protein_group"].isin(confident(tables.proteins)["proteins"])]
    targets = choose_targets(peptides, settings.targets)
    write_table(targets, job.folder / "targets.tsv")
    for voltage, part in targets.groupby("faims"):
        name = f"inclusion_cv{voltage:g}.tsv" if voltage else "inclusion.tsv"
        write_table(inclusion_list(part), job.folder / name)


def _write_details(job: Job, tables: Tables, results: dict[str, DiaResult]) -> None:
    scores = [
        table.sample(min(len(table), _SCORES_DRAWN), random_state=0).assign(level=level)
        for level, table in tables.levels.items()
    ]
    listed = ["run", "peptide", "charge", "proteins", "score", "q_value", "rt", "intensity"]
    details = {
        "scores": pd.concat(s[["run", "level", "score", "decoy", "q_value"]] for s in scores),
        "hits": confident(tables.precursors)[listed].head(_HITS_LISTED),
        "proteins": _reported(tables.proteins),
    }
    details.update(joined_tables(results))
    for kind, table in details.items():
        if len(table):
            write_table(table, job.details / f"{kind}.parquet")


def _explain_empty(tables: Tables, runs: list[dict[str, Any]]) -> None:
    for run in runs:
        own = tables.precursors[tables.precursors["run"] == run["run"]]
        loose = int(((own["q_value"] <= REPORTED_Q) & ~own["decoy"]).sum())
        if run["precursors"] == 0 and loose:
            ledger.warn(
                f"{run['run']}: nothing passes 1% FDR, which takes at least 100 hits. "
                f"{loose:,} precursors pass 10%, and are in precursors.tsv."
            )
        elif run["precursors"] == 0:
            ledger.warn(
                f"{run['run']}: nothing was found. Check that the library is of this species and "
                "has the sample's modifications, and that dia.ppm suits the instrument."
            )
