"""Several devices as SLURM, torchrun and a notebook start them. CPU processes stand in for GPUs."""

import os
import signal
import subprocess
import sys

import pandas as pd
import pytest
import torch
from pytorch_lightning.trainer.connectors import accelerator_connector

from pepcast import InputError, load_settings, train_model
from pepcast.models.store import load_models
from pepcast.predict import device, engine
from pepcast.train.loop.fit import fit
from pepcast.train.retention import RetentionTask
from pepcast.workflows.models import train as train_job
from tests.train.examples import TINY, library, tiny
from tests.train.loop.test_loop import EXAMPLES, new_task

TWO = ["trainer.devices=2", "trainer.accelerator=cpu"]


def slurm(tasks, rank=0, *, srun):
    values = {"NTASKS": tasks, "JOB_ID": 77, "PROCID": rank, "LOCALID": rank, "NODEID": 0}
    values |= {"NTASKS_PER_NODE": tasks, "NODELIST": "localhost"} | ({"STEP_ID": 0} if srun else {})
    return {f"SLURM_{name}": str(value) for name, value in values.items()}


@pytest.fixture
def times(tmp_path):
    library(300).precursors[["peptide", "rt"]].to_csv(path := tmp_path / "times.csv", index=False)
    return path


def set_all(monkeypatch, variables):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)


def test_a_batch_script_without_srun_and_a_notebook_start_their_own_processes(monkeypatch):
    set_all(monkeypatch, slurm(2, srun=False))
    monkeypatch.setattr(accelerator_connector, "_IS_INTERACTIVE", True)
    losses = fit(new_task(6), EXAMPLES, None, tiny(*TWO).trainer, None)["train_loss"]
    assert len(losses) == 6 and losses.iloc[-1] < losses.iloc[0]


def test_two_tasks_of_srun_tune_one_model(times, tmp_path):
    command = [sys.executable, "-m", "pepcast", "finetune", "rt", times, "-o", tmp_path / "models"]
    tasks = [
        subprocess.Popen(
            [*command, *TWO, "finetune.epochs=2"], env=os.environ | slurm(2, rank, srun=True)
        )
        for rank in (0, 1)
    ]
    try:
        assert [task.wait(600) for task in tasks] == [0, 0]
    finally:
        for task in tasks:
            task.kill()
    assert len(pd.read_parquet(tmp_path / "models/details/rt_history.parquet")) >= 2


@pytest.mark.parametrize(
    ("variables", "overrides", "message"),
    [
        (slurm(2, srun=True), [], "started 2 times, but trainer.devices .* is 1"),
        ({"WORLD_SIZE": "4", "RANK": "0", "LOCAL_RANK": "0"}, TWO, "started 4 times"),
        (slurm(4, srun=False), [*TWO, "trainer.num_nodes=2"], "srun or torchrun"),
    ],
)
def test_a_launch_that_cannot_work_is_refused_before_any_input_is_read(
    variables, overrides, message, monkeypatch, tmp_path
):
    set_all(monkeypatch, variables)
    with pytest.raises(InputError, match=message):
        train_model("rt", "absent.tsv", tmp_path, settings=overrides)


def test_a_process_that_fails_gives_one_message(monkeypatch):
    def spawn(*_, **__):
        raise torch.multiprocessing.ProcessRaisedException("Traceback\nRuntimeError: no card", 1, 9)

    monkeypatch.setattr(torch.multiprocessing, "start_processes", spawn)
    with pytest.raises(InputError, match=r"process failed \(RuntimeError: no card\)"):
        fit(new_task(), EXAMPLES, None, tiny(*TWO).trainer, None)


def test_each_rank_probes_and_predicts_on_its_own_card(monkeypatch):
    probed, network = [], load_models().rt.network
    monkeypatch.setattr(device, "is_present", lambda kind: kind == "cuda")
    monkeypatch.setattr(device, "problem_of", probed.append)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    monkeypatch.setattr(engine, "_copies", {})
    monkeypatch.setattr(torch.nn.Module, "to", lambda _, card: f"weights on {card}")
    for rank in (1, 0):
        set_all(monkeypatch, slurm(2, rank, srun=True))
        ready = engine.Engine.prepare(network, load_settings(["predict.precision=float32"]).predict)
        assert (ready.network, ready.device.index) == (f"weights on cuda:{rank}", rank)
    assert probed == ["cuda:1", "cuda:0"]


def test_slurms_signal_after_the_fit_requeues_and_loses_no_epoch(times, tmp_path, monkeypatch):
    (tmp_path / "scontrol").write_text(f'#!/bin/sh\necho "$@" > {tmp_path}/asked')
    (tmp_path / "scontrol").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    set_all(monkeypatch, slurm(1, srun=False))
    settings = [*TINY, "train.epochs=40", "train.patience=1"]

    def warned_and_killed(*_):
        assert callable(signal.getsignal(signal.SIGUSR1)), "the signal would kill the job"
        signal.raise_signal(signal.SIGUSR1)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(train_job, "save_model", warned_and_killed)
        train_model("rt", times, tmp_path / "models", settings=settings)
    assert (tmp_path / "asked").read_text() == "requeue 77\n"
    monkeypatch.setattr(RetentionTask, "training_step", lambda *_: pytest.fail("trained again"))
    assert 1 < train_model("rt", times, tmp_path / "models", settings=settings)["epochs"] < 40
    assert not list(tmp_path.rglob("*.ckpt"))
