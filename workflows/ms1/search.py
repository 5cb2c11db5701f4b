"""Identify proteins from MS1 features alone, as DirectMS1 does."""

from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd

from pepcast.data.runs.read import check_run, is_run
from pepcast.data.tables.feature_table import read_features
from pepcast.data.tables.read import TableSource
from pepcast.data.tables.write import write_table
from pepcast.models.store import load_models
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError
from pepcast.runtime.outputs.atomic import StrPath
from pepcast.runtime.settings import SettingsLike, load_settings
from pepcast.search.ms1.experiment import Ms1Experiment, result_table
from pepcast.search.ms1.run_summary import Ms1Result
from pepcast.search.stats.fdr import ACCEPTED_Q
from pepcast.workflows.jobs import as_list, folder_job
from pepcast.workflows.library.digest import selection_files
from pepcast.workflows.ms1.output import write_evidence, write_results
from pepcast.workflows.ms1.predictors import Networks
from pepcast.workflows.ms1.run import search_run
from pepcast.workflows.ms1.space import space_from_fasta, space_from_library
from pepcast.workflows.openmp import load_trees
from pepcast.workflows.proteins import known_proteins, with_contaminants_decided
from pepcast.workflows.runs import each_run, lost_runs, name_runs, usable_runs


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
    settings = with_contaminants_decided(settings, from_fasta=bool(fastas))
    named = name_runs(sources)
    inputs = [*sources, *fastas, library, *selection_files(settings)]
    with folder_job("search ms1", output, inputs, settings, models=models) as job:
        load_trees()
        loaded = load_models(models)
        usable = usable_runs(named, _check)
        with job.stage("peptides"):
            if library is None:
                space = space_from_fasta(fastas, loaded, settings)
            else:
                space = space_from_library(library, settings)
        _warn_of_few_decoys(len(space.proteins) // 2)
        ledger.keep("target peptides", (~space.decoy).sum())
        results: dict[str, Ms1Result] = {}
        spooled: dict[str, Path] = {}
        with TemporaryDirectory(dir=job.folder) as spool:
            with job.stage("search"):
                networks = Networks(models, space.peptides, settings)
                search = partial(search_run, space, networks, settings)
                found = each_run(search, usable, "Searching", settings.executor)
                matches = _matches(found, results, spooled, Path(spool))
                write_table(matches, job.folder / "matches.parquet")
            with job.stage("results"):
                experiment = Ms1Experiment.of(space, results, settings.ms1)
                write_results(job, experiment, results, known_proteins(fastas, library, settings))
                write_evidence(job, experiment, spooled)
        job.summary["headline"] += lost_runs(len(named), len(results))
    return job.summary


def _warn_of_few_decoys(proteins: int) -> None:
    """Said at once, and not at the end as the ledger would."""
    if proteins < 1 / ACCEPTED_Q:
        ledger.log.warning(
            "Only %d proteins are searched, whose decoys may be too few for any to reach 1%% FDR. "
            "Add the whole proteome of the organism.",
            proteins,
        )


def _check(source: TableSource) -> None:
    # What a table skips is reported when it is searched.
    with ledger.muted():
        if not isinstance(source, pd.DataFrame) and is_run(source):
            check_run(source, levels=(1,))
        else:
            read_features(source)


def _matches(
    found: Iterable[tuple[str, Ms1Result]],
    results: dict[str, Ms1Result],
    spooled: dict[str, Path],
    spool: Path,
) -> Iterator[pd.DataFrame]:
    """Yield each run's matches and spool its evidence, both too large to keep in `results`."""
    for name, result in found:
        results[name] = result
        if "evidence" in result.tables:
            spooled[name] = spool / f"{len(spooled)}.parquet"
            write_table(result.tables.pop("evidence").assign(run=name), spooled[name])
        yield result_table("matches", name, result.tables.pop("matches", None))
