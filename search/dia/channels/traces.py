"""Follow the ions of each channel through the scans that isolate it."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.data.chemistry.isotopes import TABLE_STEP, averagine_table
from pepcast.data.chemistry.masses import ISOTOPE_SPACING
from pepcast.search.dia.channels.forms import SAME_PEAK_PPM, ChannelForms
from pepcast.search.dia.run.quantities import places, weighted_mean
from pepcast.search.dia.run.window_peaks import Positions, WindowedRun
from pepcast.search.dia.scoring.elution import dot
from pepcast.search.dia.scoring.pool import Floats

_ISOTOPES = 9
# A quadrupole's window has flanks, over which it lets less and less through.
_FLANK_MZ = 0.5


class ChannelTraces(NamedTuple):
    """The axes are precursors, channels, fragments and scans, as far as each has them."""

    intensity: Floats
    # For each fragment: its mean error, and how surprising a match is.
    ppm: Floats
    rarity: Floats


class Scans(NamedTuple):
    """The axes are precursors, channels and scans."""

    # Minutes from where the channel is expected; 0 in an infusion.
    times: NDArray[np.float64]
    inside: NDArray[np.bool_]
    floors: Floats
    # For each channel: its window or -1, the scan of it in the middle, and its range of m/z.
    window: NDArray[np.int64]
    apex: NDArray[np.int64]
    edges: NDArray[np.float64]


def extract(
    windowed: WindowedRun, forms: ChannelForms, wanted: pd.DataFrame, rt: NDArray, half_width: int
) -> tuple[Scans, ChannelTraces, ChannelTraces]:
    """The own ions of each channel around its `rt`, and those of its decoy in the same scans."""
    shape, count = forms.precursor_mz.shape, 2 * half_width + 1
    faims, mobility = (np.repeat(wanted[n].to_numpy(), shape[1]) for n in ("faims", "ion_mobility"))
    window, apex = places(windowed, forms.precursor_mz.ravel(), faims, mobility, rt.ravel())

    mz = np.concatenate([forms.own_mz, forms.decoy_mz], axis=2)
    mz = mz.reshape(len(window), mz.shape[2])
    intensity = np.zeros((*mz.shape, count), np.float32)
    ppm, rarity = np.zeros((2, *mz.shape), np.float32)
    times, floors = np.zeros((2, len(mz), count))
    inside, edges = np.zeros(times.shape, bool), np.zeros((len(mz), 2, 2))
    bounds = windowed.run.scans[["window_low", "window_high"]].to_numpy()
    for number in np.unique(window[window >= 0]):
        peaks, rows = windowed.load(number), np.flatnonzero(window == number)
        at, own = Positions(apex[rows], mobility[rows]), mz[rows].astype(np.float32)
        points, inside[rows] = peaks.points(at, half_width)
        traces = peaks.fragments(own, at, half_width)
        intensity[rows], rarity[rows] = traces.intensity, peaks.rarity(own, at)
        ppm[rows] = weighted_mean(traces.ppm, traces.intensity)
        times[rows], floors[rows] = peaks.times[points], peaks.floors[points]
        # Two scans in a row, as staggered windows take turns.
        edges[rows] = bounds[
            peaks.window.scans[points[:, [half_width, min(half_width + 1, count - 1)]]]
        ]
    times = np.nan_to_num(times - rt.reshape(-1, 1))
    scans = Scans._make(
        each.reshape(*shape, *each.shape[1:])
        for each in (times, inside, floors.astype(np.float32), window, apex, edges)
    )
    halves = (
        each.reshape(*shape, 2, mz.shape[1] // 2, *each.shape[2:]).swapaxes(0, 2).swapaxes(1, 2)
        for each in (intensity, ppm, rarity)
    )
    real, decoy = map(ChannelTraces._make, zip(*halves, strict=True))
    return scans, real, decoy


def isotope_shares(forms: ChannelForms, edges: NDArray) -> NDArray[np.float64]:
    """Of a fragment of one channel (axis 2), the share that is in its peak of another (axis 1).

    A fragment's isotope is seen only if that isotope of its precursor, or a heavier one whose
    further neutrons went with the rest of it, was isolated.
    """
    table, z = averagine_table(_ISOTOPES), forms.precursor_charge[:, None]
    shares = np.zeros((len(z), *forms.mz.shape[1:2], *forms.mz.shape[1:]))
    neutrons, charge = np.arange(_ISOTOPES), forms.charge

    def envelope(mass: NDArray) -> Floats:
        return table[np.round(np.nan_to_num(mass) / TABLE_STEP).clip(0, len(table) - 1).astype(int)]

    for source in range(forms.mz.shape[1]):
        mz, precursor = forms.mz[:, source], forms.precursor_mz[:, [source]]
        fragment, rest = envelope(mz * charge), envelope(precursor * z - mz * charge)
        for seen in range(forms.mz.shape[1]):
            steps = (forms.mz[:, seen] - mz) * charge / ISOTOPE_SPACING
            extra = np.round(steps).clip(0, _ISOTOPES - 1).astype(int)
            apart = np.abs(steps - extra) * ISOTOPE_SPACING / charge
            merges = (mz > 0) & (apart <= 1e-6 * SAME_PEAK_PPM * mz)
            isolated = precursor[..., None] + (extra[..., None] + neutrons) * (
                ISOTOPE_SPACING / z[..., None]
            )
            low, high = edges[:, seen].transpose(2, 1, 0)[..., None, None]
            beyond = np.maximum(low - isolated, isolated - high)
            passes = (1 - beyond / _FLANK_MZ).clip(0, 1).mean(axis=0)
            own = np.take_along_axis(fragment, extra[..., None], axis=2)[..., 0]
            shares[:, seen, source] = merges * own * dot(rest, passes)
    return shares
