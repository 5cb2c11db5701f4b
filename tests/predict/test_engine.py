import copy
from types import SimpleNamespace

import numpy as np
import pytest
import torch

from pepcast.data.chemistry.parse_peptides import parse_peptides
from pepcast.models.encoding import encode_peptides
from pepcast.models.layers import Convolution, SelfAttention
from pepcast.models.store import load_models
from pepcast.predict import device
from pepcast.predict.cpu_tuning import use_onednn_layers
from pepcast.predict.engine import Engine
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError
from pepcast.runtime.settings import load_settings
from pepcast.train.training import train_from_scratch
from tests.train.examples import labelled, random_peptides, tiny

EXAMPLES = encode_peptides(parse_peptides(random_peptides(8, lengths=(10,))))
SETTINGS = load_settings(["predict.precision=float32"]).predict
NO_KERNEL = "CUDA error: no kernel image is available for execution on the device"


def test_a_network_is_copied_once_and_again_when_its_weights_change():
    network = copy.deepcopy(load_models().rt.network)
    first = Engine.prepare(network, SETTINGS)
    assert Engine.prepare(network, SETTINGS).network is first.network is not network
    network.output.bias.data += 1
    batch = EXAMPLES.batch(np.arange(8))
    after = Engine.prepare(network, SETTINGS).forward(batch)
    torch.testing.assert_close(after, first.forward(batch) + 1)


@pytest.mark.parametrize(("kernel", "dilation"), [(2, 1), (2, 2), (2, 3), (3, 2), (9, 16)])
def test_the_layers_for_inference_give_what_those_for_training_give(kernel, dilation):
    layers = torch.nn.Sequential(Convolution(6, kernel, dilation), SelfAttention(6, 4))
    sequence, fast = torch.randn(3, 11, 6), copy.deepcopy(layers).requires_grad_(False)
    use_onednn_layers(fast)
    torch.testing.assert_close(fast(sequence), layers(sequence))
    torch.testing.assert_close(fast[1].pooled(sequence), layers[1](sequence).mean(dim=1))


def test_a_gpu_gets_later_batches_before_it_is_waited_for(monkeypatch):
    events = []

    def moved(tensor, target, non_blocking=False):
        assert non_blocking and (target == "cpu" or tensor.is_in_pinned_memory)
        return tensor

    def pin(tensor):
        tensor.is_in_pinned_memory = True
        return tensor

    def network(batch):
        events.append("run")
        return batch["tokens"].float()

    event = SimpleNamespace(synchronize=lambda: events.append("wait"))
    stream = SimpleNamespace(record_event=lambda: event)
    monkeypatch.setattr(torch.Tensor, "to", moved)
    monkeypatch.setattr(torch.Tensor, "pin_memory", pin)
    monkeypatch.setattr(torch.cuda, "current_stream", lambda _: stream)
    outputs = Engine(network, torch.device("cuda"), 20).outputs(EXAMPLES, 10)
    assert events == ["run", "run", "run", "wait", "run", "wait", "wait", "wait"]
    assert outputs.ravel().tolist() == EXAMPLES.per_residue["tokens"].tolist()


def test_a_gpu_that_is_out_of_memory_names_the_setting():
    def encode(_):
        raise torch.OutOfMemoryError("CUDA out of memory. Tried to allocate 2.00 GiB")

    with pytest.raises(InputError, match=r"Lower predict\.batch_residues"):
        Engine(None, torch.device("cuda"), 20).run(EXAMPLES.lengths, encode, print)


@pytest.fixture
def unusable_gpu(monkeypatch):
    """torch sees a card, but was not built for it."""

    def probe(_):
        raise RuntimeError(f"{NO_KERNEL}\nCUDA kernel errors might be asynchronously reported")

    monkeypatch.setattr(device, "is_present", lambda kind: kind == "cuda")
    monkeypatch.setattr(device, "_probe", probe)
    device.problem_of.cache_clear()
    yield
    device.problem_of.cache_clear()


def test_auto_passes_over_a_gpu_that_cannot_run_a_kernel_and_says_why(unusable_gpu):
    with ledger.recording() as predicting:
        assert Engine.prepare(load_models().rt.network, SETTINGS).device.type == "cpu"
    with ledger.recording() as training:
        train_from_scratch(labelled("rt", 60), tiny("train.epochs=1", "predict.device=cpu"))
    for record in (predicting, training):
        (warning,) = record.warnings
        assert NO_KERNEL in warning and "build of PyTorch for this card" in warning


def test_a_gpu_that_was_asked_for_is_refused_with_the_remedy(unusable_gpu):
    with pytest.raises(InputError, match=r"no kernel image.*build of PyTorch for this card"):
        device.choose_device("cuda:0")
    with pytest.raises(InputError, match=r"trainer\.accelerator.*no kernel image"):
        train_from_scratch(labelled("rt", 60), tiny("trainer.accelerator=gpu"))


def test_the_probe_passes_a_device_that_works_and_fails_one_that_computes_wrongly(monkeypatch):
    device._probe(device.CPU)
    monkeypatch.setattr(torch.Tensor, "cpu", lambda tensor: tensor + 1)
    with pytest.raises(RuntimeError, match="differ"):
        device._probe(device.CPU)
