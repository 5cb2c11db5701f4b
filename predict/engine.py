"""Run a network over batches, on the best device and in the best precision that there is."""

import copy
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from weakref import WeakKeyDictionary, WeakSet

import numpy as np
import torch
from isal.isal_zlib import crc32
from numpy.typing import NDArray
from torch import Tensor, nn

from pepcast.conf.predict import PredictSettings
from pepcast.models.batches import Batch, Examples, length_groups, pinned
from pepcast.models.layers import ExactLinear
from pepcast.predict.cpu_tuning import keep_freed_memory, torch_threads, use_onednn_layers
from pepcast.predict.device import choose_device, explaining_memory, has_bfloat16
from pepcast.runtime.parallel.threads import thread_count

# On a CPU, a batch should stay in the cache.
_CPU_BATCH_RESIDUES, _GPU_BATCH_RESIDUES = 4096, 262_144
# A GPU has this many batches waiting while the result of an earlier one is stored.
_BATCHES_AHEAD = 2
# A short batch grows to a power of two, or above this many rows, to a multiple of it.
_ROUND_ROWS = 256

# For each network: the checksum of its weights, and its copies by device and precision.
_copies: WeakKeyDictionary[nn.Module, tuple[int, dict[tuple[str, bool], nn.Module]]]
_copies = WeakKeyDictionary()
_constant: WeakSet[nn.Module] = WeakSet()
_copying = threading.Lock()


def declare_constant(network: nn.Module) -> None:
    """Promise that its weights will not change, which spares each prediction their checksum."""
    _constant.add(network)


def batch_residues(settings: PredictSettings, *, on_gpu: bool) -> int:
    return settings.batch_residues or (_GPU_BATCH_RESIDUES if on_gpu else _CPU_BATCH_RESIDUES)


@dataclass(frozen=True)
class Engine:
    """A copy of a network, ready for inference."""

    network: nn.Module
    device: torch.device
    batch_residues: int

    @classmethod
    def prepare(cls, network: nn.Module, settings: PredictSettings) -> "Engine":
        """The network is copied and uploaded once, and again only if its weights have changed."""
        keep_freed_memory()
        device = choose_device(settings.device)
        bfloat16 = settings.precision == "bfloat16" or (
            settings.precision == "auto" and has_bfloat16(device)
        )
        checksum = 0 if network in _constant else _checksum(network)
        key = str(device), bfloat16
        with _copying:
            if network not in _copies or _copies[network][0] != checksum:
                _copies[network] = checksum, {}
            copies = _copies[network][1]
            if key not in copies:
                copies[key] = adapted_copy(network, device, bfloat16=bfloat16).to(device)
        return cls(copies[key], device, batch_residues(settings, on_gpu=device.type != "cpu"))

    def outputs(self, examples: Examples, *shape: int) -> NDArray[np.float32]:
        """The network's output, of `shape`, for each example."""
        result = np.empty((len(examples), *shape), np.float32)
        self.run(examples.lengths, examples.batch, result.__setitem__)
        return result

    def run_precursors(
        self,
        peptides: Examples,
        owners: NDArray,
        inputs: dict[str, NDArray],
        store: Callable[[NDArray, NDArray], None],
        columns: int,
    ) -> None:
        """Like `run`, where precursor `i` is peptide `owners[i]` with row `i` of each input.

        The precursors of a peptide meet in one batch, and share the network's lower layers.
        """
        order = np.argsort(owners, kind="stable")

        def encode(members: NDArray) -> Batch:
            chosen = order[members]
            present, owner = np.unique(owners[chosen], return_inverse=True)
            # Again a round number of rows: whole quarters of the batch.
            quarter = max(-(-len(chosen) // 4), 2)
            present = np.resize(present, min(-(-len(present) // quarter) * quarter, len(chosen)))
            arrays = {name: values[chosen] for name, values in inputs.items()} | {"owner": owner}
            return peptides.batch(present) | {n: torch.from_numpy(a) for n, a in arrays.items()}

        lengths = peptides.lengths[owners[order]]
        self.run(lengths, encode, lambda members, output: store(order[members], output), columns)

    def run(
        self,
        lengths: NDArray,
        encode: Callable[[NDArray], Batch],
        store: Callable[[NDArray, NDArray], None],
        columns: int | None = None,
    ) -> None:
        """For the `rows` of each batch, call `store(rows, network(encode(rows)))`.

        Both may be called from several threads, and a batch may hold a row twice. Only the first
        `columns` of the output's last axis are fetched from the device.
        """

        def forward(rows: NDArray) -> Tensor:
            output = self.forward(encode(rows))
            return output if columns is None else output[..., :columns]

        if self.device.type == "cpu":
            self._for_each_batch(lambda rows: store(rows, forward(rows).numpy()), lengths)
            return
        with explaining_memory("predict.batch_residues"):
            batches = self._batches(lengths)
            started = ((rows, _start_download(forward(rows), self.device)) for rows in batches)
            for rows, finish_download in _lagging(started, _BATCHES_AHEAD):
                store(rows, finish_download())

    def forward(self, batch: Batch) -> Tensor:
        if self.device.type == "cuda":
            # From pinned memory, an upload does not wait for the batches before it.
            uploads = pinned(batch).items()
            batch = {name: value.to(self.device, non_blocking=True) for name, value in uploads}
        elif self.device.type != "cpu":
            batch = {name: value.to(self.device) for name, value in batch.items()}
        with torch.inference_mode():
            return self.network(batch)

    def _for_each_batch(self, work: Callable[[NDArray], None], lengths: NDArray) -> None:
        """Call `work` with the rows of each batch, from one thread a core.

        A batch a core is faster than all cores on one batch, and far faster on a busy machine,
        where torch's threads would wait for each other at every step.
        """
        batches, cores = self._batches(lengths), torch.get_num_threads()
        threads = min(cores, int(lengths.sum()) // _CPU_BATCH_RESIDUES)
        with torch_threads(1):
            if threads <= 1 or thread_count() == 1:
                for rows in batches:
                    work(rows)
            else:
                _in_threads(work, batches, min(threads, thread_count()))

    def _batches(self, lengths: NDArray) -> Iterator[NDArray[np.int64]]:
        for rows in length_groups(lengths):
            size = max(self.batch_residues // int(lengths[rows[0]]), 1)
            for start in range(0, len(rows), size):
                batch = rows[start : start + size]
                # Each new shape costs a compiled kernel, so a short batch repeats rows up to a
                # round size. That is never 1, whose kernel rounds differently.
                step = min(1 << (len(batch) - 1).bit_length(), _ROUND_ROWS)
                rounded = max(min(-(-len(batch) // step) * step, size), 2)
                yield batch.take(np.arange(rounded), mode="wrap")


def _checksum(network: nn.Module) -> int:
    checksum = 0
    for weights in (*network.parameters(), *network.buffers()):
        checksum = crc32(weights.detach().cpu().contiguous().numpy(), checksum)
    return checksum


def adapted_copy(network: nn.Module, device: torch.device, *, bfloat16: bool) -> nn.Module:
    """A copy with the precision and the layers that suit the device; not yet moved to it."""
    # Frozen weights would make torch multiply an LSTM's output peptide by peptide, far slower.
    ready = copy.deepcopy(network).eval().requires_grad_(True)
    if bfloat16:
        # torch never flattens the weights of a bfloat16 LSTM, so cuDNN would at every call.
        exact = ExactLinear if device.type == "cpu" else ExactLinear | nn.LSTM
        for module in ready.modules():
            if module is not ready and not isinstance(module, exact):
                for weights in module.parameters(recurse=False):
                    weights.data = weights.data.bfloat16()
    if device.type == "cpu":
        use_onednn_layers(ready.cpu())
    return ready


def _in_threads(work: Callable[[NDArray], None], batches: Iterable[NDArray], threads: int) -> None:
    pool = ThreadPoolExecutor(threads, initializer=torch.set_num_threads, initargs=(1,))
    try:
        list(pool.map(work, batches))
    finally:
        pool.shutdown(cancel_futures=True)


def _start_download(output: Tensor, device: torch.device) -> Callable[[], NDArray]:
    """Queue the copy behind the batch, and return what waits for that copy alone."""
    if device.type != "cuda":
        return lambda: output.cpu().numpy()
    arriving = output.contiguous().to("cpu", non_blocking=True)
    arrived = torch.cuda.current_stream(device).record_event()

    def finish() -> NDArray:
        arrived.synchronize()
        return arriving.numpy()

    return finish


def _lagging(items: Iterable[tuple], lag: int) -> Iterator[tuple]:
    """Yield each item once `lag` later ones have been made."""
    waiting: deque[tuple] = deque()
    for item in items:
        waiting.append(item)
        if len(waiting) > lag:
            yield waiting.popleft()
    yield from waiting
