import errno
import json
import os

import pandas as pd
import pytest
import yaml

import pepcast
from pepcast._commands import COMMANDS
from pepcast.cli.main import main
from pepcast.runtime.ledger import log


@pytest.fixture
def calls(monkeypatch, tmp_path):
    """Stand in for every job, and collect the arguments that each is called with."""
    seen = []

    def job(**arguments):
        seen.append(arguments)
        log.debug("a stage")
        log.warning("a caveat \x1b[2J")
        print("a library's chatter")
        os.write(1, b"C code's chatter\n")
        return {"headline": ["Found it."], "share": float("nan")}

    monkeypatch.chdir(tmp_path)
    for command in COMMANDS:
        monkeypatch.setitem(vars(pepcast), command.function, job)
    return seen


def run(line):
    return main(line.split())


def test_files_flags_and_overrides_may_come_in_any_order(calls):
    line = "finetune rt a --spectra r1 r2 seed=4 --fasta f1 b --fasta f2 method=paper -o m"
    assert run(f"{line} --spectra r3") == 0
    settings = calls[0].pop("settings")
    assert (settings.seed, settings.method) == (4, "paper")
    assert calls[0] == {
        "kind": "rt",
        "inputs": ["a", "b"],
        "spectra": ["r1", "r2", "r3"],
        "fasta": ["f1", "f2"],
        "output": "m",
    }


def test_a_name_with_an_equals_sign_is_not_taken_for_a_setting(calls, tmp_path):
    (tmp_path / "dose=5").mkdir()
    assert run("quant dia dose=5 --design d --control dose=0 -o x=1") == 0
    assert (calls[0]["inputs"], calls[0]["control"], calls[0]["output"]) == (
        ["dose=5"],
        "dose=0",
        "x=1",
    )


def test_overrides_win_over_the_config_file(calls, tmp_path):
    (tmp_path / "lab.yaml").write_text("seed: 7\nexecutor:\n  workers: 5\n")
    run("demo seed=8 -o d --config lab.yaml")
    assert (calls[0]["settings"].seed, calls[0]["settings"].executor.workers) == (8, 5)


def test_json_is_alone_on_stdout_and_warnings_go_to_stderr(calls, capfd):
    run("search dia r -o d --json")
    out, err = capfd.readouterr()
    assert json.loads(out) == {"headline": ["Found it."], "share": None, "output": "d"}
    assert "warning: a caveat ?[2J" in err
    assert "a stage" not in err


def test_stages_are_named_on_a_terminal(calls, capfd, monkeypatch):
    monkeypatch.setattr("pepcast.cli.console.on_terminal", lambda: True)
    run("search dia r -o d")
    out, err = capfd.readouterr()
    assert out == "Found it.\n"
    assert "... a stage" in err


def test_a_table_job_says_what_it_wrote(monkeypatch, capsys):
    monkeypatch.setitem(vars(pepcast), "predict_rt", lambda **_: pd.DataFrame({"rt": range(1200)}))
    run("predict rt in.tsv -o out.tsv")
    assert capsys.readouterr().out == "Wrote 1,200 rows to out.tsv.\n"


def test_a_sweep_trains_each_combination_into_its_own_folder(calls, capfd):
    assert run("train rt a -o m --multirun seed=1,2 executor.workers=3,4 --json") == 0
    tried = [(c["output"], c["settings"].seed, c["settings"].executor.workers) for c in calls]
    assert tried == [("m/0", 1, 3), ("m/1", 1, 4), ("m/2", 2, 3), ("m/3", 2, 4)]
    last = json.loads(capfd.readouterr().out)["runs"][3]
    assert last["overrides"] == ["seed=2", "executor.workers=4"]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("train rt a -o m --multirun seed=1,-1", "seed must be"),
        ("train rt a -o m seed=1,2", "--multirun"),
        ("demo -o d sed=1", "no setting 'sed'"),
        ("demo -o d --config absent.yaml", "absent.yaml"),
        ("demo --output=", "no name"),
        ("ui --port 70000", "no port"),
    ],
)
def test_a_bad_request_is_refused_before_any_work(calls, capsys, line, cause):
    assert run(line) == 2
    out, err = capsys.readouterr()
    assert (calls, out, err.count("\n")) == ([], "", 1)
    assert cause in err


@pytest.mark.parametrize(
    ("error", "message"),
    [
        (pepcast.InputError("a.tsv, line 3: bad."), "a.tsv, line 3: bad."),
        (OSError(errno.ENOSPC, "No space left", "d"), "d: No space left. Free some space"),
        (MemoryError(), "Out of memory"),
    ],
)
def test_a_failure_is_one_message_and_status_2(monkeypatch, capsys, error, message):
    def fail(**_):
        raise error

    monkeypatch.setitem(vars(pepcast), "run_demo", fail)
    assert run("demo -o d") == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith(f"error: {message}")


def test_the_shown_settings_can_be_given_back_as_a_config_file(tmp_path, capsys):
    run("settings method=paper model=paper executor=dask seed=9")
    shown = capsys.readouterr().out
    (tmp_path / "all.yaml").write_text(shown)
    main(["settings", "--config", str(tmp_path / "all.yaml"), "--json"])
    assert json.loads(capsys.readouterr().out) == yaml.safe_load(shown)
    assert yaml.safe_load(shown)["seed"] == 9


@pytest.mark.parametrize("command", COMMANDS, ids=lambda command: command.name)
def test_every_command_explains_itself(command, capsys):
    with pytest.raises(SystemExit) as stopped:
        run(f"{command.name} --help")
    assert stopped.value.code == 0
    assert "--json" in capsys.readouterr().out
