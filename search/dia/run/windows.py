"""Isolation windows, and which scans follow a precursor through time."""

from collections.abc import Callable, Iterator, Sequence
from itertools import groupby, pairwise
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from pepcast.runtime import ledger
from pepcast.runtime.parallel.threads import map_in_threads, thread_count
from pepcast.runtime.progress import track
from pepcast.search.dia.run.scans import DiaRun

Part = TypeVar("Part")
Result = TypeVar("Result")

# Overlapping windows taken within this share of a cycle show the same moment twice.
_SAME_MOMENT = 0.2
# The edges of one window may wander over this share of its width. Staggering moves them further.
_MOST_WANDER = 0.2
# Fewer scans of a window cannot show an elution peak.
MIN_SCANS_FOR_PEAKS = 5
# A window gives way to one that covers the same m/z this many times as often.
_DENSER = 3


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
    """The windows as the instrument took them. One whose edges wander has their medians."""
    scans = run.scans
    usable = scans[(run.levels == 2) & (scans["window_high"] > scans["window_low"])]
    edges = usable[["window_low", "window_high"]].to_numpy(np.float64).round(3)
    ranges = usable.reindex(columns=["mobility_low", "mobility_high"]).to_numpy(np.float64).round(3)
    numbers, windows = usable.index.to_numpy(), []
    for faims, at_voltage in usable.groupby(usable["faims"].round(3)).indices.items():
        for group in _by_edges(edges[at_voltage], run.times[numbers[at_voltage]]):
            rows = at_voltage[group]
            low, high = np.median(edges[rows], axis=0).round(3)
            windows += [
                Window(low, high, faims, mobility, run.in_time_order(numbers[rows[alike]]))
                for mobility, alike in _by_mobility(ranges[rows])
            ]
    return sorted(windows, key=lambda window: (window.faims, window.mobility, window[:2]))


def usual_repeats(windows: Sequence[Window]) -> float:
    """How often the window of the median scan is taken, which a few one-off windows cannot sway."""
    repeats = [len(window.scans) for window in windows]
    return float(np.median(np.repeat(repeats, repeats)))


def repeated_windows(run: DiaRun, windows: Sequence[Window]) -> list[Window]:
    """Leave out the one-off windows, which show no peak and would break the others' rhythm."""
    least = min(MIN_SCANS_FOR_PEAKS, usual_repeats(windows) / 2)
    rare = [scan for window in windows if len(window.scans) < least for scan in window.scans]
    ledger.skip(run.source, "MS2 scan of a one-off isolation window", run.scans["id"].iloc[rare])
    return [window for window in windows if len(window.scans) >= least]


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


def _by_edges(edges: NDArray, times: NDArray) -> Iterator[NDArray[np.int64]]:
    """Group scans by window, splitting at the widest gaps between edges until each group is one.

    All gaps over half the widest are split at once, so even steps are never joined, however fine.
    """
    groups = [np.arange(len(edges))]
    while groups:
        rows = groups.pop()
        extent = np.ptp(edges[rows], axis=0).max()
        if extent == 0:
            yield rows
            continue
        gaps = np.diff(np.sort(edges[rows], axis=0), axis=0)
        side = gaps.max(axis=0).argmax()
        cuts = np.flatnonzero(gaps[:, side] > gaps.max() / 2) + 1
        ordered = rows[np.argsort(edges[rows, side], kind="stable")]
        parts = [np.sort(part) for part in np.split(ordered, cuts)]
        narrow = extent <= _MOST_WANDER * np.diff(edges[rows]).min()
        if narrow and _is_one_series([times[part] for part in parts]):
            yield rows
        else:
            groups += parts


def _is_one_series(parts: list[NDArray]) -> bool:
    """Whether scans at these times stand in for each other, and do not add to the same cycles."""
    *others, most = (np.sort(times) for times in sorted(parts, key=len))
    times = np.sort(np.concatenate(parts))
    if len(times) < MIN_SCANS_FOR_PEAKS or _same_moments(others[-1], most):
        return False
    # From the scan before to the one after is two cycles, but only one around an added scan.
    around = times[2:] - times[:-2]
    of_others = around[np.isin(times[1:-1], np.concatenate(others))]
    return len(of_others) == 0 or bool(np.median(of_others) > 0.75 * np.median(around))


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

    times = [run.times[window.scans] for window in windows]
    periods = np.array([np.median(np.diff(each)) if len(each) > 1 else np.inf for each in times])

    def chosen(span: tuple[float, float]) -> list[int]:
        margins = np.minimum(sum(span) / 2 - lows, highs - sum(span) / 2)
        margins[periods > _DENSER * periods[margins > 0].min(initial=np.inf)] = 0
        kept: list[int] = []
        for number in np.argsort(-margins, kind="stable")[: (margins > 0).sum()]:
            if not any(_same_moments(times[number], times[other]) for other in kept):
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


def _same_moments(times: NDArray, others: NDArray) -> bool:
    if len(others) < 2:
        return False
    gaps = others[np.searchsorted((others[1:] + others[:-1]) / 2, times)] - times
    return bool(np.median(np.abs(gaps)) < _SAME_MOMENT * np.median(np.diff(others)))
