"""Find where, in the reference run's time, each identified ion elutes."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.data.calibration import Curve
from pepcast.quant.ican.alignment import UNCHANGED, align, nearest_in_time, peak_width
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError

# An identification from elsewhere may lie this many spreads from where its curve puts it.
_SPREADS = 3
# If a smaller share of a run's PSMs lies on a feature, their times are seconds, iRT or the like.
_MIN_ON_PEAKS = 0.2


def place_psms(
    psms: pd.DataFrame, landmarks: Sequence[pd.DataFrame], curves: Sequence[Curve], reference: int
) -> pd.DataFrame:
    """Replace each PSM's `rt` with the aligned time of its peak's apex.

    `column` is the place of its run among `landmarks` and `curves`, or -1 for any other run.
    """
    aligned = [m.assign(rt=curve(m["rt"])) for m, curve in zip(landmarks, curves, strict=True)]
    width = peak_width(landmarks[reference])
    parts = []
    for (column, run), rows in psms.groupby(["column", "run"]):
        if column >= 0:
            rows = rows.assign(rt=curves[column](rows["rt"]))
            # A fragment spectrum is taken anywhere on the peak.
            apexes = _apexes(rows, [aligned[column]], width, np.nan)
            if np.isfinite(apexes).mean() >= _MIN_ON_PEAKS:
                parts.append(rows.assign(rt=np.where(np.isnan(apexes), rows["rt"], apexes)))
                continue
        parts.append(_from_elsewhere(rows, str(run), aligned, reference, width))
    placed = pd.concat(parts)
    if placed.empty:
        raise InputError(
            "No identification could be placed in the runs. Check that it names them, or that "
            "its peptides are those of these samples."
        )
    return placed


def _from_elsewhere(
    psms: pd.DataFrame, run: str, aligned: list[pd.DataFrame], reference: int, width: float
) -> pd.DataFrame:
    """Place identifications from another gradient or scale, by the features that have their m/z."""
    source = f"the identifications of {run}" if run else "the identifications"
    alignment = align(psms.drop_duplicates(["peptide", "charge"]), aligned[reference], ranked=False)
    if alignment is None:
        times = aligned[reference]["rt"]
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
    fallback = psms["rt"] if error < width / 2 else np.nan
    psms = psms.assign(rt=_apexes(psms, aligned, max(error, width), fallback))
    lost = psms["rt"].isna()
    ledger.skip(source, "no feature near its time in any run", psms["peptide"][lost])
    return psms[~lost]


def _apexes(
    psms: pd.DataFrame, runs: list[pd.DataFrame], minutes: float, fallback: pd.Series | float
) -> NDArray[np.float64]:
    """The median, over `runs`, of the time of each PSM's nearest feature."""
    pairs = pd.concat([nearest_in_time(psms, landmarks, minutes) for landmarks in runs])
    # The lower middle value is a peak's time even where the runs disagree on the peak.
    apexes = pairs.groupby("left")["reference_rt"].quantile(0.5, interpolation="lower")
    found = apexes.reindex(range(len(psms))).to_numpy(np.float64)
    return np.where(np.isnan(found), fallback, found)
