"""Find the mass offset and tolerance of a run from the fragments of confident hits."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.conf.dia import DiaSettings
from pepcast.data.curves import Curve, fit_curve, robust_spread
from pepcast.search.dia.scoring.pool import MZ, Floats

_MIN_ERRORS = 50
# In ppm: no instrument holds its weak peaks closer.
_MIN_TOLERANCE = 3.0
# Weak peaks scatter far more than the median peak does. Chosen on simulated runs and on HeLa.
_FITTED_DEVIATIONS = 5.0
# One ppm each, at CsoDIAq's first tolerance of 30.
_HISTOGRAM_BINS = 60
_FLAT = Curve(np.zeros(1), np.zeros(1))


class MassCorrection(NamedTuple):
    """The error in ppm is the sum of two curves, and what is left lies within `tolerance`."""

    tolerance: float
    by_time: Curve = _FLAT
    by_mz: Curve = _FLAT

    def offset(self, times: NDArray, mz: NDArray) -> NDArray[np.float64]:
        return self._offset_in_time(times) + np.interp(mz, self.by_mz.x, self.by_mz.y)

    def apply(self, peaks: Floats, offsets: NDArray[np.int64], times: NDArray) -> None:
        """Correct the peaks of scans taken at `times`, in place."""
        if self.by_time is _FLAT and self.by_mz is _FLAT:
            return
        ppm = np.repeat(self._offset_in_time(times), np.diff(offsets))
        ppm += np.interp(peaks[:, MZ], self.by_mz.x, self.by_mz.y)
        peaks[:, MZ] /= 1 + 1e-6 * ppm

    def _offset_in_time(self, times: NDArray) -> NDArray[np.float64]:
        # np.interp, as beyond the hits a level line is safer than a sloping one.
        return np.interp(np.nan_to_num(times), self.by_time.x, self.by_time.y)


def mass_errors(mz: NDArray, ppm: NDArray, times: NDArray) -> pd.DataFrame:
    """The `mz`, `rt` and `ppm_before` of each ion of each row. One not seen has a `ppm` of NaN."""
    rows, ions = np.nonzero(np.isfinite(ppm))
    columns = {"mz": mz[rows, ions], "rt": times[rows], "ppm_before": ppm[rows, ions]}
    return pd.DataFrame(columns, dtype=np.float64)


def fit_masses(errors: pd.DataFrame, settings: DiaSettings) -> tuple[MassCorrection, pd.DataFrame]:
    """The correction for one MS level, and its `errors` with `ppm_after`."""
    times, mz, ppm = (errors[name].to_numpy() for name in ("rt", "mz", "ppm_before"))
    correction = MassCorrection(settings.ppm)
    if settings.mass_correction != "none" and len(errors) >= _MIN_ERRORS:
        correction = _find_correction(times, mz, ppm, settings)
    tolerance = np.clip(correction.tolerance, min(_MIN_TOLERANCE, settings.ppm), settings.ppm)
    errors = errors.assign(ppm_after=ppm - correction.offset(times, mz))
    return correction._replace(tolerance=float(tolerance)), errors


def _find_correction(
    times: NDArray, mz: NDArray, ppm: NDArray, settings: DiaSettings
) -> MassCorrection:
    if settings.mass_correction == "fitted":
        by_mz = fit_curve(mz, ppm, monotone=False)
        by_time = fit_curve(np.nan_to_num(times), ppm - by_mz(mz), monotone=False)
        left = ppm - MassCorrection(0, by_time, by_mz).offset(times, mz)
        return MassCorrection(_FITTED_DEVIATIONS * robust_spread(left), by_time, by_mz)
    if settings.mass_correction == "histogram":
        offset, tolerance = _histogram_peak(ppm, settings.ppm)
    else:
        offset, tolerance = np.median(ppm), settings.deviations * np.std(ppm)
    return MassCorrection(float(tolerance), Curve(np.zeros(1), np.array([offset])))


def _histogram_peak(ppm: NDArray, limit: float) -> tuple[float, float]:
    """The tallest bin, and the longer of its two distances to a bin at the level of the noise."""
    counts, edges = np.histogram(ppm, _HISTOGRAM_BINS, (-limit, limit))
    top = int(counts.argmax())
    # The tails stand for the noise, and a bin within its scatter is no signal.
    noise = np.sort(counts)[: _HISTOGRAM_BINS // 2].mean()
    quiet = np.append(np.flatnonzero(counts <= 2 * noise + 2 * np.sqrt(noise)), [-1, len(counts)])
    bins = max(top - quiet[quiet < top].max(), quiet[quiet > top].min() - top)
    return (edges[top] + edges[top + 1]) / 2, bins * (edges[1] - edges[0])
