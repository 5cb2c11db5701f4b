import os
import signal
import subprocess
import sys
import threading
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from pytorch_lightning import Trainer
from pytorch_lightning.plugins import MixedPrecision

from pepcast.models.store import build_network
from pepcast.runtime.settings import load_settings
from pepcast.train.loop import fit as fitting
from pepcast.train.loop.data_module import ExampleModule, Loader
from pepcast.train.loop.optimizer import orthogonalise
from pepcast.train.retention import RetentionTask
from pepcast.train.tasks import Schedule
from tests.train.examples import labelled, tiny

DATA = labelled("rt", 64)
CARD = DATA.new_card(tiny())
EXAMPLES = DATA.examples(CARD)


def new_task(epochs=1, patience=None):
    torch.manual_seed(0)
    return RetentionTask(build_network(CARD), Schedule(epochs, 32, 0.02, 0.0, True, 0, patience))


def test_training_ends_with_the_weights_of_its_best_epoch():
    """The validation times are the training times reversed, so learning makes them worse."""
    time = EXAMPLES.per_example["time"]
    contrary, task = EXAMPLES.with_columns(time=2 * time.mean() - time), new_task(12, patience=4)
    losses = fitting.fit(task, EXAMPLES, contrary, tiny().trainer, None)["val_loss"]
    with torch.no_grad():
        kept = torch.cat([task.losses(batch) for batch in Loader(contrary, 512)]).mean()
    assert float(kept) == pytest.approx(losses.min(), rel=1e-4)
    assert losses.iloc[-1] > 1.03 * losses.min()


def test_matrices_are_orthogonalised_each_for_itself():
    torch.manual_seed(0)
    matrices = torch.randn(3, 48, 16) * torch.tensor([1e-4, 1, 1e4])[:, None, None]
    left, _, right = torch.linalg.svd(matrices, full_matrices=False)
    found, exact = orthogonalise(matrices).flatten(1), (left @ right).flatten(1)
    assert (torch.cosine_similarity(found, exact) > 0.97).all()
    assert ((found.norm(dim=1) / exact.norm(dim=1) - 1).abs() < 0.3).all()


def test_float16_is_scaled_and_unscaled_for_muon_and_adamw_alike():
    """Lightning's plugin for older cards. Scaling by a power of two must change nothing."""
    trained = []
    for scale in (16.0, 256.0):
        task, scaler = new_task(), torch.amp.GradScaler("cpu", init_scale=scale)
        Trainer(
            max_epochs=1,
            accelerator="cpu",
            plugins=[MixedPrecision("16-mixed", "cpu", scaler)],
            gradient_clip_val=1.0,
            logger=False,
            enable_checkpointing=False,
            enable_progress_bar=False,
        ).fit(task, ExampleModule(EXAMPLES, None, 32, 0))
        trained.append(torch.nn.utils.parameters_to_vector(task.parameters()))
    start = torch.nn.utils.parameters_to_vector(new_task().parameters())
    assert (trained[0] - trained[1]).norm() < 0.1 * (trained[0] - start).norm()


def test_batches_for_a_gpu_are_pinned_in_another_thread(monkeypatch):
    threads = set()
    monkeypatch.setattr(
        torch.Tensor, "pin_memory", lambda t: threads.add(threading.get_ident()) or t
    )
    torch.testing.assert_close(list(Loader(EXAMPLES, 8, device="cuda")), list(Loader(EXAMPLES, 8)))
    assert threads and threading.get_ident() not in threads


@pytest.mark.parametrize(
    ("device", "has_bfloat16", "precision"),
    [("cuda", True, "bf16-mixed"), ("cuda", False, "16-mixed"), ("mps", True, "32")],
)
def test_the_precision_suits_the_gpu(monkeypatch, device, has_bfloat16, precision):
    monkeypatch.setattr(torch.cuda, "is_bf16_supported", lambda **_: has_bfloat16)
    assert fitting.training_precision(load_settings().trainer, torch.device(device)) == precision


def test_only_large_steps_get_several_threads(monkeypatch):
    monkeypatch.setattr(fitting, "thread_count", lambda: 8)
    monkeypatch.setattr(torch, "get_num_threads", lambda: 64)
    counts = []
    for weights, batch_size in [(300_000, 64), (10_000_000, 1024)]:
        network = torch.nn.Linear(weights, 1, device="meta")
        task = SimpleNamespace(network=network, schedule=SimpleNamespace(batch_size=batch_size))
        counts.append(fitting._useful_threads(task, EXAMPLES, tiny().trainer))
    assert counts == [1, 8]


def test_slurms_signal_requeues_a_job_of_one_task(tmp_path, monkeypatch):
    (tmp_path / "scontrol").write_text(f'#!/bin/sh\necho "$@" > {tmp_path}/asked')
    (tmp_path / "scontrol").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    for name, value in {"NTASKS": 1, "JOB_ID": 77, "PROCID": 0, "LOCALID": 0, "NODEID": 0}.items():
        monkeypatch.setenv(f"SLURM_{name}", str(value))

    def signalled(_):
        assert callable(signal.getsignal(signal.SIGUSR1)), "the signal would kill the job"
        signal.raise_signal(signal.SIGUSR1)

    monkeypatch.setattr(RetentionTask, "on_train_end", signalled)
    assert np.isfinite(fitting.fit(new_task(), EXAMPLES, None, tiny().trainer, None).train_loss[0])
    assert (tmp_path / "asked").read_text() == "requeue 77\n"


LSTM_UNDER_AUTOCAST = """
import torch
from pepcast.models.layers import BiLstm
with torch.autocast("cpu", torch.bfloat16):
    BiLstm(8, 8, 1)(torch.randn(2, 5, 8)).sum().backward()
"""


def test_mixed_precision_runs_on_a_cpu_without_bfloat16():
    older_cpu = os.environ | {"ONEDNN_MAX_CPU_ISA": "AVX2"}
    subprocess.run([sys.executable, "-c", LSTM_UNDER_AUTOCAST], env=older_cpu, check=True)
