"""One signal gives one identification: a candidate loses if a better one explains its peaks.

Winners file their claims in a hash table by m/z and time, so that a peak meets only the few
claims near it, and the work grows in line with the candidates.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from pepcast.search.dia.scoring.pool import Floats, kernel_array

# A precursor this far below a window still sends its second isotope through it.
_ISOTOPE_MARGIN = 1.1
# A prime that keeps the stretches of time apart in the table.
_STRETCH_STEP = 1_000_003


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
    in_columns = {
        name: np.column_stack([getattr(claims, name)])
        for name in ("precursor_mz", "window_low", "window_high")
    }
    types = [np.int64] * 3 + [np.float64, np.float32] + [np.float64] * 4 + [np.float32]
    claims = Claims(*map(kernel_array, claims._replace(**in_columns), types))
    wins, taken = np.zeros(len(claims.apex), np.bool_), np.zeros(claims.matched_mz.shape, np.bool_)
    # A claim is filed under the stretch in which it starts, and ends in that one or the next.
    stretch = int((claims.last - claims.first).max(initial=0)) + 1
    newest, older = np.full((2, claims.mz.size + 1), -1, np.int32)
    _compete(claims, ppm * 1e-6, mobility_width, stretch, newest, older, taken, wins)
    return wins, taken


@njit(cache=True, nogil=True)
def _compete(
    claims: Claims,
    tolerance: float,
    mobility_width: float,
    stretch: int,
    newest: NDArray,
    older: NDArray,
    taken: NDArray,
    wins: NDArray,
) -> None:
    """`newest` has the last claim of each cell of the table, and `older` the one before a claim."""
    ions = claims.mz.shape[1]
    for row in range(len(wins)):
        matched = lost = 0
        for peak in range(claims.matched_mz.shape[1]):
            mz = np.float64(claims.matched_mz[row, peak])
            if not mz > 0:
                continue
            # Bins are two tolerances wide, so a peak's range touches this one and the next.
            lowest = math.floor(math.log(mz) / (2.01 * tolerance) - 0.5)
            for near in range(4):
                cell = lowest + near % 2 + _STRETCH_STEP * (claims.apex[row] // stretch - near // 2)
                claim = newest[cell % newest.size]
                while claim >= 0 and not taken[row, peak]:
                    winner, ion = divmod(claim, ions)
                    wanted = claims.mz[winner, ion]
                    if abs(mz - wanted) < wanted * tolerance:
                        taken[row, peak] = _reaches(claims, winner, ion, row, mobility_width)
                    claim = older[claim]
            matched += 1
            lost += taken[row, peak]
        wins[row] = 2 * lost < matched
        for ion in range(ions * wins[row]):
            if claims.mz[row, ion] > 0:
                own = math.floor(math.log(np.float64(claims.mz[row, ion])) / (2.01 * tolerance))
                cell = (own + _STRETCH_STEP * (claims.first[row] // stretch)) % newest.size
                older[row * ions + ion] = newest[cell]
                newest[cell] = row * ions + ion


@njit(cache=True, nogil=True, inline="always")
def _reaches(claims: Claims, winner: int, ion: int, rival: int, mobility_width: float) -> bool:
    """Whether an ion of the winner can be in the rival's scan."""
    mz = claims.precursor_mz[winner, min(ion, claims.precursor_mz.shape[1] - 1)]
    isolated = False
    for window in range(claims.window_low.shape[1]):
        low, high = claims.window_low[rival, window], claims.window_high[rival, window]
        isolated |= low - _ISOTOPE_MARGIN <= mz <= high
    mobility = claims.mobility[winner]
    return (
        isolated
        and claims.first[winner] <= claims.apex[rival] <= claims.last[winner]
        and claims.faims[rival] == claims.faims[winner]
        and not abs(claims.mobility[rival] - mobility) > mobility_width * mobility
    )
