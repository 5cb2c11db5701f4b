"""SWATH scoring: a first pass calibrates the run, and a second one counts."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pepcast.conf.dia import DiaSettings
from pepcast.runtime import ledger
from pepcast.search.dia.assays import AssaySource
from pepcast.search.dia.run.calibration import MobilityTolerance, RunCalibration
from pepcast.search.dia.run.hits import Found, Selection, is_steady, precursor_hits, without_losers
from pepcast.search.dia.run.labels import warn_of_labels
from pepcast.search.dia.run.mass_correction import fit_masses, mass_errors
from pepcast.search.dia.run.peak_picking import find_candidates
from pepcast.search.dia.run.scans import DiaRun
from pepcast.search.dia.run.time_calibration import TimeCalibration
from pepcast.search.dia.run.window_peaks import WindowedRun
from pepcast.search.dia.run.windows import Window
from pepcast.search.dia.scoring.candidates import Candidates
from pepcast.search.dia.scoring.classifier import score_candidates
from pepcast.search.dia.scoring.mass_shift import unshifted
from pepcast.search.stats.rescore import MIN_EXAMPLES, confident_targets

# The first pass takes about this many precursors, and four times as many until it has enough hits
# for a curve of 25 knots.
_SAMPLE, _SAMPLE_GROWTH, _ENOUGH_HITS = 100_000, 4, 300
# Only clear hits calibrate, so the first pass spares itself the faint candidates.
_EXTRA_MATCHES = 2
# A search of the whole run takes several times as long. The entries of a library that is larger
# than the sample get one only where this share of them seems to have a wrong time.
_LEAST_OUTLIER_RATE = 0.02
_SAMPLED_TIMES = 10_000


def search_chromatograms(
    run: DiaRun,
    library: AssaySource,
    windows: list[Window],
    settings: DiaSettings,
    seed: int,
    select: Selection | None,
) -> Found | None:
    """Search disjoint windows. None if `auto` finds the run to be infused."""
    windowed = WindowedRun(run, windows, RunCalibration.none(settings.ppm))
    calibrants = _calibrants(windowed, library, settings.min_matches + _EXTRA_MATCHES, seed)
    if settings.scoring == "auto" and is_steady(calibrants.table["width"], windows):
        return None
    calibration, errors = _calibrate(windowed, library, calibrants, settings)
    windowed, half_width = WindowedRun(run, windows, calibration), calibration.half_width
    scored, scoring = score_candidates(
        find_candidates(windowed, library, settings.min_matches, seed), seed
    )
    ranked = scored.table[["row", "decoy", "score", "window", "apex", "ion_mobility"]]
    if settings.compete:
        ranked = without_losers(windowed, library, ranked, scored.fragment_ppm, half_width)
    warn_of_labels(windowed, library, ranked)
    score, decoy = ranked["score"].to_numpy(), ranked["decoy"].to_numpy()
    ranked = ranked[unshifted(scored.features.loc[ranked.index], score, decoy)]
    hits = precursor_hits(windowed, library, ranked, half_width, settings, select)
    return Found(
        hits=hits, windowed=windowed, half_width=half_width, scoring=scoring, mass_errors=errors
    )


def _calibrants(
    windowed: WindowedRun, library: AssaySource, min_matches: int, seed: int
) -> Candidates:
    share = min(_SAMPLE / len(library), 1.0)
    while True:
        candidates = find_candidates(windowed, library, min_matches, seed, share)
        scored, _ = score_candidates(candidates, seed, final=False)
        best = scored.table.drop_duplicates("row")
        sure = best.index[confident_targets(best["score"].to_numpy(), best["decoy"].to_numpy())]
        if len(sure) >= _ENOUGH_HITS or share == 1:
            return scored.take(sure.to_numpy())
        share = min(share * _SAMPLE_GROWTH, 1.0)


def _calibrate(
    windowed: WindowedRun, library: AssaySource, calibrants: Candidates, settings: DiaSettings
) -> tuple[RunCalibration, pd.DataFrame]:
    """Also returns the fragments' mass errors."""
    run, table, features = windowed.run, calibrants.table, calibrants.features
    assays, times = library.take(table["row"].to_numpy()), run.times[windowed.scans_of(table)]
    fragments, errors = fit_masses(mass_errors(assays.mz, calibrants.fragment_ppm, times), settings)
    surveyed = mass_errors(assays.precursor_mz[:, None], table[["precursor_ppm"]].to_numpy(), times)
    calibration = RunCalibration(fragments=fragments, precursors=fit_masses(surveyed, settings)[0])
    if len(table) < MIN_EXAMPLES:
        ledger.warn(f"{run.source}: too few hits in the first pass to calibrate masses and times.")
        return calibration, errors
    cycle = float(np.median(run.times[windowed.scans_of(table, 1)] - times))
    mobility = table["ion_mobility"].to_numpy(np.float64)
    rows = np.arange(0, len(library), len(library) // _SAMPLED_TIMES + 1)
    least_rate = _LEAST_OUTLIER_RATE * (len(library) > _SAMPLE)
    calibration = replace(
        calibration,
        width=float(table["width"].median()),
        precursor_lead=float((features["ms1_intensity"] - features["intensity"]).median()),
        time=TimeCalibration.fit(
            run.times, times, assays.rt, library.take(rows).rt, cycle, least_rate
        ),
        mobility=MobilityTolerance.fit(mobility, assays.mobility, assays.precursor_charge),
    )
    return calibration, errors
