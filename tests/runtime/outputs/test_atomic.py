"""Whatever stops a job, old results stay whole and no half file has a final name."""

import errno
import json
import os
import signal
import subprocess
import sys

import pytest

from pepcast.runtime.errors import InputError
from pepcast.runtime.outputs.atomic import (
    atomic_path,
    partial_path,
    remove_partials,
    to_json,
    write_json,
)
from pepcast.runtime.outputs.folder import read_run_record, staged_folder

# Replaces a.tsv and b.tsv, and comes to grief at the place that its arguments name.
JOB = """
import json, os, resource, sys
from pathlib import Path
from pepcast.cli.signals import stop_on_signals
from pepcast.runtime.outputs.atomic import atomic_path
from pepcast.runtime.outputs.folder import staged_folder

output, when, number = Path(sys.argv[1]), sys.argv[2], int(sys.argv[3])
replace = Path.replace

def replace_then_signal(source, target):
    replace(source, target)
    if when == "moving" and target.parent == output:
        os.kill(os.getpid(), number)

Path.replace = replace_then_signal
if when == "full":
    resource.setrlimit(resource.RLIMIT_FSIZE, (number, number))
with stop_on_signals(), staged_folder(output, [], update=False) as folder:
    for name in ("a.tsv", "b.tsv"):
        with atomic_path(folder / name) as scratch:
            scratch.write_text("new" * 1000)
            if when == "writing" and name == "b.tsv":
                os.kill(os.getpid(), number)
    record = {"format_version": 1, "outputs": ["a.tsv", "b.tsv"]}
    (folder / "run.json").write_text(json.dumps(record))
"""


def fill(output, *names, inputs=(), update=False):
    with staged_folder(output, inputs, update=update) as folder:
        for name in names:
            (folder / name).write_text("old")
        write_json({"format_version": 1, "outputs": names}, folder / "run.json")


def contents(output):
    return {path.name: path.read_text()[:3] for path in output.glob("[!.]*.tsv")}


def hidden(output):
    return list(output.glob(".*"))


def is_stopped(output, when, number):
    ended = run_job(output, when, number)
    return ended.returncode == -signal.SIGKILL or f"Stopped: {int(number)}" in ended.stderr


def run_job(output, when, number):
    command = [sys.executable, "-c", JOB, str(output), when, str(int(number))]
    return subprocess.run(command, capture_output=True, text=True, check=False)


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM, signal.SIGINT])
def test_a_stopped_job_leaves_old_results_and_the_next_clears_its_litter(tmp_path, number):
    fill(tmp_path, "a.tsv", "c.tsv")
    assert is_stopped(tmp_path, "writing", number)
    assert contents(tmp_path) == {"a.tsv": "old", "c.tsv": "old"}
    assert bool(hidden(tmp_path)) == (number == signal.SIGKILL)
    fill(tmp_path, "a.tsv")
    assert not hidden(tmp_path)


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM, signal.SIGINT])
def test_a_job_stopped_while_it_moves_its_files_is_completed(tmp_path, number):
    fill(tmp_path, "a.tsv", "b.tsv", "c.tsv")
    assert is_stopped(tmp_path, "moving", number)
    if number == signal.SIGKILL:
        assert read_run_record(tmp_path)["outputs"] == ["a.tsv", "b.tsv"]
    assert contents(tmp_path) == {"a.tsv": "new", "b.tsv": "new"}
    assert not hidden(tmp_path)


def test_a_full_disk_leaves_old_results_and_names_the_output(tmp_path):
    fill(tmp_path, "a.tsv")
    assert run_job(tmp_path, "full", 100).stderr.strip().endswith(f"too large: '{tmp_path}'")
    assert contents(tmp_path) == {"a.tsv": "old"}
    assert not hidden(tmp_path)


def test_a_full_disk_is_recognised_in_a_librarys_own_error(tmp_path):
    with pytest.raises(OSError) as raised, atomic_path(tmp_path / "model"):
        raise RuntimeError(f"while serializing: {os.strerror(errno.ENOSPC)} (os error 28)")
    assert (raised.value.errno, raised.value.filename) == (errno.ENOSPC, str(tmp_path / "model"))


def test_the_work_of_a_living_process_is_left_alone(tmp_path):
    (tmp_path / ".notes.partial").write_text("the user's")
    with atomic_path(tmp_path / "slow.tsv") as scratch:
        scratch.write_text("new")
        write_json({}, tmp_path / "quick.json")
    assert contents(tmp_path) == {"slow.tsv": "new"}
    assert len(hidden(tmp_path)) == 1


def test_only_the_partial_files_of_the_same_output_are_removed(tmp_path):
    left = [partial_path(tmp_path / name) for name in ("a[1].tsv", "a[1].tsv.gz", "a1.tsv")]
    for path in left:
        path.touch()
    remove_partials(tmp_path / "a[1].tsv")
    assert set(hidden(tmp_path)) == set(left[1:])


def test_a_rerun_removes_earlier_outputs_but_not_the_users_files(tmp_path):
    fill(tmp_path, "a.tsv", "b.tsv")
    (tmp_path / "mine.tsv").write_text("own")
    fill(tmp_path, "c.tsv", update=True)
    assert set(contents(tmp_path)) == {"a.tsv", "b.tsv", "c.tsv", "mine.tsv"}
    fill(tmp_path, "a.tsv")
    assert "c.tsv" not in contents(tmp_path) and contents(tmp_path)["mine.tsv"] == "own"


def test_an_edited_record_removes_nothing_outside_the_folder(tmp_path):
    (tmp_path / "precious.tsv").write_text("own")
    outputs = ["../precious.tsv", str(tmp_path / "precious.tsv")]
    write_json({"format_version": 1, "outputs": outputs}, tmp_path / "out" / "run.json")
    fill(tmp_path / "out", "a.tsv")
    assert contents(tmp_path) == {"precious.tsv": "own"}


@pytest.mark.parametrize("given", ["a.tsv", "."])
def test_an_input_is_never_replaced(tmp_path, given):
    fill(tmp_path, "a.tsv")
    with pytest.raises(InputError, match="an input"):
        fill(tmp_path, "b.tsv", inputs=[tmp_path / given])
    assert contents(tmp_path) == {"a.tsv": "old"}


def test_an_output_may_lie_inside_an_input_folder(tmp_path):
    for name in ("a.tsv", "b.tsv"):
        fill(tmp_path / "quant", name, inputs=[tmp_path])
    assert contents(tmp_path / "quant") == {"b.tsv": "old"}


def test_a_failed_job_leaves_no_new_folder(tmp_path):
    with pytest.raises(ZeroDivisionError), staged_folder(tmp_path / "out", [], update=False):
        raise ZeroDivisionError
    assert not list(tmp_path.iterdir())


def test_a_link_is_written_through_and_a_pipe_is_refused(tmp_path):
    (tmp_path / "link.json").symlink_to(tmp_path / "real.json")
    write_json([1], tmp_path / "link.json")
    assert json.loads((tmp_path / "real.json").read_text()) == [1]
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match="pipe"):
        write_json([1], tmp_path / "pipe")


@pytest.mark.parametrize(
    "content", ["", "[]", '{"format_version": 1e999}', '{"format_version": 9}']
)
def test_an_unusable_record_is_refused(tmp_path, content):
    (tmp_path / "run.json").write_text(content)
    with pytest.raises(InputError, match=r"run\.json"):
        read_run_record(tmp_path)


def test_json_is_strict():
    assert json.loads(to_json({1: (float("nan"), 2.5)})) == {"1": [None, 2.5]}
