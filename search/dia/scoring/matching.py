"""Match library spectra with every scan of a pool, and find where they elute."""

from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from pepcast.search.dia.scoring.pool import (
    ERROR,
    HEIGHT,
    Floats,
    Pool,
    gather,
    gather_buffers,
    kernel_array,
    mobility_ranges,
)

MAX_APEXES = 3
# What is summed over a precursor's matched fragments, for each scan.
_SUMS = 6
_MATCHES, _DOT, _LIBRARY, _QUERY, _RARITY, _LEVEL = range(_SUMS)
# CsoDIAq's weight of the match count (Cranney and Meyer).
_MACC_POWER = 0.2
# The shares below were chosen on simulated runs.
# A precursor's further apexes count if they have this share of the merit of its first.
_RIVAL_MERIT = 0.5
# The top of a peak is sought among the scans that have this share of its best merit.
_PLATEAU_MERIT = 0.7
# What a fragment loses of its rarity when it is matched at the edge of the tolerance.
_LOST_AT_EDGE = 0.75


class Apexes(NamedTuple):
    """One entry for each possible elution peak."""

    precursor: NDArray[np.int64]
    scan: NDArray[np.int64]
    # The number of scans around it in which the signal stays above a quarter.
    width: NDArray[np.int64]
    # The matched fragments' rarity, times the cosine with the whole library spectrum.
    merit: Floats

    def take(self, rows: NDArray[np.int64]) -> "Apexes":
        return Apexes(self.precursor[rows], self.scan[rows], self.width[rows], self.merit[rows])


class SpectrumMatches(NamedTuple):
    """All have a row for each precursor and a column for each pooled scan."""

    matches: NDArray[np.uint8]
    # Over the matched peaks.
    cosine: Floats
    # The cosine with the whole library spectrum.
    similarity: Floats
    # The sum over the matched fragments; one counts less for its mass error.
    rarity: Floats
    # The square roots of the matched peaks' heights, weighted as in the library.
    signal: Floats


def match_spectra(
    pool: Pool, mz: Floats, weight: Floats, rarity: Floats | None = None
) -> SpectrumMatches:
    shape = len(mz), pool.scans
    matches, rest = np.zeros(shape, np.uint8), np.zeros((4, *shape), np.float32)
    mz, weight = kernel_array(mz, np.float32), kernel_array(weight, np.float32)
    rarity = np.zeros_like(mz) if rarity is None else kernel_array(rarity, np.float32)
    spans = np.tile(np.array([0, pool.scans], np.int64), (len(mz), 1))
    matched = SpectrumMatches(matches, *rest)
    _match(
        pool, mz, weight, rarity, spans, mobility_ranges(None, len(mz)), *_buffers(pool), matched
    )
    return matched


def macc(matches: NDArray, cosine: NDArray) -> NDArray[np.float64]:
    """Match count and cosine."""
    return matches.astype(np.float64) ** _MACC_POWER * cosine


def pick_apexes(
    pool: Pool,
    mz: Floats,
    weight: Floats,
    rarity: Floats,
    spans: NDArray[np.int64],
    ranges: Floats | None,
    min_matches: int,
    half_width: int,
) -> Apexes:
    """Find up to MAX_APEXES peaks of each precursor, in its span of scans and range of mobility.

    They are over `half_width` scans apart, with a valley between them.
    """
    scans, widths = np.full((2, len(mz), MAX_APEXES), -1, np.int64)
    merits = np.zeros(scans.shape, np.float32)
    mz, weight, rarity = (kernel_array(values, np.float32) for values in (mz, weight, rarity))
    spans, ranges = kernel_array(spans, np.int64), mobility_ranges(ranges, len(mz))
    _pick(
        pool, mz, weight, rarity, spans, ranges, min_matches, half_width,
        *_buffers(pool), np.zeros(pool.scans, np.float32), scans, widths, merits,
    )  # fmt: skip
    picked = np.nonzero(scans >= 0)
    return Apexes(picked[0], scans[picked], widths[picked], merits[picked])


def _buffers(pool: Pool) -> tuple[NDArray, NDArray, NDArray]:
    return *gather_buffers(pool.scans), np.zeros((pool.scans, _SUMS), np.float32)


@njit(cache=True, nogil=True)
def _tally(
    pool: Pool,
    row: int,
    mz: NDArray,
    weight: NDArray,
    rarity: NDArray,
    spans: NDArray,
    ranges: NDArray,
    found: NDArray,
    touched: NDArray,
    sums: NDArray,
) -> None:
    """Fill `sums` for one precursor, from the start of its span."""
    start, stop = spans[row, 0], spans[row, 1]
    for point in range(stop - start):
        for column in range(_SUMS):
            sums[point, column] = 0
    for ion in range(mz.shape[1]):
        wanted, share = np.float64(mz[row, ion]), weight[row, ion]
        if wanted == 0:
            continue
        edge = _LOST_AT_EDGE / (wanted * pool.ppm * 1e-6)
        count = gather(pool, wanted, ranges[row, 0], ranges[row, 1], start, stop, found, touched)
        for index in range(count):
            point = touched[index]
            root = np.sqrt(np.float32(found[point, HEIGHT]))
            found[point, HEIGHT] = 0
            sums[point, _MATCHES] += 1
            sums[point, _DOT] += share * root
            sums[point, _LIBRARY] += share * share
            sums[point, _QUERY] += root * root
            sums[point, _RARITY] += rarity[row, ion] * (1 - edge * abs(found[point, ERROR]))
            # A fourth root, so that one interfering peak cannot move the apex.
            sums[point, _LEVEL] += share * np.sqrt(root)


@njit(cache=True, nogil=True)
def _match(
    pool: Pool,
    mz: NDArray,
    weight: NDArray,
    rarity: NDArray,
    spans: NDArray,
    ranges: NDArray,
    found: NDArray,
    touched: NDArray,
    sums: NDArray,
    matched: SpectrumMatches,
) -> None:
    for row in range(mz.shape[0]):
        _tally(pool, row, mz, weight, rarity, spans, ranges, found, touched, sums)
        for scan in range(pool.scans):
            dot, query = sums[scan, _DOT], sums[scan, _QUERY]
            if dot > 0:
                matched.matches[row, scan] = sums[scan, _MATCHES]
                matched.cosine[row, scan] = dot / np.sqrt(sums[scan, _LIBRARY] * query)
                matched.similarity[row, scan] = dot / np.sqrt(query)
                matched.rarity[row, scan] = sums[scan, _RARITY]
                matched.signal[row, scan] = dot


@njit(cache=True, nogil=True)
def _pick(
    pool: Pool,
    mz: NDArray,
    weight: NDArray,
    rarity: NDArray,
    spans: NDArray,
    ranges: NDArray,
    min_matches: int,
    half_width: int,
    found: NDArray,
    touched: NDArray,
    sums: NDArray,
    merit: NDArray,
    scans: NDArray,
    widths: NDArray,
    merits: NDArray,
) -> None:
    for row in range(mz.shape[0]):
        points = spans[row, 1] - spans[row, 0]
        _tally(pool, row, mz, weight, rarity, spans, ranges, found, touched, sums)
        _fill_merit(sums, points, min_matches, merit)
        for rank in range(MAX_APEXES):
            best, highest = -1, _RIVAL_MERIT * merits[row, 0]
            for point in range(points):
                if merit[point] > highest:
                    best, highest = point, merit[point]
            if best < 0:
                break
            # Merit is flat across a strong peak, so the top is found by intensity.
            apex = best
            for point in range(max(best - half_width, 0), min(best + half_width + 1, points)):
                taller = _smoothed(sums, _LEVEL, point, points) > _smoothed(
                    sums, _LEVEL, apex, points
                )
                if taller and merit[point] > _PLATEAU_MERIT * highest:
                    apex = point
            width = 1
            for step in range(-1, 2, 2):
                width += _descend(sums, points, apex, step, half_width, merit)
            scans[row, rank], widths[row, rank] = spans[row, 0] + apex, width
            merits[row, rank] = highest


@njit(cache=True, nogil=True, inline="always")
def _smoothed(sums: NDArray, column: int, point: int, points: int) -> float:
    before, after = sums[max(point - 1, 0), column], sums[min(point + 1, points - 1), column]
    return before + 2 * sums[point, column] + after


@njit(cache=True, nogil=True)
def _fill_merit(sums: NDArray, points: int, min_matches: int, merit: NDArray) -> None:
    """Average the merit over three scans, as a weak peptide's fragments come and go."""
    for point in range(points):
        merit[point] = 0
        if sums[point, _MATCHES] < 2:
            continue
        matches = total = 0.0
        for step in range(-1, 2):
            near = min(max(point + step, 0), points - 1)
            if sums[near, _QUERY] > 0:
                cosine = sums[near, _DOT] / np.sqrt(sums[near, _QUERY])
                total += (0.5 if step == 0 else 0.25) * sums[near, _RARITY] * cosine
                if near == point + step:
                    matches += sums[near, _MATCHES]
        if matches >= min_matches:
            merit[point] = total


@njit(cache=True, nogil=True)
def _descend(
    sums: NDArray, points: int, apex: int, step: int, half_width: int, merit: NDArray
) -> int:
    """Clear the merit of one slope of a peak, and count its scans above a quarter of the top."""
    point, level = apex, np.inf
    while 0 <= point < points:
        previous, level = level, _smoothed(sums, _LEVEL, point, points)
        if abs(point - apex) > half_width and level >= previous:
            break
        merit[point] = 0
        point += step
    # The dot product is of square roots, so half of it is a quarter of the intensity.
    point, quarter = apex + step, _smoothed(sums, _DOT, apex, points) / 2
    while 0 <= point < points and sums[point, _MATCHES] > 0:
        if _smoothed(sums, _DOT, point, points) <= quarter:
            break
        point += step
    return abs(point - apex) - 1
