"""The shards of a library: the work that may run on another device or machine."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import cached_property
from itertools import cycle, pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch

from pepcast.conf.schema import Settings
from pepcast.data.chemistry.irt_standards import IRT_STANDARDS
from pepcast.data.libraries.formats.native import load_block, save_block
from pepcast.data.libraries.library import Library
from pepcast.models.store import Models
from pepcast.predict.cached import PredictionCache
from pepcast.predict.cpu_tuning import torch_threads
from pepcast.predict.device import choose_device
from pepcast.predict.engine import batch_residues
from pepcast.predict.library.spectra import CcsCalibration, predict_spectra, with_enough_fragments
from pepcast.predict.retention import RtCalibration
from pepcast.runtime.digest import digest
from pepcast.runtime.parallel.shards import ShardStore, run_shards
from pepcast.runtime.parallel.threads import map_reporting_in_order, thread_count

# More gain little, as the threads share Python's lock; Dask has processes.
_MOST_CPU_SHARDS = 4
# One shard is parsed and encoded while the GPU runs the other's batches.
_SHARDS_FOR_A_GPU = 2
_USUAL_PEPTIDE_LENGTH = 13
_MOST_SHARDS_TOGETHER = 8
_SHARD = "_shard"


def choose_devices(settings: Settings) -> list[str]:
    """One device for each group of shards that is predicted at a time."""
    names = settings.library.devices or [settings.predict.device]
    # On Dask, the devices are those of the workers.
    if settings.executor.kind != "local":
        return names
    devices = [choose_device(name) for name in names]
    kinds, names = {device.type for device in devices}, list(map(str, devices))
    if kinds == {"cpu"} and not settings.library.devices:
        return names * min(_cores(), _MOST_CPU_SHARDS)
    if kinds == {"cuda"} and thread_count() >= _SHARDS_FOR_A_GPU * len(names):
        return names * _SHARDS_FOR_A_GPU
    return names


class ShardPredictor:
    """Predicts tables of precursors. It holds its models, and so can be sent to a worker."""

    def __init__(
        self,
        models: Models,
        settings: Settings,
        rt_calibration: RtCalibration | None = None,
        mobility_calibration: CcsCalibration | None = None,
    ) -> None:
        self.settings = settings
        self._rt_calibration, self._mobility_calibration = rt_calibration, mobility_calibration
        self._rt, self._fragment = models.rt, models.fragment
        self._mobility = None if settings.library.ion_mobility is False else models.mobility
        self._cache = PredictionCache()

    def __call__(self, shards: list[pd.DataFrame], device: str) -> Iterator[Library]:
        """Predict the shards in common batches, and yield the library of each."""
        settings = replace(self.settings, predict=replace(self.settings.predict, device=device))
        numbers = np.repeat(np.arange(len(shards)), list(map(len, shards)))
        library = predict_spectra(
            pd.concat(shards, ignore_index=True).assign(**{_SHARD: numbers}),
            self._rt,
            self._fragment,
            settings,
            self._rt_calibration,
            self._mobility,
            self._mobility_calibration,
            self._cache,
        )
        table = library.precursors
        bounds = np.searchsorted(table.pop(_SHARD), np.arange(len(shards) + 1))
        if library.rt_scale == "minutes":
            # A calibration can put early peptides before the injection.
            table["rt"] = table["rt"].clip(lower=0)
        if settings.library.irt_standards and library.rt_scale == "iRT":
            table["rt"] = table["peptide"].map(IRT_STANDARDS).fillna(table["rt"])
        for start, stop in pairwise(bounds):
            yield with_enough_fragments(_rows_between(library, start, stop), settings.library)

    def name(self, precursors: pd.DataFrame) -> str:
        """A name that changes with all that the shard's result depends on."""
        return digest(self._fingerprint, precursors)

    @cached_property
    def _fingerprint(self) -> str:
        # A job may be resumed on other hardware, or with smaller batches.
        library = replace(self.settings.library, devices=[])
        predict = replace(self.settings.predict, device="auto", batch_residues=None)
        calibrations = self._rt_calibration, self._mobility_calibration
        return digest(library, predict, calibrations, self._rt, self._fragment, self._mobility)


@contextmanager
def predicted_shards(
    predictor: ShardPredictor, shards: Iterable[pd.DataFrame], folder: Path
) -> Iterator[tuple[Iterator[Library], ShardStore]]:
    """The library of each shard, in order, and the store in `folder` that a killed job resumes."""
    settings, store = predictor.settings, ShardStore(folder, predictor.name, save_block, load_block)
    devices = choose_devices(settings)
    together = _shards_in_a_batch(settings, devices[0])
    libraries = run_shards(predictor, shards, store, settings.executor, devices, together)
    # Cores do more with a shard each than with one shard's batches dealt among them.
    with torch_threads(max(_cores() // len(devices), 1)), closing(libraries):
        yield libraries, store


def map_on_devices(
    predict: Callable[[pd.DataFrame, str], Library],
    shards: Iterable[pd.DataFrame],
    settings: Settings,
) -> Iterator[Library]:
    """Like `predicted_shards`, but always in this process, and with nothing saved for a restart."""
    devices = choose_devices(replace(settings, executor=replace(settings.executor, kind="local")))
    tasks = zip(shards, cycle(devices))
    with torch_threads(max(_cores() // len(devices), 1)):
        yield from map_reporting_in_order(lambda task: predict(*task), tasks, len(devices))


def _cores() -> int:
    return min(torch.get_num_threads(), thread_count())


def _shards_in_a_batch(settings: Settings, device: str) -> int:
    """How many shards it takes to fill one of the device's batches."""
    on_gpu = device.startswith(("cuda", "mps"))
    if not on_gpu and settings.predict.batch_residues is None:
        return 1
    batch = batch_residues(settings.predict, on_gpu=on_gpu)
    shard = settings.library.shard_size * _USUAL_PEPTIDE_LENGTH
    return min(max(batch // shard, 1), _MOST_SHARDS_TOGETHER)


def _rows_between(library: Library, start: int, stop: int) -> Library:
    """Unlike `take`, this copies nothing."""
    offsets = library.offsets[start : stop + 1]
    span: Any = slice(offsets[0], offsets[-1])
    peaks = library.fragments.take(span)
    table = library.precursors.iloc[start:stop].reset_index(drop=True)
    return Library(table, peaks, offsets - offsets[0], library.rt_scale)
