"""What a timsTOF makes of the ideal signal: it counts single ions, and spreads them in mobility.

The shapes are those of five public frames of a timsTOF Pro (benchmarks/timstof.py).
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import ndtr

from pepcast.data import ragged
from pepcast.data.runs.spectra import Spectra
from pepcast.data.simulate.acquisition import Acquisition, Noise
from pepcast.data.simulate.detector import detection_limits, mass_bias, random_mz
from pepcast.data.simulate.signals import MOBILITY_SPREAD, Peaks

# The signal of one ion, and its SD as a share of that.
_COUNTS_OF_ION, _ION_CV = 53.0, 0.58
# The SD of one ion's m/z.
_ION_PPM = 10.0
# An MS1 frame has so many times the points of an isolation window.
MS1_NOISE_FACTOR = 19
# Stray ions lie along the line of the peptides, 1/K0 = a + b m/z up to a ceiling, with this SD.
_NOISE_LINE, _NOISE_CEILING, _NOISE_SD = (0.70, 3.5e-4), 1.07, 0.125
_IONS_AT_LIMIT = 3.0
# The SD that remains in a strong peak's 1/K0.
_MOBILITY_JITTER = 0.001
# A peak leaves at most one point in each mobility step that it covers.
_MOST_POINTS = 50


class DetectedIons(NamedTuple):
    """Groups of `size` ions of one kind, ordered by `scan`, at their mean m/z and 1/K0."""

    scan: NDArray[np.int64]
    mz: NDArray[np.float64]
    mobility: NDArray[np.float64]
    size: NDArray[np.int64]


def count_ions(
    ideal: Peaks,
    mobility: NDArray[np.float64],
    scans: pd.DataFrame,
    acquisition: Acquisition,
    noise: Noise,
    random: np.random.Generator,
) -> DetectedIons:
    """Draw the ions that arrive of each `ideal` peak within its scan's range, and stray ones."""
    low, high = scans[["mobility_low", "mobility_high"]].to_numpy().T
    width = MOBILITY_SPREAD * mobility
    passed = ndtr((high[ideal.owner] - mobility) / width)
    passed -= ndtr((low[ideal.owner] - mobility) / width)
    expected = ideal.intensity / detection_limits(scans, noise)[ideal.owner] * _IONS_AT_LIMIT
    count = random.poisson(expected * passed * random.lognormal(0, noise.intensity_cv, len(passed)))
    seen = count > 0
    signal = DetectedIons(ideal.owner[seen], ideal.mz[seen], mobility[seen], count[seen])
    strays = _stray_ions(scans, acquisition, noise, random)
    order = np.argsort(np.concatenate([signal.scan, strays.scan]), kind="stable")
    ions = DetectedIons(
        *(np.concatenate(parts)[order] for parts in zip(signal, strays, strict=True))
    )
    progress = scans["rt"].to_numpy()[ions.scan] / acquisition.minutes
    return ions._replace(mz=ions.mz * (1 + 1e-6 * mass_bias(ions.mz, progress, noise)))


def as_peaks(
    ions: DetectedIons, scans: pd.DataFrame, noise: Noise, random: np.random.Generator
) -> Spectra:
    """One peak for each group of ions, as if its points had been merged without fault."""
    peaks = _measure(ions, scans, noise, random)
    assert peaks.mobility is not None
    return _merged(peaks, peaks.mobility)


def as_points(
    ions: DetectedIons, scans: pd.DataFrame, noise: Noise, random: np.random.Generator
) -> Spectra:
    """The raw points: each group is shared out along the mobility axis."""
    points = np.minimum(ions.size, _MOST_POINTS)
    offsets = ragged.offsets_from_lengths(points)
    group, rank = ragged.row_of_each(offsets), ragged.position_of_each(offsets)
    count = ions.size[group] // points[group] + (rank < (ions.size % points)[group])
    # The scatter of a mean of `count` ions comes later; this is the rest of one ion's.
    spread = MOBILITY_SPREAD * np.sqrt(1 - 1 / count) * random.standard_normal(len(group))
    parts = DetectedIons(
        ions.scan[group], ions.mz[group], ions.mobility[group] * (1 + spread), count
    )
    return _measure(parts, scans, noise, random)


def without_mobility(peaks: Spectra) -> Spectra:
    """Sum each scan over mobility, as an instrument with no such axis would see the same ions."""
    summed = _merged(peaks, np.ones(len(peaks.mz), np.float32))
    scans = peaks.scans.assign(mobility_low=np.nan, mobility_high=np.nan)
    return Spectra(scans, summed.mz, summed.intensity, summed.offsets)


def _stray_ions(
    scans: pd.DataFrame, acquisition: Acquisition, noise: Noise, random: np.random.Generator
) -> DetectedIons:
    is_ms1 = (scans["ms_level"] == 1).to_numpy()
    counts = random.poisson(noise.noise_peaks * np.where(is_ms1, MS1_NOISE_FACTOR, 1))
    scan = np.repeat(np.arange(len(scans)), counts)
    mz = random_mz(is_ms1[scan], acquisition, random)
    low, high = scans[["mobility_low", "mobility_high"]].to_numpy().T
    # A fragment has the mobility of its precursor, wherever in the window that was.
    mobility = random.uniform(low[scan], high[scan])
    surveyed = is_ms1[scan]
    line = np.minimum(_NOISE_LINE[0] + _NOISE_LINE[1] * mz[surveyed], _NOISE_CEILING)
    mobility[surveyed] = random.normal(line, _NOISE_SD)
    return DetectedIons(scan, mz, mobility, np.ones(len(scan), np.int64))


def _measure(
    ions: DetectedIons, scans: pd.DataFrame, noise: Noise, random: np.random.Generator
) -> Spectra:
    """Give each group the errors of a mean of its ions. A scan's peaks are in no order."""
    inverse = 1 / ions.size.astype(np.float32)
    mass, drift = random.standard_normal((2, len(inverse)), np.float32)
    mass *= np.sqrt(noise.mass_error_ppm**2 + _ION_PPM**2 * inverse)
    drift *= np.sqrt(_MOBILITY_JITTER**2 + MOBILITY_SPREAD**2 * inverse)
    low, high = scans[["mobility_low", "mobility_high"]].to_numpy().T
    mobility = (ions.mobility * (1 + drift)).clip(low[ions.scan], high[ions.scan])
    counts = random.gamma(ions.size / _ION_CV**2, _COUNTS_OF_ION * _ION_CV**2)
    return Spectra(
        scans,
        ions.mz * (1 + 1e-6 * mass.astype(np.float64)),
        np.ceil(counts).astype(np.float32),
        ragged.offsets_from_lengths(np.bincount(ions.scan, minlength=len(scans))),
        mobility.astype(np.float32),
    )


def _merged(peaks: Spectra, mobility: NDArray[np.float32]) -> Spectra:
    from pepcast.data.runs.merge_points import merge_points

    scans = [
        merge_points(peaks.mz[start:end], peaks.intensity[start:end], mobility[start:end])
        for start, end in pairwise(peaks.offsets)
    ]
    mz, intensity, mobility = map(np.concatenate, zip(*scans, strict=True))
    offsets = ragged.offsets_from_lengths([len(scan[0]) for scan in scans])
    return Spectra(peaks.scans, mz, intensity, offsets, mobility)
