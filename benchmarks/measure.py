"""Time a command, and set up a peer in a virtual environment of its own."""

import os
import platform
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

DATA = Path(os.environ.get("PEPCAST_DATA", Path(__file__).parents[2] / "shared" / "data"))
PEERS = Path(os.environ.get("PEPCAST_PEERS", Path(__file__).parent / ".peers"))
PEPCAST = (sys.executable, "-m", "pepcast")


class Cost(NamedTuple):
    seconds: float
    peak_megabytes: float


def measure(command: Sequence[str | Path], cwd: Path | None = None) -> Cost:
    """Run `command` to its end. The memory is that of its largest process."""
    start = time.perf_counter()
    with subprocess.Popen(list(map(str, command)), cwd=cwd, stdout=sys.stderr) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{command} failed")
    return Cost(time.perf_counter() - start, usage.ru_maxrss / 1024)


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
