"""Mass traces: centroids linked from scan to scan, and split into single elution peaks."""

from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from pepcast.data import ragged
from pepcast.data.runs.spectra import Spectra

# A trace survives this many scans in a row without a centroid.
MAX_GAP = 1
MIN_PPM, MAX_PPM = 6.0, 25.0


class Traces(NamedTuple):
    """Elution peaks in ascending m/z.

    Trace `i` spans `length[i]` scans from scan `first[i]`; its smoothed heights in those scans
    begin at `heights[start[i]]`.
    """

    mz: NDArray[np.float64]
    first: NDArray[np.int64]
    length: NDArray[np.int64]
    start: NDArray[np.int64]
    heights: NDArray[np.float32]


def measure_tolerance(spectra: Spectra) -> float:
    """A tolerance in ppm, from how far the strongest centroids move from one scan to the next."""
    steps = [np.empty(0)]
    for scan in range(1, len(spectra), max(len(spectra) // 100, 1)):
        begin, middle, end = spectra.offsets[scan - 1 : scan + 2]
        strongest = begin + np.argsort(spectra.intensity[begin:middle])[-50:]
        mz, following = spectra.mz[strongest], np.r_[0, spectra.mz[middle:end], np.inf]
        above = np.searchsorted(following, mz)
        steps.append(np.minimum(mz - following[above - 1], following[above] - mz) / mz * 1e6)
    step = np.concatenate(steps)
    if not (linked := step < MAX_PPM).any():
        return MIN_PPM
    return float(np.clip(1.5 * np.quantile(step[linked], 0.95), MIN_PPM, MAX_PPM))


def find_traces(spectra: Spectra, ppm: float, valley_depth: float) -> Traces:
    """Find the elution peaks of two scans or more, in scans of one FAIMS voltage."""
    owner, first, length = link_centroids(
        spectra.mz, spectra.intensity, spectra.offsets, ppm * 1e-6
    )
    length[length < 2] = 0
    offsets = ragged.offsets_from_lengths(length)
    mz, measured = _lay_out(spectra.mz, spectra.intensity, spectra.offsets, owner, first, offsets)
    first, length = first[length > 0], length[length > 0]
    offsets = ragged.offsets_from_lengths(length)
    heights = _smooth(measured, offsets, _smoothing_reach(measured, offsets))
    start = np.flatnonzero(mark_peak_starts(heights, offsets, valley_depth))

    parent = np.searchsorted(offsets, start, side="right") - 1
    bounds = np.append(start, len(heights))
    weight = ragged.reduce_rows(np.add, measured.astype(np.float64), bounds)
    centre = ragged.reduce_rows(np.add, mz * measured, bounds) / np.maximum(weight, 1e-30)
    kept = np.flatnonzero((np.diff(bounds) >= 2) & (weight > 0))
    kept = kept[np.argsort(centre[kept], kind="stable")]
    first = first[parent] + start - offsets[parent]
    return Traces(centre[kept], first[kept], np.diff(bounds)[kept], start[kept], heights)


@njit(cache=True, nogil=True)
def link_centroids(
    mz: NDArray[np.float64],
    intensity: NDArray[np.float32],
    offsets: NDArray[np.int64],
    tolerance: float,
) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.int64]]:
    """Return each centroid's trace (-1 for none), and each trace's first scan and length.

    A centroid continues the open trace whose mean m/z is nearest, unless another centroid of
    its scan is nearer to that trace. Traces seen in the scan before come first.
    """
    owner = np.empty(mz.size, np.int64)
    first, last = np.empty(mz.size, np.int64), np.empty(mz.size, np.int64)
    centre, weight = np.empty(mz.size, np.float64), np.empty(mz.size, np.float64)
    claimant = np.empty(mz.size, np.int64)
    count = 0
    for scan in range(offsets.size - 1):
        begin, end = offsets[scan], offsets[scan + 1]
        for peak in range(begin, end):
            owner[peak] = -1
        for earlier in range(scan - 1, max(scan - 2 - MAX_GAP, -1), -1):
            low, stop = offsets[earlier], offsets[earlier + 1]
            for peak in range(begin, end):
                if owner[peak] >= 0 or not intensity[peak] > 0:
                    continue
                reach = mz[peak] * tolerance
                # A trace's last centroid may lie a whole tolerance from its mean.
                while low < stop and mz[low] < mz[peak] - 2 * reach:
                    low += 1
                nearest, distance, other = -1, reach, low
                while other < stop and mz[other] <= mz[peak] + 2 * reach:
                    trace = owner[other]
                    other += 1
                    if trace < 0 or last[trace] != earlier:
                        continue
                    if abs(centre[trace] - mz[peak]) <= distance:
                        nearest, distance = trace, abs(centre[trace] - mz[peak])
                if nearest < 0:
                    continue
                rival = claimant[nearest]
                if rival >= begin:
                    if abs(centre[nearest] - mz[rival]) <= distance:
                        continue
                    owner[rival] = -1
                owner[peak], claimant[nearest] = nearest, peak
            for peak in range(begin, end):
                if owner[peak] >= 0:
                    last[owner[peak]] = scan
        for peak in range(begin, end):
            trace = owner[peak]
            if trace >= 0:
                weight[trace] += intensity[peak]
                centre[trace] += (mz[peak] - centre[trace]) * intensity[peak] / weight[trace]
            elif intensity[peak] > 0:
                owner[peak], claimant[count] = count, peak
                first[count] = last[count] = scan
                centre[count], weight[count] = mz[peak], intensity[peak]
                count += 1
    for trace in range(count):
        last[trace] += 1 - first[trace]
    return owner, first[:count], last[:count]


@njit(cache=True, nogil=True)
def _lay_out(
    mz: NDArray[np.float64],
    intensity: NDArray[np.float32],
    scan_offsets: NDArray[np.int64],
    owner: NDArray[np.int64],
    first: NDArray[np.int64],
    offsets: NDArray[np.int64],
) -> tuple[NDArray[np.float64], NDArray[np.float32]]:
    """Lay the centroids out trace after trace, with height 0 in a gap."""
    trace_mz, heights = np.zeros(offsets[-1], np.float64), np.zeros(offsets[-1], np.float32)
    for scan in range(scan_offsets.size - 1):
        for peak in range(scan_offsets[scan], scan_offsets[scan + 1]):
            trace = owner[peak]
            if trace >= 0 and offsets[trace + 1] > offsets[trace]:
                place = offsets[trace] + scan - first[trace]
                trace_mz[place], heights[place] = mz[peak], intensity[peak]
    return trace_mz, heights


def _smoothing_reach(heights: NDArray[np.float32], offsets: NDArray[np.int64]) -> float:
    """Half the width of the tallest traces, in scans: smoothing follows the scan rate."""
    if len(heights) == 0:
        return 1.0
    top = np.maximum.reduceat(heights, offsets[:-1])
    width = np.add.reduceat(heights, offsets[:-1]) / top
    return max(1.0, 0.5 * float(np.median(width[top >= np.quantile(top, 0.95)])))


@njit(cache=True, nogil=True)
def _smooth(
    heights: NDArray[np.float32], offsets: NDArray[np.int64], reach: float
) -> NDArray[np.float32]:
    """Average each trace under a triangle of half-width `reach`, and fill its gaps."""
    smooth = np.empty(heights.size, np.float32)
    span = max(int(reach), MAX_GAP)
    for trace in range(offsets.size - 1):
        begin, end = offsets[trace], offsets[trace + 1]
        for place in range(begin, end):
            total = norm = 0.0
            for other in range(max(begin, place - span), min(end, place + span + 1)):
                if heights[other] > 0:
                    weight = max(reach - abs(other - place), 1e-3)
                    total += weight * heights[other]
                    norm += weight
            smooth[place] = total / norm
    return smooth


@njit(cache=True, nogil=True)
def mark_peak_starts(
    heights: NDArray[np.float32], offsets: NDArray[np.int64], depth: float
) -> NDArray[np.bool_]:
    """Mark where each trace begins, and each valley with `depth` times its height on both sides."""
    starts = np.zeros(heights.size, np.bool_)
    for trace in range(offsets.size - 1):
        top = valley = offsets[trace]
        starts[top] = True
        for place in range(top + 1, offsets[trace + 1]):
            if heights[place] < heights[valley]:
                valley = place
            elif min(heights[top], heights[place]) >= depth * heights[valley]:
                starts[valley] = True
                top = valley = place
            elif heights[place] > heights[top]:
                top = valley = place
    return starts
