"""Network inputs as arrays, and their batches: one length a batch, so nothing is padded."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import torch
from numpy.typing import ArrayLike, NDArray
from torch import Tensor

from pepcast.data import ragged

Batch = dict[str, Tensor]


@dataclass(frozen=True)
class Examples:
    """Example `i` owns rows `offsets[i]:offsets[i + 1]` of each `per_residue` array."""

    offsets: NDArray[np.int64]
    per_residue: dict[str, NDArray]
    per_example: dict[str, NDArray] = field(default_factory=dict)
    shared: dict[str, NDArray] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @property
    def lengths(self) -> NDArray[np.int64]:
        return np.diff(self.offsets)

    def with_columns(self, **columns: NDArray) -> "Examples":
        return replace(self, per_example=self.per_example | columns)

    def take(self, rows: ArrayLike) -> "Examples":
        rows = ragged.as_indices(rows)
        flat, offsets = ragged.gather_rows(self.offsets, rows)
        return Examples(
            offsets,
            {name: values[flat] for name, values in self.per_residue.items()},
            {name: values[rows] for name, values in self.per_example.items()},
            self.shared,
        )

    def residue_rows(self, rows: NDArray) -> NDArray[np.int64]:
        """The (batch, length) flat indices of examples that share a length."""
        return self.offsets[rows, None] + np.arange(
            self.offsets[rows[0] + 1] - self.offsets[rows[0]]
        )

    def batch(self, rows: NDArray) -> Batch:
        flat = self.residue_rows(rows)
        # `take` copies whole rows, several times faster than indexing does.
        arrays = {name: values.take(flat, axis=0) for name, values in self.per_residue.items()}
        arrays |= {name: values[rows] for name, values in self.per_example.items()}
        return {name: torch.from_numpy(values) for name, values in (arrays | self.shared).items()}


def pinned(batch: Batch) -> Batch:
    """Copy a batch to memory from which CUDA uploads it while the GPU computes."""
    return {name: values.pin_memory() for name, values in batch.items()}


def length_groups(lengths: NDArray) -> Iterator[NDArray[np.int64]]:
    """Yield the rows of each length, in their order."""
    if len(lengths):
        order = np.argsort(lengths, kind="stable")
        yield from np.split(order, np.flatnonzero(np.diff(lengths[order])) + 1)


def split_evenly(rows: NDArray, most: int) -> list[NDArray]:
    return np.array_split(rows, -(-len(rows) // most))
