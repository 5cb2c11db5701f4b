"""Isolation windows, and which scans follow a precursor through time."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import groupby, pairwise
from typing import NamedTuple, TypeVar

import numba
import numpy as np
from numpy.typing import NDArray

from pepcast.runtime.progress import track
from pepcast.search.dia.run.scans import DiaRun

Result = TypeVar("Result")

# Overlapping windows taken within this share of a cycle show the same moment twice.
_SAME_MOMENT = 0.2


class Window(NamedTuple):
    """A range of precursor m/z at one FAIMS voltage, and its scans in order of time."""

    low: float
    high: float
    faims: float
    scans: NDArray[np.int64]


def isolation_windows(run: DiaRun) -> list[Window]:
    """The windows as the instrument took them."""
    scans = run.scans
    usable = scans[(run.levels == 2) & (scans["window_high"] > scans["window_low"])]
    keys = usable[["faims", "window_low", "window_high"]].round(3)
    numbers = usable.index.to_numpy()
    return [
        Window(low, high, faims, run.in_time_order(numbers[rows]))
        for (faims, low, high), rows in sorted(keys.groupby(list(keys)).indices.items())
    ]


def disjoint_windows(run: DiaRun, windows: Sequence[Window]) -> list[Window]:
    """Cut windows where they overlap, so that a precursor has one series of scans a voltage.

    Staggered windows are interleaved, which doubles the points on a peak.
    """
    pieces = []
    for faims, alike in groupby(windows, lambda window: window.faims):
        pieces += _cut(run, list(alike), faims)
    return pieces


def map_windows(work: Callable[[Window], Result], windows: Sequence[Window]) -> list[Result]:
    """Work on windows side by side; the kernels release the interpreter's lock."""
    threads = ThreadPoolExecutor(numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]
    try:
        return list(track(threads.map(work, windows), "Windows", len(windows)))
    finally:
        threads.shutdown(cancel_futures=True)


def _cut(run: DiaRun, windows: list[Window], faims: float) -> list[Window]:
    lows, highs = np.array([(window.low, window.high) for window in windows]).T
    edges = np.unique([lows, highs])
    # Two windows that only overlap at their rims share the overlap half and half.
    edges = np.unique(np.concatenate([edges, (edges[1:] + edges[:-1]) / 2]))

    def chosen(span: tuple[float, float]) -> list[int]:
        margins = np.minimum(sum(span) / 2 - lows, highs - sum(span) / 2)
        kept: list[int] = []
        for number in np.argsort(-margins, kind="stable")[: (margins > 0).sum()]:
            if not any(_same_moments(run, windows[number], windows[other]) for other in kept):
                kept.append(int(number))
        return sorted(kept)

    pieces = []
    for numbers, alike in groupby(pairwise(edges), chosen):
        if numbers:
            spans = list(alike)
            scans = run.in_time_order(np.concatenate([windows[n].scans for n in numbers]))
            pieces.append(Window(spans[0][0], spans[-1][1], faims, scans))
    return pieces


def _same_moments(run: DiaRun, window: Window, other: Window) -> bool:
    if len(other.scans) < 2:
        return False
    times, others = run.times[window.scans], run.times[other.scans]
    gaps = others[np.searchsorted((others[1:] + others[:-1]) / 2, times)] - times
    return bool(np.median(np.abs(gaps)) < _SAME_MOMENT * np.median(np.diff(others)))
