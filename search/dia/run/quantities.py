"""Find the bounds of each hit's peak, and measure its fragments between them."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.search.dia.assays import Assays
from pepcast.search.dia.run.hits import Found
from pepcast.search.dia.run.window_peaks import Positions, WindowedRun, WindowPeaks
from pepcast.search.dia.scoring.elution import (
    dot,
    falling_outwards,
    find_elution,
    peak_bounds,
    share,
    weighted_quantile,
    wide_profile,
    without_interference,
)
from pepcast.search.dia.scoring.pool import Floats

# Bounds are sought within this many times the half width of the usual peak.
WIDEST_PEAK = 4
# Where `cumulative` is given: -1 is the start of a hit's peak, 0 its apex and 1 its end.
_KNOTS = np.linspace(-2, 2, 17)
# A Gaussian's width at half height, over its area divided by its height.
_FWHM_OF_GAUSSIAN = 0.94
# The variance of a fragment's log area: at best, and what it gains if the fragment is missing from
# the whole peak, or does not follow the others. Fitted on simulated runs.
_LEAST_VARIANCE, _IF_UNSEEN, _IF_DISAGREEING = 0.005, 0.7, 0.05
# A fragment's excess is its log height over the library's, beyond this quantile of all; up to this.
_CLEAN_QUANTILE, _WORST_EXCESS = 0.4, 3.0
# Fewer fragments at another FAIMS voltage may be chance.
_FEWEST_AT_A_VOLTAGE = 3


class Measured(NamedTuple):
    """A row for each hit."""

    # For each fragment: intensity times seconds; in spectrum scoring, the height in the best scan.
    area: Floats
    # For each fragment, from 0 to 1: how well it follows the others.
    quality: Floats
    # For each fragment: of the logarithm of its area.
    variance: Floats
    # The running sum of the signal around the peak, for `bounds_factor`.
    cumulative: Floats
    # The signal in the scans that the hit was scored on, over that between its bounds.
    core_share: Floats
    # For each of the run's FAIMS voltages: it, and the signal there over that at the hit's own.
    voltages: Floats
    transmission: Floats


class PeakShapes(NamedTuple):
    """One entry for each hit, in minutes; NaN in spectrum scoring."""

    start: NDArray[np.float64]
    end: NDArray[np.float64]
    half_height_width: NDArray[np.float64]
    # The number of scans between the bounds.
    points: NDArray[np.float64]
    # Of the monoisotopic precursor between the bounds: intensity times seconds.
    ms1_area: NDArray[np.float64]


class _Peaks(NamedTuple):
    """What one voltage gives of `Measured`, and then `PeakShapes`."""

    area: Floats
    quality: Floats
    variance: Floats
    cumulative: Floats
    core_share: Floats
    start: NDArray[np.float64]
    end: NDArray[np.float64]
    half_height_width: NDArray[np.float64]
    points: NDArray[np.float64]
    ms1_area: NDArray[np.float64]


def measure_hits(found: Found, hits: pd.DataFrame, assays: Assays) -> tuple[Measured, PeakShapes]:
    """`assays` has a row for each of the `hits`."""
    return measure_peaks(found.windowed, found.half_width, hits, assays)


def measure_peaks(
    windowed: WindowedRun, half_width: int, hits: pd.DataFrame, assays: Assays
) -> tuple[Measured, PeakShapes]:
    own = _measure(windowed, half_width, hits, assays)
    of_windows = np.array([window.faims for window in windowed.windows])
    voltages = np.unique(of_windows)
    transmission = (of_windows[hits["window"].to_numpy(np.int64), None] == voltages).astype("f4")
    for voltage, passed in zip(voltages, transmission.T, strict=True):
        if len(others := np.flatnonzero(passed == 0)):
            moved = _at_voltage(windowed, hits.iloc[others], assays.precursor_mz[others], voltage)
            rows = others[isolated := (moved["window"] >= 0).to_numpy()]
            there = _measure(windowed, half_width, moved[isolated], assays.take(rows))
            passed[rows] = _signal_ratio(there, _Peaks(*(column[rows] for column in own)))
    count = len(PeakShapes._fields)
    each_hit = np.tile(voltages.astype(np.float32), (len(hits), 1))
    return Measured._make((*own[:-count], each_hit, transmission)), PeakShapes._make(own[-count:])


def places(
    windowed: WindowedRun, mz: NDArray, faims: NDArray, mobility: NDArray, rt: NDArray
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The most central window of each precursor, or -1; and its scan at `rt`, or its middle one."""
    number, apex, best = np.full(len(mz), -1), np.zeros(len(mz), np.int64), np.zeros(len(mz))
    for index, window in enumerate(windowed.windows):
        margin = np.minimum(mz - window.low, window.high - mz)
        outside = (mobility < window.mobility[0]) | (mobility > window.mobility[1])
        rows = np.flatnonzero((margin > best) & (np.abs(faims - window.faims) < 0.01) & ~outside)
        taken = windowed.run.times[window.scans]
        nearest = np.searchsorted((taken[1:] + taken[:-1]) / 2, rt[rows])
        number[rows], best[rows] = index, margin[rows]
        apex[rows] = np.where(np.isnan(rt[rows]), len(taken) // 2, nearest)
    return number, apex


def bounds_factor(
    hits: pd.DataFrame, cumulative: NDArray, before: NDArray, after: NDArray
) -> NDArray[np.float64]:
    """What turns each hit's areas into those from `before` its apex to `after` it, in minutes.

    It is 1 where a bound is NaN. Bounds count up to twice as far from the apex as the hit's own.
    """
    rt, start, end = (hits[name].to_numpy(np.float64) for name in ("rt", "rt_start", "rt_end"))
    with np.errstate(divide="ignore", invalid="ignore"):
        bounds = np.column_stack([-np.asarray(before) / (rt - start), after / (end - rt)])
    known = np.isfinite([before, after, start, end]).all(axis=0)
    knots = np.broadcast_to(_KNOTS, cumulative.shape)
    sums = interpolate_rows(np.nan_to_num(bounds).clip(_KNOTS[0], _KNOTS[-1]), knots, cumulative)
    factor = sums[:, 1] - sums[:, 0]
    return np.where(known & (factor > 0), factor, 1.0)


def log_or_zero(values: NDArray) -> NDArray:
    """For sums in which a missing value has no weight."""
    return np.log(np.where(values > 0, values, 1))


def weighted_mean(values: NDArray, weights: NDArray) -> NDArray:
    """Over the last axis; 0 where nothing has weight."""
    return share(dot(values, weights), weights.sum(axis=-1))


def _measure(windowed: WindowedRun, half_width: int, hits: pd.DataFrame, assays: Assays) -> _Peaks:
    def measure(peaks: WindowPeaks, numbers: NDArray[np.int64], at: Positions) -> _Peaks:
        mz, weight = assays.mz[numbers], assays.weight[numbers]
        if half_width == 0:
            return _in_spectra(peaks, mz, weight, assays.precursor_mz[numbers], at)
        return _in_chromatograms(peaks, mz, weight, assays.precursor_mz[numbers], at, half_width)

    parts, order = windowed.map_hits(measure, hits)
    return _Peaks(*(np.concatenate(column)[order] for column in zip(*parts, strict=True)))


def _at_voltage(
    windowed: WindowedRun, hits: pd.DataFrame, mz: NDArray, voltage: float
) -> pd.DataFrame:
    times, anywhere = windowed.run.times[windowed.scans_of(hits)], np.full(len(hits), np.nan)
    number, apex = places(windowed, mz, np.full(len(hits), voltage), anywhere, times)
    return hits.assign(window=number, apex=apex)


def _signal_ratio(peaks: _Peaks, others: _Peaks) -> Floats:
    both = (peaks.area > 0) & (others.area > 0)
    first, second = (log_or_zero(each.area * each.core_share[:, None]) for each in (peaks, others))
    ratio = np.exp(weighted_mean(first - second, both / (peaks.variance + others.variance)))
    return ratio * (both.sum(axis=1) >= _FEWEST_AT_A_VOLTAGE)


def _variance(area: Floats, weight: Floats, agreement: Floats, seen: Floats) -> Floats:
    """Interference only adds, so a fragment that is stronger than the library says is suspect."""
    level = log_or_zero(area) - 2 * log_or_zero(weight)
    usual = weighted_quantile(level, np.sqrt(weight) * (area > 0), _CLEAN_QUANTILE)
    excess = (level - usual[:, None]).clip(0, _WORST_EXCESS) * (area > 0)
    doubts = _IF_UNSEEN * (1 - seen).clip(0) + _IF_DISAGREEING * (1 - agreement).clip(0)
    return (_LEAST_VARIANCE + np.square(excess) + doubts).astype(np.float32)


def _in_spectra(
    peaks: WindowPeaks, mz: Floats, weight: Floats, precursor_mz: NDArray, at: Positions
) -> _Peaks:
    heights = peaks.fragments(mz, at, 0).intensity[:, :, 0]
    seen = (heights > 0).astype(np.float32)
    # As in CsoDIAq: fragments above the precursor meet the least interference.
    quality = np.where(mz > precursor_mz[:, None], seen, seen / 2)
    variance = _variance(heights, weight, quality, seen)
    cumulative, whole = np.zeros((len(mz), len(_KNOTS)), np.float32), np.ones(len(mz), np.float32)
    unknown = np.full((len(PeakShapes._fields), len(mz)), np.nan)
    return _Peaks(heights, quality, variance, cumulative, whole, *unknown)


def _in_chromatograms(
    peaks: WindowPeaks,
    mz: Floats,
    weight: Floats,
    precursor_mz: NDArray,
    at: Positions,
    half_width: int,
) -> _Peaks:
    """Fragments are measured in the peak's core, where they meet the least interference.

    The shape that the cleanest of them share then extends each to the peak's bounds.
    """
    middle = WIDEST_PEAK * half_width
    core = slice(middle - half_width, middle + half_width + 1)
    points, inside = peaks.points(at, middle)
    # A point stands for the time from halfway to the scan before it to halfway to the next.
    times = np.pad(peaks.times[points], ((0, 0), (1, 1)), mode="edge")
    edges, apex = (times[:, 1:] + times[:, :-1]) / 2, times[:, [middle + 1]]
    minutes = np.diff(edges) * inside

    wide = peaks.fragments(mz, at, middle).intensity
    traces = wide[:, :, core]
    profile, agreement = find_elution(traces, weight, inside[:, core])
    area = dot(without_interference(traces, profile), 60 * minutes[:, None, core])
    seen = dot((traces > 0).astype(np.float32), np.square(profile)[:, None])
    variance = _variance(area, weight, agreement, seen)

    shape = wide_profile(wide, core, np.reciprocal(variance))
    within = peak_bounds(shape, inside)
    signal = falling_outwards(shape, core) * minutes
    total = dot(signal, within)
    start = np.where(within, edges[:, :-1], np.inf).min(axis=1, keepdims=True)
    end = np.where(within, edges[:, 1:], -np.inf).max(axis=1, keepdims=True)
    running = share(np.pad(signal.cumsum(axis=1), ((0, 0), (1, 0))), total[:, None])
    knots = apex + _KNOTS * np.where(_KNOTS < 0, apex - start, end - apex)
    cumulative = interpolate_rows(knots, edges, running)
    cumulative -= cumulative[:, _KNOTS == 0]
    core_share = np.where(total > 0, share(signal[:, core].sum(axis=1), total), 1)
    ms1 = peaks.precursors(precursor_mz[:, None], at, middle).intensity[:, 0]
    return _Peaks(
        share(area, core_share[:, None]).astype(np.float32),
        agreement,
        variance,
        cumulative.astype(np.float32),
        core_share.astype(np.float32),
        start[:, 0],
        end[:, 0],
        _FWHM_OF_GAUSSIAN * share(total, (shape * within).max(axis=1)),
        within.sum(axis=1, dtype=np.float64),
        dot(ms1, 60 * minutes * within),
    )


def interpolate_rows(at: NDArray, x: NDArray, y: NDArray) -> NDArray[np.float64]:
    """`np.interp` for each row."""
    right = (x[:, None, :] <= at[:, :, None]).sum(axis=2).clip(1, x.shape[1] - 1)
    x0, x1, y0, y1 = (
        np.take_along_axis(values, right + side, axis=1) for values in (x, y) for side in (-1, 0)
    )
    return y0 + (y1 - y0) * share(at - x0, x1 - x0).clip(0, 1)
