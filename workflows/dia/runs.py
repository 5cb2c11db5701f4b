"""Read and search the DIA runs of an experiment, unless they are stored."""

import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from pepcast.conf.dia import NOT_OF_A_RUN
from pepcast.conf.schema import Settings
from pepcast.data.runs.mz_ranges import with_whole_ms1
from pepcast.data.runs.read import iter_run, run_start
from pepcast.runtime import ledger
from pepcast.runtime.store import Entry, Store
from pepcast.search.dia.assays import AssaySource
from pepcast.search.dia.experiment.stored import StoredRun
from pepcast.search.dia.library.searchable import SearchableLibrary
from pepcast.search.dia.run.far_offset import fragment_offset
from pepcast.search.dia.run.hits import too_few_scans
from pepcast.search.dia.run.scans import DiaRun
from pepcast.search.dia.run.search import DiaResult, search_run
from pepcast.search.dia.run.windows import isolation_windows
from pepcast.search.stats.run_quality import diagnose_masses
from pepcast.workflows.dia.stored_runs import RunStore
from pepcast.workflows.runs import each_run

Runs = dict[str, Path]


class Method(NamedTuple):
    """What a library must hold for some runs."""

    # In rising order, and widened to whole m/z, so that windows which wander give the same.
    mz_ranges: list[tuple[int, int]]
    has_elution: bool
    has_mobility: bool

    @classmethod
    def of_all(cls, methods: Collection["Method"]) -> "Method":
        ranges, elution, mobility = zip(*methods, strict=True)
        return cls(_merged(pair for own in ranges for pair in own), any(elution), any(mobility))


def search_runs(
    runs: Runs,
    library: SearchableLibrary,
    settings: Settings,
    store: RunStore,
    *,
    examples: int = 0,
) -> list[StoredRun]:
    """The runs that could be searched, in order. Each keeps up to `examples` hits for tuning."""
    depends_on = library.key, search_settings(settings)
    folders = {name: store.locate("run", name, path, *depends_on) for name, path in runs.items()}
    stored = {
        name: run
        for name, folder in folders.items()
        if (run := StoredRun.find(folder)) and (run.has_examples or not examples)
    }
    if waiting := {name: path for name, path in runs.items() if name not in stored}:
        search = partial(search_file, library.assays, settings, examples=examples)
        outcomes = each_run(
            search, waiting, "Searching", settings.executor, one_must_work=not stored
        )
        for name, (result, reported) in outcomes:
            stored[name] = StoredRun.write(folders[name], name, result, reported)
            store.searched.add(name)
    found = [stored[name] for name in runs if name in stored]
    for run in found:
        ledger.replay(run.reported)
    return found


def search_file(
    assays: AssaySource, settings: Settings, path: Path, **options: Any
) -> tuple[DiaResult, ledger.Ledger]:
    """Also returns what was skipped and warned of, which is stored with the run."""
    with ledger.recording() as reported:
        run = read_dia_run(path)
        result = search_run(run, assays, settings.dia, settings.seed, **options)
    seen = result.summary["mass_offset_ppm"] if len(result.tables["evidence"]) else None
    find = partial(fragment_offset, run, assays)
    result.summary.update(
        diagnose_masses(seen, find, "dia.ppm", settings.dia.ppm), acquired=run_start(path)
    )
    return result, reported


def search_settings(settings: Settings) -> dict[str, Any]:
    """Those that the search of one run depends on."""
    chosen = {key: value for key, value in asdict(settings.dia).items() if key not in NOT_OF_A_RUN}
    return chosen | {"seed": settings.seed}


def read_methods(runs: Runs, store: Store) -> dict[str, Method]:
    """That of each readable run, from its scans alone."""

    def read(path: Path) -> Method:
        return Method(**store.get(store.locate("method", path), partial(_note_method, path)).notes)

    # The search reads the runs again, and reports on them then.
    with ledger.muted():
        return dict(each_run(read, runs, "Reading windows"))


def read_dia_run(path: Path, levels: Sequence[int] = (1, 2)) -> DiaRun:
    return DiaRun.from_blocks(str(path), with_whole_ms1(iter_run(path, levels)))


def _note_method(path: Path, entry: Entry) -> None:
    windows = isolation_windows(run := read_dia_run(path, (2,)))
    ranges = _merged((math.floor(window.low), math.ceil(window.high)) for window in windows)
    entry.notes.update(Method(ranges, not too_few_scans(windows), run.has_mobility)._asdict())


def _merged(ranges: Iterable[tuple[int, int]]) -> list[tuple[int, int]]:
    merged: list[tuple[int, int]] = []
    for low, high in sorted(ranges):
        if merged and low <= merged[-1][1]:
            merged[-1] = merged[-1][0], max(high, merged[-1][1])
        else:
            merged.append((low, high))
    return merged
