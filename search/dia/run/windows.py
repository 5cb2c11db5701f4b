"""Isolation windows, and which scans follow a precursor through time."""

from collections.abc import Callable, Iterator, Sequence
from itertools import groupby, pairwise
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from pepcast.runtime.progress import track
from pepcast.runtime.threads import map_in_threads, thread_count
from pepcast.search.dia.run.scans import DiaRun

Part = TypeVar("Part")
Result = TypeVar("Result")

# Overlapping windows taken within this share of a cycle show the same moment twice.
_SAME_MOMENT = 0.2


class Window(NamedTuple):
    """A range of precursor m/z at one FAIMS voltage, and its scans in order of time."""

    low: float
    high: float
    faims: float
    # In 1/K0; infinite without ion mobility, or where the file does not say.
    mobility: tuple[float, float]
    scans: NDArray[np.int64]
    # The number of staggered isolation windows whose scans take turns in it.
    interleaved: int = 1


def isolation_windows(run: DiaRun) -> list[Window]:
    """The windows as the instrument took them."""
    scans = run.scans
    usable = scans[(run.levels == 2) & (scans["window_high"] > scans["window_low"])]
    keys = usable[["faims", "window_low", "window_high"]].round(3)
    ranges = usable.reindex(columns=["mobility_low", "mobility_high"]).to_numpy(np.float64).round(3)
    numbers = usable.index.to_numpy()
    windows = [
        Window(low, high, faims, mobility, run.in_time_order(numbers[rows[alike]]))
        for (faims, low, high), rows in keys.groupby(list(keys)).indices.items()
        for mobility, alike in _by_mobility(ranges[rows])
    ]
    return sorted(windows, key=lambda window: (window.faims, window.mobility, window[:2]))


def disjoint_windows(run: DiaRun, windows: Sequence[Window]) -> list[Window]:
    """Cut windows where they overlap at one voltage and range of mobility.

    A precursor then has one series of scans in each. Staggered windows are interleaved, which
    doubles the points on a peak.
    """
    pieces = []
    for _, alike in groupby(windows, lambda window: (window.faims, window.mobility)):
        pieces += _cut(run, list(alike))
    return pieces


def map_windows(work: Callable[[Part], Result], windows: Sequence[Part]) -> list[Result]:
    """Work on windows side by side; the kernels release the interpreter's lock."""
    return list(track(map_in_threads(work, windows, thread_count()), "Windows", len(windows)))


def _by_mobility(ranges: NDArray) -> Iterator[tuple[tuple[float, float], NDArray[np.bool_]]]:
    """Group the scans of one range of m/z. A file may state a narrower range for a sparse scan."""
    left = np.isfinite(ranges).all(axis=1)
    if not left.all():
        yield (-np.inf, np.inf), ~left
    centres, widths = ranges.mean(axis=1), np.abs(ranges[:, 1] - ranges[:, 0])
    while left.any():
        low, high = np.sort(ranges[np.argmax(np.where(left, widths, -1))])
        alike = left & (centres >= low) & (centres <= high)
        left &= ~alike
        yield (float(low), float(high)), alike


def _cut(run: DiaRun, windows: list[Window]) -> list[Window]:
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
            pieces.append(
                windows[0]._replace(
                    low=spans[0][0], high=spans[-1][1], scans=scans, interleaved=len(numbers)
                )
            )
    return pieces


def _same_moments(run: DiaRun, window: Window, other: Window) -> bool:
    if len(other.scans) < 2:
        return False
    times, others = run.times[window.scans], run.times[other.scans]
    gaps = others[np.searchsorted((others[1:] + others[:-1]) / 2, times)] - times
    return bool(np.median(np.abs(gaps)) < _SAME_MOMENT * np.median(np.diff(others)))
