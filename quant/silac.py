"""SILAC ratios (K+8, R+10) from the y ions in DIA spectra, as CsoDIAq takes them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.conf.dia import DiaSettings
from pepcast.data.chemistry.peptides import Y_ION
from pepcast.search.dia.assays import Assays, AssaySource
from pepcast.search.dia.experiment.targets import heavy_partners
from pepcast.search.dia.run.calibration import RunCalibration
from pepcast.search.dia.run.mass_correction import fit_masses, mass_errors
from pepcast.search.dia.run.scans import DiaRun
from pepcast.search.dia.run.window_peaks import Positions, WindowedRun
from pepcast.search.dia.run.windows import Window, isolation_windows

# CsoDIAq asks for one of the three strongest ions.
_STRONGEST = 3
# Enough for all the repeats of a targeted infusion.
_SCANS_EACH_SIDE = 12


class _IsotopeForm(NamedTuple):
    """One form, light or heavy, of each precursor; a fragment that is not used has m/z 0."""

    precursor_mz: NDArray[np.float64]
    mz: NDArray[np.float64]


def silac_ratios(
    run: DiaRun, library: AssaySource, wanted: pd.DataFrame, settings: DiaSettings
) -> pd.DataFrame:
    """Add `light`, `heavy`, `pairs` and `ratio` (heavy over light) to `wanted` precursors.

    They have `row`, `faims` and `rt`, which is NaN for all of an infusion, and perhaps
    `ion_mobility`. One with too few pairs is left out.
    """
    light, heavy = _both_forms(library.take(wanted["row"].to_numpy()))
    windows = isolation_windows(run)
    views = _views(run, windows, wanted, light.precursor_mz)
    if not views:
        return wanted.iloc[:0].assign(light=0.0, heavy=0.0, pairs=0, ratio=0.0)
    windowed = WindowedRun(run, windows, RunCalibration.none(settings.ppm))
    errors = pd.concat([_mass_errors(windowed, view, light.mz) for view in views])
    correction, _ = fit_masses(errors, settings)
    windowed = WindowedRun(run, windows, replace(windowed.calibration, fragments=correction))

    lights = _heights(windowed, views, light.mz)
    heavies = _heights(windowed, _views(run, windows, wanted, heavy.precursor_mz), heavy.mz)
    # A multiplexed scan isolates both forms, but is filed under the light one's window.
    heavies = np.where(np.isnan(heavies), _heights(windowed, views, heavy.mz), heavies)
    paired = (lights > 0) & (heavies > 0)
    strong = np.cumsum(light.mz > 0, axis=1) <= _STRONGEST
    ratios = pd.DataFrame(np.where(paired, heavies / np.where(paired, lights, 1), np.nan))
    table = wanted.assign(
        light=np.where(paired, lights, 0).sum(axis=1),
        heavy=np.where(paired, heavies, 0).sum(axis=1),
        pairs=paired.sum(axis=1),
        ratio=ratios.agg(settings.silac.average, axis=1).to_numpy(),
    )
    return table[(table["pairs"] >= settings.silac.min_pairs) & (paired & strong).any(axis=1)]


def _both_forms(assays: Assays) -> tuple[_IsotopeForm, _IsotopeForm]:
    peptides = assays.peptides
    partners = heavy_partners(peptides)
    is_y = (assays.ion == Y_ION) & (assays.number <= peptides.lengths[:, None])
    owners, ion = np.nonzero(is_y)[0], assays.ion[is_y]
    y_ions = (owners, ion, assays.number[is_y], np.maximum(assays.charge[is_y], 1))
    shifts = np.zeros(is_y.shape)
    shifts[is_y] = partners.fragment_mz(*y_ions) - peptides.fragment_mz(*y_ions)
    mz = np.where(shifts > 0.1, assays.mz.astype(np.float64), 0)
    shift = (partners.masses() - peptides.masses()) / np.maximum(assays.precursor_charge, 1)
    light = _IsotopeForm(assays.precursor_mz, mz)
    return light, _IsotopeForm(light.precursor_mz + shift, np.where(mz > 0, mz + shifts, 0))


class _WindowScans(NamedTuple):
    """The scans of one window that show some of the wanted precursors, and their weights."""

    window: int
    rows: NDArray[np.int64]
    at: Positions
    weights: NDArray[np.float64]


def _views(
    run: DiaRun, windows: list[Window], wanted: pd.DataFrame, mz: NDArray[np.float64]
) -> list[_WindowScans]:
    rt, faims = wanted["rt"].to_numpy(), wanted["faims"].to_numpy()
    mobility = wanted.reindex(columns=["ion_mobility"]).to_numpy(np.float64)[:, 0]
    views = []
    for number, window in enumerate(windows):
        isolated = (mz >= window.low) & (mz < window.high) & (faims == window.faims)
        outside = (mobility < window.mobility[0]) | (mobility > window.mobility[1])
        rows = np.flatnonzero(isolated & ~outside)
        if len(rows) == 0:
            continue
        times = run.times[window.scans]
        middle = np.where(np.isnan(rt[rows]), len(times) // 2, np.searchsorted(times, rt[rows]))
        points = middle[:, None] + np.arange(-_SCANS_EACH_SIDE, _SCANS_EACH_SIDE + 1)
        inside = (points >= 0) & (points < len(times))
        # The forms' windows are scanned at different moments; a smooth weight evens that out.
        cycle = max(np.median(np.diff(times)), 1e-6) if len(times) > 1 else np.inf
        distance = np.nan_to_num((times[points % len(times)] - rt[rows, None]) / cycle)
        weights = np.exp(-np.square(distance) / 2) * inside
        views.append(_WindowScans(number, rows, Positions(middle, mobility[rows]), weights))
    return views


def _mass_errors(windowed: WindowedRun, view: _WindowScans, mz: NDArray) -> pd.DataFrame:
    peaks = windowed.load(view.window)
    times = peaks.times[peaks.points(view.at, 0)[0][:, 0]]
    return mass_errors(mz[view.rows], peaks.errors_at_apex(mz[view.rows], view.at), times)


def _heights(windowed: WindowedRun, views: list[_WindowScans], mz: NDArray) -> NDArray[np.float64]:
    """Each fragment's weighted mean intensity; NaN for a precursor in no window."""
    sums, weights = np.zeros(mz.shape), np.zeros((len(mz), 1))
    for view in views:
        peaks = windowed.load(view.window)
        traces = peaks.fragments(mz[view.rows], view.at, _SCANS_EACH_SIDE).intensity
        sums[view.rows] += np.einsum("cfp,cp->cf", traces, view.weights)
        weights[view.rows, 0] += view.weights.sum(axis=1)
    return sums / np.where(weights > 0, weights, np.nan)
