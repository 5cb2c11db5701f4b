"""Every network, size and precision, as a CUDA card would run it."""

from functools import cache

import pytest
import torch
from torch import nn

from pepcast.conf.model import KINDS
from pepcast.models import layers
from pepcast.models.store import load_models
from pepcast.predict.engine import adapted_copy
from pepcast.runtime.settings import load_settings
from tests.fake_cuda import CUDA, FakeCard
from tests.models.test_networks import task_and_batch

NETWORKS = [(kind, size) for kind in KINDS for size in ("compact", "paper")]


class Losses(nn.Module):
    def __init__(self, task):
        super().__init__()
        self.task = task

    def forward(self, batch):
        return self.task.losses(batch)


@cache
def on_the_cpu(kind, size):
    """In float32: a task whose weights all take part, a batch, its losses and the gradient."""
    torch.manual_seed(0)
    task, batch = task_and_batch(kind, load_settings([f"model={size}"]))
    for weights in task.parameters():
        if not weights.any():
            nn.init.normal_(weights, std=0.05)
    losses = task.eval().losses(batch)
    return task, batch, losses.detach(), gradient(task, losses)


def gradient(task, losses):
    parts = torch.autograd.grad(losses.sum(), list(task.parameters()))
    return torch.cat([part.flatten() for part in parts])


@pytest.mark.parametrize("autocast", [None, torch.bfloat16, torch.float16], ids=str)
@pytest.mark.parametrize(("kind", "size"), NETWORKS)
def test_training_gives_the_cpus_losses_and_gradients(kind, size, autocast):
    task, batch, expected, expected_gradient = on_the_cpu(kind, size)
    card = FakeCard()
    losses = card.run(Losses(task.eval()), batch, autocast)
    torch.testing.assert_close(losses, expected, rtol=0.05, atol=0.02)
    assert torch.cosine_similarity(gradient(task, losses), expected_gradient, dim=0) > 0.98
    assert autocast is None or autocast in card.types
    # Beside bfloat16, float16 would have no loss scaling. MPS has no float64.
    has_lstm = any(isinstance(layer, nn.LSTM) for layer in task.modules())
    assert card.lstm_types == ({torch.float32} if has_lstm else set())
    assert torch.float64 not in card.types


@pytest.mark.parametrize("kind", KINDS)
def test_dropout_runs_too(kind):
    task, batch, *_ = on_the_cpu(kind, "compact")
    losses = FakeCard().run(Losses(task.train()), batch, torch.bfloat16)
    assert gradient(task, losses).isfinite().all()


@pytest.mark.parametrize("bfloat16", [False, True])
@pytest.mark.parametrize(("kind", "size"), NETWORKS)
def test_prediction_gives_the_cpus_result_from_lstms_that_can_be_flattened(kind, size, bfloat16):
    task, batch, *_ = on_the_cpu(kind, size)
    network = getattr(load_models(), kind).network if size == "compact" else task.network.eval()
    card = FakeCard()
    found = card.run(adapted_copy(network, CUDA, bfloat16=bfloat16), batch)
    expected = network(batch).detach()
    assert found.dtype == torch.float32 and (found - expected).norm() < 0.05 * expected.norm()
    assert card.lstm_types <= torch.backends.cudnn.CUDNN_TENSOR_DTYPES
    assert (torch.bfloat16 in card.types) == bfloat16


def test_the_stand_in_shows_what_an_lstm_under_autocast_does(monkeypatch):
    monkeypatch.setattr(layers, "_run_lstm", lambda lstm, sequence: lstm(sequence)[0])
    task, batch, *_ = on_the_cpu("fragment", "compact")
    with pytest.raises(RuntimeError, match="Unexpected floating ScalarType"):
        FakeCard().run(Losses(task), batch, torch.bfloat16)
