"""CsoDIAq's pool: the scans of a window become one spectrum, so an ion is looked up only once.

The peaks are sorted into narrow bins of m/z, and by scan within a bin. The signal of an ion over a
stretch of time is then a few short runs of neighbours.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float32]

# The columns of a peak. A run without ion mobility stores the first two.
MZ, INTENSITY, MOBILITY, SCAN = range(4)
# The columns of what `gather` finds in a scan.
HEIGHT, ERROR, DRIFT = range(3)
_MANTISSA_BITS = 23
_BINS_FOR_A_PEAK = 2
# Candidates for a mobility: more than the fragments of a few scans have at any real density.
_MOST_VOTES = 512


class Pool(NamedTuple):
    peaks: Floats
    # Bin i holds peaks[bins[i]:bins[i + 1]].
    bins: NDArray[np.int64]
    # The bits of a float32 grow like its logarithm, so a bin is an m/z's bits less the last few.
    dropped_bits: int
    first_bin: int
    scans: int
    ppm: float
    has_mobility: bool


class Chromatograms(NamedTuple):
    """All have the shape (precursors, ions, points), and hold 0 where there is no peak."""

    intensity: Floats
    ppm: Floats
    mobility: Floats


def make_pool(peaks: Floats, offsets: NDArray[np.int64], ppm: float) -> Pool:
    """Pool the scans `peaks[offsets[i]:offsets[i + 1]]`, for look-ups within `ppm`."""
    # A bin is about as wide as a look-up, which so reads two or three.
    dropped_bits = _MANTISSA_BITS + round(math.log2(2e-6 * ppm))
    keys = np.maximum(peaks[:, MZ], np.float32(1)).view(np.int32)
    if len(keys):
        # Wider where peaks are few, or the bins of one scan would take a hundred times its memory.
        sparse = math.log2(1 + int(np.ptp(keys)) / (_BINS_FOR_A_PEAK * len(keys)))
        dropped_bits = max(dropped_bits, math.ceil(sparse))
    keys >>= dropped_bits
    first, last = (int(keys.min()), int(keys.max())) if len(keys) else (0, 0)
    keys -= first
    pooled, bins = np.empty((len(peaks), 4), np.float32), np.zeros(last - first + 3, np.int64)
    _sort_into_bins(peaks, offsets, keys, pooled, bins)
    has_mobility = peaks.shape[1] > MOBILITY
    return Pool(pooled, bins[:-1], dropped_bits, first, len(offsets) - 1, float(ppm), has_mobility)


def extract_traces(
    pool: Pool, mz: ArrayLike, first: ArrayLike, points: int, ranges: Floats | None = None
) -> Chromatograms:
    """Follow each of a row's `mz` through `points` scans, from that row's `first`.

    A point is the nearest peak or, with ion mobility, the sum of those within the row's range of
    1/K0. An m/z of 0 and a scan outside the pool find nothing.
    """
    mz = kernel_array(mz, np.float32)
    traces = Chromatograms(*np.zeros((3, *mz.shape, points), np.float32))
    ranges, first = mobility_ranges(ranges, len(mz)), kernel_array(first, np.int64)
    _extract(pool, mz, first, ranges, *gather_buffers(points), *traces)
    return traces


def commonest_mobility(
    pool: Pool,
    mz: Floats,
    votes: Floats,
    first: NDArray[np.int64],
    points: int,
    ranges: Floats,
    width: float,
) -> Floats:
    """The 1/K0 within each row's range at which most of its ions are seen; NaN if none is.

    A peak has its ion's `votes` times the fourth root of its intensity, and supports the
    mobilities within the share `width` of its own.
    """
    found = np.full(len(mz), np.nan, np.float32)
    mz, votes, first = (
        kernel_array(mz, np.float32),
        kernel_array(votes, np.float32),
        kernel_array(first, np.int64),
    )
    ballots = np.zeros((_MOST_VOTES, 2))
    _vote(pool, mz, votes, first, points, mobility_ranges(ranges, len(mz)), width, ballots, found)
    return found


def mobility_ranges(ranges: Floats | None, rows: int) -> Floats:
    """A (low, high) for each row; without bounds where `ranges` is None or NaN."""
    unbounded = np.array([-np.inf, np.inf], np.float32)
    if ranges is None:
        return np.tile(unbounded, (rows, 1))
    return kernel_array(np.where(np.isnan(ranges), unbounded, ranges), np.float32)


def kernel_array(values: ArrayLike, dtype: type) -> NDArray:
    """numba compiles a kernel anew for each layout, and for read-only arrays."""
    return np.require(np.asarray(values), dtype, ["C", "W"])


def gather_buffers(points: int) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
    return np.zeros((points, 3)), np.zeros(points, np.int64)


@njit(cache=True, nogil=True)
def _sort_into_bins(
    peaks: NDArray, offsets: NDArray, keys: NDArray, pooled: NDArray, bins: NDArray
) -> None:
    """A counting sort, in which bins[key + 1] runs from the start of a bin to its end."""
    for peak in range(keys.size):
        bins[keys[peak] + 2] += 1
    for key in range(1, bins.size):
        bins[key] += bins[key - 1]
    for scan in range(offsets.size - 1):
        for peak in range(offsets[scan], offsets[scan + 1]):
            target = bins[keys[peak] + 1]
            bins[keys[peak] + 1] += 1
            pooled[target, MZ] = peaks[peak, MZ]
            pooled[target, INTENSITY] = peaks[peak, INTENSITY]
            pooled[target, MOBILITY] = peaks[peak, MOBILITY] if peaks.shape[1] > MOBILITY else 0
            pooled[target, SCAN] = scan


@njit(cache=True, nogil=True)
def _bins_near(pool: Pool, mz: float, limit: float) -> tuple[int, int]:
    low = (np.float32(mz - limit).view(np.int32) >> pool.dropped_bits) - pool.first_bin
    high = (np.float32(mz + limit).view(np.int32) >> pool.dropped_bits) - pool.first_bin
    return max(int(low), 0), min(int(high) + 1, pool.bins.size - 1)


@njit(cache=True, nogil=True)
def _first_from_scan(peaks: NDArray, start: int, stop: int, scan: int) -> int:
    size = stop - start
    while size > 1:
        half = size >> 1
        # Arithmetic, not a branch, which would be mispredicted half of the time.
        start += half * (peaks[start + half - 1, SCAN] < scan)
        size -= half
    return start + (size == 1 and peaks[start, SCAN] < scan)


@njit(cache=True, nogil=True)
def gather(
    pool: Pool,
    mz: float,
    low: float,
    high: float,
    start: int,
    stop: int,
    found: NDArray,
    touched: NDArray,
) -> int:
    """Put one ion's signal in the scans from `start` to `stop` into `found[scan - start]`.

    Lists those rows in `touched`, and counts them. The caller sets their HEIGHT back to 0.
    """
    peaks, limit, count = pool.peaks, mz * pool.ppm * 1e-6, 0
    first_bin, end_bin = _bins_near(pool, mz, limit)
    for number in range(first_bin, end_bin):
        end = pool.bins[number + 1]
        for peak in range(_first_from_scan(peaks, pool.bins[number], end, start), end):
            if peaks[peak, SCAN] >= stop:
                break
            error, height, drift = (
                peaks[peak, MZ] - mz,
                peaks[peak, INTENSITY],
                peaks[peak, MOBILITY],
            )
            if not (abs(error) <= limit and low <= drift <= high and height > 0):
                continue
            point = np.int64(peaks[peak, SCAN]) - start
            if found[point, HEIGHT] == 0:
                touched[count] = point
                count += 1
                found[point, HEIGHT], found[point, ERROR], found[point, DRIFT] = (
                    height,
                    error,
                    drift,
                )
            elif pool.has_mobility:
                found[point, HEIGHT] += height
                share = height / found[point, HEIGHT]
                found[point, ERROR] += share * (error - found[point, ERROR])
                found[point, DRIFT] += share * (drift - found[point, DRIFT])
            elif abs(error) < abs(found[point, ERROR]):
                found[point, HEIGHT], found[point, ERROR] = height, error
    return count


@njit(cache=True, nogil=True)
def _extract(
    pool: Pool,
    mz: NDArray,
    first: NDArray,
    ranges: NDArray,
    found: NDArray,
    touched: NDArray,
    intensity: NDArray,
    ppm: NDArray,
    mobility: NDArray,
) -> None:
    for row in range(mz.shape[0]):
        low, high = ranges[row, 0], ranges[row, 1]
        start, stop = first[row], first[row] + touched.size
        for ion in range(mz.shape[1]):
            wanted = np.float64(mz[row, ion])
            for index in range(gather(pool, wanted, low, high, start, stop, found, touched)):
                point = touched[index]
                intensity[row, ion, point] = found[point, HEIGHT]
                ppm[row, ion, point] = found[point, ERROR] / wanted * 1e6
                mobility[row, ion, point] = found[point, DRIFT]
                found[point, HEIGHT] = 0


@njit(cache=True, nogil=True)
def _vote(
    pool: Pool,
    mz: NDArray,
    votes: NDArray,
    first: NDArray,
    points: int,
    ranges: NDArray,
    width: float,
    ballots: NDArray,
    found: NDArray,
) -> None:
    peaks = pool.peaks
    for row in range(mz.shape[0]):
        count = 0
        for ion in range(mz.shape[1]):
            wanted = np.float64(mz[row, ion])
            limit = wanted * pool.ppm * 1e-6
            first_bin, end_bin = _bins_near(pool, wanted, limit)
            for number in range(first_bin, end_bin):
                end = pool.bins[number + 1]
                for peak in range(_first_from_scan(peaks, pool.bins[number], end, first[row]), end):
                    if peaks[peak, SCAN] >= first[row] + points or count == _MOST_VOTES:
                        break
                    drift = peaks[peak, MOBILITY]
                    in_range = ranges[row, 0] <= drift <= ranges[row, 1]
                    if in_range and drift > 0 and abs(peaks[peak, MZ] - wanted) <= limit:
                        ballots[count, 0] = drift
                        ballots[count, 1] = votes[row, ion] * peaks[peak, INTENSITY] ** 0.25
                        count += 1
        most = 0.0
        for candidate in range(count):
            centre, support, moment = ballots[candidate, 0], 0.0, 0.0
            steepness = 1 / (width * centre)
            for other in range(count):
                nearness = max(1 - abs(ballots[other, 0] - centre) * steepness, 0.0)
                support += nearness * ballots[other, 1]
                moment += nearness * ballots[other, 1] * ballots[other, 0]
            if support > most:
                most, found[row] = support, moment / support
