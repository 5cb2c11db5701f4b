"""Search many runs, each on its own, so that a bad one does not lose the rest."""

from collections import Counter
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from pepcast.conf.schema import Settings
from pepcast.data.files import file_stem
from pepcast.data.runs.read import check_run, iter_run
from pepcast.quant.silac import silac_ratios
from pepcast.runtime import ledger
from pepcast.runtime.atomic import StrPath
from pepcast.runtime.errors import InputError
from pepcast.runtime.executors import run_tasks
from pepcast.runtime.progress import track
from pepcast.search.dia.assays import Assays
from pepcast.search.dia.experiment.results import confident
from pepcast.search.dia.run.scans import DiaRun
from pepcast.search.dia.run.search import RunResult, search_run
from pepcast.search.dia.run.windows import isolation_windows

Runs = dict[str, Path]

_HITS_DRAWN = 1_000


def name_runs(paths: Sequence[StrPath]) -> Runs:
    """Name each run by its file, and leave out those whose first scans cannot be read."""
    if not paths:
        raise InputError("No run to search. Give one or more mzML or mzXML files.")
    name, count = Counter(map(file_stem, paths)).most_common(1)[0]
    if count > 1:
        raise InputError(
            f"{count} runs are named {name!r}. Give each run once, under its own name."
        )
    runs = {file_stem(path): Path(path) for path in paths}
    return {name: runs[name] for name in _survivors(runs, [_checked(p) for p in runs.values()])}


def search_runs(
    runs: Runs, assays: Assays, settings: Settings, *, examples: int = 0
) -> dict[str, RunResult]:
    """`examples` is the most hits, over all runs, to keep for tuning."""
    share = {"drawn": -(-_HITS_DRAWN // len(runs)), "examples": -(-examples // len(runs))}
    outcomes = run_tasks(
        partial(_search, assays, settings, share), runs.values(), settings.executor
    )
    return _survivors(runs, list(track(outcomes, "Runs", len(runs))))


def window_range(runs: Runs) -> tuple[float, float]:
    """The precursor m/z that the runs cover, read from the scans alone."""
    ranges = _survivors(runs, [_window_range(path) for path in runs.values()], report=False)
    return min(low for low, _ in ranges.values()), max(high for _, high in ranges.values())


def silac_table(
    runs: Runs,
    results: dict[str, RunResult],
    precursors: pd.DataFrame,
    assays: Assays,
    settings: Settings,
) -> pd.DataFrame:
    """Measure each run's own hits; in an infusion, those of all runs, as a targeted run needs."""
    columns = ["peptide", "charge", "proteins", "protein_group", "row", "faims", "rt"]
    sure = confident(precursors)
    everywhere = sure.drop_duplicates(["peptide", "charge"]).assign(rt=np.nan)
    tasks = [
        (runs[name], (everywhere if result.infused else sure[sure["run"] == name])[columns])
        for name, result in results.items()
    ]
    tables = run_tasks(partial(_silac, assays, settings), tasks, settings.executor)
    joined = pd.concat(dict(zip(results, tables, strict=True)), names=["run"])
    return joined.reset_index("run").drop(columns="row")


def _read(path: Path, levels: Sequence[int] = (1, 2)) -> DiaRun:
    return DiaRun.from_blocks(str(path), iter_run(path, levels))


def _checked(path: Path) -> InputError | None:
    try:
        check_run(path)
    except InputError as error:
        return error
    return None


def _search(
    assays: Assays, settings: Settings, share: dict[str, int], path: Path
) -> RunResult | InputError:
    try:
        return search_run(_read(path), assays, settings.dia, settings.seed, **share)
    except InputError as error:
        return error


def _window_range(path: Path) -> tuple[float, float] | InputError:
    try:
        with ledger.recording():
            windows = isolation_windows(_read(path, (2,)))
    except InputError as error:
        return error
    return min(window.low for window in windows), max(window.high for window in windows)


def _silac(assays: Assays, settings: Settings, task: tuple[Path, pd.DataFrame]) -> pd.DataFrame:
    # What the reader has to say, it said during the search.
    with ledger.recording():
        run = _read(task[0], (2,))
    return silac_ratios(run, assays, task[1], settings.dia)


def _survivors(runs: Runs, outcomes: list, *, report: bool = True) -> dict:
    """The outcomes that are no error. If all are, the first one ends the job."""
    good = {n: o for n, o in zip(runs, outcomes, strict=True) if not isinstance(o, InputError)}
    if not good:
        others = f" Nor can any other of the {len(runs)} runs be used." if len(runs) > 1 else ""
        raise InputError(f"{outcomes[0]}{others}")
    for (name, path), outcome in zip(runs.items(), outcomes, strict=True):
        if report and name not in good:
            ledger.skip(path, str(outcome).removeprefix(f"{path}: "), [name])
    return good
