import ast
import inspect
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import pepcast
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


@pytest.mark.parametrize("first", ["pepcast", "numba"])
def test_kernels_compile_when_neither_install_nor_home_is_writable(tmp_path, first):
    package = tmp_path / "pepcast"
    package.mkdir()
    for entry in Path(pepcast.__file__).parent.glob("*.py"):
        (package / entry.name).write_bytes(entry.read_bytes())
    runtime = Path(pepcast.runtime.__file__).parent
    shutil.copytree(runtime, package / "runtime", ignore=shutil.ignore_patterns("__pycache__"))
    # A file in the way stops root too, which permissions do not.
    (package / "__pycache__").touch()
    (package / "runtime" / "__pycache__").touch()
    (package / "kernel.py").write_text(
        "import numba\n@numba.njit(cache=True)\ndef one():\n    return 1\nprint(one())\n"
    )
    blocked = str(package / "__pycache__" / "home")
    places = {"HOME": blocked, "XDG_CACHE_HOME": blocked, "NUMBA_CACHE_DIR": ""}
    environment = {**os.environ, **places, "TMPDIR": str(tmp_path)}
    command = [sys.executable, "-c", f"import {first}, pepcast.kernel"]
    assert subprocess.check_output(command, cwd=tmp_path, env=environment) == b"1\n"
    assert not list(tmp_path.glob("pepcast-numba-*"))
