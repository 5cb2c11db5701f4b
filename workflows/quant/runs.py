"""ICan's work on runs: align them, lay frames on the identifications, and integrate each frame."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import compress
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.conf.features import FeatureSettings
from pepcast.conf.schema import Settings
from pepcast.data.calibration import Curve
from pepcast.data.experiments.design import Design
from pepcast.data.experiments.intensities import Ions, sequences
from pepcast.data.runs.surveys import ms1_blocks
from pepcast.data.tables.write import write_table
from pepcast.quant.ican.alignment import Alignment, landmarks_of
from pepcast.quant.ican.elution_times import place_psms
from pepcast.quant.ican.extraction import align_runs
from pepcast.quant.ican.frames import frame_minutes, ion_currents, make_frames, mass_offset
from pepcast.quant.stats.groups import row_count
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError
from pepcast.runtime.executors import run_tasks
from pepcast.runtime.folder import Job
from pepcast.runtime.progress import track
from pepcast.workflows.ms1.features import features_of_run

_PLOTTED_PAIRS = 1_000


@dataclass(frozen=True)
class _Extraction:
    run: Path
    curve: Curve
    mz: NDArray[np.float64]
    rt: NDArray[np.float64]
    ppm: float
    minutes: float


def extract_ions(
    runs: Sequence[Path], psms: pd.DataFrame, design: Design, settings: Settings, job: Job
) -> tuple[Ions, Design]:
    """Measure every identified ion in every run. The design loses the runs that cannot be used.

    Each run is streamed twice, and only its strongest features stay in memory in between.
    """
    with job.stage("align"):
        find = partial(_landmarks, settings=settings.features)
        found = list(track(run_tasks(find, runs, settings.executor), "Aligning", len(runs)))
        usable = np.array([marks is not None for marks in found])
        psms = psms.assign(column=_renumbered(psms["column"].to_numpy(), usable))
        runs, design = list(compress(runs, usable)), design.take(usable)
        landmarks = [marks for marks in found if marks is not None]
        reference = int(np.argmax([len(marks) for marks in landmarks]))
        alignments = align_runs(landmarks, reference, design)
    curves = [alignment.curve for alignment in alignments]
    ppm = settings.quant.frames.ppm
    minutes = settings.quant.frames.minutes or frame_minutes(landmarks[reference], curves)
    frames = make_frames(place_psms(psms, landmarks, curves, reference), ppm, minutes)
    offsets = [mass_offset(frames, *run, minutes) for run in zip(landmarks, curves, strict=True)]
    mz, rt = frames["mz"].to_numpy(), frames["rt"].to_numpy()
    tasks = (
        _Extraction(run, curve, mz * (1 + offset * 1e-6), rt, ppm, minutes)
        for run, curve, offset in zip(runs, curves, offsets, strict=True)
    )
    with job.stage("extract"):
        areas = track(run_tasks(_extract, tasks, settings.executor), "Integrating", len(runs))
        ions = Ions(
            frames.assign(sequence=sequences(frames["peptide"])), np.column_stack(list(areas))
        )
    measured = pd.DataFrame(ions.intensity, columns=[f"Intensity {run}" for run in design.runs])
    write_table(frames.join(measured), job.folder / "frames.tsv")
    _write_alignment(alignments, offsets, design, job)
    job.summary |= {
        "reference_run": design.runs[reference],
        "frames": len(frames),
        "frame_minutes": round(minutes, 4),
    }
    seen = row_count(ions.intensity) > 0
    ledger.skip("the frames", "no signal in any run", frames["peptide"][~seen])
    if not seen.any():
        raise InputError(
            "No identified ion has a signal in any run. Check that the identifications are of "
            "these runs, with times in minutes."
        )
    return ions.take(seen), design


def _landmarks(run: Path, settings: FeatureSettings) -> pd.DataFrame | None:
    try:
        features = features_of_run(run, settings)
    except InputError as error:
        ledger.skip(run, str(error).removeprefix(f"{run}: "), [run.name])
        return None
    if features.empty:
        ledger.skip(run, "no peptide signal", [run.name])
        return None
    return landmarks_of(features)


def _renumbered(columns: NDArray[np.int64], usable: NDArray[np.bool_]) -> NDArray[np.int64]:
    """Each PSM's place among the usable runs; -1 if its run is none of them."""
    return np.append(np.where(usable, np.cumsum(usable) - 1, -1), -1)[columns]


def _extract(task: _Extraction) -> NDArray[np.float64]:
    # The first pass has reported what this one skips.
    with ledger.muted():
        blocks = ms1_blocks(task.run)
        return ion_currents(blocks, task.curve, task.mz, task.rt, task.ppm, task.minutes)


def _write_alignment(
    alignments: list[Alignment], offsets: list[float], design: Design, job: Job
) -> None:
    rows, points = [], []
    for run, alignment, offset in zip(design.runs, alignments, offsets, strict=True):
        rt, target = alignment.pairs["rt"], alignment.pairs["reference_rt"]
        fitted = alignment.curve(rt)
        before, after = (target - rt).abs().median(), (target - fitted).abs().median()
        rows.append((run, len(rt), (target - rt).median(), before, after, offset))
        table = pd.DataFrame({"run": run, "rt": rt, "reference_rt": target, "rt_aligned": fitted})
        points.append(table.iloc[:: len(table) // _PLOTTED_PAIRS + 1])
    columns = ["run", "features", "shift", "error_before", "error_after", "mass_offset_ppm"]
    write_table(pd.DataFrame(rows, columns=columns), job.folder / "alignment.tsv")
    write_table(pd.concat(points), job.details / "alignment.parquet")
