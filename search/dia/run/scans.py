"""A DIA run, as the search holds it."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.data import ragged
from pepcast.data.runs.spectra import Spectra
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError
from pepcast.search.dia.run.peak_store import PeakStore

# Each MS1 scan is indexed at these m/z, so that a window reads only its own stretch of it.
_SURVEY_INDEX = np.append(np.arange(0.0, 2400.0, 4.0), np.inf)


@dataclass(frozen=True, kw_only=True)
class DiaRun:
    """The table of scans, as in `Spectra`. Their peaks are read a window at a time."""

    source: str
    scans: pd.DataFrame
    offsets: NDArray[np.int64]
    # The weakest peak of each scan, which stands for its detection limit, and the sum of all.
    floors: NDArray[np.float32]
    signal: NDArray[np.float32]
    store: PeakStore
    # For each MS1 scan, how many of its peaks lie below each m/z of the index.
    survey_index: dict[int, NDArray[np.int32]]

    @classmethod
    def from_blocks(cls, source: str, blocks: Iterable[Spectra]) -> "DiaRun":
        store, survey_index, count = None, {}, 0
        tables, lengths, floors, signal = [], [], [], []
        for block in filter(len, blocks):
            columns: list[NDArray] = [block.mz, block.intensity]
            if block.mobility is not None:
                columns.append(block.mobility)
            store = store or PeakStore(len(columns))
            if store.columns != len(columns):
                raise InputError(
                    f"{source}: only some of its scans have ion mobility. Convert it again."
                )
            store.append(np.stack(columns, axis=1, dtype=np.float32))
            for scan in np.flatnonzero(block.scans["ms_level"] == 1).tolist():
                mz = block.mz[block.offsets[scan] : block.offsets[scan + 1]]
                survey_index[count + scan] = np.searchsorted(mz, _SURVEY_INDEX).astype(np.int32)
            count += len(block)
            tables.append(block.scans)
            lengths.append(np.diff(block.offsets))
            floors.append(ragged.reduce_rows(np.minimum, block.intensity, block.offsets))
            signal.append(ragged.reduce_rows(np.add, block.intensity, block.offsets))
        if store is None or not any((table["ms_level"] == 2).any() for table in tables):
            raise InputError(f"{source}: no MS2 scans. For an MS1-only run, use `search ms1`.")
        run = cls(
            source=source,
            scans=pd.concat(tables, ignore_index=True),
            offsets=ragged.offsets_from_lengths(np.concatenate(lengths)),
            floors=np.concatenate(floors),
            signal=np.concatenate(signal),
            store=store,
            survey_index=survey_index,
        )
        run._check_windows()
        return run

    def read(self, scans: NDArray[np.int64]) -> tuple[NDArray[np.float32], NDArray[np.int64]]:
        """A row of m/z, intensity and any mobility for each peak, and the offset of each scan."""
        return self.store.read(self.offsets[scans], self.offsets[scans + 1])

    def read_surveys(
        self, scans: NDArray[np.int64], low: float, high: float
    ) -> tuple[NDArray[np.float32], NDArray[np.int64]]:
        """Like `read` for MS1 scans, with the peaks from `low` to `high` and few others."""
        edges = (np.searchsorted(_SURVEY_INDEX, [low, high]) - [1, 0]).clip(0)
        spans = np.array([self.survey_index[scan][edges] for scan in scans.tolist()], np.int64)
        return self.store.read(*(self.offsets[scans] + spans.reshape(-1, 2).T))

    @property
    def has_mobility(self) -> bool:
        return self.store.columns == 3

    @cached_property
    def usual_floor(self) -> np.float32:
        """The detection limit of MS2 scans: a unit of intensity that no file format changes."""
        floors = self.floors[(self.levels == 2) & (self.floors > 0)]
        return np.float32(np.median(floors) if len(floors) else 1)

    @cached_property
    def peak_counts(self) -> NDArray[np.int64]:
        return np.diff(self.offsets)

    @cached_property
    def times(self) -> NDArray[np.float64]:
        return self.scans["rt"].to_numpy(np.float64)

    @cached_property
    def voltages(self) -> NDArray[np.float64]:
        return self.scans["faims"].to_numpy(np.float64)

    @cached_property
    def levels(self) -> NDArray[np.int64]:
        return self.scans["ms_level"].to_numpy(np.int64)

    @cached_property
    def is_repeat(self) -> NDArray[np.bool_]:
        """A multiplexed scan has a row for each of its windows. Marks all but the first."""
        return self.scans[["id", "rt"]].assign(signal=self.signal).duplicated().to_numpy()

    def isolated_with(self, scans: NDArray[np.int64]) -> NDArray[np.float64]:
        """The lows and the highs of all windows of each scan: a column for each, or NaN."""
        spectrum = np.cumsum(~self.is_repeat) - 1
        place = np.arange(len(spectrum)) - np.flatnonzero(~self.is_repeat)[spectrum]
        edges = np.full((2, spectrum[-1] + 1, place.max() + 1), np.nan)
        edges[:, spectrum, place] = self.scans[["window_low", "window_high"]].to_numpy().T
        return edges[:, spectrum[scans]]

    def in_time_order(self, scans: NDArray[np.int64]) -> NDArray[np.int64]:
        return scans[np.argsort(self.times[scans], kind="stable")]

    def surveys_at(self, faims: float) -> NDArray[np.int64]:
        """The MS1 scans at one FAIMS voltage, in order of time."""
        return self.in_time_order(np.flatnonzero((self.levels == 1) & (self.voltages == faims)))

    def _check_windows(self) -> None:
        tandem = self.scans[self.levels == 2]
        blind = tandem[~(tandem["window_high"] > tandem["window_low"])]
        if len(blind) == len(tandem):
            raise InputError(
                f"{self.source}: its MS2 scans have no isolation windows. "
                "Check that this is a DIA run, and convert it to mzML again with msconvert."
            )
        ledger.skip(self.source, "MS2 scan with no isolation window", blind["id"])
