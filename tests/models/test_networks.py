import numpy as np
import pytest
import torch
import torch.nn.functional as F

from pepcast.conf.model import KINDS
from pepcast.models.layers import Convolution
from pepcast.models.store import build_network
from pepcast.runtime.settings import load_settings
from pepcast.train.tasks import Schedule
from tests.train.examples import labelled, tiny


def task_and_batch(kind, settings):
    data = labelled(kind, 30)
    card = data.new_card(settings)
    examples = data.examples(card)
    rows = np.flatnonzero(examples.lengths == examples.lengths[0])[:4]
    task = data.task(build_network(card), Schedule(1, 4, 1e-3, 0.0, True, 0, None))
    return task, examples.batch(rows)


@pytest.mark.parametrize(("kernel", "dilation"), [(2, 1), (2, 3), (3, 2), (9, 16)])
def test_the_convolution_equals_torchs(kernel, dilation):
    layer, sequence = Convolution(6, kernel, dilation), torch.randn(3, 11, 6)
    weight = layer.linear.weight.view(6, kernel, 6).mT
    reach = (kernel - 1) * dilation
    padded = F.pad(sequence.mT, (reach // 2, reach - reach // 2))
    expected = F.conv1d(padded, weight, layer.linear.bias, dilation=dilation).mT
    torch.testing.assert_close(layer(sequence), expected)


@pytest.mark.parametrize("kind", KINDS)
def test_the_paper_sizes_learn(kind):
    torch.manual_seed(0)
    task, batch = task_and_batch(kind, load_settings(["model=paper"]))
    optimizer = torch.optim.SGD(task.eval().parameters(), lr=1e-3)
    before = task.losses(batch).sum()
    before.backward()
    # DDP refuses a parameter that takes no part.
    assert all(parameter.grad is not None for parameter in task.parameters())
    optimizer.step()
    assert task.losses(batch).sum() < before


@pytest.mark.parametrize("kind", KINDS)
def test_no_tensor_stays_behind_on_the_cpu(kind):
    """The meta device stands in for a GPU: it too refuses to mix with CPU tensors."""
    task, batch = task_and_batch(kind, tiny())
    moved = {name: tensor.to("meta") for name, tensor in batch.items()}
    losses = task.to("meta").losses(moved)
    losses.sum().backward()
    assert losses.device.type == "meta"
    targets = {"cleavage": "missed", "rt": "time", "fragment": "observed", "mobility": "deviation"}
    target = (targets | {"precursor": "detected"})[kind]
    with pytest.raises(RuntimeError, match="device"):
        task.losses(moved | {target: batch[target]})
