"""A stand-in for a CUDA card.

A network first runs on fake CUDA tensors, under the autocast rules that torch has for CUDA. These
have a device, a type and a shape but no values, so whatever would make the host wait for the GPU,
such as `item()` or a boolean mask, raises. The operations that the card would have been given,
casts and all, are then repeated on the CPU, which gives values and gradients.
"""

import ctypes
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import pytest
import torch
from torch._subclasses.fake_tensor import FakeTensor, FakeTensorMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves, tree_map

CUDA = torch.device("cuda:0")
# Of c10::DeviceType.
_CUDA_TYPE, _META_TYPE = 1, 14


class FakeCard(TorchDispatchMode):
    def __init__(self):
        super().__init__()
        self.operations, self.lstm_types = [], set()

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        result = operation(*args, **kwargs or {})
        self.operations.append((operation, args, kwargs or {}, result))
        return result

    @property
    def types(self):
        results = tree_leaves([result for *_, result in self.operations])
        return {result.dtype for result in results if isinstance(result, torch.Tensor)}

    def run(self, module, batch, autocast=None):
        """The result of `module(batch)` on the card, whose gradients reach the module's weights."""
        state = dict(module.named_parameters()) | dict(module.named_buffers())
        with self._present(), torch.no_grad():
            state, batch = tree_map(lambda tensor: tensor.to(CUDA), (state, batch))
            with torch.autocast("cuda", autocast, autocast is not None, cache_enabled=False):
                result = torch.func.functional_call(module, state, batch)
        assert result.device == CUDA
        return self._repeat_on_the_cpu(result)

    @contextmanager
    def _present(self):
        with (
            _cuda_device_guard(),
            mock.patch.object(torch._VF, "lstm", self._cudnn_lstm, create=True),
            mock.patch.object(torch.nn.LSTM, "flatten_parameters"),
            mock.patch("torch.cuda.amp.common.amp_definitely_not_available", return_value=False),
            mock.patch("torch.cuda.is_bf16_supported", return_value=True),
            FakeTensorMode(allow_non_fake_inputs=True),
            self,
        ):
            yield

    def _cudnn_lstm(self, sequence, state, weights, *options):
        tensors = [sequence, *state, *weights]
        if torch.is_autocast_enabled("cuda"):
            # aten/src/ATen/cudnn/AutocastRNN.cpp casts to kHalf, whatever the autocast's type.
            tensors = [tensor.half() for tensor in tensors]
        ((device, dtype),) = {(tensor.device, tensor.dtype) for tensor in tensors}
        assert device == CUDA
        self.lstm_types.add(dtype)
        output = tensors[0].new_empty((*sequence.shape[:2], len(state[0]) * state[0].shape[2]))
        self.operations.append((_lstm, (tensors, options), {}, output))
        return output, *state

    def _repeat_on_the_cpu(self, wanted):
        values = {}

        def real(value):
            if isinstance(value, torch.device):
                return torch.device("cpu")
            return values[id(value)] if isinstance(value, FakeTensor) else value

        for operation, args, kwargs, fakes in self.operations:
            if any(isinstance(fake, FakeTensor) for fake in tree_leaves(fakes)):
                results = _as_on_a_card(operation, tree_map(real, args), tree_map(real, kwargs))
                values.update(zip(map(id, tree_leaves(fakes)), tree_leaves(results), strict=True))
        return real(wanted)


def _as_on_a_card(operation, args, kwargs):
    """A card sums products in float32, and has a softmax from float16 to float32."""
    aten = torch.ops.aten
    if operation in (aten.mm.default, aten.addmm.default, aten.bmm.default):
        (dtype,) = {tensor.dtype for tensor in args}
        return operation(*(tensor.float() for tensor in args), **kwargs).to(dtype)
    if operation == aten._softmax.default and args[2]:
        return args[0].float().softmax(args[1])
    return operation(*args, **kwargs)


def _lstm(tensors, options):
    sequence, hidden, cell, *weights = (tensor.float() for tensor in tensors)
    output = torch.lstm(sequence, (hidden, cell), weights, *options)[0]
    return output.to(tensors[0].dtype).contiguous()


@contextmanager
def _cuda_device_guard():
    """Even a fake tensor needs one, and a CPU build has none. The meta device's does nothing."""
    library = Path(torch.__file__).parent / "lib" / "libc10.so"
    if not library.exists():
        pytest.skip("fake CUDA tensors are set up for Linux")
    registry = "_ZN3c104impl26device_guard_impl_registryE"
    guards = (ctypes.c_void_p * (_META_TYPE + 1)).in_dll(ctypes.CDLL(library), registry)
    own = guards[_CUDA_TYPE]
    guards[_CUDA_TYPE] = own or guards[_META_TYPE]
    try:
        yield
    finally:
        guards[_CUDA_TYPE] = own
