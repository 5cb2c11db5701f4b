"""The install script, with real environments and a pip that only records what it is asked."""

import importlib.util
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


@pytest.fixture
def script(tmp_path, monkeypatch):
    spec = importlib.util.spec_from_file_location("install", ROOT / "scripts" / "install.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    module.ROOT, module.installs = tmp_path, []

    def run(*command):
        if "venv" in command:
            subprocess.run([*command, "--without-pip"], check=True)
        else:
            module.installs.append(list(command[command.index("install") + 1 :]))

    module.run = run
    monkeypatch.delenv("PYTHONPATH", raising=False)
    monkeypatch.setenv("PEPCAST_VENV", "own")
    return module


def with_torch(script, version):
    script.run(sys.executable, "-m", "venv", script.ROOT / "own")
    (site,) = script.ROOT.glob("own/lib/*/site-packages")
    (site / f"torch-{version}.dist-info").mkdir()
    (site / f"torch-{version}.dist-info" / "METADATA").write_text(
        f"Name: torch\nVersion: {version}"
    )


def test_a_new_environment_gets_the_tested_torch_first(script):
    script.install("test,lint")
    first, second = script.installs
    assert first == ["torch==2.13.0"] and ".[test,lint]" in second


def test_the_environments_own_torch_is_kept(script):
    with_torch(script, "2.7.1+cu118")
    script.install("")
    ((torch, *project),) = script.installs
    assert torch == "torch==2.7.1+cu118" and "." in project


def test_only_the_default_environment_sees_the_systems_torch(script, monkeypatch):
    script.install("ui")
    monkeypatch.delenv("PEPCAST_VENV")
    script.install("ui")
    for folder, sees in (("own", "false"), (".venv", "true")):
        assert f"site-packages = {sees}" in (script.ROOT / folder / "pyvenv.cfg").read_text()


def test_windows_gets_its_own_layout_and_no_links(script):
    script.IS_WINDOWS, script.output_of = True, lambda *_: "2.9.0"
    assert script.install("ui") == script.ROOT / "own" / "Scripts" / "pepcast"
    assert script.installs == [["torch==2.9.0", ".[ui]"]]
