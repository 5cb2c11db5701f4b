"""Settings and layers without which a network on a CPU takes twice as long."""

import ctypes
import os
import platform
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import torch
from torch import Tensor, nn

from pepcast.models.layers import Convolution, ExactLinear

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


@cache
def keep_freed_memory() -> None:
    """glibc hands each batch's memory back to the system, to fault it in again for the next."""
    if platform.libc_ver()[0] == "glibc":
        library = ctypes.CDLL(None)
        library.mallopt(_M_MMAP_THRESHOLD, 32 * 2**20)
        library.mallopt(_M_TRIM_THRESHOLD, 256 * 2**20)


def keep_more_kernels() -> None:
    """oneDNN compiles some 35 kernels for each length of peptide, and by default keeps 1,024.

    Each takes half a megabyte, so only a long training is worth this. It must come before the
    process runs its first network.
    """
    os.environ.setdefault("ONEDNN_PRIMITIVE_CACHE_CAPACITY", "4096")
    os.environ.setdefault("LRU_CACHE_CAPACITY", "4096")


@contextmanager
def torch_threads(count: int) -> Iterator[None]:
    outer = torch.get_num_threads()
    # Setting the count, even to what it is, empties a cache of kernels.
    if count == outer:
        yield
        return
    torch.set_num_threads(count)
    try:
        yield
    finally:
        torch.set_num_threads(outer)


def use_onednn_layers(network: nn.Module) -> None:
    """Swap a network's layers, in place, for ones that give the same and cannot be trained."""
    if not torch.backends.mkldnn.is_available() or platform.machine() not in ("x86_64", "AMD64"):
        return
    for name, layer in network.named_children():
        if isinstance(layer, Convolution):
            setattr(network, name, _DirectConvolution(layer))
        elif type(layer) in (nn.Linear, ExactLinear) and layer.weight.dtype == torch.float32:
            setattr(network, name, _Float32Linear(layer))
        else:
            use_onednn_layers(layer)


class _DirectConvolution(nn.Module):
    """A sequence is an image of one row, with its channels last: so nothing is copied."""

    def __init__(self, layer: Convolution) -> None:
        super().__init__()
        weight = layer.linear.weight
        self.weight = weight.view(len(weight), 1, layer.kernel, -1).permute(0, 3, 1, 2)
        self.bias, self.dilation = layer.linear.bias, layer.dilation
        # The padding is the same on both sides; what the left has too much is cut off again.
        half, self.excess = divmod((layer.kernel - 1) * layer.dilation, 2)
        self.padding = half + self.excess

    def forward(self, sequence: Tensor) -> Tensor:
        image = sequence[:, None].permute(0, 3, 1, 2)
        padding, dilation = (0, self.padding), (1, self.dilation)
        output = torch.conv2d(image, self.weight, self.bias, 1, padding, dilation)
        return output[:, :, 0, self.excess :].mT


class _Float32Linear(nn.Module):
    """torch gives float32 products to MKL, which on an AMD processor is half as fast."""

    def __init__(self, layer: nn.Module) -> None:
        super().__init__()
        self.weight, self.bias = layer.weight, layer.bias

    def forward(self, input: Tensor) -> Tensor:
        product = torch.ops.mkldnn._linear_pointwise
        return product(input.float(), self.weight, self.bias, "none", [], "")
