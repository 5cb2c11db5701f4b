"""One signal gives one identification: a candidate loses if a better one explains its peaks.

Winners file their claims in a hash table by m/z, time and precursor m/z, so that a peak meets
only the few claims near it, and not every candidate of its stretch of time.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from pepcast.search.dia.scoring.pool import Floats, kernel_array

# A precursor this far below a window still sends its second isotope through it.
_ISOTOPE_MARGIN = 1.1
# Primes that keep the stretches of time, and the bands of precursor m/z, apart in the table.
_STRETCH_STEP, _BAND_STEP = 1_000_003, 7_368_787


class Claims(NamedTuple):
    """One entry for each candidate, best first. Scans are counted in order of time."""

    apex: NDArray[np.int64]
    # It claims its `mz` in the scans from the first to the last that isolate its precursor.
    first: NDArray[np.int64]
    last: NDArray[np.int64]
    # With a column for each of `mz`, where some are the ions of a heavy partner.
    precursor_mz: NDArray[np.float64]
    mz: Floats
    # The isolation window of the apex, or a column for each of a multiplexed scan; and its voltage.
    window_low: NDArray[np.float64]
    window_high: NDArray[np.float64]
    faims: NDArray[np.float64]
    # NaN without ion mobility.
    mobility: NDArray[np.float64]
    # The peaks that it matched at its apex; 0 for a missing one.
    matched_mz: Floats


def winners(claims: Claims, ppm: float, mobility_width: float) -> NDArray[np.bool_]:
    """Mark the candidates of which better winners claim less than half of the matched peaks."""
    return compete(claims, ppm, mobility_width)[0]


def compete(
    claims: Claims, ppm: float, mobility_width: float
) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """The `winners`, and which of each candidate's matched peaks a better winner claims."""
    claims = claims._replace(
        precursor_mz=np.broadcast_to(np.column_stack([claims.precursor_mz]), claims.mz.shape),
        window_low=np.column_stack([claims.window_low]) - _ISOTOPE_MARGIN,
        window_high=np.column_stack([claims.window_high]),
    )
    types = [np.int64] * 3 + [np.float64, np.float32] + [np.float64] * 4 + [np.float32]
    claims = Claims._make(
        kernel_array(np.asarray(c), t) for c, t in zip(claims, types, strict=True)
    )
    wins, taken = np.zeros(len(claims.apex), np.bool_), np.zeros(claims.matched_mz.shape, np.bool_)
    if len(wins):
        # A claim is filed under the stretch in which it starts, and ends in that one or the next.
        stretch = int((claims.last - claims.first).max()) + 1
        band = float(np.nanmedian(claims.window_high - claims.window_low))
        table = _Table(ppm * 1e-6, stretch, band, *np.full((2, claims.mz.size), -1, np.int32))
        _compete(claims, table, mobility_width, taken, wins)
    return wins, taken


class _Table(NamedTuple):
    """Its cells are two tolerances wide in m/z, a stretch of scans long, and a band deep."""

    tolerance: float
    stretch: int
    band: float
    # The last claim of each cell, and the one before each claim; -1 for none.
    newest: NDArray[np.int32]
    older: NDArray[np.int32]


@njit(cache=True, nogil=True)
def _compete(
    claims: Claims, table: _Table, mobility_width: float, taken: NDArray, wins: NDArray
) -> None:
    ions, bin_width = claims.mz.shape[1], 2.01 * table.tolerance
    for row in range(len(wins)):
        for window in range(claims.window_low.shape[1]):
            low, high = claims.window_low[row, window], claims.window_high[row, window]
            if not low <= high:
                continue
            for band in range(int(low // table.band), int(high // table.band) + 1):
                _mark_taken(claims, table, row, window, band, bin_width, mobility_width, taken)
        matched = lost = 0
        for peak in range(taken.shape[1]):
            matched += claims.matched_mz[row, peak] > 0
            lost += taken[row, peak]
        wins[row] = 2 * lost < matched
        for ion in range(ions * wins[row]):
            mz, source = np.float64(claims.mz[row, ion]), claims.precursor_mz[row, ion]
            if mz > 0 and source > 0:
                cell = math.floor(math.log(mz) / bin_width) + _BAND_STEP * int(source // table.band)
                cell += _STRETCH_STEP * (claims.first[row] // table.stretch)
                table.older[row * ions + ion] = table.newest[cell % table.newest.size]
                table.newest[cell % table.newest.size] = row * ions + ion


@njit(cache=True, nogil=True, inline="always")
def _mark_taken(
    claims: Claims,
    table: _Table,
    row: int,
    window: int,
    band: int,
    bin_width: float,
    mobility_width: float,
    taken: NDArray,
) -> None:
    """Mark the peaks that are claimed from one band of one window of the candidate's scan."""
    apex = claims.apex[row]
    for peak in range(taken.shape[1]):
        mz = np.float64(claims.matched_mz[row, peak])
        if not mz > 0:
            continue
        # A peak's tolerance touches this bin and the next.
        lowest = math.floor(math.log(mz) / bin_width - 0.5) + _BAND_STEP * band
        for near in range(4):
            cell = lowest + near % 2 + _STRETCH_STEP * (apex // table.stretch - near // 2)
            claim = table.newest[cell % table.newest.size]
            while claim >= 0 and not taken[row, peak]:
                winner, ion = divmod(claim, claims.mz.shape[1])
                wanted, source = claims.mz[winner, ion], claims.precursor_mz[winner, ion]
                mobility = claims.mobility[winner]
                taken[row, peak] = (
                    abs(mz - wanted) < wanted * table.tolerance
                    and claims.window_low[row, window] <= source <= claims.window_high[row, window]
                    and claims.first[winner] <= apex <= claims.last[winner]
                    and claims.faims[row] == claims.faims[winner]
                    and not abs(claims.mobility[row] - mobility) > mobility_width * mobility
                )
                claim = table.older[claim]
