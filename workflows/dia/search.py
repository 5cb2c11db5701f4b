"""Search DIA runs against a library, or against a FASTA with models that tune themselves."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from pepcast.conf.schema import Settings
from pepcast.data.chemistry.channels import Channels
from pepcast.data.libraries.library import Library
from pepcast.data.proteome.descriptions import KnownProteins
from pepcast.data.runs.read import check_run
from pepcast.data.tables.read import TableSource
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError
from pepcast.runtime.outputs.atomic import StrPath
from pepcast.runtime.outputs.folder import Job
from pepcast.runtime.outputs.overwrite import own_result
from pepcast.runtime.progress import track
from pepcast.runtime.settings import SettingsLike, load_settings
from pepcast.search.dia.experiment.identifications import Identifications
from pepcast.search.dia.experiment.protein_columns import ProteinColumns, require_peptides
from pepcast.search.dia.experiment.results import Results
from pepcast.search.dia.experiment.stored import map_runs
from pepcast.search.dia.library.searchable import SearchableLibrary
from pepcast.workflows.dia.between_runs import match_between_runs
from pepcast.workflows.dia.channels import (
    in_asked_channels,
    library_channels,
    results_by_channel,
    write_ratios,
)
from pepcast.workflows.dia.diann_report import DiannReport
from pepcast.workflows.dia.follow_up import write_targets
from pepcast.workflows.dia.library import completed_library, fastas_of
from pepcast.workflows.dia.output import TableFiles
from pepcast.workflows.dia.runs import Runs, search_runs
from pepcast.workflows.dia.skyline import SkylineResults
from pepcast.workflows.dia.stored_runs import RunStore
from pepcast.workflows.dia.summary import Summary
from pepcast.workflows.jobs import as_list, folder_job
from pepcast.workflows.openmp import load_trees
from pepcast.workflows.proteins import with_contaminants_decided
from pepcast.workflows.runs import lost_runs, name_runs, usable_runs

_COMMAND = "search dia"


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
    decoys of a library that they made. A run that cannot be used is reported and left out. Each
    run is stored in `output` as it ends, and is not searched again by the same command.
    """
    settings, paths, fastas = load_settings(settings), as_list(runs), as_list(fasta)
    if (library is None) == (not fastas):
        raise InputError("Give either a library (--library) or proteins (--fasta), and not both.")
    settings = with_contaminants_decided(settings, from_fasta=bool(fastas))
    if settings.dia.scoring != "spectrum":
        load_trees()
    foreign = None if settings.dia.entrapment == "shuffled" else settings.dia.entrapment
    inputs = [*paths, library, *fastas, foreign, settings.dia.proteins]
    if fastas:
        # Only here, as these load torch.
        from pepcast.workflows.dia.loop import library_from_fasta
        from pepcast.workflows.library.inputs import setting_files

        inputs += setting_files(settings)
    with (
        folder_job(_COMMAND, output, inputs, settings, models=models) as job,
        # For a library that is too large for memory.
        TemporaryDirectory(dir=job.folder) as scratch,
    ):
        named, store = name_runs([Path(path) for path in paths]), RunStore(job.store)
        store.warn_of_left_out(named, own_result(Path(output), _COMMAND))
        store.check_space(named, Path(output))
        usable = usable_runs(named, check_run)
        known = KnownProteins(as_list(settings.dia.proteins) or fastas or fastas_of(library))
        if library is None:
            searchable, tuning = library_from_fasta(
                job, usable, fastas, models, settings, store, Path(scratch)
            )
            sentences, facts = tuning.pop("headline"), {"decoys": "predicted", "tuning": tuning}
        else:
            with job.stage("library"):
                blocks, decoys = completed_library(library, models, settings, Path(scratch))
                blocks = in_asked_channels(_telling(known, blocks), settings)
                searchable = SearchableLibrary.of(blocks, settings.dia.fragments, Path(scratch))
            sentences, facts = [], {"decoys": decoys}
        channels = library_channels(library, searchable, settings)
        results = _search(job, usable, searchable, channels, settings, store)
        _write(job, usable, results, searchable, known, settings, Path(scratch))
        reused = sum(run.name not in store.searched for run in results.runs)
        job.summary.update(facts, stored_runs=reused)
        job.summary["headline"] += [*sentences, *lost_runs(len(paths), len(results.runs))]
        if reused:
            job.summary["headline"].append(
                f"{reused} of {len(results.runs)} runs were stored from an earlier search."
            )
        store.remove_outdated({run.name for run in results.runs})
    return job.summary


def _search(
    job: Job,
    runs: Runs,
    library: SearchableLibrary,
    channels: Channels,
    settings: Settings,
    store: RunStore,
) -> Results:
    with job.stage("search"):
        searched = search_runs(runs, library, settings, store)
    ledger.keep("runs", len(searched))
    ledger.keep("library targets", len(library) - library.decoys)
    ledger.keep("library decoys", library.decoys)
    with job.stage("tables"):
        found = Identifications(searched, library, settings.dia)
    if settings.dia.match_between_runs:
        with job.stage("match between runs"):
            searched, found = match_between_runs(
                job.folder, runs, searched, found, library, settings, store
            )
    with job.stage("tables"):
        results = results_by_channel(runs, searched, found, library, channels, settings, store)
        require_peptides(results.found, settings.dia.min_peptides, results.fdr)
    return results


def _write(
    job: Job,
    runs: Runs,
    results: Results,
    library: SearchableLibrary,
    known: KnownProteins,
    settings: Settings,
    scratch: Path,
) -> None:
    summary, by_name = Summary(results), sorted(results.runs, key=lambda run: run.name)
    with job.stage("tables"), TableFiles(job, results, library, known) as files:
        columns = ProteinColumns(results.found, known, results.fdr)
        report = DiannReport(results, library, columns.groups, scratch)
        skyline = SkylineResults(library, scratch)
        each_run = track(map_runs(results.tables, by_name), "Writing", len(by_name))
        for run, tables in zip(by_name, map(columns.added_to, each_run), strict=True):
            files.add(run, tables)
            summary.add(run, tables)
            report.add(run, runs[run.name].name, tables)
            skyline.add(runs[run.name].name, tables.precursor.query("accepted"))
        report.write(job.folder / "report.parquet")
        skyline.write(job.folder / "results.blib", results.fdr)
        if len(by_name) > 1 or results.channels:
            files.write_matrices()
        if settings.dia.targets.write:
            write_targets(job.folder, results, settings)
        job.summary = summary.finished(job, library)
    write_ratios(job, runs, results, library.assays, settings)


def _telling(known: KnownProteins, blocks: Iterable[Library]) -> Iterator[Library]:
    for block in blocks:
        known.learn(block.precursors)
        yield block
