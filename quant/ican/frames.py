"""Frames: boxes in m/z and aligned time around the identified ions, and the current in them."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.data import ragged
from pepcast.data.curves import Curve
from pepcast.data.runs.spectra import Spectra
from pepcast.quant.ican.alignment import nearest_in_time, pair_by_mz, peak_width
from pepcast.quant.stats.groups import number_groups
from pepcast.runtime import ledger
from pepcast.search.ms1.features.chromatograms import extract_signal
from pepcast.search.ms1.features.traces import MOBILITY_TOLERANCE

_MIN_PAIRS_FOR_OFFSET = 3
# In frame widths: how far its centre must be from the run's ends, and may be from its signal's.
_EDGE_MARGIN, _MOST_OFF_CENTRE = 0.25, 0.28


def frame_minutes(landmarks: pd.DataFrame, curves: Sequence[Curve]) -> float:
    """A width that holds a strong peak, wherever the alignment's error puts it."""
    return peak_width(landmarks) + 4 * float(np.median([curve.spread for curve in curves]))


def mass_offset(frames: pd.DataFrame, aligned: pd.DataFrame, minutes: float) -> float:
    """By how many ppm a run, with these landmarks, measures the frames' m/z too high."""
    pairs = nearest_in_time(frames, aligned, minutes / 2)
    return float(pairs["ppm"].median()) if len(pairs) >= _MIN_PAIRS_FOR_OFFSET else 0.0


def make_frames(psms: pd.DataFrame, ppm: float, minutes: float) -> pd.DataFrame:
    """Gather PSMs, with `rt` aligned, into frames of these full widths, each of one peptide."""
    psms = psms.assign(precursor=number_groups(psms["peptide"], psms["charge"]))
    psms = psms.sort_values(["precursor", "rt"], kind="stable")
    starts = ((psms["precursor"].diff() != 0) | (psms["rt"].diff() > minutes)).to_numpy()
    frames = psms.loc[starts, ["peptide", "charge", "mz", "proteins", "genes"]]
    for axis in psms.columns.intersection(["rt", "ion_mobility"]):
        frames[axis] = psms[axis].groupby(np.cumsum(starts)).median().to_numpy()
    pairs = pair_by_mz(frames, frames, ppm / 2)
    peptide = number_groups(frames["peptide"])
    inside = (pairs["rt"] - pairs["reference_rt"]).abs() <= minutes / 2
    inside &= ~((pairs["mobility"] - pairs["reference_mobility"]).abs() > 2 * MOBILITY_TOLERANCE)
    shared = np.zeros(len(frames), bool)
    shared[pairs["left"][inside & (peptide[pairs["left"]] != peptide[pairs["right"]])]] = True
    ledger.skip("the frames", "holds several peptides", frames["peptide"][shared])
    return frames[~shared].sort_values("mz", kind="stable", ignore_index=True)


def ion_currents(
    blocks: Iterable[Spectra],
    curve: Curve,
    mz: NDArray[np.float64],
    rt: NDArray[np.float64],
    ppm: float,
    minutes: float,
    mobility: NDArray[np.float64],
    *,
    peaks_only: bool = False,
) -> NDArray[np.float64]:
    """Integrate MS1 scans, in time order, over frames centred on `mz` and on the aligned `rt`.

    The area is in intensity times seconds, summed over FAIMS voltages; NaN where nothing is.
    A frame whose `mobility` is NaN takes peaks of any. With `peaks_only`, a frame that holds only
    a peak's flank, or a peak that the run's start or end has cut, is NaN too.
    """
    area, moment = np.zeros((2, len(mz)))
    start, end = np.inf, -np.inf
    earlier = pd.DataFrame({"rt": [], "faims": []})
    for block in blocks:
        scans = pd.concat([earlier, block.scans[["rt", "faims"]]], ignore_index=True)
        # A scan stands for the time since the last one at its voltage.
        seconds = 60 * scans.groupby("faims")["rt"].diff().fillna(0).to_numpy()[len(earlier) :]
        earlier = scans.drop_duplicates("faims", keep="last")
        aligned = curve(block.scans["rt"])
        first, last = (np.searchsorted(aligned, rt + side * minutes / 2) for side in (-1, 1))
        scan, offsets = ragged.gather_spans(first, last - first)
        frame = ragged.row_of_each(offsets)
        signal = extract_signal(block, scan, mz[frame], ppm / 2, mobility[frame])
        signal *= seconds[scan]
        area += np.bincount(frame, signal, len(area))
        moment += np.bincount(frame, signal * (aligned[scan] - rt[frame]), len(area))
        start, end = aligned.min(initial=start), aligned.max(initial=end)
    is_recorded = np.minimum(rt - start, end - rt) >= _EDGE_MARGIN * minutes
    is_peak = is_recorded & (np.abs(moment) <= _MOST_OFF_CENTRE * minutes * area)
    return np.where((area > 0) & (is_peak | (not peaks_only)), area, np.nan)
