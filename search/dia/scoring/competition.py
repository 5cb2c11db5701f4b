"""One signal gives one identification: a candidate loses if a better one explains its peaks."""

from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from pepcast.search.dia.scoring.pool import Floats, kernel_array

# A precursor this far below a window still sends its second isotope through it.
_ISOTOPE_MARGIN = 1.1


class Claims(NamedTuple):
    """One entry for each candidate, best first. Scans are counted in order of time."""

    apex: NDArray[np.int64]
    # It claims its `mz` in the scans from the first to the last that isolate its precursor.
    first: NDArray[np.int64]
    last: NDArray[np.int64]
    precursor_mz: NDArray[np.float64]
    mz: Floats
    # The isolation window and the FAIMS voltage of the apex.
    window_low: NDArray[np.float64]
    window_high: NDArray[np.float64]
    faims: NDArray[np.float64]
    # NaN without ion mobility.
    mobility: NDArray[np.float64]
    # The peaks that it matched at its apex; 0 for a missing one.
    matched_mz: Floats


def winners(claims: Claims, ppm: float, mobility_width: float) -> NDArray[np.bool_]:
    """Mark the candidates of which better winners claim less than half of the matched peaks."""
    order = np.argsort(claims.apex, kind="stable")
    types = [np.int64] * 3 + [np.float64, np.float32] + [np.float64] * 4 + [np.float32]
    by_time = Claims(
        *(kernel_array(np.asarray(c)[order], t) for c, t in zip(claims, types, strict=True))
    )
    starts = np.searchsorted(by_time.apex, by_time.first)
    stops = np.searchsorted(by_time.apex, by_time.last, side="right")
    position = np.argsort(order)
    wins, taken = np.zeros(len(order), np.bool_), np.zeros(by_time.matched_mz.shape, np.bool_)
    _compete(by_time, order, position, starts, stops, ppm * 1e-6, mobility_width, taken, wins)
    return wins[position]


@njit(cache=True, nogil=True)
def _compete(
    claims: Claims,
    rank: NDArray,
    best_first: NDArray,
    starts: NDArray,
    stops: NDArray,
    tolerance: float,
    mobility_width: float,
    taken: NDArray,
    wins: NDArray,
) -> None:
    ions = claims.mz.shape[1]
    for row in best_first:
        matched = lost = 0
        for ion in range(ions):
            matched += claims.matched_mz[row, ion] > 0
            lost += taken[row, ion]
        if 2 * lost >= matched:
            continue
        wins[row] = True
        mz, mobility = claims.precursor_mz[row], claims.mobility[row]
        for rival in range(starts[row], stops[row]):
            if not claims.window_low[rival] - _ISOTOPE_MARGIN <= mz <= claims.window_high[rival]:
                continue
            apart = abs(claims.mobility[rival] - mobility) > mobility_width * mobility
            if apart or rank[rival] <= rank[row] or claims.faims[rival] != claims.faims[row]:
                continue
            for peak in range(ions):
                for ion in range(ions):
                    wanted = claims.mz[row, ion]
                    if abs(claims.matched_mz[rival, peak] - wanted) < wanted * tolerance:
                        taken[rival, peak] = True
