"""The wheel is whole, and works away from the checkout."""

import os
import subprocess
import sys
import zipfile

import pandas as pd
import pytest

from tests.bare_install import FOLDERS, ROOT, build_wheel


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    return tmp_path_factory.mktemp("source")


@pytest.fixture(scope="module")
def wheel(source):
    with zipfile.ZipFile(build_wheel(source)) as archive:
        yield archive


def test_the_wheel_holds_every_source_and_data_file_and_nothing_else(source, wheel):
    expected = {
        f"{package.replace('.', '/')}/{path.relative_to(source / folder).as_posix()}"
        for package, folder in FOLDERS.items()
        for path in (source / folder).rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
    }
    assert {name for name in wheel.namelist() if ".dist-info/" not in name} == expected
    packages = {path.parent.name for path in ROOT.glob("*/__init__.py")}
    assert packages - {"tests", "benchmarks"} == set(FOLDERS.values())


def test_the_wheel_runs_elsewhere_and_needs_no_place_to_write_but_the_output(wheel, tmp_path):
    site = tmp_path / "site"
    wheel.extractall(site)
    # A file in a folder's place stops even root from caching there, as permissions would not.
    for package in site.rglob("__init__.py"):
        (package.parent / "__pycache__").touch()
    (tmp_path / "home").touch()
    installed = sorted(site.rglob("*"))
    (tmp_path / "peptides.txt").write_text("LGGNEQVTR\nLFLQFGAQGSPFLK\n")
    script = (
        "import sys, pepcast.cli.main as cli, pepcast.workflows.ms1.features; print(cli.__file__); "
        "sys.exit(cli.main(['predict', 'rt', 'peptides.txt', '-o', 'rt.tsv']))"
    )
    kept = {k: v for k, v in os.environ.items() if k not in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")}
    places = {"PYTHONPATH": str(site), "HOME": str(tmp_path / "home"), "TMPDIR": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, "-c", script],
        cwd=tmp_path,
        env=kept | places,
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.startswith(str(site))
    early, late = pd.read_csv(tmp_path / "rt.tsv", sep="\t")["rt_predicted"]
    assert late - early > 50
    assert sorted(site.rglob("*")) == installed
