"""Time the simulator on a full-size DIA run, and the demo with nothing compiled beforehand."""

import os
import sys
import tempfile
from pathlib import Path

from benchmarks.measure import PEPCAST, hardware, measure


def write_full_run(path: Path) -> None:
    from pepcast.data.simulate.acquisition import Acquisition, fixed_windows
    from pepcast.data.simulate.proteome import random_library, random_proteins
    from pepcast.data.simulate.run import SimulatedRun
    from pepcast.data.simulate.sample import make_sample

    sample = make_sample(random_library(random_proteins(5000)))
    method = Acquisition(60, fixed_windows(400, 1000, 12), cycle_seconds=1.8)
    SimulatedRun(sample, method).write(path)
    scans, megabytes = method.cycles * len(method.cycle()), path.stat().st_size >> 20
    print(f"{len(sample.ions):,} precursors, {scans:,} scans, {megabytes:,} MB of mzML")


def main() -> None:
    print(hardware())
    with tempfile.TemporaryDirectory() as folder:
        os.environ["NUMBA_CACHE_DIR"] = f"{folder}/numba"
        commands = {
            "60 min DIA run": [sys.executable, "-m", "benchmarks.simulator", f"{folder}/run.mzML"],
            "demo, first run": [*PEPCAST, "demo", "-o", f"{folder}/demo"],
        }
        for name, command in commands.items():
            cost = measure(command)
            print(f"{name}: {cost.seconds:.0f} s, {cost.peak_megabytes:,.0f} MB")


if __name__ == "__main__":
    write_full_run(Path(sys.argv[1])) if sys.argv[1:] else main()
