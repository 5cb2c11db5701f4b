"""The library of a search from a FASTA: what its runs can hold, listed likeliest first."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.conf.schema import Settings
from pepcast.data.chemistry.masses import mass_to_mz
from pepcast.data.chemistry.parse_peptides import parse_peptides
from pepcast.data.libraries.library import Library
from pepcast.models.store import Model, Models
from pepcast.predict.cached import PredictionCache
from pepcast.predict.library.shard import map_on_devices
from pepcast.predict.library.spectra import predict_library
from pepcast.predict.retention import RtCalibration
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError
from pepcast.runtime.progress import track
from pepcast.runtime.store import Entry, user_cache
from pepcast.search.dia.assays import log_priors
from pepcast.search.stats.rescore import sequence_folds
from pepcast.workflows.library.inputs import list_precursors

# The share of the precursors, and their least number, up to the end of each tier but the last.
_TIERS = ((0.04, 50_000), (0.25, 200_000))
_SHARD_PRECURSORS = 25_000

Ranges = Sequence[tuple[int, int]]


@dataclass(frozen=True)
class LibraryPredictor:
    """`models` has a fragment model, and one of times or of mobilities if the runs have them."""

    models: dict[str, Model]
    settings: Settings
    rt_calibration: RtCalibration | None = None
    cache: PredictionCache = field(default_factory=PredictionCache)

    def predict(self, precursors: pd.DataFrame, device: str) -> Library:
        settings = replace(self.settings, predict=replace(self.settings.predict, device=device))
        return predict_library(
            precursors,
            self.models.get("rt"),
            self.models["fragment"],
            settings,
            self.rt_calibration,
            self.models.get("mobility"),
            cache=self.cache,
        )


def predicted(
    tiers: Sequence[pd.DataFrame], predictors: Sequence[LibraryPredictor]
) -> Iterator[Library]:
    """Of several `predictors`, each takes the peptides of its own one of `sequence_folds`."""
    settings = predictors[0].settings

    def predict(shard: pd.DataFrame, device: str) -> Library:
        if len(predictors) == 1:
            return predictors[0].predict(shard, device)
        folds = sequence_folds(parse_peptides(shard["peptide"]), len(predictors), settings.seed)
        parts = [each.predict(shard[folds == fold], device) for fold, each in enumerate(predictors)]
        return Library.concat(parts)

    shards = [
        tier.iloc[start : start + _SHARD_PRECURSORS]
        for tier in tiers
        for start in range(0, len(tier), _SHARD_PRECURSORS)
    ]
    return iter(track(map_on_devices(predict, shards, settings), "Predicting", len(shards)))


def listed_in_tiers(
    fastas: list, models: Models, settings: Settings, ranges: Ranges, depends_on: str
) -> list[pd.DataFrame]:
    """The targets and decoys within the `ranges` of m/z, by way of the user's cache."""
    cache = user_cache()
    folder = cache.locate(
        "precursors", _TIERS, ranges, models.cleavage, models.precursor, depends_on
    )
    with suppress(OSError):
        if entry := Entry.find(folder):
            tiers = [entry.table(Path(name).stem) for name in sorted(entry.checksums)]
            ledger.replay(entry.reported)
            return tiers
    try:
        with ledger.recording() as reported:
            tiers = in_tiers(_within(ranges, fastas, models, settings))
    finally:
        ledger.replay(reported)

    def save(entry: Entry) -> None:
        ledger.replay(reported)
        for number, tier in enumerate(tiers):
            entry.add_table(str(number), tier)

    with suppress(OSError):
        cache.put(folder, save)
    return tiers


def in_tiers(precursors: pd.DataFrame) -> list[pd.DataFrame]:
    """Split by the priors alone. A decoy has its target's, and so its tier."""
    prior = log_priors(precursors).sum(axis=1)
    ranked, count = np.sort(prior)[::-1], len(prior)
    ends = [min(max(int(share * count), least), count) for share, least in _TIERS]
    tier = sum(prior < ranked[end - 1] for end in ends)
    return [precursors[tier == number].reset_index(drop=True) for number in np.unique(tier)]


def _within(ranges: Ranges, fastas: list, models: Models, settings: Settings) -> pd.DataFrame:
    wanted, low, high = settings.library, ranges[0][0], ranges[-1][1]
    if not any(start < wanted.max_mz and wanted.min_mz < stop for start, stop in ranges):
        raise InputError(
            f"The runs' windows ({low} to {high} m/z) lie outside library.min_mz to "
            "library.max_mz. Widen that range."
        )
    narrowed = replace(
        wanted,
        min_mz=max(float(low), wanted.min_mz),
        max_mz=min(float(high), wanted.max_mz),
    )
    table = list_precursors(fastas, models, replace(settings, library=narrowed))
    if len(ranges) == 1:
        return table
    parts = (
        table.iloc[at : at + _SHARD_PRECURSORS] for at in range(0, len(table), _SHARD_PRECURSORS)
    )
    inside = np.searchsorted(np.ravel(ranges), np.concatenate(list(map(_mz, parts)))) % 2 == 1
    # With none inside, it is the search that says so.
    return table[inside] if inside.any() else table


def _mz(precursors: pd.DataFrame) -> NDArray[np.float64]:
    masses = parse_peptides(precursors["peptide"]).masses()
    return mass_to_mz(masses, precursors["charge"].to_numpy())
