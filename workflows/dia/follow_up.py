"""What CsoDIAq does with its hits, on request: inclusion lists, and SILAC ratios."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from pepcast.conf.schema import Settings
from pepcast.data.tables.write import write_table
from pepcast.quant.silac import silac_ratios
from pepcast.runtime import ledger
from pepcast.runtime.parallel.executors import run_tasks
from pepcast.search.dia.assays import AssaySource
from pepcast.search.dia.experiment.results import Results
from pepcast.search.dia.experiment.targets import choose_targets, inclusion_list
from pepcast.workflows.dia.runs import Runs, read_dia_run

_SILAC = ["peptide", "charge", "proteins", "protein_group", "row", "faims", "rt", "ion_mobility"]


def write_targets(folder: Path, results: Results, settings: Settings) -> None:
    peptides = results.best_accepted("peptide")
    if settings.dia.targets.per_protein is not None:
        proteins = results.best_accepted("protein")["proteins"]
        peptides = peptides[peptides["protein_group"].isin(proteins)]
    targets = choose_targets(peptides, settings.dia.targets)
    write_table(targets, folder / "targets.tsv")
    for voltage, part in targets.groupby("faims"):
        name = f"inclusion_cv{voltage:g}.tsv" if voltage else "inclusion.tsv"
        write_table(inclusion_list(part), folder / name)


def silac_table(
    runs: Runs, results: Results, assays: AssaySource, settings: Settings
) -> pd.DataFrame:
    """Measure each run's own hits; in an infusion, those of all runs, as a targeted run needs."""
    everywhere = results.best_accepted("precursor").assign(rt=np.nan)
    wanted = (
        everywhere if run.infused else results.tables(run).precursor.query("accepted")
        for run in results.runs
    )
    names = [run.name for run in results.runs]
    tasks = ((runs[name], table[_SILAC]) for name, table in zip(names, wanted, strict=True))
    tables = run_tasks(partial(_silac, assays, settings), tasks, settings.executor)
    joined = pd.concat(dict(zip(names, tables, strict=True)), names=["run"])
    return joined.reset_index("run").drop(columns=["row", "ion_mobility"])


def _silac(
    assays: AssaySource, settings: Settings, task: tuple[Path, pd.DataFrame]
) -> pd.DataFrame:
    # What the reader has to say, it said during the search.
    with ledger.muted():
        run = read_dia_run(task[0], (2,))
    return silac_ratios(run, assays, task[1].reset_index(drop=True), settings.dia)
