"""Run the demo once, then every job, every reader and the manuals' commands beside it.

All run from the wheel, installed with no extras.
"""

import re

import pandas as pd
import pytest

from pepcast._commands import COMMANDS
from pepcast.cli.main import main
from pepcast.data.libraries.write import FORMATS
from pepcast.runtime.outputs.folder import read_run_record
from tests.bare_install import BareInstall
from tests.data.identifications.samples import SEARCHES
from tests.data.runs import samples as runs
from tests.promises.manuals import RELEASED, TODAY, examples

PAGES = [page for page, text in [*TODAY.items(), *RELEASED.items()] if examples(text, "sh")]
STEPS = ["models", "search_dia", "quant_dia", "search_ms1", "quant_ms1", "quant_ican"]
# Of the jobs that no page runs.
OTHER_JOBS = """
head -n 2000 demo/inputs/identified.tsv > few.tsv
head -n 40 demo/inputs/proteins.fasta > few.fasta
pepcast doctor
pepcast filter few.tsv -o filtered.xlsx
pepcast train rt few.tsv -o trained train.epochs=1
pepcast predict cleavage few.fasta -o sites.parquet
pepcast predict fragment filtered.xlsx -o fragments.csv.gz
pepcast predict precursor few.tsv -o charges.tsv
pepcast predict mobility few.tsv -o mobility.tsv
pepcast features demo/inputs/ms1_A1.mzML -o features.tsv
"""


@pytest.fixture(scope="module")
def bare(tmp_path_factory):
    install = BareInstall(tmp_path_factory.mktemp("bare"))
    with install.server:
        yield install


@pytest.fixture(scope="module")
def demo(bare, tmp_path_factory):
    folder = tmp_path_factory.mktemp("manual") / "demo"
    bare.run(["demo", "-o", folder])
    return folder


@pytest.fixture
def beside_demo(demo, tmp_path, monkeypatch):
    (tmp_path / "demo").symlink_to(demo)
    monkeypatch.chdir(tmp_path)


def run_block(bare, block):
    """Plain pepcast commands go to the process that has torch and the kernels loaded."""
    block = block.replace("pepcast demo -o demo\n", "").replace("\\\n", " ")
    for index, part in enumerate(re.split(r"^pepcast ([^|>&;\n]*)$", block, flags=re.M)):
        if index % 2:
            bare.run(bare.shell(f"printf '%s\\0' {part}").split("\0")[:-1])
        elif part.strip():
            bare.shell(part)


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
def test_the_commands_of_a_page_run_and_so_do_those_that_it_had(bare, beside_demo, page):
    current = [block for text in TODAY.values() for block in examples(text, "sh")]
    changed = [block for block in examples(RELEASED.get(page, ""), "sh") if block not in current]
    for block in [*examples(TODAY.get(page, ""), "sh"), *changed]:
        run_block(bare, block)


@pytest.mark.parametrize("page", ["api", "notebook"])
def test_the_released_python_examples_run(bare, beside_demo, page):
    cells = examples(RELEASED[page], "python")
    # Today's notebook has a test of its own.
    if cells != examples(TODAY["notebook"], "python"):
        bare.shell(
            "head -n 400 demo/inputs/proteins.fasta > proteins.fasta; echo 'seed: 2' > lab.yaml\n"
            "ln -s demo/inputs/dia_A1.mzML a.mzML; ln -s demo/inputs/dia_B1.mzML b.mzML"
        )
        bare.run("".join(cells))


def test_every_other_job_runs(bare, beside_demo):
    run_block(bare, OTHER_JOBS)
    blocks = [block for text in TODAY.values() for block in examples(text, "sh")]
    script = "".join(["pepcast demo ", OTHER_JOBS, *blocks])
    assert [command.name for command in COMMANDS if f"pepcast {command.name}" not in script] == []


def test_every_reader_needs_no_extra(bare, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in SEARCHES.items():
        (tmp_path / name).write_text(text)
        bare.run(f"import pepcast; assert len(pepcast.read_identifications({name!r})) == 2")
    for text in (runs.mzml(runs.spectrum()), runs.MZXML, runs.MGF):
        (tmp_path / "run").write_text(text)
        bare.run("from pepcast.data.runs.read import read_run; assert len(read_run('run'))")
    (tmp_path / "list.csv").write_text("peptide,protein\nLGGNEQVTR,µ\n", "cp1252")
    bare.run(["library", "list.csv", "-o", "library.parquet"])
    for name in FORMATS.keys() - {"proteinpilot"}:
        bare.run(["convert", "library.parquet", "-o", name, "--format", name])
        bare.run(["convert", name, "-o", f"{name}.parquet"])
        assert set(pd.read_parquet(f"{name}.parquet")["peptide"]) >= {"LGGNEQVTR"}


def test_what_needs_an_extra_names_it(bare, beside_demo, tmp_path):
    (tmp_path / "a.raw").write_bytes(b"\x01\xa1" + "Finnigan".encode("utf-16-le"))
    library = ["library", "demo/inputs/proteins.fasta", "-o", "a.parquet", "executor=dask"]
    needs = {"vendor": ["features", "a.raw", "-o", "a.tsv"], "ui": ["ui"], "dask": library}
    for extra, words in needs.items():
        assert re.search(rf"[`\[]{extra}[`\]]", bare.run(words, status=2))
