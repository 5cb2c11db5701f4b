"""Labelled searches: tell the library's channels, measure them in each run, and write ratios."""

from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from pepcast.conf.schema import Settings
from pepcast.data.chemistry.channels import Channels
from pepcast.data.libraries.channels import with_every_channel
from pepcast.data.libraries.library import Library
from pepcast.data.libraries.read import read_provenance
from pepcast.data.tables.read import TableSource
from pepcast.data.tables.write import write_table
from pepcast.runtime import ledger
from pepcast.runtime.outputs.folder import Job
from pepcast.runtime.parallel.executors import run_tasks
from pepcast.runtime.progress import track
from pepcast.runtime.store import Entry, Store
from pepcast.search.dia.assays import AssaySource
from pepcast.search.dia.channels.elutions import MeasuredChannels, elutions
from pepcast.search.dia.channels.forms import ChannelForms
from pepcast.search.dia.channels.measure import ChannelRun
from pepcast.search.dia.channels.ratios import precursor_ratios, protein_ratios, silac_ratios
from pepcast.search.dia.channels.results import ChannelResults
from pepcast.search.dia.experiment.identifications import Identifications
from pepcast.search.dia.experiment.results import Results
from pepcast.search.dia.experiment.stored import StoredRun
from pepcast.search.dia.library.searchable import SearchableLibrary
from pepcast.workflows.dia.runs import Runs, read_dia_run, search_settings

_SILAC = Channels.of([], ["Lys8@K", "Arg10@R"], [])
_SILAC_COLUMNS = ["peptide", "charge", "proteins", "protein_group", "faims", "rt"]
_SAMPLED_ENTRIES = 20_000
# Of a channel that is meant to be there, at least this share of the fullest one's is found.
_NEARLY_EMPTY = 0.02

Task = tuple[Path, pd.DataFrame]


def in_asked_channels(blocks: Iterable[Library], settings: Settings) -> Iterable[Library]:
    """A given library with every channel that the settings name."""
    asked = _asked(settings)
    return map(partial(with_every_channel, channels=asked), blocks) if len(asked) > 1 else blocks


def library_channels(
    source: TableSource | None, library: SearchableLibrary, settings: Settings
) -> Channels:
    """Those of the settings; else those that the library records, or that its peptides show."""
    if len(asked := _asked(settings)) > 1 or source is None:
        return asked
    made = read_provenance(source).get("settings", {})
    named, heavy = (made.get("library", {}).get(key, []) for key in ("channels", "heavy_labels"))
    if len(recorded := Channels.of(named, heavy, made.get("fixed_modifications", []))) > 1:
        return recorded
    rows = np.arange(0, len(library), len(library) // _SAMPLED_ENTRIES + 1)
    shown = Channels.shown_by(library.assays.take(rows).peptides)
    return shown if shown.differ_in_isotopes_only else asked


def results_by_channel(
    runs: Runs,
    searched: list[StoredRun],
    found: Identifications,
    library: SearchableLibrary,
    channels: Channels,
    settings: Settings,
    store: Store,
) -> Results:
    """With several channels, each run is read once more to measure them."""
    if len(channels) < 2:
        return Results(searched, found, settings.dia)
    whole = Results(searched, found.by_elution(), settings.dia)
    depends_on = repr(channels), search_settings(settings)

    def wanted(run: StoredRun) -> pd.DataFrame:
        return elutions(whole.found.catalogue, run, whole.tables(run).precursor.query("~decoy"))

    folders = {
        run.name: store.locate("channels", run.folder.name, wanted(run), *depends_on)
        for run in searched
    }
    stored = {name: entry for name, folder in folders.items() if (entry := Entry.find(folder))}
    waiting = [run for run in searched if run.name not in stored]
    tasks = ((runs[run.name], wanted(run)) for run in waiting)
    work = partial(_measure, library.assays, channels, settings)
    measured = track(run_tasks(work, tasks, settings.executor), "Channels", len(waiting))
    for run, own in zip(waiting, measured, strict=True):
        stored[run.name] = Entry.write(folders[run.name], own.store)
    return ChannelResults(whole, channels, stored, settings.dia)


def write_ratios(
    job: Job, runs: Runs, results: Results, library: AssaySource, settings: Settings
) -> None:
    """silac.tsv on request; and with it or with labels, each run's ratios of proteins."""
    silac = (
        _write_silac(job, runs, results, library, settings) if settings.dia.silac.write else None
    )
    if silac is None and not results.channels:
        return
    parts, rows = {}, {row["run"]: row for row in job.summary["runs"]}
    proteins = results.best_accepted("protein")
    for run in results.runs:
        if silac is not None and not results.channels:
            pairs = silac[silac["run"] == run.name].assign(channel="heavy", reference="light")
        else:
            accepted = results.tables(run).precursor.query("accepted")
            pairs = precursor_ratios(accepted, results.channels)
            counts = accepted["channel"].value_counts().reindex(results.channels, fill_value=0)
            rows[run.name]["channels"] = counts.to_dict()
            _warn_of_empty_channels(run.name, counts)
        parts[run.name] = protein_ratios(pairs, proteins)
    ratios = pd.concat(parts, names=["run"]).reset_index("run")
    write_table(ratios, job.folder / "protein_ratios.tsv")
    write_table(ratios, job.details / "protein_ratios.parquet")
    if results.channels:
        job.summary["channels"] = list(results.channels)
    job.summary["headline"] += _sentences(ratios)


def _asked(settings: Settings) -> Channels:
    options = settings.library
    return Channels.of(options.channels, options.heavy_labels, settings.fixed_modifications)


def _measure(
    library: AssaySource, channels: Channels, settings: Settings, task: Task
) -> MeasuredChannels:
    # What there is to say of the run was said during its search.
    with ledger.muted():
        run = read_dia_run(task[0], (2,))
        return MeasuredChannels.of(run, library, task[1], channels, settings.dia)


def _write_silac(
    job: Job, runs: Runs, results: Results, library: AssaySource, settings: Settings
) -> pd.DataFrame:
    """Measure each run's own hits; in an infusion, those of all runs, as a targeted run needs."""
    everywhere = results.best_accepted("precursor").assign(rt=np.nan)

    def task(run: StoredRun) -> Task:
        table = everywhere if run.infused else results.tables(run).precursor.query("accepted")
        table = table.assign(peptide=table.get("unlabelled", table["peptide"]))
        table = table[~table.index.duplicated()]
        names = table[_SILAC_COLUMNS[:4]].reset_index(drop=True)
        return runs[run.name], elutions(results.found.catalogue, run, table).join(names)

    channels = results.labels if isinstance(results, ChannelResults) else _SILAC
    work = partial(_silac, library, channels, settings)
    with job.stage("silac"):
        tables = list(run_tasks(work, map(task, results.runs), settings.executor))
    ratios = pd.concat(tables, keys=[run.name for run in results.runs], names=["run"])
    ratios = ratios.reset_index("run")
    write_table(ratios, job.folder / "silac.tsv")
    write_table(ratios, job.details / "silac.parquet")
    job.summary["headline"].append(f"Measured {len(ratios):,} SILAC ratios.")
    return ratios


def _silac(
    library: AssaySource, channels: Channels, settings: Settings, task: Task
) -> pd.DataFrame:
    path, wanted = task
    forms = ChannelForms.of(library.take(wanted["row"].to_numpy()), channels)
    with ledger.muted():
        signals = ChannelRun(read_dia_run(path, (2,)), forms, wanted, settings.dia).signals()
    return wanted[_SILAC_COLUMNS].join(
        silac_ratios(forms, signals, settings.dia.silac), how="inner"
    )


def _warn_of_empty_channels(run: str, counts: pd.Series) -> None:
    for channel in counts.index[counts < _NEARLY_EMPTY * counts.max()]:
        ledger.warn(
            f"{run}: channel {channel} seems empty, with {counts[channel]:,} precursors beside "
            f"{counts.max():,} in {counts.idxmax()}. If it holds a sample, check its labels."
        )


def _sentences(ratios: pd.DataFrame) -> Iterator[str]:
    for (channel, reference), own in ratios.groupby(["channel", "reference"]):
        medians = own.groupby("run")["ratio"].median()
        span = dict.fromkeys(f"{value:.3g}" for value in (medians.min(), medians.max()))
        yield (
            f"{own['proteins'].nunique():,} proteins have a ratio of {channel} to {reference}; "
            f"a run's median is {' to '.join(span)}."
        )
