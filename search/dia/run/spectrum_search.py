"""CsoDIAq: score single spectra by MaCC, correct the masses, and score again."""

from functools import partial

import numpy as np
import pandas as pd

from pepcast.conf.dia import DiaSettings
from pepcast.search.dia.assays import Assays
from pepcast.search.dia.run.hits import (
    Found,
    Series,
    best_first,
    is_steady,
    too_few_scans,
    with_q_values,
    without_losers,
)
from pepcast.search.dia.run.mass_correction import correct_masses, mass_errors
from pepcast.search.dia.run.scans import DiaRun
from pepcast.search.dia.run.windows import Window, map_windows
from pepcast.search.dia.scoring.pooling import macc, match_spectra, pool_scans
from pepcast.search.stats.rescore import confident_targets

# Precursors times scans that are matched at once.
_CELLS = 4_000_000


def search_spectra(
    run: DiaRun, assays: Assays, windows: list[Window], settings: DiaSettings
) -> Found:
    series = Series(windows)
    spectra = _match_all(run, assays, windows, series, settings, settings.ppm)
    sure = spectra[confident_targets(spectra["score"].to_numpy(), assays.decoy[spectra["row"]])]
    errors = mass_errors(run, series.at(sure["place"]), assays.mz[sure["row"]], settings.ppm)
    ppm, errors = correct_masses(run, 2, errors, settings)
    if settings.mass_correction != "none":
        spectra = _match_all(run, assays, windows, series, settings, ppm)
    if settings.compete:
        spectra = without_losers(run, assays, spectra, series, 0, ppm)
    hits = spectra.drop_duplicates("row")[["row", "place", "score"]]
    hits, spectra = (with_q_values(t, assays, plus_one=settings.plus_one) for t in (hits, spectra))
    infused = too_few_scans(windows) or is_steady(sure["row"].value_counts(), windows)
    return Found(hits, series, 0, ppm, "spectra, by MaCC", errors, spectra, infused=infused)


def _match_all(
    run: DiaRun,
    assays: Assays,
    windows: list[Window],
    series: Series,
    settings: DiaSettings,
    ppm: float,
) -> pd.DataFrame:
    work = partial(_match_window, run, assays, series, settings, ppm)
    parts = [part for parts in map_windows(work, windows) for part in parts]
    names = ("row", "place", "matches", "cosine")
    spectra = pd.DataFrame(
        dict(zip(names, map(np.concatenate, zip(*parts, strict=True)), strict=True))
    )
    # In a fixed order, so that the size of a pool cannot decide a tie.
    spectra = spectra.sort_values(["place", "row"])
    return best_first(spectra.assign(score=macc(spectra["matches"], spectra["cosine"])))


def _match_window(
    run: DiaRun, assays: Assays, series: Series, settings: DiaSettings, ppm: float, window: Window
) -> list[tuple[np.ndarray, ...]]:
    in_window = assays.rows_in(window)
    size = min(settings.max_pool or len(window.scans), len(window.scans))
    parts: list[tuple[np.ndarray, ...]] = []
    for first in range(0, len(window.scans), size):
        pool = pool_scans(run, window.scans[first : first + size])
        for rows in np.array_split(in_window, len(in_window) * size // _CELLS + 1):
            matches, cosine = match_spectra(pool, assays.mz[rows], assays.weight[rows], ppm)
            cells = np.nonzero(matches >= settings.min_matches)
            places = series.start(window) + first + cells[1]
            parts.append((rows[cells[0]], places, matches[cells], cosine[cells]))
    return parts
