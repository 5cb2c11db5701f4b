"""Identify proteins from MS1 features alone, as DirectMS1 does."""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

import pandas as pd

from pepcast.data.runs.read import check_run, is_run
from pepcast.data.tables.feature_table import read_features
from pepcast.data.tables.read import TableSource
from pepcast.data.tables.write import write_table
from pepcast.models.store import load_models
from pepcast.runtime import ledger
from pepcast.runtime.atomic import StrPath
from pepcast.runtime.errors import InputError
from pepcast.runtime.settings import SettingsLike, load_settings
from pepcast.search.ms1.experiment import result_table
from pepcast.search.ms1.run_summary import Ms1Result
from pepcast.workflows.jobs import as_list, folder_job
from pepcast.workflows.library.digest import selection_files
from pepcast.workflows.ms1.output import write_results
from pepcast.workflows.ms1.run import search_run
from pepcast.workflows.ms1.space import space_from_fasta, space_from_library
from pepcast.workflows.runs import each_run, lost_runs, name_runs, usable_runs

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
    named = name_runs(sources)
    inputs = [*sources, *fastas, library, *selection_files(settings)]
    with folder_job("search ms1", output, inputs, settings) as job:
        networks = load_models(models)
        usable = usable_runs(named, _check)
        with job.stage("peptides"):
            if library is None:
                space = space_from_fasta(fastas, networks, settings)
            else:
                space = space_from_library(library, settings)
        ledger.keep("target peptides", (~space.decoy).sum())
        results: dict[str, Ms1Result] = {}
        with job.stage("search"):
            search = partial(search_run, space, models, settings, _HITS_DRAWN // len(usable))
            found = each_run(search, usable, "Searching", settings.executor)
            write_table(_matches(found, results), job.folder / "matches.parquet")
        with job.stage("results"):
            write_results(job, space, results, settings.ms1)
        job.summary["headline"] += lost_runs(len(named), len(results))
    return job.summary


def _check(source: TableSource) -> None:
    # What a table skips is reported when it is searched.
    with ledger.muted():
        if not isinstance(source, pd.DataFrame) and is_run(source):
            check_run(source)
        else:
            read_features(source)


def _matches(
    found: Iterable[tuple[str, Ms1Result]], results: dict[str, Ms1Result]
) -> Iterator[pd.DataFrame]:
    """Yield each run's matches, which are too many to keep, and put the rest into `results`."""
    for name, result in found:
        results[name] = result
        yield result_table("matches", name, result.tables.pop("matches", None))
