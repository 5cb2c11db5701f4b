"""Match between runs: write the experiment's own library, and search every run again for it."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import pandas as pd

from pepcast.conf.schema import Settings
from pepcast.data.libraries.write import NATIVE, write_library
from pepcast.runtime import ledger
from pepcast.runtime.digest import digest
from pepcast.runtime.errors import InputError
from pepcast.runtime.store import Store
from pepcast.search.dia.assays import Assays
from pepcast.search.dia.experiment.identifications import Identifications
from pepcast.search.dia.experiment.measured_library import (
    for_other_runs,
    measured_library,
    with_isomers,
)
from pepcast.search.dia.experiment.stored import StoredRun
from pepcast.search.dia.experiment.transfer import Transfers
from pepcast.search.dia.library.searchable import SearchableLibrary
from pepcast.search.dia.run.search import DiaResult
from pepcast.workflows.dia.runs import Runs, search_file
from pepcast.workflows.runs import each_run

EXPERIMENT_LIBRARY = "experiment_library.parquet"


def match_between_runs(
    folder: Path,
    runs: Runs,
    first: list[StoredRun],
    found: Identifications,
    library: SearchableLibrary,
    settings: Settings,
    store: Store,
) -> tuple[list[StoredRun], Identifications]:
    """Each run's final hits, which are its `first` ones where nothing can be matched."""
    eluted = [run for run in first if not run.scored_by_spectra]
    if len(eluted) < 2 or not len(measured := measured_library(eluted, found, library)):
        return first, found
    write_library(for_other_runs(measured), folder / EXPERIMENT_LIBRARY, NATIVE)
    transfers = Transfers.of(
        with_isomers(measured, library), library, settings.dia.fragments, settings.seed
    )
    key = digest(transfers)
    suited = {run.name: run for run in eluted if transfers.suits(run)}
    folders = {name: store.locate("matched", run.folder.name, key) for name, run in suited.items()}
    matched = {name: run for name in suited if (run := StoredRun.find(folders[name]))}
    if waiting := {name: runs[name] for name in suited if name not in matched}:
        search = partial(_search_again, transfers.assays, transfers.select, settings)
        for name, outcome in each_run(search, waiting, "Matching between runs", settings.executor):
            if outcome is not None:
                result = transfers.merged(suited[name], outcome[0], found, settings.dia)
                matched[name] = StoredRun.write(folders[name], name, result, outcome[1])
    with ledger.repeating():
        for run in matched.values():
            ledger.replay(run.reported)
    final = [
        transfers.better(run, matched[run.name]) if run.name in matched else run for run in first
    ]
    return final, Identifications(first, library, settings.dia, matched.values(), transfers.decoys)


def _search_again(
    assays: Assays, select: Callable[[pd.DataFrame], pd.DataFrame], settings: Settings, path: Path
) -> tuple[DiaResult, ledger.Ledger] | None:
    by_chromatograms = replace(settings, dia=replace(settings.dia, scoring="chromatogram"))
    try:
        return search_file(assays, by_chromatograms, path, select=select)
    except InputError as error:
        ledger.warn(f"Nothing was matched to a run, and its first search stands. {error}")
        return None
