"""Time, memory and true FDR of the DIA search on simulated runs of up to 60 minutes."""

import argparse
import tempfile
from concurrent.futures import ProcessPoolExecutor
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

PART, PARTS = 100_000, 10
MINUTES, PRESENT_A_MINUTE = 60, 800
WINDOWS = fixed_windows(400, 1000, 12)
# (share of the minutes, share of the library)
SIZES = ((1.0, 1.0), (0.25, 1.0), (1.0, 0.2))


def write_inputs(folder: Path) -> None:
    """Each part of the library has its decoys. The sample is drawn from the first two parts."""
    parts = []
    for seed in range(PARTS):
        library = random_library(random_proteins(PART // 25, seed, prefix=f"S{seed}_"))
        parts.append(library.take(range(PART)).top_fragments(12))
    for share in {share for _, share in SIZES}:
        blocks = (b for p in parts[: round(share * PARTS)] for b in (p, decoy_library(p, 0)))
        write_library(blocks, folder / f"library_{share}.parquet", NATIVE)
    source = Library.concat(parts[:2])
    for share in {share for share, _ in SIZES}:
        present = share * MINUTES * PRESENT_A_MINUTE / (0.6 * len(source))
        acquisition = Acquisition(share * MINUTES, WINDOWS, cycle_seconds=1.83)
        run = SimulatedRun(
            make_sample(source, present=present), acquisition, Noise(noise_peaks=250)
        )
        run.write(folder / f"run_{share}.mzML")
        run.truth[["peptide", "charge"]].to_parquet(folder / f"truth_{share}.parquet")
    (folder / "ready").touch()


def report(folder: Path) -> None:
    if not (folder / "ready").exists():
        # In a process of its own, whose memory the searches do not inherit.
        with ProcessPoolExecutor(1) as worker:
            worker.submit(write_inputs, folder).result()
    print(hardware())
    for minutes, size in SIZES:
        run, library = folder / f"run_{minutes}.mzML", folder / f"library_{size}.parquet"
        cost = measure([*PEPCAST, "search", "dia", run, "--library", library, "-o", folder / "out"])
        table = pd.read_csv(folder / "out" / "precursors.tsv", sep="\t")
        found = table[(table["q_value"] <= 0.01) & ~table["decoy"]]
        true = len(
            found.merge(pd.read_parquet(folder / f"truth_{minutes}.parquet").drop_duplicates())
        )
        print(
            f"{minutes * MINUTES:.0f} min, {size * PART * PARTS:,.0f} targets and as many decoys: "
            f"{cost.seconds:.0f} s, {cost.peak_megabytes:,.0f} MB, {len(found):,} precursors, "
            f"{1 - true / len(found):.2%} false",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keep", type=Path, help="a folder that keeps the simulated inputs")
    kept = parser.parse_args().keep
    with tempfile.TemporaryDirectory() as scratch:
        folder = kept or Path(scratch)
        folder.mkdir(exist_ok=True)
        report(folder)


if __name__ == "__main__":
    main()
