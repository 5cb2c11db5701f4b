"""A job replaces only an earlier result of the same command."""

import errno
import gzip
import hashlib
import subprocess
import sys
import tarfile
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

from pepcast import write_report
from pepcast.data.tables.write import write_table
from pepcast.runtime import ledger
from pepcast.runtime.digest import checksum
from pepcast.runtime.errors import InputError
from pepcast.runtime.outputs.folder import find_result, read_run_record
from pepcast.runtime.settings import load_settings
from pepcast.workflows.jobs import file_job, folder_job

SEARCH = ("peptides.tsv", "protein_matrix.tsv", "details/notes.txt")
QUANT = ("differential.tsv", "protein_matrix.tsv", "details/notes.txt")
MODELS = ("rt.safetensors", "rt.json")


def fill(command, output, names, text=None, inputs=(), **options):
    with folder_job(command, output, inputs, load_settings(), **options) as job:
        job.summary["headline"] = [command]
        for name in names:
            (job.folder / name).parent.mkdir(exist_ok=True)
            (job.folder / name).write_text(text or command)


def texts(output, command, names):
    result = find_result(output, command)
    return {result.path(name).read_text() for name in names}


def write(output, command, **columns):
    with file_job(output, [], command=command, settings=load_settings()):
        write_table(pd.DataFrame(columns), output)


def test_a_search_into_its_models_folder_leaves_the_models_where_they_are(tmp_path):
    fill("finetune all", tmp_path, MODELS, update=True)
    for _ in range(2):
        fill("search dia", tmp_path, SEARCH, models=tmp_path)
    assert {(tmp_path / name).read_text() for name in MODELS} == {"finetune all"}
    assert "finetune all" in (tmp_path / "earlier/finetune/report.html").read_text("utf-8")


def test_models_in_use_survive_a_rerun_of_the_search_that_made_them(tmp_path):
    tuned = [f"models/{name}" for name in MODELS]
    fill("search dia", tmp_path, tuned, "first")
    fill("search dia", tmp_path, tuned, "second", models=tmp_path / "models")
    assert (tmp_path / "earlier/files/models/rt.safetensors").read_text() == "first"


def test_each_commands_result_stays_whole_and_only_its_own_rerun_replaces_it(tmp_path, caplog):
    fill("search dia", tmp_path, SEARCH)
    fill("quant dia", tmp_path, QUANT, inputs=[tmp_path])
    assert "protein_matrix.tsv, report.html moved to" in caplog.text
    fill("quant dia", tmp_path, QUANT, "again", inputs=[tmp_path])
    fill("finetune rt", tmp_path, MODELS, update=True)
    assert (tmp_path / "peptides.tsv").read_text() == "search dia"
    assert texts(tmp_path, "search dia", SEARCH) == {"search dia"}
    assert texts(tmp_path, "quant dia", QUANT) == {"again"}

    fill("search dia", tmp_path, SEARCH[1:], "new")
    assert texts(tmp_path, "search dia", SEARCH[1:]) == {"new"}
    assert texts(tmp_path, "quant dia", QUANT) == {"again"}
    assert texts(tmp_path, "finetune", MODELS) == {"finetune rt"}
    assert not (tmp_path / "peptides.tsv").exists()
    assert not (tmp_path / "earlier/search_dia").exists()
    with pytest.raises(InputError, match=r"written by `search dia`.*`search ms1`"):
        find_result(tmp_path, "search ms1")


def test_models_add_up_and_a_tuned_one_does_not_replace_a_trained_one(tmp_path, caplog):
    fill("train rt", tmp_path, MODELS, update=True)
    fill("train fragment", tmp_path, ["fragment.json"], update=True)
    fill("train rt", tmp_path, MODELS, "retrained", update=True)
    assert not caplog.text and not (tmp_path / "earlier").exists()
    fill("finetune rt", tmp_path, MODELS, update=True)
    assert texts(tmp_path, "train", MODELS) == {"retrained"}
    assert (tmp_path / "fragment.json").read_text() == "train fragment"


def test_a_users_file_is_moved_aside_and_the_script_succeeds(tmp_path, caplog):
    for name in ("peptides.tsv", "run.json", "notes.txt"):
        (tmp_path / name).write_text("mine")
    fill("search dia", tmp_path, SEARCH)
    kept = [tmp_path / "notes.txt", *(tmp_path / "earlier/files").iterdir()]
    assert [path.read_text() for path in kept] == ["mine"] * 3
    assert "work of yours: peptides.tsv" in caplog.text


def backups(output):
    folder = output / "earlier/files"
    return {p.relative_to(folder).as_posix(): p.read_text() for p in folder.rglob("*.*")}


@pytest.mark.parametrize("names", [SEARCH, QUANT], ids=["replaced", "outdated"])
@pytest.mark.parametrize("edited", ["peptides.tsv", "details/notes.txt", "report.html"])
def test_an_edited_result_is_backed_up_and_no_other(tmp_path, caplog, edited, names):
    fill("search dia", tmp_path, SEARCH)
    (tmp_path / edited).write_text("search DIA")
    for text in ("second", "third"):
        fill("search dia", tmp_path, names, text)
        assert backups(tmp_path) == {edited: "search DIA"}
    assert texts(tmp_path, "search dia", names) == {"third"}
    assert caplog.text.count(f"work of yours: {edited}") == 1


def test_an_edit_is_kept_whatever_jobs_came_between(tmp_path):
    fill("train rt", tmp_path, MODELS, update=True)
    fill("search dia", tmp_path, SEARCH)
    for name in ("rt.json", "protein_matrix.tsv"):
        (tmp_path / name).write_text("edited")
    fill("quant dia", tmp_path, QUANT)
    fill("train fragment", tmp_path, ["fragment.json"], update=True)
    fill("train rt", tmp_path, MODELS, "again", update=True)
    fill("search dia", tmp_path, SEARCH, "again")
    assert list(backups(tmp_path).values()) == ["edited"] * 2


def test_an_edit_that_is_saved_while_the_new_result_waits_is_kept(tmp_path, monkeypatch):
    fill("search dia", tmp_path, SEARCH)
    with monkeypatch.context() as patch, pytest.raises(InputError, match=r"peptides\.tsv cannot"):
        hold_open(patch, tmp_path / "peptides.tsv")
        fill("search dia", tmp_path, SEARCH, "new")
    (tmp_path / "peptides.tsv").write_text("saved")
    assert texts(tmp_path, "search dia", SEARCH) == {"new"}
    assert backups(tmp_path) == {"peptides.tsv": "saved"}


def test_a_result_without_checksums_is_kept_whole_but_no_longer_read(tmp_path):
    with tarfile.open(Path(__file__).parents[1] / "fixtures/results_v2.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    output = tmp_path / "search"
    before = checksum(output)
    fill("search dia", output, SEARCH)
    fill("quant dia", output, QUANT)
    assert checksum(output / "earlier/files") == before
    assert texts(output, "search dia", SEARCH) == {"search dia"}


@pytest.mark.parametrize("skipped_again", [[], ["B"]])
def test_an_edited_list_of_skipped_rows_is_kept(tmp_path, skipped_again):
    for items in (["A"], ["A", "A"], skipped_again):
        with file_job(tmp_path / "out.tsv", [], command="digest", settings=load_settings()):
            ledger.skip("in.tsv", "unreadable", items)
        if len(items) == 2:
            (tmp_path / "out.tsv.skipped.tsv").write_text("edited")
    assert [path.read_text() for path in tmp_path.glob("*earlier*")] == ["edited"]


@pytest.mark.filterwarnings("ignore:flock")
def test_a_file_system_without_flock_still_has_one_writer(tmp_path, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr("fcntl.flock", unsupported)
    first = folder_job("demo", tmp_path, [], load_settings())
    with first, pytest.raises(InputError, match="another job"):
        fill("demo", tmp_path, [])
    assert not list(tmp_path.glob(".*"))


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.fasta", b">P1\nPEPTIDEK\n"),
        ("a.txt.gz", gzip.compress(b"\n>P1\nPEPTIDEK\n", mtime=0)),
        ("a.mzML", b'<?xml version="1.0"?>\n<mzML></mzML>'),
        ("a.mgf", b"BEGIN IONS\nPEPMASS=500\n100 1\nEND IONS\n"),
        ("a.raw", b"\x01\xa1F\x00i\x00n\x00n\x00i\x00g\x00a\x00n\x00"),
    ],
    ids=["fasta", "packed fasta", "mzML", "mgf", "raw"],
)
def test_a_run_or_a_fasta_is_never_replaced(tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match="never replaces"):
        write(tmp_path / name, "features", mz=[1])
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [content]


def test_a_file_is_replaced_only_by_the_command_that_wrote_it(tmp_path, caplog):
    output = tmp_path / "out.tsv"
    write(output, "digest", first=[1])
    write(output, "digest", second=[1])
    assert not caplog.text and list(tmp_path.iterdir()) == [output]
    write(output, "predict rt", third=[1])
    output.write_text("edited")
    write(output, "predict rt", fourth=[1])
    found = {path.name: path.read_text().split()[0] for path in tmp_path.iterdir()}
    assert found == {"out.tsv": "fourth", "out.earlier.tsv": "second", "out.earlier2.tsv": "edited"}
    assert "kept as out.earlier2.tsv" in caplog.text


def test_a_file_that_is_saved_while_the_job_runs_is_kept(tmp_path):
    write(output := tmp_path / "out.tsv", "digest", old=[1])
    with file_job(output, [], command="digest", settings=load_settings()):
        output.write_text("mine")
        write_table(pd.DataFrame({"new": [1]}), output)
    assert sorted(path.read_text() for path in tmp_path.iterdir()) == ["mine", "new\n1\n"]


def test_drawing_a_report_again_keeps_only_an_edited_one(tmp_path):
    fill("search dia", tmp_path, SEARCH)
    write_report(tmp_path).write_text("mine")
    write_report(tmp_path)
    assert [path.read_text() for path in tmp_path.glob("*earlier*")] == ["mine"]


def test_a_record_with_a_users_note_is_kept(tmp_path):
    fill("search dia", tmp_path, SEARCH)
    noted = (tmp_path / "run.json").read_text().replace("{", '{"column": "new",', 1)
    (tmp_path / "run.json").write_text(noted)
    fill("search dia", tmp_path, SEARCH, "new")
    assert backups(tmp_path) == {"run.json": noted}


def test_a_failed_job_leaves_the_file_in_its_way_as_it_was(tmp_path):
    (tmp_path / "mine.tsv").write_text("mine")
    job = file_job(tmp_path / "mine.tsv", [], command="digest", settings=load_settings())
    with pytest.raises(ZeroDivisionError), job:
        raise ZeroDivisionError
    assert [path.name for path in tmp_path.iterdir()] == ["mine.tsv"]


@pytest.mark.parametrize("name", ["folder", "file.tsv"])
def test_a_second_job_is_refused_until_the_first_has_ended_or_died(tmp_path, name):
    (tmp_path / "folder").mkdir()
    output = tmp_path / name
    hold = (
        "import sys, pathlib; from pepcast.runtime.outputs.lock import sole_writer\n"
        "with sole_writer(pathlib.Path(sys.argv[1])): print(flush=True); input()"
    )

    def job():
        return fill("demo", output, []) if name == "folder" else write(output, "digest", a=[1])

    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", hold, output], **pipes) as first:
        first.stdout.readline()
        for _ in range(2):
            with pytest.raises(InputError, match="another job is writing here"):
                job()
        first.kill()
    job()
    assert not list(tmp_path.rglob("*.lock"))


def hold_open(monkeypatch, held):
    """Windows refuses to replace or move a file that another program has open."""
    replace = Path.replace

    def refusing(source, target):
        if held in (source, target):
            raise PermissionError(13, "Access is denied", str(source), 5, str(target))
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", refusing)


def test_a_finished_file_is_kept_if_its_name_is_held_open(tmp_path, monkeypatch):
    write(tmp_path / "out.tsv", "digest", old=[1])
    hold_open(monkeypatch, tmp_path / "out.tsv")
    with pytest.raises(InputError, match=r"kept as .*out\.new\.tsv"):
        write(tmp_path / "out.tsv", "digest", new=[1])
    assert (tmp_path / "out.new.tsv").read_text() == "new\n1\n"


@pytest.mark.parametrize("command", ["search dia", "quant dia"])
def test_a_finished_folder_waits_until_a_held_file_is_closed(tmp_path, monkeypatch, command):
    fill("search dia", tmp_path, SEARCH)
    with monkeypatch.context() as patch:
        hold_open(patch, tmp_path / "protein_matrix.tsv")
        with pytest.raises(InputError, match=r"kept in .*\.finished"):
            fill(command, tmp_path, QUANT, "new")
        with pytest.raises(InputError, match="another program"):
            read_run_record(tmp_path)
    assert texts(tmp_path, command, QUANT) == {"new"}
    if command == "quant dia":
        assert texts(tmp_path, "search dia", SEARCH) == {"search dia"}


def test_xlsx_is_a_workbook_whose_text_stays_text(tmp_path, monkeypatch):
    monkeypatch.setattr("pepcast.data.tables.workbook.MOST_ROWS_A_SHEET", 2)
    write(tmp_path / "t.xlsx", "digest", name=["=1+1", "b", "c"], value=[0.5, None, 2])
    first, second = openpyxl.load_workbook(tmp_path / "t.xlsx")
    assert list(first.values) == [("name", "value"), ("=1+1", 0.5), ("b", None)]
    assert first["A2"].data_type == "s"
    assert list(second.values) == [("name", "value"), ("c", 2)]


@pytest.mark.parametrize(("name", "warned"), [("t.mzML", 1), ("t.xls", 1), ("t.txt", 0), ("t", 0)])
def test_a_name_that_promises_another_format_is_warned_of(tmp_path, name, warned):
    with ledger.recording() as record:
        write_table(pd.DataFrame({"a": [1]}), tmp_path / name)
    assert len(record.warnings) == warned


def test_a_folders_checksum_follows_its_names_and_contents(tmp_path):
    (tmp_path / "analysis.tdf").write_text("a")
    line = f"{hashlib.sha256(b'a').hexdigest()}  analysis.tdf\n"
    assert checksum(tmp_path) == hashlib.sha256(line.encode()).hexdigest()


def test_routine_skips_are_listed_but_are_no_warning(tmp_path, caplog):
    with folder_job("demo", tmp_path, [], load_settings()) as job:
        ledger.skip(job.folder / "psms.tsv", "a decoy", ["A"], routine=True)
    assert not [record for record in caplog.records if record.levelname == "WARNING"]
    skipped = pd.read_csv(tmp_path / "skipped.tsv", sep="\t")
    assert skipped["source"].tolist() == [str(tmp_path / "psms.tsv")]


def test_repeated_work_keeps_its_warnings_and_counts_no_skip_twice():
    with ledger.recording() as record:
        ledger.skip("run", "empty", ["scan 1"])
        with ledger.repeating():
            ledger.skip("run", "empty", ["scan 1"])
            ledger.skip("other", "cut short", ["other"])
            ledger.warn("Second search.")
        with ledger.muted():
            ledger.warn("Unheard.")
    assert record.skipped_counts() == {("run", "empty"): 1, ("other", "cut short"): 1}
    assert record.warnings == ["Second search."]
