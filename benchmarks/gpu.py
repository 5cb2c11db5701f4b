"""Training, tuning, prediction and a human-size library on one GPU, in each precision.

All data is simulated. The baselines are the same network in plain eager PyTorch on padded batches,
and AlphaPeptDeep if it is installed. `--device cpu --scale 0.002` checks the script itself.
"""

import argparse
import copy
import importlib.util
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import torch

from benchmarks import peptdeep_peer
from pepcast import build_library, load_settings
from pepcast.conf.schema import Settings
from pepcast.data.simulate.proteome import random_library, random_proteins, write_fasta
from pepcast.models.batches import Batch, Examples
from pepcast.models.store import Model, load_models
from pepcast.predict.device import choose_device
from pepcast.predict.engine import Engine
from pepcast.train.finetune import tuning_schedule
from pepcast.train.fragments import MeasuredSpectra
from pepcast.train.loop.fit import fit
from pepcast.train.tasks import Schedule

# The names of each precision in training and in prediction, which has no float16.
PRECISIONS = {"32": "float32", "bf16-mixed": "bfloat16", "16-mixed": None}
_HUMAN_PROTEINS, _HUMAN_LENGTH, _PROTEINS_OF_SPECTRA = 20_400, 500, 1_500
_BATCH, _TUNING_EXAMPLES, _COMPARED = 1_024, 5_000, 500


class Report:
    def __init__(self, device: torch.device) -> None:
        self.device = device

    def time(self, name: str, work: Callable[[], int], baseline: float | None = None) -> float:
        """Print and return the examples a second. `work` gives their number."""
        on_gpu = self.device.type == "cuda"
        if on_gpu:
            torch.cuda.reset_peak_memory_stats(self.device)
        with self._busy_shares() as shares:
            start, count = time.perf_counter(), work()
            if on_gpu:
                torch.cuda.synchronize(self.device)
            seconds = time.perf_counter() - start
        line = f"{name:<34}{count:>11,} in {seconds:6.1f} s, {count / seconds:>9,.0f} a second"
        if baseline:
            line += f", {count / seconds / baseline:.1f} times the baseline"
        if on_gpu:
            line += f", {torch.cuda.max_memory_allocated(self.device) / 1e9:.1f} GB"
        print(line + (f", {np.mean(shares):.0f}% busy" if shares else ""), flush=True)
        return count / seconds

    @contextmanager
    def _busy_shares(self) -> Iterator[list[int]]:
        shares: list[int] = []
        if self.device.type != "cuda":
            yield shares
            return
        card = f"--id=GPU-{torch.cuda.get_device_properties(self.device).uuid}"
        query = ["--query-gpu=utilization.gpu", "--format=csv,noheader,nounits", "--loop-ms=100"]
        with subprocess.Popen(["nvidia-smi", card, *query], stdout=subprocess.PIPE) as watcher:
            try:
                yield shares
            finally:
                watcher.terminate()
            shares += [int(word) for word in watcher.communicate()[0].split() if word.isdigit()]


def padded_batches(examples: Examples, device: torch.device) -> Iterator[Batch]:
    """As long as their longest peptide. The padding is not masked: only the speed is of use."""
    for rows in np.array_split(np.arange(len(examples)), -(-len(examples) // _BATCH)):
        lengths = examples.lengths[rows, None]
        flat = examples.offsets[rows, None] + np.minimum(np.arange(lengths.max()), lengths - 1)
        arrays = {name: values[flat] for name, values in examples.per_residue.items()}
        arrays |= {name: values[rows] for name, values in examples.per_example.items()}
        yield {
            name: torch.from_numpy(a).to(device) for name, a in (arrays | examples.shared).items()
        }


def eager_training(data: MeasuredSpectra, model: Model, device: torch.device) -> Callable[[], int]:
    task, examples = (
        data.task(copy.deepcopy(model.network), _schedule(1)),
        data.examples(model.card),
    )
    optimizer = torch.optim.AdamW(task.to(device).train().parameters())

    def epoch() -> int:
        for batch in padded_batches(examples, device):
            optimizer.zero_grad()
            task.losses(batch).mean().backward()
            optimizer.step()
        return len(examples)

    return epoch


def eager_prediction(examples: Examples, model: Model, device: torch.device) -> int:
    network = copy.deepcopy(model.network).to(device).eval()
    with torch.no_grad():
        return sum(len(network(batch).cpu()) for batch in padded_batches(examples, device))


def trained(data: MeasuredSpectra, model: Model, schedule: Schedule, settings: Settings) -> int:
    task, examples = data.task(copy.deepcopy(model.network), schedule), data.examples(model.card)
    fit(task, examples, None, settings.trainer, None)
    return schedule.epochs * len(examples)


def predicted(examples: Examples, model: Model, settings: Settings) -> np.ndarray:
    """Each spectrum's total, which shows a wrong result without holding all of it."""
    totals = np.zeros(len(examples))

    def store(rows: np.ndarray, output: np.ndarray) -> None:
        totals[rows] = output.sum(axis=(1, 2))

    Engine.prepare(model.network, settings.predict).run(examples.lengths, examples.batch, store)
    return totals


def count_predicted(examples: Examples, model: Model, settings: Settings) -> int:
    return len(predicted(examples, model, settings))


def library(fasta: Path, settings: Settings) -> int:
    with tempfile.TemporaryDirectory() as scratch:
        summary = build_library(fasta, Path(scratch) / "library.parquet", settings=settings)
    return summary["precursors"] + summary["decoys"]


def peer(data: MeasuredSpectra, device: torch.device) -> Callable[[], int]:
    manager = peptdeep_peer.untrained_models("gpu" if device.type == "cuda" else "cpu")
    table = pd.DataFrame({"sequence": data.peptides.stripped(), "charge": 2})
    table = table.assign(mods="", mod_sites="")
    return lambda: peptdeep_peer.predict_spectra(manager, table.copy())


def _schedule(epochs: int) -> Schedule:
    return Schedule(epochs, _BATCH, 1e-3, 0.0, True, 0, None)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", default="cuda")
    parser.add_argument("--scale", type=float, default=1.0, help="a share of the usual sizes")
    options = parser.parse_args()
    device, model = choose_device(options.device), load_models().fragment
    print(
        torch.cuda.get_device_name(device) if device.type == "cuda" else device, torch.__version__
    )
    proteins = random_proteins(max(round(_PROTEINS_OF_SPECTRA * options.scale), 5))
    data = MeasuredSpectra.from_libraries({"simulated": random_library(proteins)})
    few, report = data.take(np.arange(min(_TUNING_EXAMPLES, len(data)))), Report(device)
    examples = data.examples(model.card)
    sample = examples.take(np.arange(min(_COMPARED, len(data))))
    exact = predicted(
        sample, model, load_settings(["predict.device=cpu", "predict.precision=float32"])
    )

    # Each first runs untimed, which loads its kernels.
    eager_training(few, model, device)()
    training = report.time("training, eager baseline", eager_training(data, model, device))
    eager_prediction(sample, model, device)
    prediction = report.time(
        "prediction, eager baseline", partial(eager_prediction, examples, model, device)
    )
    if importlib.util.find_spec("peptdeep"):
        peer(few, device)()
        report.time("prediction, AlphaPeptDeep", peer(data, device), prediction)
    with tempfile.TemporaryDirectory() as scratch:
        human = random_proteins(round(_HUMAN_PROTEINS * options.scale), 1, length=_HUMAN_LENGTH)
        write_fasta(human, fasta := Path(scratch) / "proteins.fasta")
        for name, in_prediction in PRECISIONS.items():
            if in_prediction is None and device.type == "cpu":
                continue
            chosen = [
                f"trainer.accelerator={'cpu' if device.type == 'cpu' else 'gpu'}",
                f"trainer.precision={name}",
            ]
            chosen += [f"predict.device={device}", f"predict.precision={in_prediction or 'auto'}"]
            settings = load_settings(chosen)
            trained(few, model, _schedule(1), settings)
            report.time(
                f"training, {name}", partial(trained, data, model, _schedule(2), settings), training
            )
            tuning = tuning_schedule(len(few), settings, anew=False)
            report.time(f"tuning, {name}", partial(trained, few, model, tuning, settings))
            if in_prediction:
                error = np.abs(predicted(sample, model, settings) / exact - 1).max()
                print(f"{in_prediction} differs from the CPU's float32 by at most {error:.2%}")
                work = partial(count_predicted, examples, model, settings)
                report.time(f"prediction, {in_prediction}", work, prediction)
                report.time(f"library, {in_prediction}", partial(library, fasta, settings))


if __name__ == "__main__":
    main()
