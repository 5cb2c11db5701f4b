"""Search DIA runs against a library, or against a FASTA with models that tune themselves."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from pepcast.conf.schema import Settings
from pepcast.data.runs.read import check_run
from pepcast.data.tables.read import TableSource
from pepcast.data.tables.write import write_table
from pepcast.runtime import ledger
from pepcast.runtime.atomic import StrPath
from pepcast.runtime.errors import InputError
from pepcast.runtime.folder import Job
from pepcast.runtime.settings import SettingsLike, load_settings
from pepcast.search.dia.assays import Assays
from pepcast.search.dia.run.search import DiaResult
from pepcast.workflows.dia.library import searchable_library
from pepcast.workflows.dia.output import Tables, summarise, write_results
from pepcast.workflows.dia.runs import Runs, search_runs, silac_table
from pepcast.workflows.jobs import as_list, folder_job
from pepcast.workflows.runs import lost_runs, name_runs, usable_runs


def search_dia(
    runs: StrPath | Iterable[StrPath],
    output: StrPath,
    *,
    library: TableSource | None = None,
    fasta: StrPath | Iterable[StrPath] | None = None,
    models: StrPath | None = None,
    settings: SettingsLike = None,
) -> dict[str, Any]:
    """Identify and quantify precursors, peptides and proteins, and return a summary.

    Give a `library`, or `fasta` files to predict one from. `models` predict that library, or the
    decoys of a library that they made. A run that cannot be used is reported and left out.
    """
    settings, paths, fastas = load_settings(settings), as_list(runs), as_list(fasta)
    if (library is None) == (not fastas):
        raise InputError("Give either a library (--library) or proteins (--fasta), and not both.")
    foreign = None if settings.dia.entrapment == "shuffled" else settings.dia.entrapment
    inputs = [*paths, library, *fastas, foreign]
    if fastas:
        # Only here, as these load torch.
        from pepcast.workflows.dia.loop import search_from_fasta
        from pepcast.workflows.library.inputs import setting_files

        inputs += setting_files(settings)
    with folder_job("search dia", output, inputs, settings) as job:
        named = usable_runs(name_runs([Path(path) for path in paths]), check_run)
        if library is None:
            assays, results, tuning = search_from_fasta(job, named, fastas, models, settings)
            _finish(job, named, assays, results, settings)
            job.summary["headline"].append(tuning.pop("outcome"))
            job.summary.update(decoys="predicted", tuning=tuning)
        else:
            with job.stage("library"):
                assays, decoys = _read_assays(library, models, settings)
            with job.stage("search"):
                results = search_runs(named, assays, settings)
            _finish(job, named, assays, results, settings)
            job.summary["decoys"] = decoys
        job.summary["headline"] += lost_runs(len(paths), len(results))
    return job.summary


def _read_assays(
    source: TableSource, models: StrPath | None, settings: Settings
) -> tuple[Assays, str]:
    library, decoys = searchable_library(source, models, settings)
    return Assays.from_library(library, settings.dia.fragments, settings.seed), decoys


def _finish(
    job: Job, runs: Runs, assays: Assays, results: dict[str, DiaResult], settings: Settings
) -> None:
    ledger.keep("runs", len(results))
    ledger.keep("library targets", int((~assays.decoy).sum()))
    ledger.keep("library decoys", int(assays.decoy.sum()))
    with job.stage("tables"):
        tables = Tables.of(results, assays, settings.dia)
        write_results(job, tables, results, assays, settings.dia)
        job.summary = summarise(job, tables, results, assays)
    if settings.dia.silac.write:
        with job.stage("silac"):
            ratios = silac_table(runs, results, tables.precursors, assays, settings)
        write_table(ratios, job.folder / "silac.tsv")
        job.summary["headline"].append(f"Measured {len(ratios):,} SILAC ratios.")
