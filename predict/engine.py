"""Run a network over batches, on the best device and in the best precision that there is."""

import copy
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from pepcast.conf.predict import PredictSettings
from pepcast.models.batches import Batch, Examples, length_groups
from pepcast.models.layers import ExactLinear
from pepcast.predict.cpu_tuning import keep_freed_memory
from pepcast.runtime.errors import InputError

# On a CPU, a batch should stay in the cache.
_CPU_BATCH_RESIDUES, _GPU_BATCH_RESIDUES = 4096, 262_144


def choose_device(name: str) -> torch.device:
    if name == "auto":
        return torch.device("cuda" if torch.cuda.is_available() else "cpu")
    try:
        return torch.empty(0, device=name).device
    except (RuntimeError, AssertionError, ImportError) as error:
        cause = str(error).partition("\n")[0][:100]
        raise InputError(f"Device {name!r} cannot be used ({cause}). Use auto or cpu.") from None


def has_bfloat16(device: torch.device) -> bool:
    """Whether the hardware computes in bfloat16; where it is emulated, it is slower."""
    if device.type == "cuda":
        return torch.cuda.is_bf16_supported(including_emulation=False)
    capabilities = torch.cpu.get_capabilities() if hasattr(torch.cpu, "get_capabilities") else {}
    return device.type == "cpu" and any(capabilities.get(f) for f in ("avx512_bf16", "amx_bf16"))


@dataclass(frozen=True)
class Engine:
    """A copy of a network, ready for inference."""

    network: nn.Module
    device: torch.device
    batch_residues: int

    @classmethod
    def prepare(cls, network: nn.Module, settings: PredictSettings) -> "Engine":
        keep_freed_memory()
        device = choose_device(settings.device)
        ready = copy.deepcopy(network).eval().to(device)
        if settings.precision == "bfloat16" or (
            settings.precision == "auto" and has_bfloat16(device)
        ):
            for name, layer in ready.named_children():
                if not isinstance(layer, ExactLinear):
                    setattr(ready, name, layer.to(torch.bfloat16))
        fitting = _CPU_BATCH_RESIDUES if device.type == "cpu" else _GPU_BATCH_RESIDUES
        return cls(ready, device, settings.batch_residues or fitting)

    def for_each_batch(self, work: Callable[[NDArray], None], lengths: NDArray) -> None:
        """Call `work` with the rows of each batch; on a CPU, from one thread a core.

        A batch a core is faster than all cores on one batch, and far faster on a busy machine,
        where torch's threads would wait for each other at every step.
        """
        batches, cores = self._batches(lengths), torch.get_num_threads()
        if self.device.type != "cpu" or cores == 1:
            for rows in batches:
                work(rows)
            return
        pool = ThreadPoolExecutor(cores, initializer=torch.set_num_threads, initargs=(1,))
        try:
            list(pool.map(work, batches))
        finally:
            pool.shutdown(cancel_futures=True)
            torch.set_num_threads(cores)

    def _batches(self, lengths: NDArray) -> Iterator[NDArray[np.int64]]:
        for rows in length_groups(lengths):
            size = max(self.batch_residues // int(lengths[rows[0]]), 1)
            for start in range(0, len(rows), size):
                batch = rows[start : start + size]
                # Each new shape costs a compiled kernel, so a short batch repeats rows up to a
                # round size. That is never 1, whose kernel rounds differently.
                yield np.resize(batch, max(min(1 << (len(batch) - 1).bit_length(), size), 2))

    def forward(self, batch: Batch) -> Tensor:
        with torch.inference_mode():
            return self.network({name: value.to(self.device) for name, value in batch.items()})

    def outputs(self, examples: Examples, *shape: int) -> NDArray[np.float32]:
        """The network's output, of `shape`, for each example."""
        result = np.empty((len(examples), *shape), np.float32)

        def predict(rows: NDArray) -> None:
            result[rows] = self.forward(examples.batch(rows)).cpu().numpy()

        self.for_each_batch(predict, examples.lengths)
        return result
