"""Layers that the networks share. Sequences are (batch, length, channels)."""

from contextlib import AbstractContextManager, nullcontext
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor, nn


class Convolution(nn.Module):
    """A 1D convolution that keeps the length. An even kernel sees further to the right.

    It is one matrix product over shifted copies: for sequences this short that is faster than
    nn.Conv1d, which must transpose, and it runs on the same kernels for every length.
    """

    def __init__(self, width: int, kernel: int, dilation: int = 1) -> None:
        super().__init__()
        self.kernel, self.dilation = kernel, dilation
        self.linear = nn.Linear(kernel * width, width)

    def forward(self, sequence: Tensor) -> Tensor:
        span = (self.kernel - 1) * self.dilation
        padded = F.pad(sequence, (0, 0, span // 2, span - span // 2))
        length = sequence.shape[1]
        shifted = [padded[:, at : at + length] for at in range(0, span + 1, self.dilation)]
        return self.linear(torch.cat(shifted, dim=2))


class ConvolutionStack(nn.Module):
    """Residual convolutions, with dilations 1, 2, 3..."""

    def __init__(self, width: int, kernel: int, depth: int) -> None:
        super().__init__()
        self.layers = nn.ModuleList(Convolution(width, kernel, i + 1) for i in range(depth))

    def forward(self, sequence: Tensor) -> Tensor:
        for layer in self.layers:
            sequence = sequence + F.silu(layer(sequence))
        return sequence


class BiLstm(nn.Module):
    """BiLSTMs side by side, with a residual connection where the widths allow one."""

    def __init__(self, width: int, units: int, branches: int) -> None:
        super().__init__()
        self.width = 2 * units * branches
        self.branches = nn.ModuleList(
            nn.LSTM(width, units, batch_first=True, bidirectional=True) for _ in range(branches)
        )

    def forward(self, sequence: Tensor) -> Tensor:
        outputs = [_run_lstm(branch, sequence) for branch in self.branches]
        output = outputs[0] if len(outputs) == 1 else torch.cat(outputs, dim=2)
        return output + sequence if sequence.shape[2] == self.width else output


def _run_lstm(lstm: Any, sequence: Tensor) -> Tensor:
    """Run an LSTM in the precision of its weights, unless this is a CPU that autocasts it well.

    Under any autocast, cuDNN's computes in float16. Beside bfloat16, that result crashes the
    next layer, or trains with no loss scaling. oneDNN's fails on a CPU that lacks bfloat16.
    """
    device = sequence.device.type
    if device == "cpu" and torch.is_autocast_enabled("cpu") and _cpu_lstm_takes_autocast():
        return lstm(sequence)[0]
    with _without_autocast(device):
        return lstm(sequence.to(lstm.weight_hh_l0.dtype))[0].to(sequence.dtype)


def _cpu_lstm_takes_autocast() -> bool:
    if torch.get_autocast_dtype("cpu") != torch.bfloat16:
        return False
    return torch.backends.mkldnn.is_available() and torch.ops.mkldnn._is_mkldnn_bf16_supported()


def _without_autocast(device: str) -> AbstractContextManager[Any]:
    if torch.amp.is_autocast_available(device) and torch.is_autocast_enabled(device):
        return torch.autocast(device, enabled=False)
    return nullcontext()


class SelfAttention(nn.Module):
    """One head, with a residual connection."""

    def __init__(self, width: int, inner: int) -> None:
        super().__init__()
        self.project = nn.Linear(width, 3 * inner)
        self.merge = nn.Linear(inner, width)
        self.scale = inner**-0.5

    def forward(self, sequence: Tensor) -> Tensor:
        weights, value = self._attend(sequence)
        return sequence + self.merge(weights @ value)

    def pooled(self, sequence: Tensor) -> Tensor:
        """The (batch, width) mean of `forward` over the residues, for half the work."""
        weights, value = self._attend(sequence)
        attended = weights.mean(dim=1, keepdim=True) @ value
        return sequence.mean(dim=1) + self.merge(attended.squeeze(1))

    def _attend(self, sequence: Tensor) -> tuple[Tensor, Tensor]:
        query, key, value = self.project(sequence).chunk(3, dim=2)
        return (query @ key.mT * self.scale).softmax(dim=2), value


class ChannelDropout(nn.Module):
    """Drop a channel along the whole sequence: far fewer random numbers than nn.Dropout draws."""

    def __init__(self, rate: float) -> None:
        super().__init__()
        self.rate = rate

    def forward(self, sequence: Tensor) -> Tensor:
        if not self.training or self.rate == 0:
            return sequence
        return sequence * F.dropout(torch.ones_like(sequence[:, :1]), self.rate)


class ExactLinear(nn.Linear):
    """An output layer that stays in float32, as 8 bits are too coarse for a result."""

    def forward(self, input: Tensor) -> Tensor:
        with _without_autocast(input.device.type):
            return super().forward(input.float())
