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


@dataclass(frozen=True)
class DiaRun:
    """Like `Spectra`, in less memory: single precision holds an m/z to 0.06 ppm.

    `mz` is changed in place by mass correction.
    """

    source: str
    scans: pd.DataFrame
    mz: NDArray[np.float32]
    intensity: NDArray[np.float32]
    offsets: NDArray[np.int64]

    @classmethod
    def from_blocks(cls, source: str, blocks: Iterable[Spectra]) -> "DiaRun":
        mz, intensity = bytearray(), bytearray()
        tables, lengths = [], []
        for block in blocks:
            mz += block.mz.astype(np.float32).data
            intensity += np.ascontiguousarray(block.intensity, np.float32).data
            tables.append(block.scans)
            lengths.append(np.diff(block.offsets))
        if not any((table["ms_level"] == 2).any() for table in tables):
            raise InputError(f"{source}: no MS2 scans. For an MS1-only run, use `search ms1`.")
        run = cls(
            source,
            pd.concat(tables, ignore_index=True),
            np.frombuffer(mz, np.float32),
            np.frombuffer(intensity, np.float32),
            ragged.offsets_from_lengths(np.concatenate(lengths)),
        )
        run._check_windows()
        return run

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
    def floors(self) -> NDArray[np.float32]:
        """The weakest peak of each scan, which stands for its detection limit."""
        return ragged.reduce_rows(np.minimum, self.intensity, self.offsets)

    def in_time_order(self, scans: NDArray[np.int64]) -> NDArray[np.int64]:
        return scans[np.argsort(self.times[scans], kind="stable")]

    @cached_property
    def surveys_around(self) -> NDArray[np.int64]:
        """The MS1 scans (before, after) of each scan, at its FAIMS voltage; -1 for none.

        A last column, of -1, answers for a scan of -1.
        """
        around = np.full((2, len(self.scans) + 1), -1)
        for voltage in np.unique(self.voltages):
            scans = np.flatnonzero(self.voltages == voltage)
            surveys = self.in_time_order(scans[self.levels[scans] == 1])
            after = np.searchsorted(self.times[surveys], self.times[scans], side="right")
            around[:, scans] = np.append(surveys, -1)[[after - 1, after]]
        return around

    def _check_windows(self) -> None:
        tandem = self.scans[self.levels == 2]
        blind = tandem[~(tandem["window_high"] > tandem["window_low"])]
        if len(blind) == len(tandem):
            raise InputError(
                f"{self.source}: its MS2 scans have no isolation windows. "
                "Check that this is a DIA run, and convert it to mzML again with msconvert."
            )
        ledger.skip(self.source, "MS2 scan with no isolation window", blind["id"])
