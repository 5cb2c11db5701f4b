"""CsoDIAq: score single spectra by MaCC, correct the masses, and score again."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.conf.dia import DiaSettings
from pepcast.search.dia.assays import AssaySource
from pepcast.search.dia.run.calibration import RunCalibration
from pepcast.search.dia.run.hits import (
    Found,
    Selection,
    best_first,
    is_steady,
    precursor_hits,
    too_few_scans,
    with_q_values,
    without_losers,
)
from pepcast.search.dia.run.mass_correction import fit_masses, mass_errors
from pepcast.search.dia.run.scans import DiaRun
from pepcast.search.dia.run.window_peaks import WindowedRun, fragment_pool
from pepcast.search.dia.run.windows import Window, map_windows
from pepcast.search.dia.scoring.matching import macc, match_spectra
from pepcast.search.stats.rescore import confident_targets

# Precursors times scans that are matched at once.
_CELLS = 4_000_000
_MATCH_COLUMNS = ("row", "decoy", "window", "apex", "matches", "cosine")


def search_spectra(
    run: DiaRun,
    library: AssaySource,
    windows: list[Window],
    settings: DiaSettings,
    select: Selection | None,
) -> Found:
    windowed = WindowedRun(run, windows, RunCalibration.none(settings.ppm))
    spectra = _match_all(windowed, library, settings)
    sure = spectra[confident_targets(spectra["score"].to_numpy(), spectra["decoy"].to_numpy())]
    mz, times = library.take(sure["row"].to_numpy()).mz, run.times[windowed.scans_of(sure)]
    correction, errors = fit_masses(
        mass_errors(mz, _fragment_ppm(windowed, sure, mz), times), settings
    )
    if settings.mass_correction != "none":
        windowed = WindowedRun(run, windows, replace(windowed.calibration, fragments=correction))
        spectra = _match_all(windowed, library, settings)
    if settings.compete:
        ppm = _fragment_ppm(windowed, spectra, library.take(spectra["row"].to_numpy()).mz)
        spectra = without_losers(windowed, library, spectra, ppm, 0)
    best = spectra.drop_duplicates("row").drop(columns=["matches", "cosine"])
    return Found(
        hits=precursor_hits(windowed, library, best, 0, settings, select),
        windowed=windowed,
        half_width=0,
        scoring="spectra, by MaCC",
        mass_errors=errors,
        spectra=with_q_values(spectra, plus_one=settings.plus_one),
        infused=too_few_scans(windows) or is_steady(sure["row"].value_counts(), windows),
    )


def _match_all(windowed: WindowedRun, library: AssaySource, settings: DiaSettings) -> pd.DataFrame:
    work = partial(_match_window, windowed, library, settings)
    parts = [part for parts in map_windows(work, range(len(windowed.windows))) for part in parts]
    columns = map(np.concatenate, zip(*parts, strict=True))
    spectra = pd.DataFrame(dict(zip(_MATCH_COLUMNS, columns, strict=True)))
    # In a fixed order, so that the size of a pool cannot decide a tie.
    spectra = spectra.sort_values(["window", "apex", "row"])
    scores = macc(spectra["matches"].to_numpy(), spectra["cosine"].to_numpy())
    return best_first(spectra.assign(score=scores, ion_mobility=np.float32("nan")))


def _match_window(
    windowed: WindowedRun, library: AssaySource, settings: DiaSettings, number: int
) -> list[tuple[NDArray, ...]]:
    window = windowed.windows[number]
    assays = library.between(window.low, window.high)
    size = min(settings.max_pool or len(window.scans), len(window.scans))
    parts: list[tuple[NDArray, ...]] = []
    for first in range(0, len(window.scans), size):
        pool = fragment_pool(
            windowed.run, window.scans[first : first + size], windowed.calibration.fragments
        )
        for block in np.array_split(np.arange(len(assays)), len(assays) * size // _CELLS + 1):
            matches, cosine = match_spectra(pool, assays.mz[block], assays.weight[block])
            cells = np.nonzero(matches >= settings.min_matches)
            matched = block[cells[0]]
            where = np.full(len(matched), number), first + cells[1]
            parts.append(
                (assays.row[matched], assays.decoy[matched], *where, matches[cells], cosine[cells])
            )
    return parts


def _fragment_ppm(windowed: WindowedRun, spectra: pd.DataFrame, mz: NDArray) -> NDArray:
    """The error of each fragment of each match; NaN for a missing one."""
    parts, order = windowed.map_hits(
        lambda peaks, numbers, at: peaks.errors_at_apex(mz[numbers], at), spectra
    )
    return np.concatenate(parts)[order]
