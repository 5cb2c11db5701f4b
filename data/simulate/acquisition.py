"""How a simulated instrument scans, and how imperfect it is."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

# The m/z bounds of each isolation window, in the order in which they are scanned.
Windows = tuple[tuple[float, float], ...]


@dataclass(frozen=True)
class Tims:
    """A trapped ion mobility cell. Each frame is one ramp through `mobility_range`, in 1/K0."""

    mobility_range: tuple[float, float] = (0.6, 1.6)
    # For each isolation window, its range of 1/K0 and its frame among the cycle's MS2 frames.
    window_ranges: tuple[tuple[float, float], ...] = ()
    window_frames: tuple[int, ...] = ()


@dataclass(frozen=True)
class Acquisition:
    """A cycle is an MS1 scan and one scan for each window, at each FAIMS voltage in turn."""

    minutes: float
    # None of them for an MS1-only run.
    windows: Windows = ()
    cycle_seconds: float = 2.0
    ms1: bool = True
    faims: tuple[float, ...] = ()
    # Without chromatography, everything arrives all the time.
    infusion: bool = False
    # The typical width of an elution peak at half its height.
    peak_seconds: float = 8.0
    ms1_range: tuple[float, float] = (350.0, 1500.0)
    ms2_range: tuple[float, float] = (150.0, 1800.0)
    collision_energy: float = 28.0
    tims: Tims | None = None

    @property
    def cycles(self) -> int:
        return max(round(self.minutes * 60 / self.cycle_seconds), 1)

    def cycle(self) -> pd.DataFrame:
        """List the scans of one cycle; `delay` is in minutes from its start."""
        survey = [(1, np.nan, np.nan)] if self.ms1 else []
        scans = [*survey, *((2, *window) for window in self.windows)]
        table = pd.DataFrame(
            [(*scan, float(voltage)) for voltage in self.faims or (0,) for scan in scans],
            columns=["ms_level", "window_low", "window_high", "faims"],
        ).astype({"window_low": float, "window_high": float})
        frame, ranges = np.arange(len(table)), np.full((len(table), 2), np.nan)
        if self.tims:
            frame, ranges = np.array(self.tims.window_frames), np.array(self.tims.window_ranges)
        if self.tims and self.ms1:
            frame = np.append(0, frame + 1)
            ranges = np.array([self.tims.mobility_range, *self.tims.window_ranges])
        return table.assign(
            delay=frame / (frame.max() + 1) * self.cycle_seconds / 60,
            mobility_low=ranges[:, 0],
            mobility_high=ranges[:, 1],
        )


@dataclass(frozen=True)
class Noise:
    """The defaults resemble an Orbitrap in fair condition."""

    # The SD for a strong peak; it grows to over twice that at the detection limit.
    mass_error_ppm: float = 1.5
    # The mean; it also varies by half of `mass_error_ppm` over m/z and over time.
    mass_offset_ppm: float = 3.0
    # The size of a run's smooth shift in time, as a share of its length.
    rt_drift: float = 0.01
    # Of a strong peak from scan to scan; counting noise is added for weak ones.
    intensity_cv: float = 0.1
    # Of a precursor from run to run.
    run_cv: float = 0.12
    # The mean number in a scan.
    noise_peaks: int = 100
    # In MS2 scans. MS1 scans fill up sooner, so their limit is ten times higher.
    detection_limit: float = 1000.0
    # Peaks closer than m/z ÷ resolution merge into one. MS1 scans have twice this.
    resolution: float = 30_000.0
    # The share by which a run's 1/K0 is too high; it also varies by half of this over the range.
    mobility_offset: float = 0.015


# With as many peaks in each scan as the frames of a timsTOF Pro have on a 200 ng digest.
TIMSTOF_NOISE = Noise(noise_peaks=6_000)


def diapasef(minutes: float, mz_range: tuple[float, float] = (400.0, 1201.0)) -> Acquisition:
    """The standard diaPASEF method, or those of its windows that lie within `mz_range`.

    Each of 16 frames has two windows of 26 m/z by 0.3 in 1/K0, which meet on a line that follows
    the 2+ and 3+ peptides. A cycle takes 1.8 s whatever the range. (0, 0) gives MS1 frames alone.
    """
    windows, ranges, frames = [], [], []
    for frame in range(16):
        boundary = round(0.89 + 0.0153 * frame, 4)
        upper = 800.0 + 25 * frame, (boundary, round(boundary + 0.3, 4))
        lower = 400.0 + 25 * frame, (max(round(boundary - 0.3, 4), 0.6), boundary)
        for low, mobilities in (upper, lower):
            if low >= mz_range[0] and low + 25 <= mz_range[1]:
                windows.append((low, low + 26))
                ranges.append(mobilities)
                frames.append(frame)
    numbers = np.unique(frames, return_inverse=True)[1].tolist()
    return Acquisition(
        minutes,
        tuple(windows),
        cycle_seconds=1.8,
        ms1_range=(350.0, 1700.0),
        ms2_range=(100.0, 1700.0),
        tims=Tims(window_ranges=tuple(ranges), window_frames=tuple(numbers)),
    )


def fixed_windows(low: float, high: float, width: float, overlap: float = 0.0) -> Windows:
    """Tile a range; neighbours share `overlap`. Half the width gives staggered windows."""
    starts = np.arange(low, high - overlap - 1e-9, width - overlap)
    return tuple((float(start), float(start + width)) for start in starts)


def variable_windows(mz: ArrayLike, count: int, overlap: float = 1.0) -> Windows:
    """Make windows that each hold as many of these precursors."""
    edges = np.quantile(np.asarray(mz, float), np.linspace(0, 1, count + 1)).round(1).tolist()
    return tuple((edges[i] - overlap / 2, edges[i + 1] + overlap / 2) for i in range(count))
