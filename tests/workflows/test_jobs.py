import hashlib
import os

import pandas as pd
import pytest

from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError
from pepcast.runtime.outputs.folder import read_run_record
from pepcast.runtime.settings import load_settings
from pepcast.workflows.jobs import file_job, folder_job

JOB = {"command": "digest", "settings": load_settings()}


@pytest.fixture
def source(tmp_path):
    (tmp_path / "in.tsv").write_text("input")
    return tmp_path / "in.tsv"


def test_a_folder_records_what_went_in_and_what_was_left_out(tmp_path, source):
    output = tmp_path / "out"
    with folder_job("demo", output, [source, None], load_settings(["seed=3"])) as job:
        job.summary["headline"] = ["Done."]
        ledger.skip(source, "unreadable", ["=CMD()", "B"], [4, 9])
        ledger.warn("Few rows.")
        ledger.keep("rows", 5)
    record = read_run_record(output)
    assert record["inputs"] == [
        {"path": str(source), "sha256": hashlib.sha256(b"input").hexdigest()}
    ]
    assert record["skipped"] == [{"source": str(source), "reason": "unreadable", "count": 2}]
    assert (record["warnings"], record["kept"]) == (["Few rows."], {"rows": 5})
    assert record["settings"]["seed"] == 3 and "total" in record["timings"]
    skipped = pd.read_csv(output / "skipped.tsv", sep="\t")
    assert skipped[["line", "item"]].to_numpy().tolist() == [[4, "'=CMD()"], [9, "B"]]
    assert "Done." in (output / "report.html").read_text("utf-8")


def test_a_clean_rerun_removes_the_old_list_of_skipped_rows(tmp_path, source):
    for items in (["A"], []):
        with file_job(tmp_path / "out.tsv", [source], **JOB):
            ledger.skip(source, "unreadable", items)
        assert (tmp_path / "out.tsv.skipped.tsv").exists() == bool(items)


def test_a_refusal_tells_what_was_skipped_before_it(source):
    with pytest.raises(InputError, match=r"Nothing left.*too long; first, line 7: AAA"):  # noqa: SIM117
        with file_job(None, [source], **JOB):
            ledger.skip(source, "too long", ["AAA"], [7])
            raise InputError("Nothing left.")


def test_paths_are_checked_before_the_work(tmp_path, source):
    os.mkfifo(tmp_path / "pipe")
    (tmp_path / "alias.tsv").symlink_to(source)
    cases = {
        "no such file": (None, tmp_path / "absent"),
        "pipe": (None, tmp_path / "pipe"),
        "also an input": (tmp_path / "alias.tsv", source),
        "is a folder": (tmp_path, source),
        "cannot make": (source / "below" / "out.tsv", source),
    }
    for message, (output, given) in cases.items():
        with pytest.raises(InputError, match=message), file_job(output, [given], **JOB):
            pytest.fail("the work began")
