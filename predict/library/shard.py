"""One shard of a library: the work that may run on another device or machine."""

import hashlib
import pickle
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from functools import cached_property

import pandas as pd
import torch

from pepcast.conf.schema import Settings
from pepcast.data.chemistry.irt_standards import IRT_STANDARDS
from pepcast.data.libraries.library import Library
from pepcast.models.store import Model
from pepcast.predict.engine import choose_device
from pepcast.predict.library.spectra import predict_library
from pepcast.predict.retention import RtCalibration
from pepcast.runtime.version import VERSION

# More gain little, as the threads share Python's lock; Dask has processes.
_MOST_CPU_SHARDS = 4


def choose_devices(settings: Settings) -> list[str]:
    """One device for each shard that is predicted at a time."""
    names = settings.library.devices or [settings.predict.device]
    # On Dask, the devices are those of the workers.
    if settings.executor.kind != "local":
        return names
    kinds = {choose_device(name).type for name in names}
    if kinds == {"cpu"} and not settings.library.devices:
        return names * min(torch.get_num_threads(), _MOST_CPU_SHARDS)
    return names


@contextmanager
def cores_shared_by(shards: int) -> Iterator[None]:
    """Cores do more with a shard each than with every small batch split among them."""
    cores = torch.get_num_threads()
    torch.set_num_threads(max(cores // shards, 1))
    try:
        yield
    finally:
        torch.set_num_threads(cores)


@dataclass(frozen=True)
class ShardPredictor:
    rt_model: Model
    fragment_model: Model
    calibration: RtCalibration | None
    settings: Settings

    def __call__(self, precursors: pd.DataFrame, device: str) -> Library:
        settings = replace(self.settings, predict=replace(self.settings.predict, device=device))
        library = predict_library(
            precursors, self.rt_model, self.fragment_model, settings, self.calibration
        )
        if settings.library.irt_standards and library.rt_scale == "iRT":
            table = library.precursors
            table["rt"] = table["peptide"].map(IRT_STANDARDS).fillna(table["rt"])
        return library

    def name(self, precursors: pd.DataFrame) -> str:
        """A name that changes with all that the shard's result depends on."""
        rows = pd.util.hash_pandas_object(precursors, index=False).to_numpy()
        return hashlib.sha256(self._fingerprint + rows.tobytes()).hexdigest()[:32]

    @cached_property
    def _fingerprint(self) -> bytes:
        # A job may be resumed on other hardware.
        library = replace(self.settings.library, devices=[])
        predict = replace(self.settings.predict, device="auto")
        digest = hashlib.sha256(repr((VERSION, library, predict)).encode())
        digest.update(pickle.dumps(self.calibration))
        for model in (self.rt_model, self.fragment_model):
            digest.update(repr(asdict(model.card)).encode())
            for weights in model.network.state_dict().values():
                digest.update(weights.cpu().numpy().tobytes())
        return digest.digest()
