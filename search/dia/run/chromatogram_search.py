"""SWATH scoring: a first pass calibrates masses, times and peak width, and a second one counts."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.conf.dia import DiaSettings
from pepcast.data.calibration import fit_curve
from pepcast.runtime import ledger
from pepcast.search.dia.assays import LOTS, Assays
from pepcast.search.dia.run.hits import (
    MAX_REACH,
    Found,
    Series,
    best_first,
    is_steady,
    with_q_values,
    without_losers,
)
from pepcast.search.dia.run.mass_correction import correct_masses, mass_errors
from pepcast.search.dia.run.scans import DiaRun
from pepcast.search.dia.run.windows import Window, map_windows
from pepcast.search.dia.scoring.classifier import score_candidates
from pepcast.search.dia.scoring.features import Features, Rarity, Tolerances, describe
from pepcast.search.dia.scoring.pooling import Pool, pick_apexes, pool_scans
from pepcast.search.stats.fdr import best_of_each
from pepcast.search.stats.rescore import MIN_EXAMPLES, confident_targets

_BLOCK = 2_000
# The first pass takes about this many precursors, and more until it has enough hits.
_SAMPLE, _ENOUGH_HITS = 100_000, 300
# Predicted times have long tails.
_RT_DEVIATIONS = 6.0


@dataclass(frozen=True)
class Pass:
    """One search of a run, with what is known of the run so far."""

    run: DiaRun
    assays: Assays
    windows: list[Window]
    series: Series
    min_matches: int
    tolerances: Tolerances
    # Scans at a quarter of a peak's height.
    width: float = 5.0
    library_rt: NDArray[np.float64] | None = None
    rt_spread: float = np.inf

    @property
    def reach(self) -> int:
        return int(np.clip(round(0.7 * self.width), 2, MAX_REACH))

    def candidates(self, lots: int = LOTS) -> pd.DataFrame:
        """The `row`, `place`, `width` and features of the precursors in the first `lots` lots."""
        rarity = Rarity(self.run, self.tolerances.fragment)

        def search(window: Window) -> list[Features]:
            rows = self.assays.rows_in(window)
            rows = rows[self.assays.lot[rows] < lots]
            pool = pool_scans(self.run, window.scans)
            blocks = np.array_split(rows, len(rows) // _BLOCK + 1)
            return [self._best_peaks(window, pool, block, rarity) for block in blocks]

        parts = [block for blocks in map_windows(search, self.windows) for block in blocks]
        columns = {name: np.concatenate([p.pop(name) for p in parts]) for name in list(parts[0])}
        return pd.DataFrame(columns, copy=False)

    def _best_peaks(
        self, window: Window, pool: Pool, rows: NDArray[np.int64], rarity: Rarity
    ) -> Features:
        mz, weight = self.assays.mz[rows], self.assays.weight[rows]
        rare, spans = rarity(mz), self._spans(window, rows)
        apexes, widths = pick_apexes(
            pool, mz, weight, rare, spans, self.tolerances.fragment, self.min_matches, self.reach
        )
        picked = np.nonzero(apexes >= 0)
        rows, places = rows[picked[0]], self.series.start(window) + apexes[picked]
        scans = self.series.around(places, self.reach)
        features = describe(self.run, self.assays, rows, scans, rarity, self.tolerances)
        features["rt_error"] = self._rt_errors(rows, self.series.at(places))
        features["width_error"] = np.abs(np.log(widths[picked] / self.width))
        features["evidence"] += features["ms1_evidence"] / 2 - features["rt_error"] / 5
        best = best_of_each(rows, features["evidence"])
        columns = {name: values[best].astype(np.float32) for name, values in features.items()}
        where = {"row": rows[best], "place": places[best], "width": widths[picked][best]}
        return where | columns

    def _spans(self, window: Window, rows: NDArray[np.int64]) -> NDArray[np.int64]:
        """The stretch of the window's scans in which each precursor can elute."""
        spans = np.tile(np.array([0, len(window.scans)]), (len(rows), 1))
        if self.library_rt is not None:
            rt = self.assays.rt[rows]
            known = np.isfinite(rt)
            limits = rt[known, None] + _RT_DEVIATIONS * self.rt_spread * np.array([-1, 1])
            spans[known] = np.searchsorted(self.library_rt[window.scans], limits)
        return spans

    def _rt_errors(self, rows: NDArray[np.int64], scans: NDArray[np.int64]) -> NDArray:
        """Minus the log-likelihood under a long-tailed error; middling where RT is unknown."""
        if self.library_rt is None:
            return np.zeros(len(rows))
        deviations = (self.assays.rt[rows] - self.library_rt[scans]) / self.rt_spread
        return np.nan_to_num(2.5 * np.log1p(np.square(deviations) / 4), nan=2.5)


def search_chromatograms(
    run: DiaRun, assays: Assays, windows: list[Window], settings: DiaSettings, seed: int
) -> Found | None:
    """Search disjoint windows. None, with the run unchanged, if `auto` finds it to be infused."""
    series, wide = Series(windows), Tolerances(settings.ppm, settings.ppm)
    search = Pass(run, assays, windows, series, settings.min_matches, wide)
    # Only clear hits calibrate, so the first pass spares itself the faint candidates.
    sure = _calibrants(replace(search, min_matches=settings.min_matches + 2), seed)
    if settings.scoring == "auto" and is_steady(sure["width"], windows):
        return None
    search, errors = _calibrated(search, sure, settings)
    candidates, scoring = score_candidates(search.candidates(), assays, seed)
    hits = best_first(candidates[["row", "place", "score"]]).drop_duplicates("row")
    ppm = search.tolerances.fragment
    if settings.compete:
        hits = without_losers(run, assays, hits, series, search.reach, ppm)
    hits = with_q_values(hits, assays, plus_one=settings.plus_one)
    return Found(hits, series, search.reach, ppm, scoring, errors, None, search.library_rt)


def _calibrants(search: Pass, seed: int) -> pd.DataFrame:
    assays = search.assays
    lots = int(np.ceil(LOTS * _SAMPLE / max(len(assays), 1)))
    while True:
        scored, _ = score_candidates(search.candidates(lots), assays, seed, final=False)
        sure = scored[confident_targets(scored["score"].to_numpy(), assays.decoy[scored["row"]])]
        if len(sure) >= _ENOUGH_HITS or lots >= LOTS:
            return sure
        lots *= 4


def _calibrated(
    search: Pass, sure: pd.DataFrame, settings: DiaSettings
) -> tuple[Pass, pd.DataFrame]:
    run, assays = search.run, search.assays
    rows, scans = sure["row"].to_numpy(), search.series.at(sure["place"])
    errors = mass_errors(run, scans, assays.mz[rows], settings.ppm)
    fragment_ppm, errors = correct_masses(run, 2, errors, settings)
    surveys = run.surveys_around[0, scans]
    surveyed = mass_errors(run, surveys, assays.precursor_mz[rows, None], settings.ppm)
    precursor_ppm, _ = correct_masses(run, 1, surveyed, settings)
    search = replace(search, tolerances=Tolerances(fragment_ppm, precursor_ppm))
    if len(sure) < MIN_EXAMPLES:
        ledger.warn(f"{run.source}: too few hits in the first pass to calibrate masses and times.")
        return search, errors
    search = replace(search, width=float(sure["width"].median()))
    if np.isfinite(assays.rt[rows]).sum() >= MIN_EXAMPLES:
        # From the run's time to the library's, which also works for a short cut of a gradient.
        curve = fit_curve(run.times[scans], assays.rt[rows])
        if curve.spread > 0:
            search = replace(search, library_rt=curve(run.times), rt_spread=curve.spread)
    return search, errors
