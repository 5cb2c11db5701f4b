"""Identify proteins from MS1 features alone, as DirectMS1 does."""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

import pandas as pd

from pepcast.conf.schema import Settings
from pepcast.data.files import file_stem
from pepcast.data.runs.read import check_run, is_run
from pepcast.data.tables.feature_table import read_features
from pepcast.data.tables.read import TableSource, source_name
from pepcast.data.tables.write import write_table
from pepcast.models.store import load_models
from pepcast.runtime import ledger
from pepcast.runtime.atomic import StrPath
from pepcast.runtime.errors import InputError
from pepcast.runtime.executors import run_tasks
from pepcast.runtime.progress import track
from pepcast.runtime.settings import SettingsLike, load_settings
from pepcast.workflows.jobs import as_list, folder_job
from pepcast.workflows.library.digest import selection_files
from pepcast.workflows.ms1.output import result_table, write_results
from pepcast.workflows.ms1.run import RunResult, search_run
from pepcast.workflows.ms1.space import space_from_fasta, space_from_library

_HITS_DRAWN = 600


def search_ms1(
    runs: TableSource | Iterable[TableSource],
    output: StrPath,
    *,
    fasta: StrPath | Iterable[StrPath] | None = None,
    library: TableSource | None = None,
    models: StrPath | None = None,
    settings: SettingsLike = None,
) -> dict[str, Any]:
    """Search runs, or tables of their features, against `fasta` or the peptides of `library`.

    Writes proteins.tsv, peptides.tsv and matches.parquet into `output`; for several runs also
    proteins_combined.tsv and protein_matrix.tsv. Returns the summary.
    """
    settings, sources, fastas = load_settings(settings), as_list(runs), as_list(fasta)
    if bool(fastas) == (library is not None):
        raise InputError("An MS1 search takes a FASTA file or a library. Give one of the two.")
    named = _named(sources)
    inputs = [*sources, *fastas, library, *selection_files(settings)]
    with folder_job("search ms1", output, inputs, settings) as job:
        networks = load_models(models)
        usable = _readable(named)
        with job.stage("peptides"):
            if library is None:
                space = space_from_fasta(fastas, networks, settings)
            else:
                space = space_from_library(library, settings)
        ledger.keep("target peptides", (~space.decoy).sum())
        results: dict[str, RunResult] = {}
        with job.stage("search"):
            search = partial(search_run, space, models, settings, _HITS_DRAWN // len(usable))
            found = _search_all(search, usable, settings)
            write_table(_matches(found, results), job.folder / "matches.parquet")
        with job.stage("results"):
            write_results(job, space, results, settings.ms1)
        if lost := len(named) - len(results):
            job.summary["headline"].append(f"{lost} of {len(named)} runs could not be used.")
    return job.summary


def _named(sources: list[TableSource]) -> dict[str, TableSource]:
    if not sources:
        raise InputError("No run is given. Give mzML or mzXML files, or tables of features.")
    named: dict[str, TableSource] = {}
    for number, source in enumerate(sources, 1):
        name = f"run{number}" if isinstance(source, pd.DataFrame) else file_stem(source)
        if name in named:
            raise InputError(
                f"{source_name(source)}: another run is also named {name!r}. Rename one of them."
            )
        named[name] = source
    return named


def _readable(named: dict[str, TableSource]) -> dict[str, TableSource]:
    """Set aside, before the long work, the runs that can be told to be unusable."""
    errors = {}
    for name, source in named.items():
        try:
            # What a table skips is reported when it is searched.
            with ledger.recording():
                if not isinstance(source, pd.DataFrame) and is_run(source):
                    check_run(source)
                else:
                    read_features(source)
        except InputError as error:
            errors[name] = error
    _report_unusable(errors, len(named))
    return {name: source for name, source in named.items() if name not in errors}


def _search_all(
    search: partial[RunResult], named: dict[str, TableSource], settings: Settings
) -> Iterator[tuple[str, RunResult]]:
    errors = {}
    results = track(run_tasks(search, named.values(), settings.executor), "Searching", len(named))
    for name, result in zip(named, results, strict=True):
        if result.error is None:
            yield name, result
        else:
            errors[name] = result.error
    _report_unusable(errors, len(named))


def _report_unusable(errors: dict[str, InputError], tried: int) -> None:
    if len(errors) == tried:
        raise next(iter(errors.values()))
    for name, error in errors.items():
        ledger.skip(name, str(error), [name])


def _matches(
    found: Iterable[tuple[str, RunResult]], results: dict[str, RunResult]
) -> Iterator[pd.DataFrame]:
    """Yield each run's matches, which are too many to keep, and put the rest into `results`."""
    for name, result in found:
        results[name] = result
        yield result_table("matches", name, result.tables.pop("matches", None))
