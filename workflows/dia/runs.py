"""Read and search the DIA runs of an experiment."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from pepcast.conf.schema import Settings
from pepcast.data.runs.read import iter_run
from pepcast.quant.silac import silac_ratios
from pepcast.runtime import ledger
from pepcast.runtime.executors import run_tasks
from pepcast.search.dia.assays import Assays
from pepcast.search.dia.experiment.results import confident
from pepcast.search.dia.run.scans import DiaRun
from pepcast.search.dia.run.search import DiaResult, search_run
from pepcast.search.dia.run.windows import isolation_windows
from pepcast.workflows.runs import each_run

Runs = dict[str, Path]

_HITS_DRAWN = 1_000


def search_runs(
    runs: Runs, assays: Assays, settings: Settings, *, examples: int = 0
) -> dict[str, DiaResult]:
    """`examples` is the most hits, over all runs, to keep for tuning."""
    share = {"drawn": -(-_HITS_DRAWN // len(runs)), "examples": -(-examples // len(runs))}
    search = partial(_search, assays, settings, share)
    return dict(each_run(search, runs, "Searching", settings.executor))


def window_range(runs: Runs) -> tuple[float, float]:
    """The precursor m/z that the runs cover, read from the scans alone."""
    # The search reads the runs again, and reports on them then.
    with ledger.muted():
        ranges = [mz_range for _, mz_range in each_run(_window_range, runs, "Reading windows")]
    return min(low for low, _ in ranges), max(high for _, high in ranges)


def silac_table(
    runs: Runs,
    results: dict[str, DiaResult],
    precursors: pd.DataFrame,
    assays: Assays,
    settings: Settings,
) -> pd.DataFrame:
    """Measure each run's own hits; in an infusion, those of all runs, as a targeted run needs."""
    columns = ["peptide", "charge", "proteins", "protein_group", "row", "faims", "rt"]
    sure = confident(precursors)
    everywhere = sure.drop_duplicates(["peptide", "charge"]).assign(rt=np.nan)
    tasks = [
        (
            runs[name],
            (everywhere if result.evidence.infused else sure[sure["run"] == name])[columns],
        )
        for name, result in results.items()
    ]
    tables = run_tasks(partial(_silac, assays, settings), tasks, settings.executor)
    joined = pd.concat(dict(zip(results, tables, strict=True)), names=["run"])
    return joined.reset_index("run").drop(columns="row")


def _read(path: Path, levels: Sequence[int] = (1, 2)) -> DiaRun:
    return DiaRun.from_blocks(str(path), iter_run(path, levels))


def _search(assays: Assays, settings: Settings, share: dict[str, int], path: Path) -> DiaResult:
    return search_run(_read(path), assays, settings.dia, settings.seed, **share)


def _window_range(path: Path) -> tuple[float, float]:
    windows = isolation_windows(_read(path, (2,)))
    return min(window.low for window in windows), max(window.high for window in windows)


def _silac(assays: Assays, settings: Settings, task: tuple[Path, pd.DataFrame]) -> pd.DataFrame:
    # What the reader has to say, it said during the search.
    with ledger.muted():
        run = _read(task[0], (2,))
    return silac_ratios(run, assays, task[1], settings.dia)
