"""The most that the host could feed to a GPU: libraries and training, with networks that are free.

These are ceilings, measured on a CPU. They say nothing of how fast any GPU is.
"""

import argparse
import os
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from unittest import mock

import numpy as np
import torch
from torch import Tensor, nn

from benchmarks.library_speed import PLAIN, yeast_fasta
from benchmarks.measure import hardware
from pepcast import build_library, load_settings
from pepcast.data.chemistry.masses import AMINO_ACIDS
from pepcast.data.chemistry.parse_peptides import parse_peptides
from pepcast.data.simulate.toy import toy_library
from pepcast.models.batches import Batch
from pepcast.models.encoding import MAX_CHARGE
from pepcast.models.ions import COLUMNS
from pepcast.models.store import load_models
from pepcast.predict.engine import batch_residues
from pepcast.runtime.parallel.threads import thread_count
from pepcast.train.fragments import MeasuredSpectra
from pepcast.train.loop.fit import fit
from pepcast.train.tasks import Schedule, Task

_TRAINING_EXAMPLES, _TRAINING_EPOCHS = 50_000, 4


@cache
def _noise() -> Tensor:
    return torch.rand(2**22, generator=torch.Generator().manual_seed(0))


class FreeNetwork(nn.Module):
    """Answers with a view of random numbers, so that choosing fragments takes its usual work."""

    def __init__(self, outputs: int, *, for_each_residue: bool = False) -> None:
        super().__init__()
        self.outputs, self.for_each_residue = outputs, for_each_residue

    def forward(self, batch: Batch) -> Tensor:
        rows, length = len(batch.get("owner", batch["tokens"])), batch["tokens"].shape[1]
        shape = (rows, length) if self.for_each_residue else (rows,)
        return _noise()[: np.prod(shape) * self.outputs].view(*shape, self.outputs)


class FreeTask(Task):
    def losses(self, batch: Batch) -> Tensor:
        return self.network.get_parameter("weight")[0] * batch["weight"]


def library(folder: Path, every: int) -> None:
    """From a FASTA to a native library with decoys and mobility, in a GPU's batches."""
    models = load_models()
    models.rt = replace(models.rt, network=FreeNetwork(len(models.rt.card.conditions)))
    models.mobility = replace(models.mobility, network=FreeNetwork(MAX_CHARGE))
    models.fragment = replace(models.fragment, network=FreeNetwork(COLUMNS, for_each_residue=True))
    models.precursor = replace(models.precursor, network=FreeNetwork(MAX_CHARGE + 1))
    batch = batch_residues(load_settings().predict, on_gpu=True)
    settings = [*PLAIN, "predict.device=cpu", f"predict.batch_residues={batch}"]

    def build(fasta: Path) -> int:
        os.environ["PEPCAST_CACHE"] = str(folder / "cache")
        summary = build_library(fasta, fasta.with_suffix(".parquet"), settings=settings)
        return summary["precursors"] + summary["decoys"]

    with mock.patch("pepcast.workflows.library.build.load_models", return_value=models):
        build(yeast_fasta(folder, 1000))
        _report("library", "precursors", partial(build, yeast_fasta(folder, every)))


def training(batch_sizes: list[int]) -> None:
    """Batches of spectra, through Lightning, clipping and the optimiser, for a single weight."""
    random, settings = np.random.default_rng(0), load_settings(["trainer.accelerator=cpu"])
    texts = ["".join(random.choice(list(AMINO_ACIDS), n)) for n in random.integers(8, 22, 2000)]
    spectra = MeasuredSpectra.from_libraries({"simulated": toy_library(parse_peptides(texts), 2)})
    examples = spectra.examples(spectra.new_card(settings))
    examples = examples.take(np.arange(_TRAINING_EXAMPLES) % len(examples))

    def train(batch_size: int, epochs: int) -> int:
        task = FreeTask(nn.Linear(1, 1), Schedule(epochs, batch_size, 1e-3, 0.0, True, 0, None))
        fit(task, examples, None, settings.trainer, None)
        return epochs * len(examples)

    train(len(examples), 1)
    for size in batch_sizes:
        _report(f"training, batches of {size}", "examples", partial(train, size, _TRAINING_EPOCHS))


def _report(name: str, unit: str, work: Callable[[], int]) -> None:
    wall, cpu = time.perf_counter(), time.process_time()
    count = work()
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    print(
        f"{name}: {count:,} {unit}, {count / wall:,.0f} a second with {thread_count()} threads, "
        f"{count / cpu:,.0f} a CPU second",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["library", "training"])
    parser.add_argument("--every", type=int, default=1, help="use 1 in so many yeast proteins")
    parser.add_argument("--batch-sizes", type=int, nargs="+", default=[256, 1024])
    arguments = parser.parse_args()
    print(hardware())
    if arguments.part == "training":
        training(arguments.batch_sizes)
        return
    with tempfile.TemporaryDirectory() as scratch:
        library(Path(scratch), arguments.every)


if __name__ == "__main__":
    main()
