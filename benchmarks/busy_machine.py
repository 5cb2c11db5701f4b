"""What jobs cost beside two busy processes: CPU time with all threads, over that with one.

The inputs are those of `pepcast demo -o DEMO`. With --busy 0 on an idle machine, the wall times
show what the threads gain.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from benchmarks.measure import PEPCAST, hardware
from benchmarks.peptdeep_peer import cpu_seconds

# Each ends by itself, should this script be killed.
_SPIN = "import os\nparent = os.getppid()\nwhile os.getppid() == parent: sum(range(10**6))"


def jobs(demo: Path) -> dict[str, list[str | Path]]:
    inputs = demo / "inputs"
    identified, fasta = inputs / "identified.tsv", inputs / "proteins.fasta"
    dia_runs = sorted(inputs.glob("dia_*.mzML"))[:2]
    return {
        "finetune": ["finetune", "rt", identified, "finetune.max_steps=200"],
        "train": ["train", "rt", identified, "train.epochs=1"],
        "library": ["library", fasta, "--format", "native"],
        "dia": ["search", "dia", *dia_runs, "--library", demo / "library.parquet"],
        "ms1": ["search", "ms1", min(inputs.glob("ms1_*.mzML")), "--fasta", fasta],
    }


@contextmanager
def busy_processes(count: int) -> Iterator[None]:
    processes = [subprocess.Popen([sys.executable, "-S", "-c", _SPIN]) for _ in range(count)]
    try:
        yield
    finally:
        for process in processes:
            process.kill()
            process.wait()


def cost(arguments: list[str | Path]) -> tuple[float, float]:
    """The CPU and wall seconds of a job that has no earlier result or prediction to reuse."""
    environment = {name: value for name, value in os.environ.items() if "NUM_THREADS" not in name}
    with tempfile.TemporaryDirectory() as scratch:
        environment["PEPCAST_CACHE"] = str(Path(scratch) / "cache")
        command = [*PEPCAST, *arguments, "-o", Path(scratch) / "output"]
        cpu, wall = cpu_seconds(), time.perf_counter()
        subprocess.run(command, env=environment, capture_output=True, check=True)
        return cpu_seconds() - cpu, time.perf_counter() - wall


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("demo", type=Path)
    parser.add_argument("--jobs", nargs="+", help="some of finetune, train, library, dia and ms1")
    parser.add_argument("--busy", type=int, default=2, help="busy processes to start")
    arguments = parser.parse_args()
    print(hardware())
    known = jobs(arguments.demo)
    for name in arguments.jobs or known:
        with busy_processes(arguments.busy):
            # In this order, any compiling of kernels counts against the threads.
            threaded, single = cost(known[name]), cost([*known[name], "threads=1"])
        print(
            f"{name}: {threaded[0]:.1f} CPU s with all threads and {single[0]:.1f} with one, "
            f"{threaded[0] / single[0]:.2f} times; wall {threaded[1]:.0f} s and {single[1]:.0f} s",
            flush=True,
        )


if __name__ == "__main__":
    main()
