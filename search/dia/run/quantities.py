"""Find the bounds of each hit's peak, and measure its fragments between them."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.search.dia.assays import Assays
from pepcast.search.dia.run.hits import Found
from pepcast.search.dia.run.window_peaks import Positions, WindowPeaks
from pepcast.search.dia.scoring.elution import (
    TINY,
    dot,
    find_elution,
    peak_bounds,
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


class Measured(NamedTuple):
    """A row for each hit."""

    # For each fragment: intensity times seconds; in spectrum scoring, the height in the best scan.
    area: Floats
    # For each fragment, from 0 to 1: how free of interference it is.
    quality: Floats
    # The running sum of the signal around the peak, for `bounds_factor`.
    cumulative: NDArray[np.float16]


class PeakShapes(NamedTuple):
    """One entry for each hit, in minutes; NaN in spectrum scoring."""

    start: NDArray[np.float64]
    end: NDArray[np.float64]
    half_height_width: NDArray[np.float64]
    # The number of scans between the bounds.
    points: NDArray[np.float64]


def measure_hits(found: Found, hits: pd.DataFrame, assays: Assays) -> tuple[Measured, PeakShapes]:
    """`assays` has a row for each of the `hits`."""

    def measure(peaks: WindowPeaks, numbers: NDArray[np.int64], at: Positions) -> tuple:
        mz, weight = assays.mz[numbers], assays.weight[numbers]
        if found.half_width == 0:
            return _in_spectra(peaks, mz, assays.precursor_mz[numbers], at)
        return _in_chromatograms(peaks, mz, weight, at, found.half_width)

    parts, order = found.windowed.map_hits(measure, hits)
    columns = [np.concatenate(column)[order] for column in zip(*parts, strict=True)]
    count = len(Measured._fields)
    return Measured(*columns[:count]), PeakShapes(*columns[count:])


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
    sums = _interpolate_rows(
        np.nan_to_num(bounds).clip(_KNOTS[0], _KNOTS[-1]), knots, cumulative.astype(np.float64)
    )
    factor = sums[:, 1] - sums[:, 0]
    return np.where(known & (factor > 0), factor, 1.0)


def _in_spectra(peaks: WindowPeaks, mz: Floats, precursor_mz: NDArray, at: Positions) -> tuple:
    heights = peaks.fragments(mz, at, 0).intensity[:, :, 0]
    # As in CsoDIAq: fragments above the precursor meet the least interference.
    quality = (np.where(mz > precursor_mz[:, None], 1, 0.5) * (heights > 0)).astype(np.float32)
    measured = Measured(heights, quality, np.zeros((len(mz), len(_KNOTS)), np.float16))
    return *measured, *PeakShapes(*np.full((len(PeakShapes._fields), len(mz)), np.nan))


def _in_chromatograms(
    peaks: WindowPeaks, mz: Floats, weight: Floats, at: Positions, half_width: int
) -> tuple:
    middle = WIDEST_PEAK * half_width
    points, inside = peaks.points(at, middle)
    traces = peaks.fragments(mz, at, middle).intensity
    shape = wide_profile(
        traces, slice(middle - half_width, middle + half_width + 1), weight, inside
    )
    within = peak_bounds(shape, inside)
    traces *= within[:, None]
    profile, agreement = find_elution(traces, weight, within)

    # A point stands for the time from halfway to the scan before it to halfway to the next.
    times = np.pad(peaks.times[points], ((0, 0), (1, 1)), mode="edge")
    edges, apex = (times[:, 1:] + times[:, :-1]) / 2, times[:, [middle + 1]]
    minutes = np.diff(edges) * inside
    area = dot(without_interference(traces, profile), 60 * minutes[:, None]).astype(np.float32)
    start = np.where(within, edges[:, :-1], np.inf).min(axis=1, keepdims=True)
    end = np.where(within, edges[:, 1:], -np.inf).max(axis=1, keepdims=True)

    total = dot(shape * within, minutes) + TINY
    running = np.pad((shape * minutes).cumsum(axis=1), ((0, 0), (1, 0))) / total[:, None]
    knots = apex + _KNOTS * np.where(_KNOTS < 0, apex - start, end - apex)
    cumulative = _interpolate_rows(knots, edges, running)
    cumulative -= cumulative[:, _KNOTS == 0]
    limit = np.finfo(np.float16).max
    width = _FWHM_OF_GAUSSIAN * total / ((shape * within).max(axis=1) + TINY)
    return (
        *Measured(area, agreement, cumulative.clip(-limit, limit).astype(np.float16)),
        *PeakShapes(start[:, 0], end[:, 0], width, within.sum(axis=1, dtype=np.float64)),
    )


def _interpolate_rows(at: NDArray, x: NDArray, y: NDArray) -> NDArray[np.float64]:
    """`np.interp` for each row."""
    right = (x[:, None, :] <= at[:, :, None]).sum(axis=2).clip(1, x.shape[1] - 1)
    x0, x1, y0, y1 = (
        np.take_along_axis(values, right + side, axis=1) for values in (x, y) for side in (-1, 0)
    )
    return y0 + (y1 - y0) * ((at - x0) / (x1 - x0 + TINY)).clip(0, 1)
