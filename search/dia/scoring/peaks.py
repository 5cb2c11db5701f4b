"""Look up single peaks in single scans."""

from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import ArrayLike, NDArray

from pepcast.search.dia.run.scans import DiaRun


class Traces(NamedTuple):
    """Both have the shape (precursors, ions, scans), and hold 0 where there is no peak."""

    intensity: NDArray[np.float32]
    ppm: NDArray[np.float32]


def extract_traces(run: DiaRun, scans: ArrayLike, mz: ArrayLike, ppm: float) -> Traces:
    """Find the peak nearest to each of a row's `mz`, in each of that row's `scans`.

    A scan of -1 and an m/z of 0 find nothing.
    """
    scans, mz = np.array(scans, np.int64, order="C"), np.array(mz, np.float32, order="C")
    traces = Traces(*np.zeros((2, *mz.shape, scans.shape[1]), np.float32))
    _extract(run.mz, run.intensity, run.offsets, scans, mz, ppm * 1e-6, *traces)
    return traces


def compete(
    run: DiaRun, scans: ArrayLike, mz: ArrayLike, ppm: float, claimed: NDArray[np.bool_]
) -> NDArray[np.bool_]:
    """Let rows, best first, claim their peaks in their `scans`; mark those that keep their own.

    A row loses if half of its peaks in its middle scan are taken. `claimed` has an entry for each
    peak of the run, and is updated.
    """
    scans, mz = np.array(scans, np.int64, order="C"), np.array(mz, np.float32, order="C")
    wins = np.zeros(len(mz), np.bool_)
    _compete(run.mz, run.offsets, scans, mz, ppm * 1e-6, claimed, wins)
    return wins


@njit(cache=True, nogil=True)
def first_at_least(ascending: NDArray, start: int, stop: int, value: float) -> int:
    size = stop - start
    while size > 1:
        half = size >> 1
        # Arithmetic, not a branch, which would be mispredicted half of the time.
        start += half * (ascending[start + half - 1] < value)
        size -= half
    return start + (size == 1 and ascending[start] < value)


@njit(cache=True, nogil=True)
def _nearest(peaks: NDArray, start: int, stop: int, mz: float, tolerance: float) -> int:
    above = first_at_least(peaks, start, stop, mz)
    best, limit = -1, mz * tolerance
    if above < stop and peaks[above] - mz <= limit:
        best, limit = above, peaks[above] - mz
    if above > start and mz - peaks[above - 1] <= limit:
        best = above - 1
    return best


@njit(cache=True, nogil=True)
def _extract(
    peaks: NDArray,
    heights: NDArray,
    offsets: NDArray,
    scans: NDArray,
    mz: NDArray,
    tolerance: float,
    intensity: NDArray,
    ppm: NDArray,
) -> None:
    for row in range(scans.shape[0]):
        for point in range(scans.shape[1]):
            scan = scans[row, point]
            if scan < 0:
                continue
            for ion in range(mz.shape[1]):
                wanted = np.float64(mz[row, ion])
                peak = _nearest(peaks, offsets[scan], offsets[scan + 1], wanted, tolerance)
                if peak >= 0:
                    intensity[row, ion, point] = heights[peak]
                    ppm[row, ion, point] = (peaks[peak] - wanted) / wanted * 1e6


@njit(cache=True, nogil=True)
def _compete(
    peaks: NDArray,
    offsets: NDArray,
    scans: NDArray,
    mz: NDArray,
    tolerance: float,
    claimed: NDArray,
    wins: NDArray,
) -> None:
    for row in range(scans.shape[0]):
        apex = scans[row, scans.shape[1] // 2]
        found = taken = 0
        for ion in range(mz.shape[1]):
            wanted = np.float64(mz[row, ion])
            peak = _nearest(peaks, offsets[apex], offsets[apex + 1], wanted, tolerance)
            if peak >= 0:
                found += 1
                taken += claimed[peak]
        wins[row] = 2 * taken < found
        for point in range(scans.shape[1] * wins[row]):
            scan = scans[row, point]
            for ion in range(mz.shape[1] * (scan >= 0)):
                wanted = np.float64(mz[row, ion])
                peak = _nearest(peaks, offsets[scan], offsets[scan + 1], wanted, tolerance)
                if peak >= 0:
                    claimed[peak] = True
