"""Feed examples to Lightning in batches of one length."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from pytorch_lightning import LightningDataModule, Trainer

from pepcast.models.batches import Batch, Examples, length_groups, pinned, split_evenly
from pepcast.runtime.parallel.threads import prefetched

_VALIDATION_BATCH = 512
_BATCHES_AHEAD = 4


@dataclass(frozen=True)
class Loader:
    examples: Examples
    batch_size: int
    # With a trainer, each epoch is shuffled anew, and shared out among its processes.
    trainer: Trainer | None = None
    seed: int = 0
    # For "cuda", batches are made ahead in a thread, and uploaded while the GPU computes.
    device: str = "cpu"

    def __len__(self) -> int:
        return len(self.plan())

    def __iter__(self) -> Iterator[Batch]:
        # A generator, as a resuming trainer asks for the iterator before it knows the epoch.
        batches = map(self.examples.batch, self.plan())
        if self.device == "cuda":
            yield from prefetched(map(pinned, batches), _BATCHES_AHEAD)
        else:
            yield from batches

    def plan(self) -> list[NDArray]:
        groups = list(length_groups(self.examples.lengths))
        if self.trainer is None:
            return [rows for group in groups for rows in split_evenly(group, self.batch_size)]
        random = np.random.default_rng([self.seed, self.trainer.current_epoch])
        batches = [rows for group in groups for rows in self._equal(random.permutation(group))]
        # Every process must take the same number of steps.
        processes = self.trainer.world_size
        order = np.resize(
            random.permutation(len(batches)), -(-len(batches) // processes) * processes
        )
        return [batches[index] for index in order[self.trainer.global_rank :: processes]]

    def _equal(self, rows: NDArray) -> NDArray:
        """Repeat a few rows, so that a length has one shape of batch and one set of kernels."""
        count = -(-len(rows) // self.batch_size)
        return np.resize(rows, (count, -(-len(rows) // count)))


class ExampleModule(LightningDataModule):
    def __init__(
        self, training: Examples, validation: Examples | None, batch_size: int, seed: int
    ) -> None:
        super().__init__()
        self.training, self.validation = training, validation
        self.batch_size, self.seed = batch_size, seed

    def train_dataloader(self) -> Loader:
        return Loader(self.training, self.batch_size, self.trainer, self.seed, self._device())

    def val_dataloader(self) -> Loader | list[Loader]:
        if self.validation is None:
            return []
        return Loader(self.validation, _VALIDATION_BATCH, device=self._device())

    def _device(self) -> str:
        return "cpu" if self.trainer is None else self.trainer.strategy.root_device.type
