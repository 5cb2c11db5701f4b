"""Time and memory from many stored runs to the matrices. The hits are simulated.

The runs' files are stand-ins, and the stored runs hold no chromatograms.
"""

import argparse
import shutil
import tempfile
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd

from benchmarks.measure import PEPCAST, hardware, measure
from pepcast import search_dia
from pepcast.data.libraries.write import NATIVE, write_library
from pepcast.data.simulate.acquisition import Acquisition, fixed_windows
from pepcast.data.simulate.run import SimulatedRun
from pepcast.data.simulate.sample import make_sample
from pepcast.runtime.ledger import Ledger
from tests.search.dia.experiment.simulated import library_with_decoys, simulated_result

# These give about 50,000 hits a run, of 4,500 proteins.
PROTEINS, LENGTH, PRESENT_PROTEINS, PRESENT_PRECURSORS = 5_000, 400, 0.9, 0.37


class StoredError(Exception):
    """Ends the job that only had to fill the store."""


def store_runs(folder: Path, count: int, settings: list[str]) -> None:
    library, random = library_with_decoys(PROTEINS, LENGTH), np.random.default_rng(0)
    write_library(library, folder / "library.parquet", NATIVE)
    table = library.precursors
    protein, names = pd.factorize(table["proteins"])
    present = (random.random(len(names)) < PRESENT_PROTEINS)[protein] & ~table["decoy"]
    present &= random.random(len(table)) < PRESENT_PRECURSORS
    strength = table[["peptide", "charge"]].assign(signal=2 + random.gamma(3, 1.2, len(table)))
    known: dict[int, Any] = {}

    def search(assays: Any, _settings: Any, _path: Path, **options: Any) -> tuple[Any, Ledger]:
        if len(assays) not in known:
            whole = assays.take(np.arange(len(assays)))
            signal = whole.precursors.merge(strength[present], how="left")["signal"]
            known[len(assays)] = whole, signal.fillna(0).to_numpy()
        result = simulated_result(*known[len(assays)], random, select=options.get("select"))
        return result, Ledger()

    sample = make_sample(library.take(np.arange(10)))
    first = SimulatedRun(sample, Acquisition(0.1, fixed_windows(400, 1000, 300)))
    first.write(folder / "run0.mzML")
    for number in range(1, count):
        shutil.copy(folder / "run0.mzML", folder / f"run{number}.mzML")
    with (
        patch("pepcast.workflows.dia.runs.search_file", search),
        patch("pepcast.workflows.dia.between_runs.search_file", search),
        patch("pepcast.workflows.dia.search.Results", side_effect=StoredError),
        suppress(StoredError),
    ):
        runs = sorted(folder.glob("*.mzML"))
        search_dia(runs, folder / "out", library=folder / "library.parquet", settings=settings)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=500, help="each takes about 50 MB of disk")
    parser.add_argument("--keep", type=Path, help="a folder that keeps the stored runs")
    parser.add_argument("settings", nargs="*")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = options.keep or Path(scratch)
        folder.mkdir(exist_ok=True)
        if not (folder / "out").exists():
            with ProcessPoolExecutor(1) as worker:
                worker.submit(store_runs, folder, options.runs, options.settings).result()
        runs, library = sorted(folder.glob("*.mzML")), folder / "library.parquet"
        command = ["search", "dia", *runs, "--library", library, "-o", folder / "out"]
        cost = measure([*PEPCAST, *command, *options.settings])
        print(hardware())
        print(f"{len(runs)} runs: {cost.cpu_seconds:.0f} CPU s, {cost.peak_megabytes:,.0f} MB")


if __name__ == "__main__":
    main()
