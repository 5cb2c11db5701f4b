"""Which jobs wait for which, and what the list remembers. No process is started."""

import json
import os
import shutil

import pytest

from pepcast.ui.history import History, JobRecord
from pepcast.ui.job_queue import JobQueue
from pepcast.ui.jobs import QueuedJob
from pepcast.ui.workspace import Workspace
from tests.report.folders import write_folder
from tests.ui.forms import form_in


@pytest.fixture
def states(tmp_path, monkeypatch):
    """Queues forms, of which those with `fails` fail, and gives their states at the end."""
    monkeypatch.setattr("pepcast.ui.job_queue.ThreadPoolExecutor.submit", lambda *_: None)
    monkeypatch.setattr(
        QueuedJob, "run", lambda job: job._become(job.form.typed.get("fails", "done"))
    )
    queue = JobQueue(Workspace(tmp_path))

    def after(*forms):
        for command, fields in forms:
            queue.add(form_in(tmp_path, command, **fields))
        for _ in queue.jobs:
            queue._run_next()
        return " ".join(job.state for job in queue.jobs)

    return after


def failing(command, output):
    return command, {"output": output, "fails": "failed"}


def test_a_failed_job_holds_only_those_that_need_what_it_makes(states, tmp_path):
    write_folder(tmp_path / "data", "search dia", {})
    (tmp_path / "data/p.fasta").touch()
    assert states(
        failing("quant dia", "data"),
        failing("search ms1", "data"),
        ("quant dia", {"inputs": "data", "output": "q1"}),
        ("digest", {"fasta": "data/p.fasta"}),
        ("quant ms1", {"inputs": "data", "output": "q2"}),
        ("report", {"folder": "q2"}),
        ("predict rt", {"peptides": "data/peptides.tsv"}),
    ) == "failed failed done done held held held"  # fmt: skip
    again = states(("search ms1", {"output": "data"}))
    assert again.split()[4:6] == ["done", "done"]


def test_a_job_is_held_until_all_its_inputs_are_made(states):
    library, models = failing("library", "l.tsv"), failing("finetune", "m")
    assert states(library, models, ("search dia", {"library": "l.tsv", "models": "m"})).endswith(
        "held"
    )
    assert states(("library", {"output": "l.tsv"})) == "failed failed held done"
    assert states(("train", {"output": "m"})) == "failed failed done done done"


def outcomes(folder):
    history = History(Workspace(folder))
    return [history.links(entry)["outcome"] for entry in history.earlier()]


def test_a_copied_folder_keeps_its_jobs_outputs(tmp_path):
    lab, copy = tmp_path / "lab", tmp_path / "copy"
    write_folder(lab / "found", "search dia", {})
    history = History(Workspace(lab))
    for number, output in enumerate(["found", "p.tsv", "p.tsv", "p.tsv"]):
        (lab / "p.tsv").write_text(str(min(number, 2)))
        entry = JobRecord("search dia", fields={}, output=output, state="done")
        history.note_output(entry)
        history.save(entry)
    shutil.copytree(lab, copy, copy_function=shutil.copyfile)
    assert outcomes(copy) == outcomes(lab) == [None, "replaced", "replaced", None]
    (copy / "p.tsv").write_text("3")
    assert outcomes(copy)[-1] == "replaced"


def test_the_list_of_release_0_2_opens_also_in_a_copy(tmp_path):
    lab, copy, ended = tmp_path / "lab", tmp_path / "copy", 1_700_000_000 * 10**9
    (lab / ".pepcast/jobs").mkdir(parents=True)
    for name, written in (("first", ended - 10**9), ("second", ended)):
        stored = {"command": "digest", "command_line": "pepcast digest p.fasta -o p.tsv"}
        stored |= {"fields": {"fasta": "p.fasta"}, "output": "p.tsv", "state": "done", "seconds": 1}
        stored |= {"lines": [], "headline": [], "report": None, "written": written}
        files = lab / f".pepcast/jobs/{name}.json", lab / "p.tsv"
        for path in files:
            path.write_text(json.dumps(stored | {"queued": written / 1e9, "name": name}))
            os.utime(path, ns=(written, written))
    shutil.copytree(lab, copy, copy_function=shutil.copyfile)
    for folder in (lab, copy, lab, copy):
        assert outcomes(folder) == ["replaced", None]
