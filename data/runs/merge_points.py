"""Merge the raw points of an ion mobility frame into peaks.

An ion leaves a point in each of some twenty mobility steps, at an m/z that scatters. Each point
gets a density, the weighted signal around it, and joins its densest neighbour. The points that
lead to one summit are one peak, so two ions stay apart if a valley lies between them.
"""

import numpy as np
from numba import njit
from numpy.typing import NDArray

# The radii of a point's neighbourhood. In the frames of a timsTOF Pro, each is about two
# SDs of a single ion's m/z or 1/K0 (benchmarks/timstof.py).
MZ_RADIUS_PPM, MOBILITY_RADIUS = 20.0, 0.014
# A sort key holds a column of m/z, a mobility and the point's number, in so many bits each.
_MOBILITY_BITS, _NUMBER_BITS = 16, 26
_HIGHEST_MOBILITY = 4.0

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]


def merge_points(
    mz: NDArray[np.floating], intensity: NDArray[np.floating], mobility: NDArray[np.floating]
) -> tuple[Floats, Singles, Singles]:
    """Return the m/z, summed intensity and 1/K0 of the peaks, in ascending m/z.

    The points may be in any order; their m/z and intensity must be positive and finite.
    """
    peak = peak_of_each(mz, intensity, mobility)
    total = np.bincount(peak, intensity)
    weight = intensity / total[peak]
    peak_mz, peak_mobility = np.bincount(peak, mz * weight), np.bincount(peak, mobility * weight)
    order = np.argsort(peak_mz, kind="stable")
    return (
        peak_mz[order].astype(np.float64, copy=False),
        total[order].astype(np.float32),
        peak_mobility[order].astype(np.float32),
    )


def peak_of_each(
    mz: NDArray[np.floating], intensity: NDArray[np.floating], mobility: NDArray[np.floating]
) -> NDArray[np.int32]:
    """Number the peaks from 0, nearly in order of m/z, and give each point its peak."""
    if len(mz) >= 2**_NUMBER_BITS:
        raise ValueError(f"a frame has {len(mz):,} points")
    # In radii, so that a neighbour is in the same column of m/z or in one beside it.
    x = np.log(np.maximum(mz, 1), dtype=np.float64) * (1e6 / MZ_RADIUS_PPM)
    keys = _sort_keys(x, mobility.astype(np.float32, copy=False))
    keys.sort()
    return _climb(keys, x, intensity.astype(np.float32, copy=False))


@njit(cache=True, nogil=True)
def _sort_keys(x: Floats, mobility: Singles) -> NDArray[np.int64]:
    keys = np.empty(len(x), np.int64)
    top = 2**_MOBILITY_BITS - 1
    for point in range(len(x)):
        row = min(max(int(mobility[point] / _HIGHEST_MOBILITY * top), 0), top)
        column = int(min(x[point], 2.0**20))
        keys[point] = (((column << (_MOBILITY_BITS + 1)) + row) << _NUMBER_BITS) + point
    return keys


@njit(cache=True, nogil=True, fastmath=True)
def _climb(keys: NDArray[np.int64], x: Floats, intensity: Singles) -> NDArray[np.int32]:
    count = len(keys)
    point = keys & (2**_NUMBER_BITS - 1)
    # A cell is a column and a mobility. The last one stops every scan along the cells.
    cell = np.append(keys >> _NUMBER_BITS, 2**62)
    x, height = x[point], intensity[point]
    radius = int(MOBILITY_RADIUS / _HIGHEST_MOBILITY * 2**_MOBILITY_BITS)
    column = 2 ** (_MOBILITY_BITS + 1)

    # Each pair of neighbours is met once: from the earlier of the two.
    density = height.astype(np.float64)
    beside = np.empty(count, np.int64)
    start = 0
    for i in range(count):
        while cell[start] < cell[i] + column - radius:
            start += 1
        beside[i] = start
        for first, centre in ((i + 1, cell[i]), (start, cell[i] + column)):
            j = first
            while cell[j] <= centre + radius:
                dx, dy = x[j] - x[i], (cell[j] - centre) / radius
                weight = max(1 - dx * dx, 0.0) * (1 - dy * dy)
                density[i] += weight * height[j]
                density[j] += weight * height[i]
                j += 1

    # Of equal densities the earlier wins, so no chain of points is a circle.
    uphill = np.arange(count).astype(np.int32)
    best = density.copy()
    for i in range(count):
        for first, centre in ((i + 1, cell[i]), (int(beside[i]), cell[i] + column)):
            j = first
            while cell[j] <= centre + radius:
                if abs(x[j] - x[i]) < 1:
                    if density[j] > best[i]:
                        best[i], uphill[i] = density[j], j
                    if density[i] > best[j] or (density[i] == best[j] and i < uphill[j]):
                        best[j], uphill[j] = density[i], i
                j += 1

    number = np.cumsum(uphill == np.arange(count)) - 1
    peak = np.empty(count, np.int32)
    for i in range(count):
        summit = uphill[i]
        while uphill[summit] != summit:
            summit = uphill[summit]
        uphill[i] = summit
        peak[point[i]] = number[summit]
    return peak
