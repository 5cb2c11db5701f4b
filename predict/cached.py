"""Keep digests and predictions in the user's cache, for the next search of the same proteins.

A file is named by a hash of all that it depends on. One that is missing or damaged is made again,
and a cache that cannot be written costs only time.
"""

import hashlib
import zipfile
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pepcast.conf.predict import PredictSettings
from pepcast.conf.schema import Settings
from pepcast.data.chemistry.peptides import Peptides
from pepcast.data.proteome.digest import Digest, Spans
from pepcast.data.proteome.enzymes import enzyme
from pepcast.data.proteome.proteins import Proteins
from pepcast.models.store import Model, Models
from pepcast.predict.cleavage import predict_missed
from pepcast.predict.digest import predict_digest
from pepcast.predict.quick_cleavage import quickly_predict_missed
from pepcast.runtime.atomic import atomic_path
from pepcast.runtime.cache import cache_folder
from pepcast.runtime.errors import InputError
from pepcast.runtime.version import VERSION

# Beyond this, the files that were used longest ago are removed.
_CACHE_BYTES = 2 * 2**30


def cached_digest(proteins: Proteins, models: Models, settings: Settings, *, quick: bool) -> Digest:
    """Like `predict_digest`, by `quickly_predict_missed` if `quick`. One by rules is not kept."""
    options, missed = settings.digest, quickly_predict_missed if quick else predict_missed
    model = models.cleavage_for(enzyme(options.enzyme))
    if model is None or options.method in ("rules", "keil") or options.semi_specific:
        return predict_digest(proteins, models, settings)
    path = _cache_file(model, settings.predict, options, quick, proteins.residues, proteins.offsets)
    if arrays := _read(path):
        offsets = arrays.pop("offsets")
        return Digest(proteins, Spans(**arrays), offsets)
    digest = predict_digest(proteins, models, settings, predict_missed=missed)
    spans = {field.name: getattr(digest.spans, field.name) for field in fields(Spans)}
    _write(path, offsets=digest.offsets, **spans)
    return digest


@dataclass(frozen=True)
class CachedOutputs:
    """What `predict` gives for rows of `peptides`. Each is predicted when it is first wanted."""

    predict: Callable[[Model, Peptides, PredictSettings], NDArray]
    model: Model
    peptides: Peptides
    settings: PredictSettings

    def __call__(self, rows: NDArray[np.int64]) -> NDArray[np.float64]:
        stored = self._stored
        if len(new := np.setdiff1d(rows, stored.get("rows", []))) or not stored:
            outputs = self.predict(self.model, self.peptides.take(new), self.settings)
            outputs = np.concatenate([stored.get("outputs", outputs[:0]), outputs], dtype="f4")
            known = np.concatenate([stored.get("rows", new[:0]), new])
            order = np.argsort(known)
            stored.update(rows=known[order], outputs=outputs[order])
            _write(self._path, **stored)
        return stored["outputs"][np.searchsorted(stored["rows"], rows)].astype(np.float64)

    @cached_property
    def _path(self) -> Path:
        columns = (getattr(self.peptides, field.name) for field in fields(Peptides))
        return _cache_file(self.model, self.settings, self.predict.__name__, *columns)

    @cached_property
    def _stored(self) -> dict[str, NDArray]:
        return _read(self._path)


def _cache_file(model: Model, settings: PredictSettings, *inputs: object) -> Path:
    weights = (value.cpu().numpy() for value in model.network.state_dict().values())
    key = hashlib.sha256()
    for part in (VERSION, model.card, *weights, settings.device, settings.precision, *inputs):
        content = part.tobytes() if isinstance(part, np.ndarray) else repr(part).encode()
        key.update(f"{len(content)}:".encode())
        key.update(content)
    return cache_folder("predictions") / f"{key.hexdigest()[:32]}.npz"


def _read(path: Path) -> dict[str, NDArray]:
    try:
        with np.load(path, allow_pickle=False) as stored:
            arrays = dict(stored)
    except (OSError, ValueError, EOFError, zipfile.BadZipFile):
        return {}
    with suppress(OSError):
        path.touch()
    return arrays


def _write(path: Path, **arrays: NDArray) -> None:
    with suppress(OSError, InputError):
        with atomic_path(path) as scratch, scratch.open("wb") as handle:
            np.savez(handle, **arrays)  # type: ignore[arg-type]
        total = 0
        for kept in sorted(path.parent.glob("*.npz"), key=lambda file: -file.stat().st_mtime):
            total += kept.stat().st_size
            if total > _CACHE_BYTES and kept != path:
                kept.unlink()
