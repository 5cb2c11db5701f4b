"""Score single spectra, correct the masses and score again: by CsoDIAq's MaCC, or as learned."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.conf.dia import DiaSettings
from pepcast.search.dia.assays import AssaySource
from pepcast.search.dia.run.calibration import RunCalibration
from pepcast.search.dia.run.hits import (
    Found,
    Selection,
    is_steady,
    precursor_hits,
    too_few_scans,
    with_q_values,
    without_losers,
)
from pepcast.search.dia.run.mass_correction import fit_masses, mass_errors
from pepcast.search.dia.run.scans import DiaRun
from pepcast.search.dia.run.spectrum_classifier import learned_scores
from pepcast.search.dia.run.spectrum_matches import best_matches
from pepcast.search.dia.run.window_peaks import WindowedRun
from pepcast.search.dia.run.windows import Window
from pepcast.search.stats.rescore import confident_targets

# Among a proteome's precursors, none may be confident until the tolerance is narrowed. So many of
# the best matches then calibrate, as even the false ones among them mostly match real fragments.
_FEWEST_CALIBRANTS = 60


def search_spectra(
    run: DiaRun,
    library: AssaySource,
    windows: list[Window],
    settings: DiaSettings,
    select: Selection | None,
    seed: int,
) -> Found:
    by_macc = settings.spectrum_score == "macc"
    windowed = WindowedRun(run, windows, RunCalibration.none(settings.ppm))
    spectra = best_matches(windowed, library, settings, by_macc=by_macc)
    sure = spectra[confident_targets(spectra["score"].to_numpy(), spectra["decoy"].to_numpy())]
    infused = too_few_scans(windows) or is_steady(sure["row"].value_counts(), windows)
    if len(sure) < _FEWEST_CALIBRANTS and not by_macc:
        sure = spectra.iloc[:_FEWEST_CALIBRANTS]
    mz, times = library.take(sure["row"].to_numpy()).mz, run.times[windowed.scans_of(sure)]
    correction, errors = fit_masses(
        mass_errors(mz, _fragment_ppm(windowed, sure, mz), times), settings
    )
    if settings.mass_correction != "none":
        windowed = WindowedRun(run, windows, replace(windowed.calibration, fragments=correction))
        spectra = best_matches(windowed, library, settings, by_macc=by_macc)
    kind = "MaCC"
    if not by_macc:
        spectra, kind = learned_scores(
            windowed, library, spectra, seed, infused=infused, competing=settings.compete
        )
    elif settings.compete:
        ppm = _fragment_ppm(windowed, spectra, library.take(spectra["row"].to_numpy()).mz)
        spectra = without_losers(windowed, library, spectra, ppm, 0)
    spectra = spectra.drop(columns="signal")
    best = spectra.drop_duplicates("row").drop(columns=["matches", "cosine"])
    return Found(
        hits=precursor_hits(windowed, library, best, 0, settings, select),
        windowed=windowed,
        half_width=0,
        scoring=f"spectra, by {kind}",
        mass_errors=errors,
        spectra=with_q_values(spectra, plus_one=settings.plus_one),
        infused=infused,
    )


def _fragment_ppm(windowed: WindowedRun, spectra: pd.DataFrame, mz: NDArray) -> NDArray:
    """The error of each fragment of each match; NaN for a missing one."""
    parts, order = windowed.map_hits(
        lambda peaks, numbers, at: peaks.errors_at_apex(mz[numbers], at), spectra
    )
    return np.concatenate(parts)[order]
