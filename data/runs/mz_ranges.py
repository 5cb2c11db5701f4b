"""Join the MS1 scans of a cycle that cover different m/z ranges (BoxCar, segmented MS1) into one.

All that reads MS1 scans follows an ion from one scan to the next, and so needs it in each.
"""

from collections.abc import Iterable, Iterator
from functools import lru_cache

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.data import ragged
from pepcast.data.runs.scan import parse_ranges, spell_ranges
from pepcast.data.runs.spectra import Spectra

# The scheme is judged on at least this many MS1 scans, where the run has them.
_JUDGED_SCANS = 240
_LONGEST_CYCLE = 24
# Two scans repeat each other if this share of what either covers is common to both.
_SAME_COVER = 0.8
# The quadrupole passes less within this distance of a range's edge.
_EDGE_MZ = 0.5
# Unstated ranges alternate if scans a cycle apart are this much more alike than some nearer ones.
_CYCLE_LIKENESS = 1.15
# A scan does not cover a gap this wide, in which the other scans have this many peaks.
_GAP_MZ, _GAP_PEAKS = 3.0, 12
_HIGHEST_MZ = 4_000


def with_whole_ms1(blocks: Iterable[Spectra]) -> Iterator[Spectra]:
    """Pass a run on, with one MS1 scan for each cycle and voltage, at the cycle's mean time.

    MS1 scans are held back until their scheme is known, so they follow the MS2 scans of their time.
    """
    held: list[Spectra] = []
    for block in blocks:
        is_ms1 = (block.scans["ms_level"] == 1).to_numpy()
        # A timsTOF's frames cover one range, and are too large to hold.
        if block.mobility is not None or not is_ms1.any():
            yield block
            continue
        if not is_ms1.all():
            yield block.take(~is_ms1)
        held.append(block if is_ms1.all() else block.take(is_ms1))
        if sum(map(len, held)) >= 2 * _JUDGED_SCANS:
            scans = Spectra.concat(held)
            cycle, ranges = _cycles(scans)
            times = scans.scans["rt"].groupby(cycle).transform("mean").to_numpy()
            later = times > times[-_JUDGED_SCANS]
            yield _joined(scans.take(~later), cycle[~later], ranges[~later])
            held = [scans.take(later)]
    if any(map(len, held)):
        scans = Spectra.concat(held)
        yield _joined(scans, *_cycles(scans))


def _cycles(spectra: Spectra) -> tuple[NDArray[np.int64], NDArray[np.object_]]:
    """For each scan, the first scan of its cycle, and its ranges. A repeat begins a new cycle."""
    first = np.arange(len(spectra))
    stated = spectra.scans.reindex(columns=["mz_ranges"])["mz_ranges"].astype("str")
    ranges = stated.fillna("").to_numpy(object, copy=True)
    for rows in spectra.scans.groupby("faims").indices.values():
        own = spectra if len(rows) == len(spectra) else spectra.take(rows)
        if not _is_scheme(ranges[rows]) or _are_outermost_peaks(ranges[rows], own):
            ranges[rows] = _observed_ranges(own)
        cycle: list[int] = []
        for row in rows if ranges[rows[0]] else ():
            if any(_repeats(ranges[row], ranges[other]) for other in cycle):
                cycle = []
            cycle.append(row)
            first[row] = cycle[0]
    return first, ranges


def _is_scheme(stated: NDArray[np.object_]) -> bool:
    """Some converters state no range, or one for all scans."""
    counts = pd.Series(stated).value_counts()
    recurring = counts.iloc[0] >= max(len(stated) / _LONGEST_CYCLE, 2)
    return bool(recurring and all(stated)) and not all(
        _repeats(counts.index[0], other) for other in counts.index
    )


def _are_outermost_peaks(stated: NDArray[np.object_], spectra: Spectra) -> bool:
    """Some converters state these, rounded or not, in place of the method's range."""
    filled = np.flatnonzero(np.diff(spectra.offsets))
    outermost = spectra.mz[[spectra.offsets[filled], spectra.offsets[filled + 1] - 1]].T
    limits = np.reshape([parse_ranges(text).ravel()[[0, -1]] for text in stated[filled]], (-1, 2))
    return bool((np.abs(limits - outermost) <= 1).all())


@lru_cache(maxsize=4096)
def _repeats(one: str, other: str) -> bool:
    (low, high), (other_low, other_high) = parse_ranges(one).T, parse_ranges(other).T
    common = np.minimum.outer(high, other_high) - np.maximum.outer(low, other_low)
    shared = common.clip(0).sum()
    return bool(
        shared >= _SAME_COVER * ((high - low).sum() + (other_high - other_low).sum() - shared)
    )


def _observed_ranges(spectra: Spectra) -> NDArray[np.object_]:
    """The ranges that the peaks show, if they come round in a cycle; else "" for each scan."""
    scan = ragged.row_of_each(spectra.offsets)
    length = _cycle_length(scan, spectra.mz, len(spectra))
    if length == 1:
        return np.full(len(spectra), "", object)
    ranges, place = [], scan % length
    for each in range(length):
        own = np.concatenate([[0], np.sort(spectra.mz[place == each]), [np.inf]])
        others = np.diff(np.searchsorted(np.sort(spectra.mz[place != each]), own))
        gaps = np.flatnonzero((np.diff(own) > _GAP_MZ) & (others >= _GAP_PEAKS))
        low, high = np.append(0, own[gaps + 1]), np.append(own[gaps], np.inf)
        low, high = np.maximum(low, spectra.mz.min()), np.minimum(high, spectra.mz.max())
        # The margin keeps an outermost ion inside, however its m/z scatters.
        ranges.append(
            spell_ranges((a - 0.02, b + 0.02) for a, b in zip(low, high, strict=True) if a <= b)
        )
    return np.resize(np.array(ranges if all(ranges) else [""], object), len(spectra))


def _cycle_length(scan: NDArray[np.int64], mz: NDArray[np.float64], count: int) -> int:
    """After how many scans the same whole m/z values have peaks again."""
    occupied = np.zeros((count, _HIGHEST_MZ + 1), bool)
    occupied[scan, np.minimum(mz, _HIGHEST_MZ).astype(np.int64)] = True
    lags = range(1, min(_LONGEST_CYCLE, count // 4) + 1)
    alike = np.array([np.count_nonzero(occupied[n:] & occupied[:-n]) / (count - n) for n in lags])
    # In an ordinary run, scans only grow less alike with the time between them.
    rise = alike - _CYCLE_LIKENESS * np.minimum.accumulate(alike)
    if not (rise > 1).any():
        return 1
    best = int(rise.argmax()) + 1
    divisors = (n for n in range(1, best + 1) if best % n == 0)
    return next(n for n in divisors if alike[n - 1 : best : n].min() >= 0.9 * alike[best - 1])


def _joined(spectra: Spectra, cycle: NDArray[np.int64], ranges: NDArray[np.object_]) -> Spectra:
    """Each m/z is taken from one scan of the cycle, so that nothing counts twice."""
    cycles = pd.Series(cycle).groupby(cycle).indices.values()
    if len(cycles) == len(spectra):
        return spectra
    rt = spectra.scans["rt"].to_numpy()
    cycles = sorted(cycles, key=lambda rows: rt[rows].mean())
    kept = []
    for rows in cycles:
        # Ties then fall alike in every cycle.
        rows = rows[np.argsort(ranges[rows], kind="stable")]
        peaks, offsets = ragged.gather_rows(spectra.offsets, rows)
        if len(rows) > 1:
            best = np.argmax([_merit(spectra.mz[peaks], each) for each in ranges[rows]], axis=0)
            peaks = peaks[best == ragged.row_of_each(offsets)]
        kept.append(peaks[np.argsort(spectra.mz[peaks], kind="stable")])
    scans = spectra.scans.iloc[[rows[0] for rows in cycles]].reset_index(drop=True)
    peaks = np.concatenate(kept)
    return Spectra(
        scans.assign(rt=[rt[rows].mean() for rows in cycles]),
        spectra.mz[peaks],
        spectra.intensity[peaks],
        ragged.offsets_from_lengths([len(each) for each in kept]),
    )


def _merit(mz: NDArray[np.float64], ranges: str) -> NDArray[np.float64]:
    """Highest for the narrowest range, which was filled longest, that holds `mz` off its edge."""
    low, high = parse_ranges(ranges).T
    at = np.searchsorted((low[1:] + high[:-1]) / 2, mz)
    depth = np.minimum(mz - low[at], high[at] - mz)
    return np.minimum(depth, _EDGE_MZ) + 1e-3 / (1 + high - low)[at]
