"""Search one run."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pepcast.conf.dia import DiaSettings
from pepcast.data.libraries.library import Library
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError
from pepcast.search.dia.assays import AssaySource
from pepcast.search.dia.run.chromatogram_search import search_chromatograms
from pepcast.search.dia.run.details import run_details, run_figures
from pepcast.search.dia.run.examples import observed_spectra
from pepcast.search.dia.run.hits import Found, Selection, too_few_scans
from pepcast.search.dia.run.quantities import Measured, PeakShapes, measure_hits
from pepcast.search.dia.run.scans import DiaRun
from pepcast.search.dia.run.spectrum_search import search_spectra
from pepcast.search.dia.run.windows import (
    Window,
    disjoint_windows,
    isolation_windows,
    repeated_windows,
)
from pepcast.search.run_result import RunResult
from pepcast.search.stats.fdr import REPORTED_Q
from pepcast.search.stats.rescore import confident_targets


@dataclass(frozen=True, kw_only=True)
class RunHits:
    """The evidence of one run."""

    # Best first: `row` (in the library), `score`, `q_value`, `rt`, `rt_start`, `rt_end`, `scan`,
    # `faims`, `ion_mobility`, and the columns of `run.localise`.
    hits: pd.DataFrame
    measured: Measured
    # Like `hits`, for each matched spectrum, in spectrum scoring.
    spectra: pd.DataFrame | None
    # The range of precursor m/z that the windows span.
    mz_range: tuple[float, float]
    infused: bool
    # The spectra, times and mobilities of confident hits, if they were asked for.
    examples: Library | None


DiaResult = RunResult[RunHits]


def search_run(
    run: DiaRun,
    library: AssaySource,
    settings: DiaSettings,
    seed: int,
    *,
    examples: int = 0,
    select: Selection | None = None,
) -> DiaResult:
    """Identify and measure precursors.

    The best `examples` are kept to learn from. `select` may drop hits before they get q-values.
    """
    windows = isolation_windows(run)
    mz_range = min(w.low for w in windows), max(w.high for w in windows)
    _check_coverage(run, library, windows, mz_range)
    found = _find(run, library, windows, settings, seed, select)
    hits, assays = found.hits, library.take(found.hits["row"].to_numpy())
    measured, shapes = measure_hits(found, hits, assays)
    spectra = None
    if examples:
        best = np.flatnonzero(confident_targets(hits["score"].to_numpy(), assays.decoy))[:examples]
        spectra = observed_spectra(found, hits.iloc[best], assays.take(best))
    evidence = RunHits(
        hits=_located(found, hits).assign(
            rt_start=shapes.start, rt_end=shapes.end, ms1_area=shapes.ms1_area
        ),
        measured=measured,
        spectra=None if found.spectra is None else _spectrum_table(found, found.spectra, library),
        mz_range=mz_range,
        infused=found.infused,
        examples=spectra,
    )
    sure = np.flatnonzero((hits["q_value"] <= settings.fdr) & ~assays.decoy)
    shapes = PeakShapes._make(column[sure] for column in shapes)
    ppm = round(found.windowed.calibration.fragments.tolerance, 1)
    summary = {"scoring": found.scoring, "windows": len(windows), "ppm": ppm}
    details = run_details(found, hits.iloc[sure], assays.take(sure), shapes)
    return RunResult(summary | run_figures(found, shapes), details, evidence)


def _find(
    run: DiaRun,
    library: AssaySource,
    windows: list[Window],
    settings: DiaSettings,
    seed: int,
    select: Selection | None,
) -> Found:
    timed = np.isfinite(run.times).all() and np.ptp(run.times) > 0
    if settings.scoring == "chromatogram" and not timed:
        raise InputError(f"{run.source}: its scans have no times. Set dia.scoring=spectrum.")
    eluted = settings.scoring == "auto" and timed and not too_few_scans(windows)
    if eluted or settings.scoring == "chromatogram":
        pieces = disjoint_windows(run, repeated_windows(run, windows))
        if found := search_chromatograms(run, library, pieces, settings, seed, select):
            return found
    if run.has_mobility:
        ledger.warn(f"{run.source}: spectrum scoring sums each scan over its ion mobility.")
    return search_spectra(run, library, windows, settings, select, seed)


def _check_coverage(
    run: DiaRun, library: AssaySource, windows: list[Window], mz_range: tuple[float, float]
) -> None:
    if all(library.between(window.low, window.high).decoy.all() for window in windows):
        raise InputError(
            f"{run.source}: no library precursor lies in its isolation windows "
            f"({mz_range[0]:.0f} to {mz_range[1]:.0f} m/z). Check that the library fits the run."
        )


def _located(found: Found, hits: pd.DataFrame) -> pd.DataFrame:
    run, scans = found.windowed.run, found.windowed.scans_of(hits)
    numbers = run.scans["scan"].to_numpy()[scans]
    where = {"rt": run.times[scans], "scan": numbers, "faims": run.voltages[scans]}
    return hits.drop(columns=["decoy", "window", "apex"]).assign(**where)


def _spectrum_table(found: Found, spectra: pd.DataFrame, library: AssaySource) -> pd.DataFrame:
    spectra = spectra[spectra["q_value"] <= REPORTED_Q]
    assays, scans = library.take(spectra["row"].to_numpy()), found.windowed.scans_of(spectra)
    windows = found.windowed.run.scans[["window_low", "window_high"]].to_numpy()[scans]
    heights = measure_hits(found, spectra, assays)[0].area
    above = assays.mz > windows.mean(axis=1, keepdims=True)
    table = _located(found, spectra).drop(columns="ion_mobility")
    return table.assign(
        window_low=windows[:, 0], window_high=windows[:, 1], ion_count=(heights * above).sum(axis=1)
    )
