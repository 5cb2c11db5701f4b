"""Run the demo once, then the commands of each page of the manual beside it."""

import os
import re
import subprocess
import sysconfig
from pathlib import Path

import pytest

from pepcast.cli.main import main
from pepcast.runtime.folder import read_run_record

DOCS = Path(__file__).parents[1] / "docs"
PAGES = sorted(page.stem for page in DOCS.glob("*.md") if "\n```sh\n" in page.read_text("utf-8"))
STEPS = ["models", "search_dia", "quant_dia", "search_ms1", "quant_ms1", "quant_ican"]


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("manual") / "demo"
    assert main(["demo", "-o", str(folder)]) == 0
    return folder


def shell(script):
    path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
    command, environment = ["bash", "-ec", script], os.environ | {"PATH": path}
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    assert done.returncode == 0, f"{script}\n{done.stderr}"
    return done.stdout


def run_block(block):
    """Plain pepcast commands run in this process, which has torch and the kernels loaded."""
    parts = re.split(r"^pepcast ([^|>&;\n]*)$", block.replace("\\\n", " "), flags=re.M)
    for index, part in enumerate(parts):
        if index % 2:
            words = shell(f"printf '%s\\0' {part}").split("\0")[:-1]
            assert main(words) == 0, f"pepcast {part}"
        elif part.strip():
            shell(part)


def test_the_demo_finds_the_truth_and_little_else(demo):
    summary = read_run_record(demo)["summary"]
    assert "simulated" in summary["headline"][0] and "circular" in summary["headline"][0]
    assert len(summary["against_the_truth"]) == 6
    for check in summary["against_the_truth"]:
        assert check["true"] >= 0.5 * check["in_the_sample"], check
        claimed = 0.05 if check["step"].startswith("quant") else 0.01
        assert check["false"] <= 2 + 2 * claimed * check["true"], check


def test_the_demo_links_each_report_and_names_no_hidden_path(demo):
    page = (demo / "report.html").read_text("utf-8")
    for step in STEPS:
        assert f"{step}/report.html" in page
        assert ".partial" not in (demo / step / "run.json").read_text("utf-8")


def test_the_demo_keeps_out_of_a_folder_with_other_files(tmp_path):
    (tmp_path / "models").mkdir()
    assert main(["demo", "-o", str(tmp_path)]) == 2
    assert [path.name for path in tmp_path.iterdir()] == ["models"]


@pytest.mark.parametrize("page", dict.fromkeys(["tuning", "library", "dia", "ms1", *PAGES]))
def test_the_commands_of_a_page_run(demo, page, tmp_path, monkeypatch):
    (tmp_path / "demo").symlink_to(demo)
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"^```sh\n(.*?)^```", (DOCS / f"{page}.md").read_text("utf-8"), re.M | re.S)
    assert blocks
    for block in blocks:
        run_block(block.replace("pepcast demo -o demo\n", ""))
