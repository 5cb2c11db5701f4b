"""A simulated 30-minute run against the human FASTA: the cost of a first search and of the next.

The run holds every measured precursor of `dia_samples`. Those with a phosphate, and those of yeast,
are in no library, and interfere. The shipped models were trained on most of these spectra.
With --cores, the first search is made with one thread and with two, which needs an idle machine.
With --release, both costs are also given in units of that release's prediction of the library.
"""

import argparse
import json
import os
import tempfile
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.dia_samples import measured
from benchmarks.measure import DATA, PEPCAST, Cost, hardware, measure
from pepcast.data.chemistry.parse_peptides import parse_peptides
from pepcast.data.simulate.acquisition import Acquisition, Noise, fixed_windows
from pepcast.data.simulate.run import SimulatedRun
from pepcast.data.simulate.sample import make_sample
from pepcast.runtime.digest import checksum

HUMAN = DATA / "fasta" / "human.fasta.gz"
SIZES = {"narrow": (590, 610), "sixth": (540, 640), "full": (400, 1000)}
_MINUTES, _WINDOW = 30, 20
# In powers of ten.
_ABUNDANCE, _ABUNDANCE_SD = 5.6, 0.8


def write_run(folder: Path, low: float, high: float) -> None:
    library = measured()
    table = library.precursors
    # Each source has its own calibration of iRT.
    reference = table[table["source"] == table["source"].iloc[0]].groupby("peptide")["rt"].first()
    times = table["rt"].copy()
    for _, own in table.groupby("source"):
        shared = own["peptide"].map(reference).dropna()
        line = np.polyfit(own["rt"][shared.index], shared, 1)
        times[own.index] = np.polyval(line, own["rt"])
    heights = 10 ** np.random.default_rng(0).normal(_ABUNDANCE, _ABUNDANCE_SD, len(table))
    sample = make_sample(
        replace(library, precursors=table.assign(rt=times)),
        abundance=heights * table["mz"].between(low, high),
        spectrum_error=0.2,
        rt_error=0.003,
    )
    acquisition = Acquisition(_MINUTES, fixed_windows(low, high, _WINDOW))
    run = SimulatedRun(sample, acquisition, Noise(noise_peaks=250))
    run.write(folder / "run.mzML")
    run.truth[["peptide"]].to_parquet(folder / "truth.parquet")


def sequences(peptides: pd.Series) -> pd.Series:
    """No spectrum tells I from L."""
    return parse_peptides(peptides).stripped(merge_isoleucine=True).drop_duplicates()


def outcome(output: Path, truth: Path) -> str:
    found = sequences(pd.read_csv(output / "peptides.tsv", sep="\t").query("accepted")["peptide"])
    true = found.isin(sequences(pd.read_parquet(truth)["peptide"]))
    return f"{true.sum():,} true peptides, {1 - true.mean():.2%} false"


def _described(cost: Cost, unit: Cost | None) -> str:
    ratio = f" ({cost.cpu_seconds / unit.cpu_seconds:.2f} predictions)" if unit else ""
    return (
        f"{cost.cpu_seconds:.0f} CPU s{ratio}, {cost.seconds:.0f} s, {cost.peak_megabytes:,.0f} MB"
    )


def search(inputs: Path, output: Path, cache: Path, arguments: list, unit: Cost | None) -> Cost:
    os.environ["PEPCAST_CACHE"] = str(cache)
    cost = measure([*PEPCAST, "search", "dia", inputs / "run.mzML", "-o", output, *arguments])
    found = outcome(output, inputs / "truth.parquet")
    stages = json.loads((output / "run.json").read_text())["timings"]
    print(f"{output.name}: {_described(cost, unit)}; {found}\n  {stages}", flush=True)
    return cost


def compare_cores(inputs: Path, scratch: Path, arguments: list) -> None:
    costs, tables = [], set()
    for threads in (1, 2):
        os.environ["OMP_NUM_THREADS"] = os.environ["NUMBA_NUM_THREADS"] = str(threads)
        output = scratch / f"threads={threads}"
        costs.append(search(inputs, output, scratch / f"cache{threads}", arguments, None))
        tables.add((checksum(output / "library.parquet"), checksum(output / "precursors.tsv")))
    same = "the same" if len(tables) == 1 else "ANOTHER"
    print(f"Two are {costs[0].seconds / costs[1].seconds:.2f} times as fast, with {same} result.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("size", choices=SIZES)
    parser.add_argument("--release", help="the `pepcast` command of another release")
    parser.add_argument("--cores", action="store_true", help="compare one thread with two")
    parser.add_argument("--fasta", type=Path, default=HUMAN)
    parser.add_argument("--keep", type=Path, help="a folder in which the run is made only once")
    parser.add_argument("settings", nargs="*")
    options = parser.parse_intermixed_args()
    low, high = SIZES[options.size]
    with tempfile.TemporaryDirectory() as name:
        scratch, unit = Path(name), None
        inputs = (options.keep or scratch) / options.size
        if not (inputs / "truth.parquet").exists():
            inputs.mkdir(parents=True, exist_ok=True)
            with ProcessPoolExecutor(1) as worker:
                worker.submit(write_run, inputs, low, high).result()
        print(hardware())
        if options.release:
            within = f"library.min_mz={low}", f"library.max_mz={high}"
            unit = measure(
                [options.release, "library", options.fasta, "-o", scratch / "l.parquet", *within]
            )
            print(f"The release predicts the library: {_described(unit, None)}", flush=True)
        arguments = ["--fasta", options.fasta, *options.settings]
        if options.cores:
            compare_cores(inputs, scratch, arguments)
        else:
            for name in ("first", "next"):
                search(inputs, scratch / name, scratch / "cache", arguments, unit)


if __name__ == "__main__":
    main()
