"""Search one run."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.conf.dia import DiaSettings
from pepcast.data.libraries.library import Library
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError
from pepcast.search.dia.assays import Assays
from pepcast.search.dia.run.chromatogram_search import search_chromatograms
from pepcast.search.dia.run.details import run_details
from pepcast.search.dia.run.hits import Found, too_few_scans
from pepcast.search.dia.run.quantities import Measured, measure_fragments, observed_spectra
from pepcast.search.dia.run.scans import DiaRun
from pepcast.search.dia.run.spectrum_search import search_spectra
from pepcast.search.dia.run.windows import Window, disjoint_windows, isolation_windows
from pepcast.search.run_result import RunResult
from pepcast.search.stats.fdr import ACCEPTED_Q, REPORTED_Q


@dataclass(frozen=True, kw_only=True)
class RunHits:
    """The evidence of one run."""

    # Best first: `row` (in the assays), `score`, `q_value`, `rt`, `scan` and `faims`.
    hits: pd.DataFrame
    measured: Measured
    # Like `hits`, for each matched spectrum, in spectrum scoring.
    spectra: pd.DataFrame | None
    # The range of precursor m/z that the windows span.
    mz_range: tuple[float, float]
    infused: bool
    # The spectra and times of confident hits, if they were asked for.
    examples: Library | None


DiaResult = RunResult[RunHits]


def search_run(
    run: DiaRun,
    assays: Assays,
    settings: DiaSettings,
    seed: int,
    *,
    drawn: int = 0,
    examples: int = 0,
) -> DiaResult:
    """Identify and measure precursors; this corrects the run's masses in place.

    The best `drawn` hits get details for plots, and the best `examples` are kept to learn from.
    """
    windows = isolation_windows(run)
    mz_range = min(w.low for w in windows), max(w.high for w in windows)
    _check_coverage(run, assays, windows, mz_range)
    found = _find(run, assays, windows, settings, seed)
    hits = found.hits
    sure = hits[(hits["q_value"] <= ACCEPTED_Q) & ~assays.decoy[hits["row"]]]
    evidence = RunHits(
        hits=_located(run, found, hits),
        measured=measure_fragments(run, assays, found, hits),
        spectra=None
        if found.spectra is None
        else _spectrum_table(run, assays, found, found.spectra),
        mz_range=mz_range,
        infused=found.infused,
        examples=observed_spectra(run, assays, found, sure.iloc[:examples]) if examples else None,
    )
    summary = {"scoring": found.scoring, "windows": len(windows), "ppm": round(found.ppm, 1)}
    return RunResult(summary, run_details(run, assays, found, sure, drawn), evidence)


def _find(
    run: DiaRun, assays: Assays, windows: list[Window], settings: DiaSettings, seed: int
) -> Found:
    timed = np.isfinite(run.times).all() and np.ptp(run.times) > 0
    if settings.scoring == "chromatogram" and not timed:
        raise InputError(f"{run.source}: its scans have no times. Set dia.scoring=spectrum.")
    eluted = settings.scoring == "auto" and timed and not too_few_scans(windows)
    if eluted or settings.scoring == "chromatogram":
        pieces = disjoint_windows(run, windows)
        if found := search_chromatograms(run, assays, pieces, settings, seed):
            return found
    return search_spectra(run, assays, windows, settings)


def _check_coverage(
    run: DiaRun, assays: Assays, windows: list[Window], mz_range: tuple[float, float]
) -> None:
    covered = np.zeros(len(assays), bool)
    for window in windows:
        covered[assays.rows_in(window)] = True
    targets = int((covered & ~assays.decoy).sum())
    if targets == 0:
        raise InputError(
            f"{run.source}: no library precursor lies in its isolation windows "
            f"({mz_range[0]:.0f} to {mz_range[1]:.0f} m/z). Check that the library fits the run."
        )
    if targets < 1 / ACCEPTED_Q:
        ledger.warn(
            f"{run.source}: the library is too small for a 1% FDR. It has {targets} precursors in "
            f"the run's windows, and {1 / ACCEPTED_Q:.0f} hits are needed. Use a larger library."
        )


def _located(run: DiaRun, found: Found, hits: pd.DataFrame) -> pd.DataFrame:
    scans: NDArray[np.int64] = found.series.at(hits["place"])
    numbers = run.scans["scan"].to_numpy()[scans]
    where = {"rt": run.times[scans], "scan": numbers, "faims": run.voltages[scans]}
    return hits.drop(columns="place").assign(**where)


def _spectrum_table(
    run: DiaRun, assays: Assays, found: Found, spectra: pd.DataFrame
) -> pd.DataFrame:
    spectra = spectra[spectra["q_value"] <= REPORTED_Q]
    windows = run.scans[["window_low", "window_high"]].to_numpy()[found.series.at(spectra["place"])]
    heights = measure_fragments(run, assays, found, spectra).area
    above = assays.mz[spectra["row"]] > windows.mean(axis=1, keepdims=True)
    return _located(run, found, spectra).assign(
        window_low=windows[:, 0], window_high=windows[:, 1], ion_count=(heights * above).sum(axis=1)
    )
