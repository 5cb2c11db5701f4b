"""Install this checkout, with the extras named (as in "ui,vendor"), into .venv or $PEPCAST_VENV.

A PyTorch that is there is kept: the environment's own, or for a new .venv, that of the system or
conda Python which runs this script. Without one, the release that the tests use is installed.
"""

import os
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
TESTED_TORCH = "2.13.0"
OLDEST_PYTHON = (3, 11)
IS_WINDOWS = sys.platform == "win32"

_TORCH_VERSION = "from importlib.metadata import version; print(version('torch'))"


def install(extras: str) -> Path:
    """Return the path of the `pepcast` program."""
    chosen = os.environ.get("PEPCAST_VENV")
    folder = ROOT / (chosen or ".venv")
    programs = folder / ("Scripts" if IS_WINDOWS else "bin")
    python = programs / ("python.exe" if IS_WINDOWS else "python")
    if not python.exists():
        shared = ["--system-site-packages"] if find_spec("torch") and not chosen else []
        run(sys.executable, "-m", "venv", *shared, folder)
    pip = (python, "-m", "pip", "--disable-pip-version-check", "--quiet", "install")
    torch = output_of(python, _TORCH_VERSION)
    if not torch:
        # First, so that no other package chooses one.
        torch = TESTED_TORCH
        run(*pip, f"torch=={torch}")
    project = f".[{extras}]" if extras else "."
    # Strict mode lays the folders out as the wheel does, which mypy and import-linter need. It
    # takes symbolic links, which Windows allows only to administrators.
    linked = ("--editable", project, "--config-settings", "editable_mode=strict")
    # With torch named, pip fails sooner than replace it.
    run(*pip, f"torch=={torch}", *((project,) if IS_WINDOWS else linked))
    return programs / "pepcast"


def output_of(python: Path, code: str) -> str:
    done = subprocess.run([python, "-c", code], capture_output=True, text=True, check=False)
    return done.stdout.strip()


def run(*command: object) -> None:
    if status := subprocess.run(list(map(str, command)), cwd=ROOT, check=False).returncode:
        sys.exit(status)


if __name__ == "__main__":
    if sys.version_info < OLDEST_PYTHON:
        sys.exit("pepcast needs Python 3.11 or later. Run this script with one.")
    program = install(",".join(sys.argv[1:]))
    print(f"Installed. Check this machine with: {program} doctor", file=sys.stderr)
