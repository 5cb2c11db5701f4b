"""Time, memory and true FDR of the search of one simulated run with a very large library."""

import argparse
import tempfile
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

import pandas as pd

from benchmarks.measure import PEPCAST, hardware, measure
from pepcast.data.libraries.decoy_spectra import decoy_library
from pepcast.data.libraries.library import Library
from pepcast.data.libraries.write import NATIVE, write_library
from pepcast.data.simulate.acquisition import Acquisition, Noise, fixed_windows
from pepcast.data.simulate.proteome import random_library, random_proteins
from pepcast.data.simulate.run import SimulatedRun
from pepcast.data.simulate.sample import make_sample

PART = 100_000
PRESENT_A_MINUTE = 800
WINDOWS = fixed_windows(400, 1000, 12)


def library_parts(source: Library, precursors: int) -> Iterator[Library]:
    """The `source`, then shuffles of it, which are decoys and absent targets in turn."""
    yield source
    for seed in range(1, precursors // PART):
        shuffled = decoy_library(source, seed)
        names = source.precursors["proteins"].iloc[: len(shuffled)] + f"_{seed}"
        yield replace(
            shuffled, precursors=shuffled.precursors.assign(proteins=names, decoy=seed % 2 == 1)
        )


def write_inputs(folder: Path, minutes: float, precursors: int) -> None:
    source = random_library(random_proteins(PART // 25)).take(range(PART)).top_fragments(12)
    write_library(library_parts(source, precursors), folder / "library.parquet", NATIVE)
    sample = make_sample(source, present=minutes * PRESENT_A_MINUTE / (0.6 * PART))
    acquisition = Acquisition(minutes, WINDOWS, cycle_seconds=1.83)
    run = SimulatedRun(sample, acquisition, Noise(noise_peaks=250))
    run.write(folder / "run.mzML")
    run.truth[["peptide", "charge"]].drop_duplicates().to_parquet(folder / "truth.parquet")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=60)
    parser.add_argument("--precursors", type=int, default=10_000_000, help="half are decoys")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        # In a process of its own, whose memory the search does not inherit.
        with ProcessPoolExecutor(1) as worker:
            worker.submit(write_inputs, folder, options.minutes, options.precursors).result()
        inputs = [folder / "run.mzML", "--library", folder / "library.parquet"]
        cost = measure([*PEPCAST, "search", "dia", *inputs, "-o", folder / "out"])
        found = pd.read_csv(folder / "out" / "precursors.tsv", sep="\t").query("accepted")
        true = len(found.merge(pd.read_parquet(folder / "truth.parquet")))
    print(hardware())
    print(
        f"{options.minutes:g} min, {options.precursors:,} precursors: "
        f"{cost.cpu_seconds:.0f} CPU s, {cost.peak_megabytes:,.0f} MB, "
        f"{len(found):,} found, {1 - true / len(found):.2%} false"
    )


if __name__ == "__main__":
    main()
