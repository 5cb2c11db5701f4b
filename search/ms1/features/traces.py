"""Mass traces: centroids linked from scan to scan, and split into single elution peaks."""

from functools import partial
from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from pepcast.data import ragged
from pepcast.data.runs.spectra import Spectra

# A trace survives this many scans in a row without a centroid.
MAX_GAP = 1
MIN_PPM, MAX_PPM = 6.0, 25.0
# On a timsTOF, a peak of three ions scatters by a third of these, in m/z and in 1/K0.
TIMSTOF_PPM, MOBILITY_TOLERANCE = 20.0, 0.015


class Traces(NamedTuple):
    """Elution peaks in ascending m/z.

    Trace `i` spans `length[i]` scans from scan `first[i]`; its smoothed heights in those scans
    begin at `heights[start[i]]`. `mobility` is 0 in a run that has none.
    """

    mz: NDArray[np.float64]
    first: NDArray[np.int64]
    length: NDArray[np.int64]
    start: NDArray[np.int64]
    heights: NDArray[np.float32]
    mobility: NDArray[np.float64]


def measure_tolerance(spectra: Spectra) -> float:
    """A tolerance in ppm, from how far the strongest centroids move from one scan to the next."""
    # Where ions are counted one by one, the strongest peaks say little of the others.
    if spectra.mobility is not None:
        return TIMSTOF_PPM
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
    mobility = np.empty(0, np.float32) if spectra.mobility is None else spectra.mobility
    owner, first, length = link_centroids(
        spectra.mz, spectra.intensity, mobility, spectra.offsets, ppm * 1e-6
    )
    length[length < 2] = 0
    offsets = ragged.offsets_from_lengths(length)
    lay_out = partial(_lay_out, spectra.offsets, owner, first, offsets)
    measured = lay_out(spectra.intensity)
    first, length = first[length > 0], length[length > 0]
    offsets = ragged.offsets_from_lengths(length)
    heights = _smooth(measured, offsets, _smoothing_radius(measured, offsets))
    start = np.flatnonzero(mark_peak_starts(heights, offsets, valley_depth))

    parent = np.searchsorted(offsets, start, side="right") - 1
    bounds = np.append(start, len(heights))
    weight = ragged.reduce_rows(np.add, measured.astype(np.float64), bounds)

    def mean(values: NDArray) -> NDArray[np.float64]:
        weighted = lay_out(values.astype(np.float64, copy=False)) * measured
        return ragged.reduce_rows(np.add, weighted, bounds) / np.maximum(weight, 1e-30)

    centre, drift = mean(spectra.mz), mean(mobility) if len(mobility) else np.zeros(len(start))
    kept = np.flatnonzero((np.diff(bounds) >= 2) & (weight > 0))
    kept = kept[np.argsort(centre[kept], kind="stable")]
    first = first[parent] + start - offsets[parent]
    return Traces(
        centre[kept], first[kept], np.diff(bounds)[kept], start[kept], heights, drift[kept]
    )


@njit(cache=True, nogil=True)
def link_centroids(
    mz: NDArray[np.float64],
    intensity: NDArray[np.float32],
    mobility: NDArray[np.float32],
    offsets: NDArray[np.int64],
    tolerance: float,
) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.int64]]:
    """Return each centroid's trace (-1 for none), and each trace's first scan and length.

    A centroid continues the open trace whose mean m/z is nearest, unless another centroid of
    its scan is nearer to that trace. Traces seen in the scan before come first. Unless
    `mobility` is empty, it is a second axis of that distance.
    """
    owner = np.empty(mz.size, np.int64)
    first, last = np.empty(mz.size, np.int64), np.empty(mz.size, np.int64)
    centre, weight = np.empty(mz.size, np.float64), np.empty(mz.size, np.float64)
    closest, closest_distance = np.empty(mz.size, np.int64), np.empty(mz.size, np.float64)
    mean_mobility = np.empty(mobility.size, np.float64)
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
                margin = mz[peak] * tolerance
                # A trace's last centroid may lie a whole tolerance from its mean.
                while low < stop and mz[low] < mz[peak] - 2 * margin:
                    low += 1
                nearest, distance, other = -1, margin, low
                while other < stop and mz[other] <= mz[peak] + 2 * margin:
                    trace = owner[other]
                    other += 1
                    if trace < 0 or last[trace] != earlier:
                        continue
                    apart = abs(centre[trace] - mz[peak])
                    if mobility.size:
                        drift = (mean_mobility[trace] - mobility[peak]) / MOBILITY_TOLERANCE
                        apart = np.sqrt(apart**2 + (drift * margin) ** 2)
                    if apart <= distance:
                        nearest, distance = trace, apart
                if nearest < 0:
                    continue
                rival = closest[nearest]
                if rival >= begin:
                    if closest_distance[nearest] <= distance:
                        continue
                    owner[rival] = -1
                owner[peak], closest[nearest] = nearest, peak
                closest_distance[nearest] = distance
            for peak in range(begin, end):
                if owner[peak] >= 0:
                    last[owner[peak]] = scan
        for peak in range(begin, end):
            trace = owner[peak]
            if trace >= 0:
                weight[trace] += intensity[peak]
                centre[trace] += (mz[peak] - centre[trace]) * intensity[peak] / weight[trace]
                if mobility.size:
                    share = intensity[peak] / weight[trace]
                    mean_mobility[trace] += (mobility[peak] - mean_mobility[trace]) * share
            elif intensity[peak] > 0:
                owner[peak], closest[count] = count, peak
                first[count] = last[count] = scan
                centre[count], weight[count] = mz[peak], intensity[peak]
                if mobility.size:
                    mean_mobility[count] = mobility[peak]
                count += 1
    for trace in range(count):
        last[trace] += 1 - first[trace]
    return owner, first[:count], last[:count]


@njit(cache=True, nogil=True)
def _lay_out(
    scan_offsets: NDArray[np.int64],
    owner: NDArray[np.int64],
    first: NDArray[np.int64],
    offsets: NDArray[np.int64],
    values: NDArray,
) -> NDArray:
    """Lay a value of each centroid out trace after trace, with 0 in a gap."""
    laid = np.zeros(offsets[-1], values.dtype)
    for scan in range(scan_offsets.size - 1):
        for peak in range(scan_offsets[scan], scan_offsets[scan + 1]):
            trace = owner[peak]
            if trace >= 0 and offsets[trace + 1] > offsets[trace]:
                laid[offsets[trace] + scan - first[trace]] = values[peak]
    return laid


def _smoothing_radius(heights: NDArray[np.float32], offsets: NDArray[np.int64]) -> float:
    """Half the width of the tallest traces, in scans: smoothing follows the scan rate."""
    if len(heights) == 0:
        return 1.0
    top = np.maximum.reduceat(heights, offsets[:-1])
    width = np.add.reduceat(heights, offsets[:-1]) / top
    return max(1.0, 0.5 * float(np.median(width[top >= np.quantile(top, 0.95)])))


@njit(cache=True, nogil=True)
def _smooth(
    heights: NDArray[np.float32], offsets: NDArray[np.int64], radius: float
) -> NDArray[np.float32]:
    """Average each trace under a triangle of half-width `radius`, and fill its gaps."""
    smooth = np.empty(heights.size, np.float32)
    span = max(int(radius), MAX_GAP)
    for trace in range(offsets.size - 1):
        begin, end = offsets[trace], offsets[trace + 1]
        for point in range(begin, end):
            total = norm = 0.0
            for other in range(max(begin, point - span), min(end, point + span + 1)):
                if heights[other] > 0:
                    weight = max(radius - abs(other - point), 1e-3)
                    total += weight * heights[other]
                    norm += weight
            smooth[point] = total / norm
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
        for point in range(top + 1, offsets[trace + 1]):
            if heights[point] < heights[valley]:
                valley = point
            elif min(heights[top], heights[point]) >= depth * heights[valley]:
                starts[valley] = True
                top = valley = point
            elif heights[point] > heights[top]:
                top = valley = point
    return starts
