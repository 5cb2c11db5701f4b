"""What an instrument makes of the ideal signal: noise, merged peaks, a limit, mass error."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.data import ragged
from pepcast.data.runs.spectra import Spectra
from pepcast.data.simulate.acquisition import Acquisition, Noise
from pepcast.data.simulate.signals import MS1_LIMIT_FACTOR, Peaks

# Polysiloxanes from the air, which are in every MS1 scan.
_AMBIENT_MZ = np.array([371.1012, 372.1020, 445.1200, 446.1208, 447.1176, 519.1388, 593.1576])
# Peptide fragments cluster at multiples of this mass, and so does chemical noise.
_MASS_CLUSTER = 1.000495
_CV_AT_LIMIT = 0.3
# The spray makes a whole scan brighter or darker.
_FLICKER = 0.04


def detect(
    ideal: Peaks,
    scans: pd.DataFrame,
    acquisition: Acquisition,
    noise: Noise,
    random: np.random.Generator,
) -> Spectra:
    """Measure the `ideal` peaks, whose owners are rows of `scans`."""
    is_ms1 = (scans["ms_level"] == 1).to_numpy()
    limit = detection_limits(scans, noise)
    peaks = Peaks.concat(ideal, _background(is_ms1, limit, acquisition, noise, random))
    cv = np.sqrt(noise.intensity_cv**2 + _CV_AT_LIMIT**2 * limit[peaks.owner] / peaks.intensity)
    flicker = random.normal(0, _FLICKER, len(scans)).astype(np.float32)
    scatter = cv * random.standard_normal(len(cv), np.float32) - cv**2 / 2 + flicker[peaks.owner]
    peaks = peaks._replace(intensity=peaks.intensity * np.exp(scatter))
    peaks = _merged(peaks, noise.resolution * np.where(is_ms1, 2, 1))
    peaks = peaks.take(peaks.intensity >= limit[peaks.owner])
    progress = scans["rt"].to_numpy() / acquisition.minutes
    peaks = _sorted(peaks._replace(mz=_misread(peaks, limit, progress, noise, random)))
    offsets = ragged.offsets_from_lengths(np.bincount(peaks.owner, minlength=len(scans)))
    return Spectra(scans, peaks.mz, peaks.intensity, offsets)


def detection_limits(scans: pd.DataFrame, noise: Noise) -> NDArray[np.float32]:
    factor = np.where(scans["ms_level"] == 1, MS1_LIMIT_FACTOR, 1)
    return (noise.detection_limit * factor).astype(np.float32)


def random_mz(
    in_ms1: NDArray[np.bool_], acquisition: Acquisition, random: np.random.Generator
) -> NDArray[np.float64]:
    """Draw the m/z of noise peaks, each in an MS1 scan or not."""
    low = np.where(in_ms1, acquisition.ms1_range[0], acquisition.ms2_range[0])
    high = np.where(in_ms1, acquisition.ms1_range[1], acquisition.ms2_range[1])
    mz = low + (high - low) * random.random(len(low)) ** 1.5
    clustered = np.round(mz / _MASS_CLUSTER) * _MASS_CLUSTER + random.normal(0, 0.04, len(mz))
    return np.where(random.random(len(mz)) < 0.6, clustered.clip(low, high), mz)


def mass_bias(mz: NDArray, progress: NDArray, noise: Noise) -> NDArray[np.float64]:
    """The systematic error in ppm, at this m/z and this share of the run."""
    trend = np.cos(4 * progress) / 2 + (mz - 700) / 1000
    return noise.mass_offset_ppm + noise.mass_error_ppm * trend


def _background(
    is_ms1: NDArray,
    limit: NDArray,
    acquisition: Acquisition,
    noise: Noise,
    random: np.random.Generator,
) -> Peaks:
    scan = np.repeat(np.arange(len(limit)), random.poisson(noise.noise_peaks, len(limit)))
    mz = random_mz(is_ms1[scan], acquisition, random)
    in_range = pd.Series(_AMBIENT_MZ).between(*acquisition.ms1_range).to_numpy()
    ambient = _AMBIENT_MZ[in_range & (noise.noise_peaks > 0)]
    surveys = np.repeat(np.flatnonzero(is_ms1), len(ambient))
    return Peaks.concat(
        Peaks(scan, mz, (limit[scan] * (1.3 + random.pareto(2.0, len(scan)))).astype(np.float32)),
        Peaks(surveys, np.tile(ambient, is_ms1.sum()), 20 * limit[surveys]),
    )


def _sorted(peaks: Peaks, *, nearly_sorted: bool = True) -> Peaks:
    key = (peaks.owner << 40) + (peaks.mz * 2**26).astype(np.int64)
    return peaks.take(np.argsort(key, kind="stable" if nearly_sorted else None))


def _merged(peaks: Peaks, resolution: NDArray) -> Peaks:
    """Peaks that the instrument cannot tell apart become one, at their centre of mass."""
    scan, mz, intensity = _sorted(peaks, nearly_sorted=False)
    apart = np.ones(len(mz), bool)
    apart[1:] = (np.diff(scan) > 0) | (np.diff(mz) * resolution[scan[1:]] > mz[1:])
    group = np.cumsum(apart) - 1
    total = np.bincount(group, intensity)
    return Peaks(scan[apart], np.bincount(group, mz * intensity) / total, total.astype(np.float32))


def _misread(
    peaks: Peaks, limit: NDArray, progress: NDArray, noise: Noise, random: np.random.Generator
) -> NDArray[np.float64]:
    scatter = np.sqrt(1 + 4 * limit[peaks.owner] / peaks.intensity)
    scatter *= random.standard_normal(len(scatter), np.float32)
    bias = mass_bias(peaks.mz, progress[peaks.owner], noise)
    return peaks.mz * (1 + 1e-6 * (bias + noise.mass_error_ppm * scatter))
