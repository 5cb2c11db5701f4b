"""The wheel, installed with no extras: it sees its declared dependencies, and no network."""

import json
import os
import shutil
import subprocess
import sys
import tomllib
import venv
from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement

import pepcast

ROOT = Path(__file__).parents[1]
PYPROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
FOLDERS = PYPROJECT["tool"]["setuptools"]["package-dir"]

# One process serves all commands, so that torch and the kernels are loaded once.
SERVER = """
import json, os, sys, traceback

def refuse_network(event, arguments):
    if event in ("socket.connect", "socket.getaddrinfo", "socket.gethostbyname", "urllib.Request"):
        print("The network was tried:", event, arguments, file=sys.stderr, flush=True)
        os._exit(1)

sys.addaudithook(refuse_network)
replies = os.fdopen(os.dup(1), "w")
os.dup2(2, 1)
from pepcast.cli.main import main

for request in sys.stdin:
    folder, job = json.loads(request)
    os.chdir(folder)
    try:
        status = main(job) if isinstance(job, list) else exec(job, {}) or 0
    except BaseException:
        status = traceback.print_exc() or 1
    sys.stdout.flush()
    print(status, file=replies, flush=True)
"""


def build_wheel(folder):
    """Build from a copy in `folder`, since building leaves files behind."""
    for name in FOLDERS.values():
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pyc*", ".*"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, folder)
    command = [sys.executable, "-m", "build", "--wheel", "--no-isolation", str(folder)]
    built = subprocess.run(command, capture_output=True, text=True, check=False)
    assert built.returncode == 0, built.stdout + built.stderr
    return next(folder.glob("dist/*.whl"))


def dependencies():
    """What pip would install with the wheel, as it is installed here."""
    found, waiting = {}, list(map(Requirement, PYPROJECT["project"]["dependencies"]))
    while waiting:
        wanted = waiting.pop()
        installed = metadata.distribution(wanted.name)
        for extra in ("", *wanted.extras):
            if (installed.name, extra) not in found:
                found[installed.name, extra] = installed
                needs = map(Requirement, installed.requires or [])
                waiting += (n for n in needs if not n.marker or n.marker.evaluate({"extra": extra}))
    return found.values()


class BareInstall:
    def __init__(self, folder):
        venv.create(folder, symlinks=True)
        (site,), programs = folder.glob("lib/*/site-packages"), folder / "bin"
        self.environment = {k: v for k, v in os.environ.items() if k != "PYTHONPATH"}
        self.environment["PATH"] = f"{programs}{os.pathsep}{os.environ['PATH']}"
        pip = [sys.executable, "-m", "pip", "--python", programs / "python", "install", "--quiet"]
        wheel = build_wheel(folder / "source")
        command = [*pip, "--no-deps", "--no-index", "--no-compile", wheel]
        subprocess.run(command, env=self.environment, check=True)
        for installed in dependencies():
            for name in {file.parts[0] for file in installed.files} - {"..", "__pycache__"}:
                if not (site / name).exists():
                    (site / name).symlink_to(installed.locate_file(name))
        share_kernels(site / "pepcast")
        self.log = folder / "log"
        with self.log.open("a") as log:
            command = [programs / "python", "-P", "-c", SERVER]
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": log}
            self.server = subprocess.Popen(command, env=self.environment, text=True, **pipes)

    def run(self, job, status=0):
        """Run a command's words, or Python code, in the working folder. Return what it prints."""
        self.log.write_text("")
        job = job if isinstance(job, str) else list(map(str, job))
        print(json.dumps([str(Path.cwd()), job]), file=self.server.stdin, flush=True)
        reply, printed = self.server.stdout.readline(), self.log.read_text("utf-8")
        assert reply == f"{status}\n" and "Traceback" not in printed, f"{job}\n{printed}"
        return printed

    def shell(self, script):
        done = subprocess.run(
            ["bash", "-ec", script], env=self.environment, capture_output=True, text=True
        )
        assert done.returncode == 0, f"{script}\n{done.stderr}"
        return done.stdout


def share_kernels(package):
    """With the other tests, which saves compiling each twice. numba goes by a source's time."""
    for source in package.rglob("*.py"):
        twin = Path(pepcast.__file__).parent / source.relative_to(package)
        assert source.read_bytes() == twin.read_bytes()
        shutil.copystat(twin, source)
        if not (cache := source.with_name("__pycache__")).exists():
            twin.with_name("__pycache__").mkdir(exist_ok=True)
            cache.symlink_to(twin.with_name("__pycache__"))
