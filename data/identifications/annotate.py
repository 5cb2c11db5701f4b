"""Give PSMs without intensities the fragments of their scans."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.conf.psms import PsmSettings
from pepcast.data.identifications.entries import run_name
from pepcast.data.identifications.ions import match_ions
from pepcast.data.libraries.library import Library
from pepcast.data.runs.read import read_run, run_instrument
from pepcast.data.runs.spectra import Spectra
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError
from pepcast.runtime.outputs.atomic import StrPath
from pepcast.runtime.progress import track

MIN_IONS = 3
# A named scan may have selected another isotope, or a neighbour that was isolated too.
_NAMED_SCAN_MZ = 2.5
# A scan that is found by time must have selected the precursor itself.
_SAME_PRECURSOR_MZ, _SAME_TIME_MINUTES = 0.03, 0.5
_TRIAL_PSMS, _FEW_CHANCE_MATCHES = 1000, 10


def annotate(psms: Library, spectra: Sequence[StrPath], settings: PsmSettings) -> Library:
    """Fill in the fragments, and where unknown the time, collision energy and instrument."""
    table, bare = psms.precursors, np.diff(psms.offsets) == 0
    if not bare.any():
        ledger.warn("The identifications have intensities of their own: --spectra was not needed.")
        return psms
    runs = table["run"][bare].unique().tolist()
    files = _files_of_runs(runs, spectra)
    parts, rows = [], []
    for path in track(dict.fromkeys(files.values()), "Annotating spectra"):
        its_runs = [run for run, file in files.items() if file == path]
        rows.append(np.flatnonzero(bare & table["run"].isin(its_runs)))
        parts.append(_annotated(psms.take(rows[-1]), path, settings))
    if not any(len(part.fragments) for part in parts):
        raise InputError(
            f"{spectra[0]}: no identification has its fragments in these spectra. Check that they "
            "are the runs that were searched; for ion-trap spectra, set psms.fragment_da=0.4."
        )
    rest = np.setdiff1d(np.arange(len(psms)), np.concatenate(rows))
    joined = Library.concat([*parts, psms.take(rest)])
    return replace(joined.take(np.argsort(np.concatenate([*rows, rest]))), rt_scale=psms.rt_scale)


def _files_of_runs(runs: list[str], spectra: Sequence[StrPath]) -> dict[str, StrPath]:
    by_name = {_plain_name(os.fspath(path)): path for path in spectra}
    files = {run: by_name[_plain_name(run)] for run in runs if _plain_name(run) in by_name}
    for run in runs:
        # ProteinPilot numbers its files, and does not name them.
        numbered = re.search(r"#(\d{1,6})$", run)
        if numbered and run not in files and 1 <= int(numbered[1]) <= len(spectra):
            files[run] = spectra[int(numbered[1]) - 1]
    if not files and len(runs) == len(spectra) == 1:
        if runs[0]:
            ledger.warn(f"{spectra[0]} is taken for the run {runs[0]!r}, whose name differs.")
        return {runs[0]: spectra[0]}
    if not files:
        raise InputError(
            f"{spectra[0]}: the identifications name no such run, but {_listed(runs)}. "
            "Give --spectra files of those names."
        )
    if missing := [run for run in runs if run not in files]:
        ledger.warn(f"No spectra were given for {_listed(missing)}, which supply no fragments.")
    if unused := [str(path) for path in spectra if path not in files.values()]:
        ledger.warn(f"No identification needs the spectra of {_listed(unused)}.")
    return files


def _plain_name(run: str) -> str:
    """FragPipe writes copies of a run with these endings."""
    return re.sub(r"_(un)?calibrated$", "", run_name(run).casefold())


def _listed(names: list[str]) -> str:
    return ", ".join(map(repr, names[:3])) + (f" and {len(names) - 3} more" if names[3:] else "")


def _annotated(psms: Library, path: StrPath, settings: PsmSettings) -> Library:
    run, table = read_run(path, levels=(2,)), psms.precursors
    if len(run) == 0:
        raise InputError(f"{path}: has no MS2 scans. Give the runs that were searched.")
    row = _scan_rows(table.assign(rt=np.nan) if psms.rt_scale == "iRT" else table, run.scans)
    found = row >= 0
    trial = np.flatnonzero(found)[:: 1 + len(row) // _TRIAL_PSMS]
    _refuse_chance_matches(psms.take(trial), run, row[trial], path, settings)
    psms = match_ions(psms, run, row, settings)
    counts = np.diff(psms.offsets)
    sparse = found & (counts < MIN_IONS)
    ledger.skip(path, "no fragments: no scan of this precursor", table["peptide"][~found])
    ledger.skip(path, f"no fragments: under {MIN_IONS} ions match", table["peptide"][sparse])
    scans = run.scans.reindex(row).reset_index(drop=True)
    table = table.assign(
        rt=table["rt"].fillna(scans["rt"]),
        scan=np.where(found, scans["scan"].fillna(0), table["scan"]).astype(np.int64),
        collision_energy=table["collision_energy"].fillna(scans["collision_energy"]),
        instrument=table["instrument"].replace("", run_instrument(path)),
    )
    return replace(psms, precursors=table).keep_fragments(np.repeat(~sparse, counts))


def _refuse_chance_matches(
    psms: Library, run: Spectra, rows: NDArray[np.int64], path: StrPath, settings: PsmSettings
) -> None:
    """Peaks that are moved aside match as well in an ion trap's spectra, or in the wrong run's."""
    if settings.fragment_da > 0:
        return
    scans = run.take(rows)
    matched, by_chance = (
        len(match_ions(psms, each, np.arange(len(rows)), settings).fragments)
        for each in (scans, replace(scans, mz=scans.mz * (1 + 4e-6 * settings.fragment_ppm)))
    )
    if by_chance > _FEW_CHANCE_MATCHES + matched / 2:
        raise InputError(
            f"{path}: fragments match hardly better than by chance. Check that this is the run "
            "that was searched; for ion-trap spectra, set psms.fragment_da=0.4."
        )


def _scan_rows(table: pd.DataFrame, scans: pd.DataFrame) -> NDArray[np.int64]:
    """Find each PSM's scan by its id, number, index or time; -1 where none fits."""
    mz = table["mz"].to_numpy()
    selected = scans["precursor_mz"].to_numpy()
    low = np.fmin(scans["window_low"].to_numpy(), selected - _NAMED_SCAN_MZ)
    high = np.fmax(scans["window_high"].to_numpy(), selected + _NAMED_SCAN_MZ)
    indices = "index=" + pd.Series(np.arange(len(scans))).astype("str")
    rows = np.full(len(table), -1)
    for asked, offered in (
        (table["spectrum"].replace("", None), scans["id"]),
        (table["scan"].where(table["scan"] > 0, -1), scans["scan"]),
        (table["spectrum"], indices),
    ):
        lookup = pd.Series(np.arange(len(scans)), offered.to_numpy())
        row = asked.map(lookup[~lookup.index.duplicated()]).fillna(-1).to_numpy(np.int64)
        # Converters renumber scans, so a scan counts only if it holds the precursor.
        fits = (rows < 0) & ~(mz < low[row]) & ~(mz > high[row])
        rows[fits] = row[fits]
    rows[rows < 0] = _nearest_in_time(mz[rows < 0], table["rt"].to_numpy()[rows < 0], scans)
    return rows


def _nearest_in_time(mz: NDArray, rt: NDArray, scans: pd.DataFrame) -> NDArray[np.int64]:
    scans = scans.dropna(subset="rt").sort_values("rt", kind="stable")
    low, high = scans["window_low"].to_numpy(), scans["window_high"].to_numpy()
    # Only in DIA, whose windows come round again, does a scan hold all that its window does.
    if np.isnan(low).all() or len(np.unique(low.round(2))) > len(scans) / 3:
        selected = scans["precursor_mz"].to_numpy()
        low, high = selected - _SAME_PRECURSOR_MZ, selected + _SAME_PRECURSOR_MZ
    times = scans["rt"].to_numpy()
    start = np.searchsorted(times, rt)
    rows, gaps = np.full(len(mz), -1), np.full(len(mz), _SAME_TIME_MINUTES)
    for cursor, step in ((start, 1), (start - 1, -1)):
        # All PSMs walk away from their times together, each until it has found a scan.
        open_rows = np.flatnonzero((cursor >= 0) & (cursor < len(times)))
        while len(open_rows):
            at = cursor[open_rows]
            gap = np.abs(times[at] - rt[open_rows])
            near = gap < gaps[open_rows]
            hit = near & (low[at] <= mz[open_rows]) & (mz[open_rows] <= high[at])
            rows[open_rows[hit]], gaps[open_rows[hit]] = scans.index[at[hit]], gap[hit]
            open_rows = open_rows[near & ~hit]
            cursor[open_rows] += step
            open_rows = open_rows[(cursor[open_rows] >= 0) & (cursor[open_rows] < len(times))]
    return rows
