"""Time a command, and set up a peer in a virtual environment of its own."""

import os
import platform
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

DATA = Path(os.environ.get("PEPCAST_DATA", Path(__file__).parents[2] / "shared" / "data"))
PEERS = Path(os.environ.get("PEPCAST_PEERS", Path(__file__).parent / ".peers"))
PEPCAST = (sys.executable, "-m", "pepcast")
# A child's peak memory starts at its parent's, so a small process has to start it.
_LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
status = subprocess.call(sys.argv[1:], stdout=sys.stderr)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(time.perf_counter() - start, used.ru_maxrss, used.ru_utime + used.ru_stime)
sys.exit(status != 0)
"""


class Cost(NamedTuple):
    seconds: float
    peak_megabytes: float
    cpu_seconds: float


def measure(command: Sequence[str | Path], cwd: Path | None = None) -> Cost:
    """Run `command` to its end. The memory is that of its largest process."""
    launcher = [sys.executable, "-S", "-c", _LAUNCHER, *map(str, command)]
    report = subprocess.run(launcher, cwd=cwd, stdout=subprocess.PIPE, check=False)
    if report.returncode:
        raise RuntimeError(f"{command} failed")
    seconds, kilobytes, cpu_seconds = map(float, report.stdout.split())
    return Cost(seconds, kilobytes / 1024, cpu_seconds)


def peer_environment(name: str, *installs: Sequence[str]) -> Path:
    """Return the bin folder of a peer's environment. Each of `installs` is one `pip install`."""
    folder = PEERS / name
    if not (folder / "ready").exists():
        subprocess.run([sys.executable, "-m", "venv", "--clear", folder], check=True)
        for arguments in installs:
            subprocess.run([folder / "bin" / "pip", "install", "-q", *arguments], check=True)
        (folder / "ready").touch()
    return folder / "bin"


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    model = next((line.split(":")[1] for line in lines if "model name" in line), platform.machine())
    return f"{os.cpu_count()} cores,{model}"
