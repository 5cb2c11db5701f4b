"""Align the runs of one fraction, lay frames on their identifications, and integrate them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.conf.quant import FrameSettings
from pepcast.data.runs.spectra import Spectra
from pepcast.quant.ican.alignment import UNCHANGED, Alignment, align
from pepcast.quant.ican.elution_times import locate_psms
from pepcast.quant.ican.frames import frame_minutes, ion_currents, make_frames, mass_offset
from pepcast.runtime import ledger
from pepcast.search.ms1.features.chromatograms import mobilities_of

# The width of a frame: ICan's own, and three times the SD of a single ion on a timsTOF.
_ORBITRAP_PPM, _TIMSTOF_PPM = 10.0, 30.0
_PLOTTED_PAIRS = 1_000


@dataclass(frozen=True)
class FramePlan:
    """`frames` are on the scales of the run `reference`, and `ppm` by `minutes` wide."""

    frames: pd.DataFrame
    reference: str
    ppm: float
    minutes: float
    # Whether that is about a peak's width, so that a whole peak lies near the centre.
    is_fitted: bool
    # By the name of each run.
    alignments: dict[str, Alignment]
    offsets_ppm: dict[str, float]

    def integrate(self, run: str, blocks: Iterable[Spectra]) -> NDArray[np.float64]:
        """The area of each frame in the MS1 scans of `run`."""
        alignment, frames = self.alignments[run], self.frames
        mz = frames["mz"].to_numpy() * (1 + self.offsets_ppm[run] * 1e-6)
        mobility = mobilities_of(frames) / alignment.mobility_factor
        rt = frames["rt"].to_numpy()
        return ion_currents(
            blocks,
            alignment.curve,
            mz,
            rt,
            self.ppm,
            self.minutes,
            mobility,
            peaks_only=self.is_fitted,
        )

    def alignment_table(self) -> pd.DataFrame:
        rows = []
        for run, alignment in self.alignments.items():
            rt, target = alignment.pairs["rt"], alignment.pairs["reference_rt"]
            before, after = ((target - times).abs().median() for times in (rt, alignment.curve(rt)))
            shift = (target - rt).median()
            rows.append((run, len(rt), shift, before, after, self.offsets_ppm[run]))
        columns = ["run", "features", "shift", "error_before", "error_after", "mass_offset_ppm"]
        return pd.DataFrame(rows, columns=columns)

    def alignment_points(self) -> pd.DataFrame:
        """A sample of each run's pairs of features, for a plot."""
        parts = []
        for run, alignment in self.alignments.items():
            pairs = alignment.pairs.iloc[:: len(alignment.pairs) // _PLOTTED_PAIRS + 1]
            parts.append(pairs.assign(run=run, rt_aligned=alignment.curve(pairs["rt"])))
        return pd.concat(parts)[["run", "rt", "reference_rt", "rt_aligned"]]


def plan_frames(
    landmarks: Mapping[str, pd.DataFrame],
    psms: pd.DataFrame,
    settings: FrameSettings,
    *,
    fractionated: bool = False,
) -> FramePlan:
    """Align runs to the one with most `landmarks`, and make the frames of `psms`.

    A PSM's `own_run` is the name of its run, if that is one of the experiment's.
    """
    reference = max(landmarks, key=lambda run: len(landmarks[run]))
    alignments = {run: _alignment(run, reference, landmarks) for run in landmarks}
    aligned = {run: alignments[run].applied_to(marks) for run, marks in landmarks.items()}
    curves = {run: alignment.curve for run, alignment in alignments.items()}
    has_mobility = any("ion_mobility" in marks for marks in landmarks.values())
    ppm = settings.ppm or (_TIMSTOF_PPM if has_mobility else _ORBITRAP_PPM)
    minutes = settings.minutes or frame_minutes(landmarks[reference], list(curves.values()))
    located = locate_psms(psms, aligned, curves, reference, need_feature=fractionated)
    frames = make_frames(located, ppm, minutes)
    offsets = {run: mass_offset(frames, marks, minutes) for run, marks in aligned.items()}
    return FramePlan(frames, reference, ppm, minutes, not settings.minutes, alignments, offsets)


def psms_of_fraction(psms: pd.DataFrame, runs: Sequence[str]) -> pd.DataFrame:
    """Those of these runs, and those from outside the experiment, which may be of any fraction."""
    return psms[psms["own_run"].isin(runs) | psms["own_run"].isna()]


def area_matrix(
    plans: Sequence[FramePlan], areas: Mapping[str, NDArray[np.float64]]
) -> tuple[pd.DataFrame, NDArray[np.float64]]:
    """The frames of all fractions, and their area in each run; NaN in those of other fractions."""
    frames = pd.concat([plan.frames for plan in plans], ignore_index=True)
    matrix, start = np.full((len(frames), len(areas)), np.nan), 0
    for plan in plans:
        for column, run in enumerate(areas):
            if run in plan.alignments:
                matrix[start : start + len(plan.frames), column] = areas[run]
        start += len(plan.frames)
    return frames, matrix


def _alignment(run: str, reference: str, landmarks: Mapping[str, pd.DataFrame]) -> Alignment:
    if run != reference:
        if alignment := align(landmarks[run], landmarks[reference]):
            return alignment
        ledger.warn(
            f"{run} shares too few features with {reference} to be aligned, and keeps its own "
            "times. Check that the samples and gradients match."
        )
    return Alignment(UNCHANGED, pd.DataFrame({"rt": [], "reference_rt": []}))
