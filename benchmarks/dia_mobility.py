"""diaPASEF on a simulated run at the real frames' density: the FDR, the gain, and the cost.

It takes some of the method's 32 windows, with their share of a million targets and of MS1.
"""

import argparse
import resource
import time
from collections.abc import Iterable, Iterator
from dataclasses import replace
from unittest.mock import patch

import pandas as pd

from benchmarks.dia_samples import accepted_hits, counted
from benchmarks.measure import hardware
from pepcast.data.libraries.decoy_spectra import decoy_library
from pepcast.data.libraries.library import Library
from pepcast.data.runs.spectra import Spectra
from pepcast.data.simulate import timstof
from pepcast.data.simulate.acquisition import TIMSTOF_NOISE, diapasef
from pepcast.data.simulate.proteome import random_library, random_proteins
from pepcast.data.simulate.run import SimulatedRun
from pepcast.data.simulate.sample import make_sample
from pepcast.data.simulate.toy import with_toy_mobility

WINDOWS, WINDOW_WIDTH, TARGETS = 32, 25, 1_000_000
PRESENT_A_MINUTE, UNLISTED_FOR_EACH = 1_600, 3
# The share of a present protein's peptides that the simulator shows.
IONISING = 0.6


def simulate(minutes: float, windows: int) -> tuple[SimulatedRun, Library]:
    share = windows / WINDOWS
    low = 400.0 + WINDOW_WIDTH * min(6, WINDOWS - windows)
    mz_range = low, low + WINDOW_WIDTH * windows + 1
    targets = random_library(random_proteins(TARGETS // 30, 0), mz_range=mz_range)
    targets = with_toy_mobility(targets.take(range(min(round(share * TARGETS), len(targets)))))
    count = round(share * minutes * PRESENT_A_MINUTE)
    present = count / IONISING / len(targets)
    sample = make_sample(targets, present=present, unknowns=UNLISTED_FOR_EACH * count)
    acquisition = replace(diapasef(minutes, mz_range), ms1_range=(low - 3, mz_range[1] + 3))
    targets = targets.top_fragments(12)
    library = Library.concat([targets, decoy_library(targets, 0)])
    return SimulatedRun(sample, acquisition, TIMSTOF_NOISE), library


def timed_search(
    blocks: Iterable[Spectra], library: Library, truth: pd.DataFrame
) -> tuple[pd.DataFrame, float]:
    """The hits, and the CPU seconds less those that made the blocks."""
    making = 0.0

    def untimed() -> Iterator[Spectra]:
        nonlocal making
        start = time.process_time()
        for block in blocks:
            making += time.process_time() - start
            yield block
            start = time.process_time()

    start = time.process_time()
    return accepted_hits(untimed(), library, truth), time.process_time() - start - making


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=30)
    parser.add_argument("--windows", type=int, default=2)
    size = parser.parse_args()
    run, library = simulate(size.minutes, size.windows)
    print(f"{hardware()}\n{len(library):,} targets and decoys")
    strays = timstof.MS1_NOISE_FACTOR * size.windows / WINDOWS
    with patch.object(timstof, "MS1_NOISE_FACTOR", strays):
        for name, blocks in (
            ("with mobility", run.blocks()),
            ("without", map(timstof.without_mobility, run.blocks())),
        ):
            hits, seconds = timed_search(blocks, library, run.truth)
            peptides = hits.loc[hits["abundance"].notna(), "peptide"].nunique()
            megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
            print(
                f"{name}: {counted(hits)}; {peptides:,} true peptides; {seconds:.0f} CPU s; "
                f"{megabytes:,.0f} MB with the simulator",
                flush=True,
            )


if __name__ == "__main__":
    main()
