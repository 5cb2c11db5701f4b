"""A calibrated run, of which one window's peaks are held at a time."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.search.dia.run.calibration import RunCalibration, around_mobility
from pepcast.search.dia.run.mass_correction import MassCorrection
from pepcast.search.dia.run.scans import DiaRun
from pepcast.search.dia.run.windows import Window, map_windows
from pepcast.search.dia.scoring.pool import (
    MZ,
    Chromatograms,
    Floats,
    Pool,
    extract_traces,
    make_pool,
)
from pepcast.search.dia.scoring.rarity import Rarity

Result = TypeVar("Result")

# MS1 peaks are read this far beyond a window, for the isotopes of a singly charged precursor.
_ISOTOPE_MARGIN = 2.2
# Several hundred for each m/z that is worth telling from a rare one.
_PEAKS_FOR_RARITY = 2_000_000
# Windows are kept for the search's later steps up to this many peaks, of 16 bytes each.
_MOST_PEAKS_HELD = 16_000_000
_HITS_AT_ONCE = 4_000
# The extent in 1/K0 of a window that does not state it.
_USUAL_MOBILITY_EXTENT = 0.3


class Positions(NamedTuple):
    """Where candidates are in a window: at which of its scans, and at which 1/K0 or NaN."""

    apex: NDArray[np.int64]
    mobility: NDArray[np.floating]

    def take(self, rows: NDArray) -> "Positions":
        return Positions(self.apex[rows], self.mobility[rows])


@dataclass(frozen=True)
class WindowedRun:
    """A table of hits says where each is by `window`, `apex` and `ion_mobility`."""

    run: DiaRun
    windows: list[Window]
    calibration: RunCalibration
    _held: dict[int, "WindowPeaks"] = field(default_factory=dict, init=False)

    def load(self, number: int) -> "WindowPeaks":
        if number in self._held:
            return self._held[number]
        peaks = WindowPeaks(self.run, self.windows[number], self.calibration, self._rarity)
        if self._peaks_up_to[number] <= _MOST_PEAKS_HELD:
            self._held[number] = peaks
        return peaks

    def scans_of(self, hits: pd.DataFrame, shift: int = 0) -> NDArray[np.int64]:
        """The run's scan at each apex, or `shift` scans of its window on, as far as they go."""
        lengths = np.array([len(window.scans) for window in self.windows])
        number = hits["window"].to_numpy(np.int64)
        points = (hits["apex"].to_numpy(np.int64) + shift).clip(0, lengths[number] - 1)
        scans = np.concatenate([window.scans for window in self.windows])
        return scans[(lengths.cumsum() - lengths)[number] + points]

    def map_hits(
        self,
        work: Callable[["WindowPeaks", NDArray[np.int64], Positions], Result],
        hits: pd.DataFrame,
    ) -> tuple[list[Result], NDArray[np.int64]]:
        """Call `work` with a window, the numbers of a block of its hits, and where they are.

        Also returns the order that takes the blocks, end to end, to that of `hits`. With no hits
        there is one empty block.
        """
        where = Positions(hits["apex"].to_numpy(np.int64), hits["ion_mobility"].to_numpy())
        groups = list(hits.groupby("window").indices.items()) or [(0, np.empty(0, np.int64))]

        def in_window(group: tuple[int, NDArray[np.int64]]) -> list[Result]:
            peaks, numbers = self.load(group[0]), group[1]
            blocks = np.array_split(numbers, len(numbers) // _HITS_AT_ONCE + 1)
            return [work(peaks, block, where.take(block)) for block in blocks]

        results = [block for blocks in map_windows(in_window, groups) for block in blocks]
        return results, np.argsort(np.concatenate([numbers for _, numbers in groups]))

    @cached_property
    def _peaks_up_to(self) -> NDArray[np.int64]:
        return np.cumsum([self.run.peak_counts[window.scans].sum() for window in self.windows])

    @cached_property
    def _rarity(self) -> Rarity:
        run, correction = self.run, self.calibration.fragments
        scans = np.unique(np.concatenate([window.scans for window in self.windows]))
        scans = np.random.default_rng(0).permutation(scans)
        scans = scans[: np.searchsorted(run.peak_counts[scans].cumsum(), _PEAKS_FOR_RARITY) + 1]
        peaks, offsets = run.read(scans)
        correction.apply(peaks, offsets, run.times[scans])
        return Rarity(peaks[:, MZ], correction.tolerance)


def fragment_pool(run: DiaRun, scans: NDArray[np.int64], correction: MassCorrection) -> Pool:
    peaks, offsets = run.read(scans)
    correction.apply(peaks, offsets, run.times[scans])
    return make_pool(peaks, offsets, correction.tolerance)


class WindowPeaks:
    """Traces have `half_width` points to either side of each apex."""

    def __init__(
        self, run: DiaRun, window: Window, calibration: RunCalibration, rarity: Rarity
    ) -> None:
        self.run, self.window, self.calibration, self._rarity = run, window, calibration, rarity
        self.times = self.run.times[window.scans]
        # A scan with no peaks has the usual detection limit.
        floors = self.run.floors[window.scans]
        self.floors = np.where(floors > 0, floors, run.usual_floor)
        self.pool = fragment_pool(run, window.scans, calibration.fragments)

    def points(self, at: Positions, half_width: int) -> tuple[NDArray[np.int64], NDArray[np.bool_]]:
        """The window's scan nearest to each point, and whether the point lies within the run."""
        points = at.apex[:, None] + np.arange(-half_width, half_width + 1)
        nearest = points.clip(0, len(self.times) - 1)
        return nearest, nearest == points

    def fragments(self, mz: NDArray, at: Positions, half_width: int) -> Chromatograms:
        ranges = around_mobility(at.mobility)
        return extract_traces(self.pool, mz, at.apex - half_width, 2 * half_width + 1, ranges)

    def in_scan_range(self, mz: NDArray) -> NDArray[np.bool_]:
        """Mark the m/z values between the window's lowest peak and its highest."""
        low, high = self.pool.peaks[[0, -1], MZ] if len(self.pool.peaks) else (1, 0)
        return (mz >= low) & (mz <= high)

    def errors_at_apex(self, mz: NDArray, at: Positions) -> Floats:
        """In ppm; NaN for a fragment that has no peak there."""
        traces = self.fragments(mz, at, 0)
        return np.where(traces.intensity > 0, traces.ppm, np.nan)[:, :, 0]

    def precursors(self, mz: NDArray, at: Positions, half_width: int) -> Chromatograms:
        """MS1 signal at the moments of the window's scans, from the two MS1 scans around each."""
        pool, before, after_share = self._surveys
        points, inside = self.points(at, half_width)
        before, after_share = before[points], after_share[points]
        first = before[:, 0]
        count = int((before[:, -1] - first).max(initial=0)) + 2
        traces = extract_traces(pool, mz, first, count, around_mobility(at.mobility))
        columns = (before - first[:, None])[:, None, :]
        early, late = (
            Chromatograms(*(np.take_along_axis(table, columns + side, axis=2) for table in traces))
            for side in (0, 1)
        )
        # Where only one of the two scans has the ion, it speaks alone.
        both = (early.intensity > 0) & (late.intensity > 0)
        share = np.where(both, after_share[:, None, :], late.intensity > 0)
        return Chromatograms(
            *((a + share * (b - a)) * inside[:, None] for a, b in zip(early, late, strict=True))
        )

    def rarity(self, mz: Floats, at: Positions) -> Floats:
        """Of a match at each apex, given how crowded its scan is."""
        peaks = self.run.peak_counts[self.window.scans[at.apex]]
        return self._rarity(mz, peaks * self._share_in(around_mobility(at.mobility)))

    def mean_rarity(self, mz: Floats, ranges: NDArray) -> Floats:
        """Of a match in any of the window's scans, within each row's range of mobility."""
        peaks = self.run.peak_counts[self.window.scans].mean()
        return self._rarity(mz, peaks * self._share_in(ranges))

    def _share_in(self, ranges: NDArray) -> NDArray[np.float64]:
        """About what share of a scan's peaks lies within each range of mobility."""
        low, high = self.window.mobility
        extent = high - low if np.isfinite(high - low) else _USUAL_MOBILITY_EXTENT
        return np.fmin((ranges[:, 1] - ranges[:, 0]) / extent, 1.0)

    @cached_property
    def _surveys(self) -> tuple[Pool, NDArray[np.int64], Floats]:
        """The MS1 pool, its scan before each of the window's, and how near the next one is."""
        window, correction = self.window, self.calibration.precursors
        scans = self.run.surveys_at(window.faims)
        times = self.run.times[scans]
        low, high = window.low - _ISOTOPE_MARGIN, window.high + _ISOTOPE_MARGIN
        peaks, offsets = self.run.read_surveys(scans, low, high)
        correction.apply(peaks, offsets, times)
        before = np.searchsorted(times, self.times, side="right") - 1
        between = np.interp(self.times, times, np.arange(len(times))) if len(times) else before
        after_share = np.nan_to_num(between - before).clip(0, 1).astype(np.float32)
        return make_pool(peaks, offsets, correction.tolerance), before, after_share
