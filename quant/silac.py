"""SILAC ratios (K+8, R+10) from the y ions in DIA spectra, as CsoDIAq takes them."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.conf.dia import DiaSettings
from pepcast.data.chemistry.parse_peptides import parse_peptides
from pepcast.data.chemistry.peptides import Y_ION
from pepcast.search.dia.assays import Assays
from pepcast.search.dia.experiment.targets import heavy_partners
from pepcast.search.dia.run.mass_correction import correct_masses, mass_errors
from pepcast.search.dia.run.scans import DiaRun
from pepcast.search.dia.run.windows import Window, isolation_windows
from pepcast.search.dia.scoring.peaks import extract_traces

_STRONGEST = 3
_SCANS_EACH_SIDE = 12


class Ions(NamedTuple):
    """One form, light or heavy, of each precursor; a fragment that is not used has m/z 0."""

    precursor_mz: NDArray[np.float64]
    mz: NDArray[np.float64]


def silac_ratios(
    run: DiaRun, assays: Assays, wanted: pd.DataFrame, settings: DiaSettings
) -> pd.DataFrame:
    """Add `light`, `heavy`, `pairs` and `ratio` (heavy over light) to `wanted` precursors.

    They have `row`, `faims` and `rt`, which is NaN for all of an infusion. One with too few
    pairs is left out.
    """
    light, heavy = _both_forms(assays, wanted["row"].to_numpy())
    windows = isolation_windows(run)
    views = _views(run, windows, wanted, light.precursor_mz)
    if not views:
        return wanted.iloc[:0].assign(light=0.0, heavy=0.0, pairs=0, ratio=0.0)
    rows = np.concatenate([view.rows for view in views])
    nearest = np.concatenate([view.scans[:, _SCANS_EACH_SIDE] for view in views])
    errors = mass_errors(run, nearest, light.mz[rows], settings.ppm)
    ppm, _ = correct_masses(run, 2, errors, settings)

    lights = _heights(run, views, light.mz, ppm)
    heavies = _heights(run, _views(run, windows, wanted, heavy.precursor_mz), heavy.mz, ppm)
    # A multiplexed scan isolates both forms, but is filed under the light one's window.
    heavies = np.where(np.isnan(heavies), _heights(run, views, heavy.mz, ppm), heavies)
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


def _both_forms(assays: Assays, rows: NDArray[np.int64]) -> tuple[Ions, Ions]:
    peptides = parse_peptides(assays.precursors["peptide"].iloc[rows])
    partners = heavy_partners(peptides)
    is_y = (assays.ion[rows] == Y_ION) & (assays.number[rows] <= peptides.lengths[:, None])
    owners, ion = np.nonzero(is_y)[0], assays.ion[rows][is_y]
    y_ions = (owners, ion, assays.number[rows][is_y], np.maximum(assays.charge[rows][is_y], 1))
    shifts = np.zeros(is_y.shape)
    shifts[is_y] = partners.fragment_mz(*y_ions) - peptides.fragment_mz(*y_ions)
    mz = np.where(shifts > 0.1, assays.mz[rows].astype(np.float64), 0)
    shift = (partners.masses() - peptides.masses()) / np.maximum(assays.precursor_charge[rows], 1)
    light = Ions(assays.precursor_mz[rows], mz)
    return light, Ions(light.precursor_mz + shift, np.where(mz > 0, mz + shifts, 0))


class _View(NamedTuple):
    """The scans of one window that show some of the wanted precursors, and their weights."""

    rows: NDArray[np.int64]
    scans: NDArray[np.int64]
    weights: NDArray[np.float64]


def _views(
    run: DiaRun, windows: list[Window], wanted: pd.DataFrame, mz: NDArray[np.float64]
) -> list[_View]:
    rt, faims = wanted["rt"].to_numpy(), wanted["faims"].to_numpy()
    views = []
    for window in windows:
        rows = np.flatnonzero((mz >= window.low) & (mz < window.high) & (faims == window.faims))
        if len(rows) == 0:
            continue
        times = run.times[window.scans]
        middle = np.where(np.isnan(rt[rows]), len(times) // 2, np.searchsorted(times, rt[rows]))
        places = middle[:, None] + np.arange(-_SCANS_EACH_SIDE, _SCANS_EACH_SIDE + 1)
        inside = (places >= 0) & (places < len(times))
        scans = np.where(inside, window.scans[places % len(times)], -1)
        # The forms' windows are scanned at different moments; a smooth weight evens that out.
        cycle = max(np.median(np.diff(times)), 1e-6) if len(times) > 1 else np.inf
        distance = np.nan_to_num((run.times[scans] - rt[rows, None]) / cycle)
        views.append(_View(rows, scans, np.exp(-np.square(distance) / 2) * inside))
    return views


def _heights(run: DiaRun, views: list[_View], mz: NDArray, ppm: float) -> NDArray[np.float64]:
    """Each fragment's weighted mean intensity; NaN for a precursor in no window."""
    sums, weights = np.zeros(mz.shape), np.zeros((len(mz), 1))
    for view in views:
        traces = extract_traces(run, view.scans, mz[view.rows], ppm).intensity
        sums[view.rows] += np.einsum("cfp,cp->cf", traces, view.weights)
        weights[view.rows, 0] += view.weights.sum(axis=1)
    return sums / np.where(weights > 0, weights, np.nan)
