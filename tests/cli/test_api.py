import ast
import inspect
import os
import subprocess
import sys
from pathlib import Path

import pytest

import pepcast
from pepcast import _numba_cache
from pepcast._commands import COMMANDS
from pepcast.runtime.version import VERSION


@pytest.mark.parametrize("command", COMMANDS, ids=lambda command: command.name)
def test_a_command_offers_exactly_the_parameters_of_its_function(command):
    parameters = inspect.signature(getattr(pepcast, command.function)).parameters
    assert {argument.name for argument in command.arguments} | {"settings"} == set(parameters)


def test_type_checkers_and_the_interpreter_find_each_name_in_the_same_module():
    nodes = ast.walk(ast.parse(inspect.getsource(pepcast)))
    block = next(node for node in nodes if isinstance(node, ast.If))
    declared = {name.name: line.module for line in block.body for name in line.names}
    assert declared == {name: f"pepcast.{home}" for name, home in pepcast._HOMES.items()}
    assert set(dir(pepcast)) == {*declared, "InputError", "__version__"}
    assert pepcast.__version__ == VERSION
    assert not hasattr(pepcast, "search_everything")


def test_help_loads_nothing_slow():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "pepcast", "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "pepcast.cli.parser" in loaded
    assert not loaded & {"torch", "numba", "numpy", "pandas", "hydra"}


@pytest.fixture
def nothing_writable(tmp_path, monkeypatch):
    # A file in the way stops root too, which permissions do not.
    (tmp_path / "file").touch()
    monkeypatch.setattr(_numba_cache, "_folders_numba_tries", lambda: [tmp_path / "file" / "x"])
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    monkeypatch.setattr(os, "environ", dict(os.environ))
    monkeypatch.delitem(sys.modules, "numba", raising=False)


def test_a_cache_folder_that_others_can_write_is_not_used(nothing_writable):
    _numba_cache.ensure_cache_folder()
    first = Path(os.environ["NUMBA_CACHE_DIR"])
    _numba_cache.ensure_cache_folder()
    assert Path(os.environ["NUMBA_CACHE_DIR"]) == first
    first.chmod(0o777)
    _numba_cache.ensure_cache_folder()
    assert Path(os.environ["NUMBA_CACHE_DIR"]) != first


def test_kernels_are_cached_when_neither_install_nor_home_is_writable(tmp_path):
    package = tmp_path / "pepcast"
    package.mkdir()
    for entry in Path(pepcast.__file__).parent.glob("*.py"):
        (package / entry.name).write_bytes(entry.read_bytes())
    (package / "runtime").symlink_to(Path(pepcast.runtime.__file__).parent)
    (package / "__pycache__").touch()
    (package / "kernel.py").write_text(
        "import numba\n@numba.njit(cache=True)\ndef one():\n    return 1\nprint(one())\n"
    )
    blocked = str(package / "__pycache__" / "home")
    places = {"HOME": blocked, "XDG_CACHE_HOME": blocked, "NUMBA_CACHE_DIR": ""}
    environment = {**os.environ, **places, "TMPDIR": str(tmp_path)}
    command = [sys.executable, "-c", "import pepcast.kernel"]
    assert subprocess.check_output(command, cwd=tmp_path, env=environment) == b"1\n"
    assert list(tmp_path.glob("pepcast-numba-*/*/kernel.one-*.nbi"))
