"""What a search of one run returns, and the steps that both ways of scoring share."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.conf.dia import DiaSettings
from pepcast.search.dia.assays import AssaySource
from pepcast.search.dia.run.calibration import MOBILITY_WIDTH
from pepcast.search.dia.run.localise import localise
from pepcast.search.dia.run.window_peaks import WindowedRun
from pepcast.search.dia.run.windows import MIN_SCANS_FOR_PEAKS, Window, usual_repeats
from pepcast.search.dia.scoring.competition import Claims, winners
from pepcast.search.stats.fdr import final_q_values, q_values

# Takes hits with `row` and `score`, best first, and keeps some of them.
Selection = Callable[[pd.DataFrame], pd.DataFrame]

# A signal that stays up for this share of the run is infused, not eluted.
_STEADY_SHARE = 0.9
# Far past any threshold, so that peptide, protein and global q-values miss no decoy.
_KEPT_Q, _KEPT_AT_LEAST = 0.3, 20_000
_LOCALISED_AT_LEAST = 1_000


@dataclass(frozen=True, kw_only=True)
class Found:
    # Best first: `row`, `decoy`, `score`, `q_value`, `site_probability`, `site_probabilities`,
    # and the columns that say where a hit is in `windowed`.
    hits: pd.DataFrame
    windowed: WindowedRun
    # Scans to either side of an apex; 0 in spectrum scoring.
    half_width: int
    # How the hits were scored, in words.
    scoring: str
    mass_errors: pd.DataFrame
    # Like `hits`, for each matched spectrum, with `matches` and `cosine`. Spectrum scoring only.
    spectra: pd.DataFrame | None = None
    # Direct infusion: a peptide is in all the scans of its window.
    infused: bool = False


def too_few_scans(windows: list[Window]) -> bool:
    """Whether the windows are repeated too seldom to show an elution peak."""
    return usual_repeats(windows) < MIN_SCANS_FOR_PEAKS


def is_steady(lasting: pd.Series, windows: list[Window]) -> bool:
    """Whether hits that last for these numbers of scans fill their windows."""
    return len(lasting) > 0 and bool(lasting.median() >= _STEADY_SHARE * usual_repeats(windows))


def best_first(candidates: pd.DataFrame) -> pd.DataFrame:
    order = np.argsort(-candidates["score"].to_numpy(), kind="stable")
    return candidates.iloc[order].reset_index(drop=True)


def without_losers(
    windowed: WindowedRun,
    library: AssaySource,
    ranked: pd.DataFrame,
    fragment_ppm: NDArray,
    half_width: int,
) -> pd.DataFrame:
    """Drop the candidates whose peaks a better one explains, be it target or decoy.

    `fragment_ppm` has the errors of each one's fragments at its apex, and NaN for a missing one.
    """
    run, assays = windowed.run, library.take(ranked["row"].to_numpy())
    rank_in_time = np.argsort(run.in_time_order(np.arange(len(run.scans))))
    apex = windowed.scans_of(ranked)
    window_low, window_high = run.isolated_with(apex)
    claims = Claims(
        apex=rank_in_time[apex],
        first=rank_in_time[windowed.scans_of(ranked, -half_width)],
        last=rank_in_time[windowed.scans_of(ranked, half_width)],
        precursor_mz=assays.precursor_mz,
        mz=assays.mz,
        window_low=window_low,
        window_high=window_high,
        faims=run.voltages[apex],
        mobility=ranked["ion_mobility"].to_numpy(),
        matched_mz=np.nan_to_num(assays.mz * (1 + 1e-6 * fragment_ppm)),
    )
    # Two ranges of mobility share peaks until their centres are two widths apart.
    return ranked[winners(claims, windowed.calibration.fragments.tolerance, 2 * MOBILITY_WIDTH)]


def precursor_hits(
    windowed: WindowedRun,
    library: AssaySource,
    ranked: pd.DataFrame,
    half_width: int,
    settings: DiaSettings,
    select: Selection | None,
) -> pd.DataFrame:
    """Give each peak to the isomer that explains it best, and each precursor its best peak."""
    q = q_values(ranked["score"], ranked["decoy"])
    count = max(int((q <= _KEPT_Q).sum()), _LOCALISED_AT_LEAST)
    localised = localise(windowed, library, ranked, count, half_width, reassign=settings.compete)
    hits = localised.drop_duplicates("row")
    return with_q_values(select(hits) if select else hits, plus_one=settings.plus_one)


def with_q_values(ranked: pd.DataFrame, *, plus_one: bool) -> pd.DataFrame:
    """Add q-values, and drop the hopeless tail."""
    q = final_q_values(ranked["score"], ranked["decoy"], plus_one=plus_one)
    kept = max(int((q <= _KEPT_Q).sum()), _KEPT_AT_LEAST)
    return ranked.assign(q_value=q).iloc[:kept].reset_index(drop=True)
