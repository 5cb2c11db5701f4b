"""Find where, in the reference run's time, each identified ion elutes."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.data.curves import Curve
from pepcast.quant.ican.alignment import (
    UNCHANGED,
    align,
    mobility_factor,
    nearest_in_time,
    peak_width,
)
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError
from pepcast.search.ms1.features.chromatograms import mobilities_of

# An identification from elsewhere may lie this many spreads from where its curve puts it.
_SPREADS = 3
# If a smaller share of a run's PSMs lies on a feature, their times are seconds, iRT or the like.
_MIN_ON_PEAKS = 0.2


def locate_psms(
    psms: pd.DataFrame,
    aligned: Mapping[str, pd.DataFrame],
    curves: Mapping[str, Curve],
    reference: str,
    *,
    need_feature: bool = False,
) -> pd.DataFrame:
    """Give each PSM the `rt` of its peak's apex, and its `ion_mobility` if the runs have one.

    Both are on the scales of the `aligned` landmarks. A PSM whose `own_run` is none of theirs is
    located by its m/z; with `need_feature`, only where a feature has it.
    """
    width, runs = peak_width(aligned[reference]), list(aligned.values())
    parts = []
    for (own_run, run), rows in psms.groupby(["own_run", "run"], dropna=False):
        if own_run in aligned:
            rows = rows.assign(rt=curves[own_run](rows["rt"]))
            # A fragment spectrum is taken anywhere on the peak.
            apexes = _apexes(rows, [aligned[own_run]], width, np.nan)
            if np.isfinite(apexes).mean() >= _MIN_ON_PEAKS:
                parts.append(rows.assign(rt=np.where(np.isnan(apexes), rows["rt"], apexes)))
                continue
        parts.append(_from_elsewhere(rows, str(run), runs, aligned[reference], need_feature))
    if not sum(map(len, parts)):
        raise InputError(
            "No identification could be placed in the runs. Check that it names them, or that "
            "its peptides are those of these samples."
        )
    located = pd.concat(parts)
    if not any("ion_mobility" in landmarks for landmarks in runs):
        return located.drop(columns="ion_mobility", errors="ignore")
    return located.assign(ion_mobility=_mobilities(located, runs, width / 2))


def _mobilities(psms: pd.DataFrame, runs: list[pd.DataFrame], minutes: float) -> NDArray:
    """The median 1/K0 of each PSM's features; without any, its own, on their scale."""
    pairs = pd.concat([nearest_in_time(psms, landmarks, minutes) for landmarks in runs])
    own = mobilities_of(psms) * mobility_factor(pairs)
    return _median_of_each(pairs, "reference_mobility", len(psms), own)


def _from_elsewhere(
    psms: pd.DataFrame,
    run: str,
    aligned: list[pd.DataFrame],
    reference: pd.DataFrame,
    need_feature: bool,
) -> pd.DataFrame:
    """Locate PSMs from another gradient or scale, by the features that have their m/z."""
    width = peak_width(reference)
    source = f"the identifications of {run}" if run else "the identifications"
    alignment = align(psms.drop_duplicates(["peptide", "charge"]), reference, ranked=False)
    if alignment is None:
        times = reference["rt"]
        if psms["rt"].between(times.min() - width, times.max() + width).mean() < 0.5:
            ledger.skip(source, "times that do not fit those of the runs", psms["peptide"])
            return psms.iloc[:0]
        ledger.warn(
            f"Too few of {source} match a strong feature to check their times, which are taken "
            "for minutes of these runs."
        )
    curve = UNCHANGED if alignment is None else alignment.curve
    psms = psms.assign(rt=curve(psms["rt"]))
    error = _SPREADS * curve.spread
    # A frame at a time that is less certain than a peak is wide would hold another ion.
    fallback = psms["rt"] if error < width / 2 and not need_feature else np.nan
    psms = psms.assign(rt=_apexes(psms, aligned, max(error, width), fallback))
    lost = psms["rt"].isna()
    ledger.skip(
        source, "no feature near its time in any run", psms["peptide"][lost], routine=need_feature
    )
    return psms[~lost]


def _apexes(
    psms: pd.DataFrame, runs: list[pd.DataFrame], minutes: float, fallback: pd.Series | float
) -> NDArray[np.float64]:
    """The median, over `runs`, of the time of each PSM's nearest feature."""
    pairs = pd.concat([nearest_in_time(psms, landmarks, minutes) for landmarks in runs])
    return _median_of_each(pairs, "reference_rt", len(psms), fallback)


def _median_of_each(
    pairs: pd.DataFrame, column: str, count: int, fallback: NDArray | pd.Series | float
) -> NDArray[np.float64]:
    # The lower middle value is that of a peak even where the runs disagree on the peak.
    medians = pairs.groupby("left")[column].quantile(0.5, interpolation="lower")
    found = medians.reindex(range(count)).to_numpy(np.float64)
    return np.where(np.isnan(found), fallback, found)
