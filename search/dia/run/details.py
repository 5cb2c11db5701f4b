"""The small tables of one run that its report is drawn from."""

import numpy as np
import pandas as pd

from pepcast.search.dia.assays import Assays
from pepcast.search.dia.run.hits import MAX_REACH, Found
from pepcast.search.dia.run.scans import DiaRun
from pepcast.search.dia.scoring.peaks import extract_traces

_MAX_POINTS = 3_000
_TRACES = 6


def run_details(
    run: DiaRun, assays: Assays, found: Found, sure: pd.DataFrame, drawn: int
) -> dict[str, pd.DataFrame]:
    """Calibration of the `sure` hits, and the spectra and chromatograms of the best `drawn`."""
    tables = {
        "mass_calibration": _thinned(found.mass_errors),
        "mirrors": _mirrors(run, assays, found, sure.iloc[:drawn]),
    }
    if found.reach:
        tables["chromatograms"] = _chromatograms(run, assays, found, sure.iloc[:drawn])
    if found.library_rt is not None:
        order = np.argsort(run.times)
        library = assays.rt[sure["row"]]
        columns = {
            "rt_library": library,
            "rt_observed": run.times[found.series.at(sure["place"])],
            "rt_fitted": np.interp(library, found.library_rt[order], run.times[order]),
        }
        tables["rt_calibration"] = _thinned(pd.DataFrame(columns).dropna())
    return tables


def _thinned(table: pd.DataFrame) -> pd.DataFrame:
    return table.sample(min(len(table), _MAX_POINTS), random_state=0)


def _named(assays: Assays, rows: np.ndarray) -> pd.DataFrame:
    return assays.precursors[["peptide", "charge"]].iloc[rows].reset_index(drop=True)


def _mirrors(run: DiaRun, assays: Assays, found: Found, hits: pd.DataFrame) -> pd.DataFrame:
    rows = hits["row"].to_numpy()
    mz, predicted = assays.mz[rows], np.square(assays.weight[rows])
    scans = found.series.around(hits["place"], 0)
    observed = extract_traces(run, scans, mz, found.ppm).intensity[:, :, 0]
    listed = np.nonzero(mz)
    return _named(assays, rows[listed[0]]).assign(
        label=assays.labels(rows)[listed],
        mz=mz[listed],
        observed=(observed / np.maximum(observed.max(axis=1, keepdims=True), 1e-30))[listed],
        predicted=(predicted / predicted[:, :1])[listed],
    )


def _chromatograms(run: DiaRun, assays: Assays, found: Found, hits: pd.DataFrame) -> pd.DataFrame:
    rows = hits["row"].to_numpy()
    mz = assays.mz[rows, :_TRACES]
    scans = found.series.around(hits["place"], min(2 * found.reach, MAX_REACH))
    traces = extract_traces(run, scans, mz, found.ppm).intensity
    precursor = extract_traces(
        run, run.surveys_around[0, scans], assays.precursor_mz[rows, None], found.ppm
    ).intensity
    traces = np.concatenate([traces, precursor], axis=1)
    labels = np.column_stack([assays.labels(rows)[:, :_TRACES], np.full(len(rows), "MS1")])
    hit, ion, point = np.nonzero(traces.any(axis=2, keepdims=True) & (scans >= 0)[:, None, :])
    return _named(assays, rows[hit]).assign(
        trace=labels[hit, ion],
        rt=run.times[scans[hit, point]],
        intensity=traces[hit, ion, point],
    )
