"""What a search of one run returns, and the steps that both ways of scoring share."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.search.dia.assays import Assays
from pepcast.search.dia.run.scans import DiaRun
from pepcast.search.dia.run.windows import Window
from pepcast.search.dia.scoring.peaks import compete
from pepcast.search.stats.fdr import q_values

MAX_REACH = 12
# A signal that stays up for this share of the run is infused, not eluted.
_STEADY_SHARE = 0.9
_MIN_SCANS_FOR_PEAKS = 5
_BLOCK = 50_000
# Far past any threshold, so that peptide, protein and global q-values miss no decoy.
_KEPT_Q, _KEPT_AT_LEAST = 0.3, 20_000


class Series:
    """The scans of all windows, end to end. A candidate's `place` is that of its apex in here."""

    def __init__(self, windows: list[Window]) -> None:
        gap = np.full(MAX_REACH, -1)
        self._scans = np.concatenate([gap, *(np.append(w.scans, gap) for w in windows)])
        starts = np.cumsum([0, *(len(w.scans) + MAX_REACH for w in windows)]) + MAX_REACH
        self._starts = {window[:3]: start for window, start in zip(windows, starts, strict=False)}

    def start(self, window: Window) -> int:
        return int(self._starts[window[:3]])

    def around(self, places: NDArray | pd.Series, reach: int) -> NDArray[np.int64]:
        """A row of scans for each place, `reach` to either side; -1 beyond the run's ends."""
        return self._scans[np.asarray(places)[:, None] + np.arange(-reach, reach + 1)]

    def at(self, places: NDArray | pd.Series) -> NDArray[np.int64]:
        return self._scans[np.asarray(places)]


@dataclass
class Found:
    """`hits` has a precursor's `row` in the assays, `place`, `score` and `q_value`."""

    hits: pd.DataFrame
    series: Series
    # Scans to either side of an apex; 0 in spectrum scoring.
    reach: int
    # The fragment tolerance, after correction.
    ppm: float
    # How the hits were scored, in words.
    scoring: str
    mass_errors: pd.DataFrame
    # Like `hits`, for each matched spectrum, with `matches` and `cosine`. Spectrum scoring only.
    spectra: pd.DataFrame | None = None
    # The library's RT at the time of each scan, where it could be calibrated.
    library_rt: NDArray[np.float64] | None = None
    # Direct infusion: a peptide is in all the scans of its window.
    infused: bool = False


def too_few_scans(windows: list[Window]) -> bool:
    """Whether the windows are repeated too seldom to show an elution peak."""
    return bool(np.median([len(window.scans) for window in windows]) < _MIN_SCANS_FOR_PEAKS)


def is_steady(lasting: pd.Series, windows: list[Window]) -> bool:
    """Whether hits that last for these numbers of scans fill their windows."""
    scans = np.median([len(window.scans) for window in windows])
    return len(lasting) > 0 and bool(lasting.median() >= _STEADY_SHARE * scans)


def best_first(candidates: pd.DataFrame) -> pd.DataFrame:
    order = np.argsort(-candidates["score"].to_numpy(), kind="stable")
    return candidates.iloc[order].reset_index(drop=True)


def without_losers(
    run: DiaRun, assays: Assays, ranked: pd.DataFrame, series: Series, reach: int, ppm: float
) -> pd.DataFrame:
    """Drop the candidates whose peaks a better one explains, be it target or decoy."""
    claimed, wins = np.zeros(len(run.mz), np.bool_), np.zeros(len(ranked), np.bool_)
    for start in range(0, len(ranked), _BLOCK):
        block = ranked.iloc[start : start + _BLOCK]
        scans, mz = series.around(block["place"], reach), assays.mz[block["row"]]
        wins[start : start + _BLOCK] = compete(run, scans, mz, ppm, claimed)
    return ranked[wins]


def with_q_values(ranked: pd.DataFrame, assays: Assays, *, plus_one: bool) -> pd.DataFrame:
    """Add q-values, and drop the hopeless tail."""
    q = q_values(ranked["score"], assays.decoy[ranked["row"]], plus_one=plus_one)
    kept = max(int((q <= _KEPT_Q).sum()), _KEPT_AT_LEAST)
    return ranked.assign(q_value=q).iloc[:kept].reset_index(drop=True)
