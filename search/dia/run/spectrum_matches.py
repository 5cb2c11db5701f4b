"""Match a library with single spectra, and keep only the best matches of each scan."""

from collections import defaultdict
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.conf.dia import DiaSettings
from pepcast.search.dia.assays import AssaySource
from pepcast.search.dia.run.hits import best_first
from pepcast.search.dia.run.window_peaks import WindowedRun, fragment_pool
from pepcast.search.dia.run.windows import map_windows
from pepcast.search.dia.scoring.matching import SpectrumMatches, macc, match_spectra

# Precursors times scans that are matched at once.
_CELLS = 1_000_000
# A scan keeps this many matches, and one more for every so many of its peaks: several times as
# many as it can identify, whatever the size of the library.
_ALWAYS_KEPT, _PEAKS_FOR_A_MATCH = 10, 40
# A scan that is far emptier than its fellows makes a match no rarer than this, as a logarithm.
_LEAST_CROWDING = -1.0


def best_matches(
    windowed: WindowedRun, library: AssaySource, settings: DiaSettings, *, by_macc: bool
) -> pd.DataFrame:
    """Best first by `score`, which is MaCC, or the matched peaks' rarity times cosine squared.

    The columns are those of a hit, with `matches`, `cosine` and `signal`, as in `match_spectra`.
    Targets and decoys are cut alike.
    """
    # The voltages of one range of m/z share a pool, so that its precursors are read only once.
    ranges = defaultdict(list)
    for number, window in enumerate(windowed.windows):
        ranges[window.low, window.high].append(number)
    work = partial(_match_range, windowed, library, settings, by_macc)
    matches = pd.concat(map_windows(work, list(ranges.values())))
    # In a fixed order, so that the size of a pool cannot decide a tie.
    matches = matches.sort_values(["window", "apex", "row"])
    return best_first(matches.assign(ion_mobility=np.float32("nan")))


def _match_range(
    windowed: WindowedRun,
    library: AssaySource,
    settings: DiaSettings,
    by_macc: bool,
    numbers: list[int],
) -> pd.DataFrame:
    run, windows = windowed.run, [windowed.windows[number] for number in numbers]
    assays = library.between(windows[0].low, windows[0].high)
    scans = np.concatenate([window.scans for window in windows])
    lengths = [len(window.scans) for window in windows]
    where = np.repeat(numbers, lengths), np.concatenate(list(map(np.arange, lengths)))

    peaks = [run.peak_counts[window.scans].mean() for window in windows]
    usual = np.argsort(peaks)[len(peaks) // 2]
    unbounded = np.full((len(assays), 2), np.nan)
    rarity = windowed.load(numbers[usual]).mean_rarity(assays.mz, unbounded)
    crowding = np.log((run.peak_counts[scans] + 1) / (peaks[usual] + 1)).clip(_LEAST_CROWDING)
    room = _ALWAYS_KEPT + run.peak_counts[scans] // _PEAKS_FOR_A_MATCH

    size, parts = min(settings.max_pool or len(scans), len(scans)), []
    for first in range(0, len(scans), size):
        pool = fragment_pool(run, scans[first : first + size], windowed.calibration.fragments)
        kept: list[NDArray] = []
        for block in np.array_split(np.arange(len(assays)), len(assays) * size // _CELLS + 1):
            tables = match_spectra(pool, assays.mz[block], assays.weight[block], rarity[block])
            cells = np.nonzero(tables.matches >= settings.min_matches)
            found, scan = SpectrumMatches._make(table[cells] for table in tables), first + cells[1]
            if by_macc:
                score = macc(found.matches, found.cosine)
            else:
                surprise = (found.rarity - found.matches * crowding[scan]).clip(0)
                score = surprise * np.square(found.similarity)
            joined: list[NDArray] = [scan, score, block[cells[0]], *found[:2], found.signal]
            if kept:
                joined = [np.concatenate(pair) for pair in zip(kept, joined, strict=True)]
            best = _best_of_scans(joined[0], joined[1], room)
            kept = [column[best] for column in joined]
        parts.append(kept)
    scan, score, precursor, matches, cosine, signal = map(np.concatenate, zip(*parts, strict=True))
    return pd.DataFrame(
        {
            "row": assays.row[precursor],
            "decoy": assays.decoy[precursor],
            "window": where[0][scan],
            "apex": where[1][scan],
            "matches": matches,
            "cosine": cosine,
            "score": score,
            "signal": signal,
        }
    )


def _best_of_scans(scan: NDArray, score: NDArray, room: NDArray[np.int64]) -> NDArray[np.int64]:
    order = np.lexsort((-score, scan))
    rank = np.arange(len(order)) - np.searchsorted(scan[order], scan[order])
    return order[rank < room[scan[order]]]
