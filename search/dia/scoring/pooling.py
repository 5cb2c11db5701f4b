"""CsoDIAq's pooled matcher: the scans of a window become one spectrum, sorted by m/z.

A library fragment is then looked up once, not once for each scan.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from pepcast.data import ragged
from pepcast.search.dia.run.scans import DiaRun
from pepcast.search.dia.scoring.peaks import first_at_least

# What is summed over a precursor's matched fragments, for each scan.
_MATCHES, _DOT, _LIBRARY, _QUERY, _RARITY, _LEVEL = range(6)
# A precursor's further apexes count if they have this share of the merit of its first.
_RIVAL_MERIT = 0.65
MAX_APEXES = 3
# For a literal 0, numba would compile the callee a second time.
_ZERO: Any = np.int64(0)


class Pool(NamedTuple):
    mz: NDArray[np.float32]
    # The square root of the intensity.
    root: NDArray[np.float32]
    # Which of the pooled scans a peak is from.
    tag: NDArray[np.int32]
    scans: int


def pool_scans(run: DiaRun, scans: NDArray[np.int64]) -> Pool:
    peaks, offsets = ragged.gather_rows(run.offsets, scans)
    order = np.argsort(run.mz[peaks])
    peaks, tags = peaks[order], ragged.row_of_each(offsets)[order].astype(np.int32)
    return Pool(run.mz[peaks], np.sqrt(run.intensity[peaks]), tags, len(scans))


def match_spectra(
    pool: Pool, mz: NDArray[np.float32], weight: NDArray[np.float32], ppm: float
) -> tuple[NDArray[np.uint8], NDArray[np.float32]]:
    """The match count and the cosine over matched peaks, for each precursor and pooled scan."""
    matches = np.zeros((len(mz), pool.scans), np.uint8)
    cosine = np.zeros(matches.shape, np.float32)
    _match(*pool[:3], mz, weight, ppm * 1e-6, *_scratch(pool), matches, cosine)
    return matches, cosine


def macc(matches: NDArray, cosine: NDArray) -> NDArray[np.float64]:
    """Match count and cosine."""
    return matches.astype(np.float64) ** 0.2 * cosine


def pick_apexes(
    pool: Pool,
    mz: NDArray[np.float32],
    weight: NDArray[np.float32],
    rarity: NDArray[np.float32],
    spans: NDArray[np.int64],
    ppm: float,
    min_matches: int,
    reach: int,
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Find where each precursor may elute within its span of pooled scans (start, stop).

    Returns up to MAX_APEXES scans for each, best first and then -1, and the number of scans
    around each for which the signal stays above a quarter. Apexes are over `reach` scans apart.
    """
    apexes, widths = np.full((2, len(mz), MAX_APEXES), -1, np.int64)
    curves = np.zeros((3, pool.scans), np.float32)
    _pick(
        pool.mz, pool.root, pool.tag, mz, weight, rarity, spans, ppm * 1e-6, min_matches, reach,
        *_scratch(pool), curves, apexes, widths,
    )  # fmt: skip
    return apexes, widths


def _scratch(pool: Pool) -> tuple[NDArray[np.int64], NDArray[np.float32]]:
    return np.full(pool.scans, -1, np.int64), np.zeros((pool.scans, 6), np.float32)


@njit(cache=True, nogil=True)
def _tally(
    peaks: NDArray,
    roots: NDArray,
    tags: NDArray,
    mz: NDArray,
    weight: NDArray,
    rarity: NDArray,
    tolerance: float,
    nearest: NDArray,
    sums: NDArray,
    start: int,
    stop: int,
) -> None:
    """Fill `sums` for one precursor. A fragment matches the nearest peak of each scan."""
    for scan in range(start, stop):
        for column in range(6):
            sums[scan, column] = 0
    for ion in range(mz.size):
        wanted = np.float64(mz[ion])
        first = last = first_at_least(peaks, _ZERO, peaks.size, wanted * (1 - tolerance))
        while last < peaks.size and peaks[last] <= wanted * (1 + tolerance):
            scan = tags[last]
            if start <= scan < stop and (
                nearest[scan] < 0 or abs(peaks[last] - wanted) < abs(peaks[nearest[scan]] - wanted)
            ):
                nearest[scan] = last
            last += 1
        for peak in range(first, last):
            scan = tags[peak]
            if nearest[scan] == peak:
                nearest[scan] = -1
                sums[scan, _MATCHES] += 1
                sums[scan, _DOT] += weight[ion] * roots[peak]
                sums[scan, _LIBRARY] += weight[ion] * weight[ion]
                sums[scan, _QUERY] += roots[peak] * roots[peak]
                sums[scan, _RARITY] += rarity[ion]
                # A fourth root, so that one interfering peak cannot move the apex.
                sums[scan, _LEVEL] += weight[ion] * np.sqrt(roots[peak])


@njit(cache=True, nogil=True)
def _match(
    peaks: NDArray,
    roots: NDArray,
    tags: NDArray,
    mz: NDArray,
    weight: NDArray,
    tolerance: float,
    nearest: NDArray,
    sums: NDArray,
    matches: NDArray,
    cosine: NDArray,
) -> None:
    start, stop = _ZERO, nearest.size
    for row in range(mz.shape[0]):
        weights = weight[row]
        _tally(peaks, roots, tags, mz[row], weights, weights, tolerance, nearest, sums, start, stop)
        for scan in range(stop):
            if sums[scan, _DOT] > 0:
                matches[row, scan] = sums[scan, _MATCHES]
                length = np.sqrt(sums[scan, _LIBRARY] * sums[scan, _QUERY])
                cosine[row, scan] = sums[scan, _DOT] / length


@njit(cache=True, nogil=True)
def _pick(
    peaks: NDArray,
    roots: NDArray,
    tags: NDArray,
    mz: NDArray,
    weight: NDArray,
    rarity: NDArray,
    spans: NDArray,
    tolerance: float,
    min_matches: int,
    reach: int,
    nearest: NDArray,
    sums: NDArray,
    curves: NDArray,
    apexes: NDArray,
    widths: NDArray,
) -> None:
    merit, level, dot = curves[0], curves[1], curves[2]
    for row in range(mz.shape[0]):
        start, stop = spans[row, 0], spans[row, 1]
        ions = (mz[row], weight[row], rarity[row])
        _tally(peaks, roots, tags, *ions, tolerance, nearest, sums, start, stop)
        _smooth(sums, start, stop, min_matches, merit, level, dot)
        floor = 0.0
        for rank in range(MAX_APEXES):
            best, highest = -1, floor
            for scan in range(start, stop):
                if merit[scan] > highest:
                    best, highest = scan, merit[scan]
            if best < 0:
                break
            floor = max(floor, _RIVAL_MERIT * highest)
            # Merit is flat across a strong peak, so the top is found by intensity.
            apex = best
            for scan in range(max(best - reach, start), min(best + reach + 1, stop)):
                if level[scan] > level[apex] and merit[scan] > 0.7 * highest:
                    apex = scan
            for scan in range(max(apex - reach, start), min(apex + reach + 1, stop)):
                merit[scan] = 0
            left = right = apex
            while left > start and dot[left - 1] > dot[apex] / 2:
                left -= 1
            while right < stop - 1 and dot[right + 1] > dot[apex] / 2:
                right += 1
            apexes[row, rank], widths[row, rank] = apex, right - left + 1


@njit(cache=True, nogil=True)
def _smooth(
    sums: NDArray,
    start: int,
    stop: int,
    min_matches: int,
    merit: NDArray,
    level: NDArray,
    dot: NDArray,
) -> None:
    """Merit is the matched fragments' rarity times the cosine with the whole library spectrum."""
    for scan in range(start, stop):
        merit[scan] = level[scan] = dot[scan] = 0
        if sums[scan, _MATCHES] == 0:
            continue
        matches = 0.0
        for step in range(-1, 2):
            near, share = min(max(scan + step, start), stop - 1), 0.5 - 0.25 * abs(step)
            level[scan] += share * sums[near, _LEVEL]
            dot[scan] += share * sums[near, _DOT]
            if sums[near, _QUERY] > 0:
                cosine = sums[near, _DOT] / np.sqrt(sums[near, _QUERY])
                merit[scan] += share * sums[near, _RARITY] * cosine
                matches += sums[near, _MATCHES] * (near == scan + step)
        # A weak peptide's fragments come and go from scan to scan.
        if sums[scan, _MATCHES] < 2 or matches < min_matches:
            merit[scan] = 0
